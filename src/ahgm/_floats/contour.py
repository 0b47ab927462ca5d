"""ALIAS."""

from ahgm._floats.trapezoid import TrapezoidRule as Contour  # ALIAS
from ahgm._floats.trapezoid import least_cost  # ALIAS

__all__ = ["Contour", "least_cost"]
