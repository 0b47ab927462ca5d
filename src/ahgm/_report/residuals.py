"""Standardized residuals: (observed − expected) / √(expected · (1 − leverage)).

The leverages are those of the Poisson regression on the model's margins, so that each residual is
about standard normal under the model. For a two-way table they are Haberman's adjusted residuals.
"""

import numpy as np

from ahgm._base.budget import Budget, Cost, require
from ahgm._base.margins import partitions
from ahgm._base.precision import to_floats

_SECONDS_PER_MULTIPLICATION = 1e-10
_MIN_VARIANCE_SHARE = 1e-11  # a cell with a smaller 1 − leverage is fixed by the margins
_MIN_EIGENVALUE = 1e-12  # a smaller one, of the scaled information, is a dependence among margins


def standardized_residuals(
    counts: np.ndarray, expected: np.ndarray, model: str, budget: Budget
) -> np.ndarray:
    """Return the residuals in the table's shape, with NaN for a cell that the model fixes."""
    if model == "conditional-independence":
        strata = zip(counts, expected, strict=True)
        return np.array([standardized_residuals(*pair, "independence", budget) for pair in strata])
    if model == "hardy-weinberg":
        return _genotype_residuals(to_floats(counts), expected)
    means = expected.ravel()
    variance_share = 1 - _leverages(means, partitions(counts.shape, model), budget)
    varies = (means > 0) & (variance_share > _MIN_VARIANCE_SHARE)
    deviations = to_floats(counts).ravel() - means
    residuals = np.full(len(means), np.nan)
    residuals[varies] = deviations[varies] / np.sqrt((means * variance_share)[varies])
    return residuals.reshape(counts.shape)


def _genotype_residuals(counts: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """Return the residual of each genotype under Hardy–Weinberg, in the cells that stand for it."""
    people = counts.sum()
    frequencies = (counts.sum(axis=0) + counts.sum(axis=1)) / max(2 * people, 1)
    both, neither = np.outer(frequencies, frequencies), np.outer(1 - frequencies, 1 - frequencies)
    is_homozygous = np.eye(len(counts), dtype=bool)
    variances = people * np.where(is_homozygous, both * neither, 2 * both * (neither + both))
    deviations = counts - expected
    deviations = np.where(is_homozygous, deviations, deviations + deviations.T)
    varies = (expected > 0) & (variances > 0)
    return np.where(varies, deviations / np.sqrt(np.where(varies, variances, 1)), np.nan)


def _leverages(means: np.ndarray, factors: list[np.ndarray], budget: Budget) -> np.ndarray:
    """Return the diagonal of the hat matrix of a Poisson regression on some factors.

    A factor gives each cell's level, or −1 for none. The complete factor with the most levels is
    absorbed by centring within its levels, so only the others need a design matrix.
    """
    absorbed, *others = sorted(factors, key=lambda levels: (levels.min() < 0, -levels.max()))
    totals = np.maximum(np.bincount(absorbed, means), 1e-300)
    leverages = means / totals[absorbed]
    if not (width := sum(int(levels.max()) + 1 for levels in others)):
        return np.asarray(leverages)
    multiplications = (3 * len(means) + 10 * width) * width**2
    cost = Cost(_SECONDS_PER_MULTIPLICATION * multiplications, 32 * len(means) * width)
    require(cost, budget, "The residuals")
    indicators = [levels[:, None] == np.arange(levels.max() + 1) for levels in others]
    design = np.hstack(indicators).astype(float)  # (cells, width)
    norms = np.sqrt(np.maximum(means @ design, 1e-300))
    centres = np.array([np.bincount(absorbed, means * column) for column in design.T]) / totals
    design = (design - centres.T[absorbed]) * np.sqrt(means)[:, None] / norms
    eigenvalues, eigenvectors = np.linalg.eigh(design.T @ design)
    kept = eigenvalues > _MIN_EIGENVALUE
    return np.asarray(leverages + (design @ eigenvectors[:, kept]) ** 2 @ (1 / eigenvalues[kept]))
