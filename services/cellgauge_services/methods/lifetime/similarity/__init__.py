"""Life under a stated usage, by the similarity model of Perez et al."""
