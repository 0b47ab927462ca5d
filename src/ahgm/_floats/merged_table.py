"""Floats of a table from those of the smaller one in which proportional rows and columns merge.

Given the merged table, its counts go to the original rows, and to the columns, by sampling without
replacement. A cell has on average the *share* s of its merged cell. Two cells have the factorial
moment s s' (1 + γ_rows) (1 + γ_columns) times that of their merged cells, where each γ corrects
for the lack of replacement and is known exactly.
"""

import numpy as np
from gmpy2 import mpq

from ahgm._base.estimate import ROUNDING, Bounded, Estimate
from ahgm._base.precision import precise, to_floats
from ahgm._exact.tables.merging import LineClasses, Merger
from ahgm._geometry.tables import TableMargins
from ahgm._poisson.log_pmf import log_factorial, log_term


def expand_estimate(table: TableMargins, merger: Merger, merged: Estimate) -> Estimate:
    """Return the estimate of a table, given that of its merged block."""
    log_z = merged.log_z
    with precise():
        for side in (merger.rows, merger.columns):
            log_z += log_term(side.factors, side.sums) + sum(map(log_factorial, side.merged_sums))
    if merged.mean is None:
        return Estimate(log_z, merged.log_z_error)

    rows, columns = zip(*table.cells, strict=True)
    images = merger.images  # the merged cell of each cell
    shares = _shares(merger.rows, rows) * _shares(merger.columns, columns)
    image_means, image_errors = merged.mean.value[images], merged.mean.error[images]
    mean = Bounded(shares * image_means, shares * (image_errors + 4 * ROUNDING * image_means))
    if merged.cov is None:
        return Estimate(log_z, merged.log_z_error, mean)

    row_gamma, column_gamma = _gammas(merger.rows, rows), _gammas(merger.columns, columns)
    pair_shares = np.outer(shares, shares) * (1 + row_gamma) * (1 + column_gamma)
    within_image = pair_shares * np.equal.outer(images, images)

    def covariance_terms(means: np.ndarray, cov: np.ndarray) -> np.ndarray:
        """Return the terms of the covariance, apart so that their errors can be bounded."""
        products = np.outer(shares * means, mean.value)
        return np.array(
            [
                pair_shares * cov[np.ix_(images, images)],
                row_gamma * products,
                column_gamma * products,
                row_gamma * column_gamma * products,
                -within_image * means,
                np.diag(shares * means),
            ]
        )

    terms = covariance_terms(image_means, merged.cov.value)
    term_errors = covariance_terms(image_errors, merged.cov.error)
    error = np.abs(term_errors).sum(axis=0) + 8 * ROUNDING * np.abs(terms).sum(axis=0)
    cov = terms.sum(axis=0)
    return Estimate(log_z, merged.log_z_error, mean, Bounded((cov + cov.T) / 2, error + error.T))


def _shares(side: LineClasses, indices: tuple[int, ...]) -> np.ndarray:
    """Return the share that each of these rows, or columns, has of its merged one."""
    return to_floats([side.share([i]) for i in range(len(side.sums))])[list(indices)]


def _gammas(side: LineClasses, indices: tuple[int, ...]) -> np.ndarray:
    """Return γ for each pair of these rows, or columns."""
    every = range(len(side.sums))
    gammas = [
        [mpq(side.share([i, k])) / side.share([i]) / side.share([k]) - 1 for k in every]
        for i in every
    ]
    return to_floats(gammas)[np.ix_(indices, indices)]
