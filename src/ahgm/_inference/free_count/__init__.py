"""Exact inference where one count is free, for many tables at once or for one.

This covers the 2×2 table, McNemar's test, the binomial test and Hardy–Weinberg equilibrium with two
alleles. Counts have the shape (cells, tables) throughout, so that NumPy works across the tables.

The fibre of observed counts u is the line of tables u + k·move, and "the table k" is one of these.
Its *weight* is proportional to its probability, as `model` defines it.
"""
