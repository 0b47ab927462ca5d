"""Sums of the weights beyond a table on its line, in a time that does not grow with the counts.

Weights that fall quickly are summed one by one, from the ratios of neighbours. Those that vary
slowly are a smooth function of k. Their sum is then its integral, by Gauss–Legendre quadrature,
plus Gregory's correction, which is a combination of the first few weights.
"""

import math
from fractions import Fraction
from functools import cache

import numpy as np

from ahgm._base import deadline
from ahgm._inference.free_count.model import FreeCountModel

_NEGLIGIBLE_SHARE = 1e-15  # of a sum; the terms after one so small change no digit that matters
_TERMS_PER_BLOCK = 2**15  # of all tables together, so that a block stays in the cache
_FEWEST_STEPS, _MOST_STEPS = 4, 256  # of one table in a block
_FEW_TABLES = 200  # for more, a loop over a block's rows is quicker than NumPy's `cumprod`

# Within these four limits, an integral is within about 1e-13 of the sum.
_LEAST_SMOOTH_DEVIATION = 16  # the standard deviation of k
_STEEPEST_SMOOTH_SLOPE = 0.15  # of the log weight at the start
_LARGEST_RELATIVE_CHANGE = 0.25  # of a count, over the range of the integral
_FURTHEST_MODE = 10  # standard deviations ahead of the start
_LOG_FALL = 42  # of a normal curve over that range, which leaves room for skewness
_NODES = 48  # of the Gauss–Legendre rule
_GREGORY_TERMS = 13  # the first weights, which make Gregory's correction
_SERIES_TERMS = 16  # of the Taylor series of the log weight, from degree 0 on
_FEWEST_STEPS_TO_INTEGRATE = 300  # standard deviations of all tables together; fewer sum quicker


def sums_beyond(
    model: FreeCountModel, counts: np.ndarray, tilts: np.ndarray | None = None, powers: int = 1
) -> np.ndarray:
    """Return Σ k^p e^(tilt × k) weight(k) / weight(0) over k ≥ 1, in the shape (powers, tables).

    The power p runs from 0. The terms may rise at first, though not past the range of floats.
    """
    floats = counts.astype(float)
    centres = floats + 0.5
    deviations = np.sqrt(model.variances(centres))
    wide = np.flatnonzero(deviations >= _LEAST_SMOOTH_DEVIATION)
    if not len(wide) or deviations[wide].sum() < _FEWEST_STEPS_TO_INTEGRATE:
        return _sum_terms(model, floats, tilts, powers)
    centres, deviations = centres.take(wide, axis=1), deviations[wide]
    slopes = model.log_slopes(centres) + (0 if tilts is None else tilts[wide])
    to_mode = slopes * deviations  # in standard deviations
    # The integral ends where a normal curve is `_LOG_FALL` below its highest point in the range.
    lengths = deviations * (to_mode + np.sqrt(np.minimum(to_mode, 0) ** 2 + 2 * _LOG_FALL))
    changes = lengths * (np.abs(model.move_column) / centres).max(axis=0)
    is_smooth = (np.abs(slopes) <= _STEEPEST_SMOOTH_SLOPE) & (to_mode <= _FURTHEST_MODE)
    smooth = np.flatnonzero(is_smooth & (changes <= _LARGEST_RELATIVE_CHANGE))
    sums = np.empty((powers, counts.shape[1]))
    coefficients = _log_weight_series(model, centres.take(smooth, axis=1), slopes[smooth])
    sums[:, wide[smooth]] = _integrate(coefficients, lengths[smooth], powers)
    if len(rest := np.delete(np.arange(counts.shape[1]), wide[smooth])):
        tilts = None if tilts is None else tilts[rest]
        sums[:, rest] = _sum_terms(model, floats.take(rest, axis=1), tilts, powers)
    return sums


