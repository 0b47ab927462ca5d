"""Exact p-values from a network: the tables of a fibre are the paths through a layered graph."""
