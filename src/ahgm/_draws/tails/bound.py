"""A proved upper bound on a p-value, and the constant that makes the null law sum to 1.

Every extreme table has a Poisson probability below some e^−τ. So the extreme tables weigh at most
e^(−(1 − α)τ) Σ_u Poisson(u)^α, and a sum over the fibre is below that over all counts, however
those are tilted by Au. At α = 0 this is P(observed) times a bound on the number of tables.
"""

import math

import numpy as np

from ahgm._base import deadline
from ahgm._draws.decomposable import Decomposable
from ahgm._draws.tails.null import Null, remainder
from ahgm._numeric import poisson

_POINTS = 48  # on each side of a mean


def log_total(null: Null) -> tuple[float, bool]:
    """log P(AU = β) for the Poisson counts, and whether that is exact, or only a lower bound."""
    observed, logs, start, exact = null.surprises(null.observed[:, None])[:, 0], 0.0, 0, True
    for part in null.parts:
        own = slice(start, start := start + sum(map(len, part.cells)))
        if not part.block.freedom:
            logs -= remainder(np.array(part.block.point)).sum()
        elif dealing := Decomposable.of(part.block):
            margins, overlaps = (remainder(np.array(totals)).sum() for totals in dealing.totals())
            logs += overlaps - margins
        else:
            logs, exact = logs - observed[own].sum(), False
    return float(logs), exact


def log_bound(null: Null, log_least_total: float) -> float:
    """log of the bound, given a lower bound on P(AU = β)."""
    level, least = null.threshold - null.rounding, null.means.min()
    if null.statistic == "X2":  # one cell of least mean has the least deviance for its X²
        level = float(poisson.deviance(least + math.sqrt(2 * max(level, 0) * least), least))
    best = _log_count(null) - level
    alpha = 1.0
    while (alpha := alpha * 0.9 if alpha > 0.3 else alpha / 2) * level > null.freedom / 20:
        deadline.check()
        best = min(best, _log_sums(null, alpha) - (1 - alpha) * level)
    return min(0.0, best - log_least_total + null.rounding)


def _log_count(null: Null) -> float:
    """Of the tables: each set of cells with a fixed total is a composition of it."""
    logs = 0.0
    for part in null.parts:
        sizes, groups = list(map(len, part.cells)), part.block.groups
        rest = set(range(len(sizes))).difference(*(cells for cells, _ in groups))
        counted = [(sum(sizes[cell] for cell in cells) - 1, total) for cells, total in groups]
        for free, total in [
            *counted,
            (sum(sizes[cell] for cell in rest), part.block.largest_total),
        ]:
            if free and total:
                logs += free * math.log1p(total / free) + total * math.log1p(free / total)
    return logs


def _log_sums(null: Null, alpha: float) -> float:
    """Σ over cells of a bound on log Σ_u exp(−α · deviance), or of Poisson^α where it orders."""
    means, repeats = np.unique(null.means, return_counts=True)
    means = means[:, None]
    stride = np.ceil((6 * np.sqrt(means / alpha) + 6 / alpha) / _POINTS)
    # Terms fall away from the mean, so each stretch is below its length times its inner end.
    inner = np.floor(means) + np.hstack(
        [-stride * np.arange(_POINTS), 1 + stride * np.arange(_POINTS)]
    )
    counts = np.maximum(inner, 0)
    costs = poisson.deviance(counts, means)
    if null.statistic == "probability":
        costs += remainder(counts)
    terms = np.exp(-alpha * costs) * (inner >= 0)
    falls = alpha * np.abs(np.log(np.maximum(counts[:, [_POINTS - 1, -1]], 0.5) / means))
    beyond = terms[:, [_POINTS - 1, -1]] / np.maximum(-np.expm1(-falls), 1e-300)
    return float(np.log((stride * terms).sum(axis=1) + beyond.sum(axis=1)) @ repeats)
