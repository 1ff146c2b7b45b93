"""The built-in profiles, look-up by name, and scaling from a cell to a pack."""
