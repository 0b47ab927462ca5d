"""ALIAS."""

from ahgm._floats.gaussian_envelope import GaussianEnvelope as Parabolas  # ALIAS

__all__ = ["Parabolas"]
