"""The contour integral by randomised lattice rules, where a grid has too many axes."""
