"""Fourier inversion by randomly shifted lattice rules, where a grid would have too many axes.

`integrand` is the function and its Gaussian approximation, and `peaks` searches for mass that the
Gaussian misses. `sums` evaluates it at the points of a `lattice_rule`, `method` turns the sums into
estimates with errors, and `levels` plans ever larger rules until a goal is met.
"""
