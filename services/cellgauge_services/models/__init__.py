"""What methods share: models of a cell and of its fade, and the solvers that fit them."""
