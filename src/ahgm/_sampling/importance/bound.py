"""A proved upper bound on a p-value, and the constant that makes the null law sum to 1.

Every extreme table has a Poisson probability below some e^−τ. So the extreme tables weigh at most
e^(−(1 − α)τ) Σ_u Poisson(u)^α, and a sum over the fibre is below that over all counts, however
those are tilted by Au. At α = 0 this is P(observed) times a bound on the number of tables.
"""

import math

import numpy as np

from ahgm._base import deadline
from ahgm._poisson import log_pmf
from ahgm._sampling.importance.null import Null, remainder
from ahgm._sampling.importance.tempering import golden_section
from ahgm._sampling.samplers.decomposable import Decomposable

_MOST_MEANS = 600
_POINTS = 128  # on each side of a mean


def log_total(null: Null) -> tuple[float, bool]:
    """log P(AU = β) for the Poisson counts, and whether that is exact, or only a lower bound."""
    observed, logs, start, exact = null.surprises(null.observed[:, None])[:, 0], 0.0, 0, True
    for part in null.parts:
        own = slice(start, start := start + sum(map(len, part.cells)))
        if not part.block.freedom:
            logs -= remainder(np.array(part.block.point)).sum()
        elif dealing := Decomposable.of(part.block):
            margins, overlaps = (remainder(totals).sum() for totals in dealing.totals())
            logs += overlaps - margins
        else:
            logs, exact = logs - observed[own].sum(), False
    return float(logs), exact


def log_bound(null: Null, log_least_total: float, log_most_tables: float) -> float:
    """log of the bound, given bounds on P(AU = β) and on the number of tables."""
    level, least = null.threshold - null.rounding, null.means.min()
    if null.statistic == "X2":  # one cell of least mean has the least deviance for its X²
        level = float(log_pmf.deviance(least + math.sqrt(2 * max(level, 0) * least), least))
    means, repeats = np.unique(null.means, return_counts=True)
    nodes = means if len(means) <= _MOST_MEANS else np.geomspace(means[0], means[-1], _MOST_MEANS)
    logs = [log_most_tables - level]

    def tempered(log_alpha: float) -> float:
        deadline.check()
        alpha = math.exp(log_alpha)
        sums = _log_sums(null, nodes, alpha)
        if nodes is not means:  # sums + α·mean is convex in log mean, so its chords lie above it
            sums = np.interp(np.log(means), np.log(nodes), sums + alpha * nodes) - alpha * means
            sums += 1e-13 * means
        logs.append(float(sums @ repeats) - (1 - alpha) * level)
        return logs[-1]

    least = math.log(min(null.freedom / 2 / max(level, 1), 1) / 10)
    golden_section(tempered, least, 0.0, 1 / math.sqrt(null.freedom + 10))
    return min(0.0, min(logs) - log_least_total + null.rounding)


def log_compositions(cells: np.ndarray, totals: np.ndarray) -> float:
    """A bound on the ways to spread each total over its number of cells."""
    free, totals = np.maximum(cells - 1.0, 1e-9), np.maximum(totals, 1e-9)
    return float((free * np.log1p(totals / free) + totals * np.log1p(free / totals)).sum())


def log_count(null: Null) -> float:
    """A bound on the number of tables, from the sets of cells that have a fixed total."""
    sets = []
    for part in null.parts:
        sizes, groups = list(map(len, part.cells)), part.block.groups
        rest = set(range(len(sizes))).difference(*(cells for cells, _ in groups))
        sets += [(sum(sizes[cell] for cell in cells), total) for cells, total in groups]
        sets.append((sum(sizes[cell] for cell in rest) + 1, part.block.largest_total))
    return log_compositions(*np.array(sets, float).T)


def _log_sums(null: Null, means: np.ndarray, alpha: float) -> np.ndarray:
    """Bounds on log Σ_u exp(−α · deviance), or of Poisson^α where that is the ordering."""
    means = means[:, None]
    stride = np.ceil((6 * np.sqrt(means / alpha) + 6 / alpha) / _POINTS)
    # Terms fall away from the mean, so each stretch is below its length times its inner end.
    inner = np.floor(means) + np.hstack(
        [-stride * np.arange(_POINTS), 1 + stride * np.arange(_POINTS)]
    )
    counts = np.maximum(inner, 0)
    costs = log_pmf.deviance(counts, means)
    if null.statistic == "probability":
        costs += remainder(counts)
    terms = np.exp(-alpha * costs) * (inner >= 0)
    falls = alpha * np.abs(np.log(np.maximum(counts[:, [_POINTS - 1, -1]], 0.5) / means))
    beyond = terms[:, [_POINTS - 1, -1]] / np.maximum(-np.expm1(-falls), 1e-300)
    return np.asarray(np.log((stride * terms).sum(axis=1) + beyond.sum(axis=1)))
