"""How far a count can stray from its mean before the rest of its law is negligible."""

from typing import TypeVar

import numpy as np

Variance = TypeVar("Variance", float, np.ndarray)


def bernstein_radius(variance: Variance, depth: float, step: float = 1.0) -> Variance:
    """Return a distance r with P(S − E S ≥ r) ≤ e^−depth, and likewise below the mean.

    S is a sum of independent terms, each within `step` of its mean, with this total variance.
    Poisson, binomial and hypergeometric counts qualify with a step of 1. The radius solves
    r² = 2·depth·(variance + step·r/3), which is Bernstein's inequality.
    """
    linear = depth * step / 3
    return linear + (linear**2 + 2 * depth * variance) ** 0.5  # type: ignore[no-any-return]
