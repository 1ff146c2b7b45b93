"""A package, so that its deployment stops when its last test ends."""
