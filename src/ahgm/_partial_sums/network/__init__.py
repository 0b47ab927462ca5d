"""Exact p-values by Mehta and Patel's network algorithm.

The tables of a fibre are the paths through a layered graph, which `table_graph` or `fibre_graph`
builds and `graph` trims. `pvalue` sums over the paths, with the `lists` of their partial values.
"""
