"""Standardized residuals: (observed − expected) / √(expected · (1 − leverage)).

The leverages are those of the Poisson regression on the model's margins, so that each residual is
about standard normal under the model. For a two-way table they are Haberman's adjusted residuals.
"""

import numpy as np

from ahgm._base.budget import Budget, Cost, require
from ahgm._base.margins import partitions
from ahgm._base.precision import to_floats

_SECONDS_A_PRODUCT = 1e-10
_FIXED = 1e-11  # of 1 − leverage, below which the margins leave a cell no freedom


def standardized(
    counts: np.ndarray, expected: np.ndarray, model: str, budget: Budget
) -> np.ndarray:
    """The residual of each cell; NaN for a cell that the model fixes."""
    if model == "conditional-independence":
        pairs = zip(counts, expected, strict=True)
        return np.array([standardized(*pair, "independence", budget) for pair in pairs])
    means = expected.ravel()
    free = 1 - _leverages(means, partitions(counts.shape, model), budget)
    known = (means > 0) & (free > _FIXED)
    residuals = np.full(len(means), np.nan)
    residuals[known] = (to_floats(counts).ravel() - means)[known] / np.sqrt((means * free)[known])
    return residuals.reshape(counts.shape)


def _leverages(means: np.ndarray, families: list[np.ndarray], budget: Budget) -> np.ndarray:
    """The sums of the largest family are disjoint, so only the others need a matrix."""
    groups, *others = sorted(families, key=lambda sums: (sums.min() < 0, -sums.max()))
    totals = np.maximum(np.bincount(groups, means), 1e-300)
    leverages = means / totals[groups]
    if not (width := sum(int(sums.max()) + 1 for sums in others)):
        return np.asarray(leverages)
    products = (3 * len(means) + 10 * width) * width**2
    require(Cost(_SECONDS_A_PRODUCT * products, 32 * len(means) * width), budget, "The residuals")
    design = np.hstack([sums[:, None] == np.arange(sums.max() + 1) for sums in others]) * 1.0
    scales = np.sqrt(np.maximum(means @ design, 1e-300))
    centres = np.array([np.bincount(groups, means * column) for column in design.T]) / totals
    design = (design - centres.T[groups]) * np.sqrt(means)[:, None] / scales
    strengths, directions = np.linalg.eigh(design.T @ design)
    kept = strengths > 1e-12
    return np.asarray(leverages + (design @ directions[:, kept]) ** 2 @ (1 / strengths[kept]))
