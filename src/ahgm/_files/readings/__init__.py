"""The readings that fit a grid, and the choice among them."""
