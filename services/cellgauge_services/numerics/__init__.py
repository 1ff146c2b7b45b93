"""Array types, intervals and compilation, shared by every method."""
