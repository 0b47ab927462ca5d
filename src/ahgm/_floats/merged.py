"""Floats of a table from those of the smaller one in which its proportional lines are merged.

A cell has the share s of its merged cell T. Two cells have the factorial moment s s' (1 + γ) times
that of their merged cells, where γ comes from dealing without replacement and is known exactly.
"""

import numpy as np
from gmpy2 import mpq

from ahgm._base.estimate import ROUNDING, Bounded, Estimate
from ahgm._base.precision import precise, to_floats
from ahgm._exact.tables.merging import Merger, Side
from ahgm._geometry.tables import Table
from ahgm._poisson.log_pmf import log_factorial, log_term


def _shares(side: Side, lines: tuple[int, ...]) -> np.ndarray:
    return to_floats([side.share([line]) for line in range(len(side.sums))])[list(lines)]


def _excess(side: Side, lines: tuple[int, ...]) -> np.ndarray:
    every = range(len(side.sums))
    ratios = [
        [mpq(side.share([i, k])) / side.share([i]) / side.share([k]) - 1 for k in every]
        for i in every
    ]
    return to_floats(ratios)[np.ix_(lines, lines)]


def expanded(table: Table, merger: Merger, inner: Estimate) -> Estimate:
    """The estimate of a table, given that of its merged block."""
    log_z = inner.log_z
    with precise():
        for side in (merger.rows, merger.columns):
            log_z += log_term(side.factors, side.sums) + sum(map(log_factorial, side.merged_sums))
    if inner.mean is None:
        return Estimate(log_z, inner.log_z_error)
    (rows, columns), images = zip(*table.cells, strict=True), merger.images
    shares = _shares(merger.rows, rows) * _shares(merger.columns, columns)
    merged = inner.mean.value[images]
    mean = Bounded(shares * merged, shares * (inner.mean.error[images] + 4 * ROUNDING * merged))
    if inner.cov is None:
        return Estimate(log_z, inner.log_z_error, mean)
    down, across = _excess(merger.rows, rows), _excess(merger.columns, columns)
    both = np.outer(shares, shares) * (1 + down) * (1 + across)
    same, pairs = both * np.equal.outer(images, images), np.ix_(images, images)

    def terms(means: np.ndarray, others: np.ndarray, cov: np.ndarray) -> np.ndarray:
        products = np.outer(shares * means, shares * others)
        dealt = (down * products, across * products, down * across * products)
        return np.array([both * cov[pairs], *dealt, -same * means, np.diag(shares * means)])

    parts = terms(merged, merged, inner.cov.value)
    slips = terms(inner.mean.error[images], merged, inner.cov.error)
    error = np.abs(slips).sum(axis=0) + 8 * ROUNDING * np.abs(parts).sum(axis=0)
    cov = parts.sum(axis=0)
    return Estimate(log_z, inner.log_z_error, mean, Bounded((cov + cov.T) / 2, error + error.T))