def _sum_terms(
    model: FreeCountModel, counts: np.ndarray, tilts: np.ndarray | None, powers: int
) -> np.ndarray:
    """Return `sums_beyond` term by term. After each block of steps, finished tables drop out."""
    sums = np.zeros((powers, counts.shape[1]))
    open_sums, open_tables = sums, np.arange(counts.shape[1])
    last_terms = np.ones(counts.shape[1])
    factors = None if tilts is None else np.exp(tilts)
    done, most_steps = 0, min(int(model.last_step(counts).max(initial=0)) + 1, _MOST_STEPS)
    while len(open_tables):
        deadline.check()
        steps = min(max(_TERMS_PER_BLOCK // len(open_tables), _FEWEST_STEPS), most_steps)
        k = np.arange(done, done + steps, dtype=float)[:, None]
        terms = model.ratios(counts, k)
        if factors is not None:
            terms *= factors
        terms[0] *= last_terms
        _cumulative_product(terms)
        open_sums += terms.sum(axis=0) if powers == 1 else _powers(k[:, 0] + 1, powers) @ terms
        last_terms, done = terms[-1], done + steps
        kept = (last_terms > _NEGLIGIBLE_SHARE * open_sums[0]).nonzero()[0]
        if len(kept) < len(open_tables):
            for total, open_sum in zip(sums, open_sums, strict=True):
                total[open_tables] = open_sum
            open_tables, last_terms = open_tables.take(kept), last_terms.take(kept)
            counts, open_sums = counts.take(kept, axis=1), open_sums.take(kept, axis=1)
            factors = None if factors is None else factors.take(kept)
    return sums


def _cumulative_product(rows: np.ndarray) -> None:
    """Multiply each row, in place, by all the rows before it."""
    if rows.shape[1] <= _FEW_TABLES:
        np.multiply.accumulate(rows, axis=0, out=rows)
    else:
        for index in range(1, len(rows)):
            rows[index] *= rows[index - 1]


def _powers(values: np.ndarray, count: int) -> np.ndarray:
    """Return the powers 0, 1, … of some values, in the shape (count, values)."""
    rows = np.empty((count, len(values)))
    rows[0], rows[1:] = 1, values
    _cumulative_product(rows)
    return rows


def _log_weight_series(
    model: FreeCountModel, centres: np.ndarray, slopes: np.ndarray
) -> np.ndarray:
    """Return the Taylor coefficients in k of log(weight(k) / weight(0)), as (degrees, tables).

    They follow from Stirling's series in v = u + ½: log u! = v log v − v + c − 1 / (24 v) + ….
    """
    degrees = np.arange(1.0, _SERIES_TERMS)[:, None]
    main_terms = np.where(degrees > 1, 1 / np.maximum(degrees * (degrees - 1), 1), 0)
    coefficients = np.zeros((_SERIES_TERMS, len(slopes)))
    coefficients[1] = slopes
    for centre, entry in zip(centres, model.move, strict=True):
        terms = _powers(-entry / centre, _SERIES_TERMS)[1:]
        terms *= 1 / (24 * centre) - main_terms * centre
        coefficients[1:] += terms
        # The next term of Stirling's series, 7 / (2880 v³), enters only through its slope.
        coefficients[1] += 7 / 960 * entry / (centre * centre) ** 2
    return coefficients


def _integrate(coefficients: np.ndarray, lengths: np.ndarray, powers: int) -> np.ndarray:
    """Return `sums_beyond` from the series of the log weights, integrated up to k = `lengths`."""
    node_powers, node_weights, step_powers, step_weights = _rules()
    length_powers = _powers(lengths, _SERIES_TERMS)
    integrals = node_weights[:powers] @ np.exp(node_powers @ (coefficients * length_powers))
    corrections = step_weights[:powers] @ np.exp(step_powers @ coefficients)
    return np.asarray(integrals * length_powers[1 : powers + 1] + corrections)


@cache
def _rules() -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Return the powers and weights of Gauss's nodes on [0, 1], and those of the first steps.

    Powers have the shape (points, degrees). Row p of the weights includes the factor point^p.
    Gregory's formula is Σ_{k ≥ 0} f(k) = ∫ f + Σ G_{n+1} Δⁿ f(0), with x / log(1 + x) = Σ G_n xⁿ.
    """
    nodes, weights = np.polynomial.legendre.leggauss(_NODES)
    node_powers = _powers((nodes + 1) / 2, _SERIES_TERMS)
    gregory = [Fraction(1)]
    for n in range(1, _GREGORY_TERMS + 1):
        terms = (gregory[n - j] * (-1) ** (j + 1) / (j + 1) for j in range(1, n + 1))
        gregory.append(sum(terms, Fraction(0)))
    steps = range(_GREGORY_TERMS)
    step_weights = np.array(
        [sum(gregory[n + 1] * (-1) ** (n + k) * math.comb(n, k) for n in steps) for k in steps],
        float,
    )
    step_weights[0] -= 1  # the sums leave out k = 0
    step_powers = _powers(np.array(steps, float), _SERIES_TERMS)
    return node_powers.T, node_powers * weights / 2, step_powers.T, step_powers * step_weights
