"""A proved upper bound on a p-value, and the constant that makes the null law sum to 1.

Every extreme table has a Poisson probability below some e^−τ. So by Chernoff's argument the extreme
tables weigh at most e^(−(1 − α)τ) Σ_u Poisson(u)^α, and a sum over the fibre is below that over all
counts, however those are tilted by Au. At α = 0 this is P(observed) times the number of tables.
`null_law` defines deviance, remainder, score and threshold.
"""

import math
from typing import NamedTuple

import numpy as np

from ahgm._base import deadline
from ahgm._poisson import log_pmf
from ahgm._sampling.importance.null_law import NullLaw, stirling_remainder
from ahgm._sampling.importance.tempering import golden_section
from ahgm._sampling.samplers.decomposable import DecomposableSampler

_MOST_MEANS = 600  # whose sums are computed; more are interpolated
_STRETCHES = 128  # runs of consecutive counts that share one bound, on each side of a mean


class FibreProbability(NamedTuple):
    """log P(AU = β) for the Poisson counts, or else a lower bound on it."""

    log: float
    is_exact: bool


def fibre_probability(null: NullLaw) -> FibreProbability:
    """Return the closed form for decomposable parts; in others, count only the observed table."""
    observed_neg_logs = null.neg_log_pmf(null.observed[:, None])[:, 0]
    log_probability, is_exact = 0.0, True
    for part, cells in null.parts_with_cells():
        if not part.block.kernel_dimension:
            # Only the merged cells vary, and their totals are their means.
            log_probability -= stirling_remainder(np.array(part.block.point)).sum()
        elif sampler := DecomposableSampler.of_block(part.block):
            log_probability += log_margins_probability(*sampler.margin_and_overlap_totals())
        else:
            log_probability -= observed_neg_logs[cells].sum()
            is_exact = False
    return FibreProbability(float(log_probability), is_exact)


def log_margins_probability(margin_totals: np.ndarray, overlap_totals: np.ndarray) -> float:
    """Return log P(AU = β) for a decomposable model, from its margins and their overlaps."""
    return float(stirling_remainder(overlap_totals).sum() - stirling_remainder(margin_totals).sum())


def log_pvalue_bound(null: NullLaw, log_fibre_probability: float, log_tables: float) -> float:
    """Return the bound, given a lower one on P(AU = β) and an upper one on the number of tables."""
    tau = null.threshold - null.rounding
    if null.statistic_name == "X2":  # one cell of least mean has the least deviance for its X²
        mean = null.means.min()
        tau = float(log_pmf.deviance(mean + math.sqrt(2 * max(tau, 0) * mean), mean))
    means, cells_per_mean = np.unique(null.means, return_counts=True)

    def log_chernoff_bound(log_alpha: float) -> float:
        deadline.check()
        alpha = math.exp(log_alpha)
        if len(means) <= _MOST_MEANS:
            log_sums = _log_tempered_sums(null, means, alpha)
        else:  # the log sum plus α·mean is convex in log mean, so its chords lie above it
            nodes = np.geomspace(means[0], means[-1], _MOST_MEANS)
            convex = _log_tempered_sums(null, nodes, alpha) + alpha * nodes
            log_sums = np.interp(np.log(means), np.log(nodes), convex) - alpha * means
            log_sums += 1e-13 * means  # covers the rounding of that difference
        return float(log_sums @ cells_per_mean) - (1 - alpha) * tau

    normal_alpha = min(null.dimension / 2 / max(tau, 1), 1)  # the best for large counts
    tolerance = 1 / math.sqrt(null.dimension + 10)
    log_tail_bound = golden_section(log_chernoff_bound, math.log(normal_alpha / 10), 0.0, tolerance)
    log_tail_bound = min(log_tail_bound, log_tables - tau)
    return min(0.0, log_tail_bound - log_fibre_probability + null.rounding)


def log_compositions(sizes: np.ndarray, totals: np.ndarray) -> float:
    """Return the entropy bound on Σ log C(total + size − 1, total), by stars and bars."""
    bars = np.maximum(sizes - 1.0, 1e-9)
    stars = np.maximum(totals, 1e-9)
    return float((bars * np.log1p(stars / bars) + stars * np.log1p(bars / stars)).sum())


def log_table_count(null: NullLaw) -> float:
    """Return a bound on the log number of tables, from the groups of cells with a fixed total."""
    sizes, totals = [], []
    for part in null.parts:
        ungrouped = sum(map(len, part.cells))
        for columns, total in part.block.multinomial_groups:
            sizes.append(sum(len(part.cells[column]) for column in columns))
            totals.append(total)
            ungrouped -= sizes[-1]
        sizes.append(ungrouped + 1)  # their total is only bounded, so a slack cell joins them
        totals.append(part.block.largest_total)
    return log_compositions(np.array(sizes, float), np.array(totals, float))


def _log_tempered_sums(null: NullLaw, means: np.ndarray, alpha: float) -> np.ndarray:
    """Return bounds on log Σ_u exp(−α · deviance), or Σ_u Poisson^α where that is the ordering."""
    means = means[:, None]
    stride = np.ceil((6 * np.sqrt(means / alpha) + 6 / alpha) / _STRETCHES)
    # Terms fall away from the mean, so each stretch is below its length times its inner end.
    distances = stride * np.arange(_STRETCHES)
    inner_ends = np.floor(means) + np.hstack([-distances, 1 + distances])
    counts = np.maximum(inner_ends, 0)
    scores = log_pmf.deviance(counts, means)
    if null.statistic_name == "probability":
        scores += stirling_remainder(counts)
    terms = np.exp(-alpha * scores) * (inner_ends >= 0)
    # Past the outermost stretches, the terms are below a geometric series.
    outermost = [_STRETCHES - 1, -1]
    rates = alpha * np.abs(np.log(np.maximum(counts[:, outermost], 0.5) / means))
    tails = terms[:, outermost] / np.maximum(-np.expm1(-rates), 1e-300)
    return np.asarray(np.log((stride * terms).sum(axis=1) + tails.sum(axis=1)))
