"""ALIAS."""

from ahgm._poisson.fit import rough_table_means as scaled_means  # ALIAS

__all__ = ["scaled_means"]
