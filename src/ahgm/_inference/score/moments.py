"""The exact mean and covariance of T = Dᵀu, for the models in which they have a closed form.

In a two-way table with row sums r, column sums c and total n, the counts have the mean r cᵀ / n and
the covariance (n diag r − r rᵀ) ⊗ (n diag c − c cᵀ) / (n² (n − 1)). Under symmetry, a cell is a
binomial half of the total of its pair. The means returned are those of T less its observed value.
"""

import math

import numpy as np
from flint import fmpz_mat

from ahgm._base import deadline
from ahgm._geometry.integer_arrays import distinct
from ahgm._inference.score.quadratic_form import ExactMoments
from ahgm._partial_sums.shifting.layers import integer_dtype

EXACT_IN_FLOATS = 2**52  # floats add and multiply integers exactly while they stay below this
_PRODUCTS_A_CHUNK = 10**9  # between two checks of the deadline


def stratified_moments(tables: np.ndarray, design: np.ndarray) -> ExactMoments:
    """Return the moments under independence within each table of shape (strata, rows, columns).

    `design` has the shape (strata, rows, columns, components).
    """
    totals, components = tables.sum(axis=(1, 2)), design.shape[-1]
    divisors = {n: n * n * (n - 1) for n in distinct(totals).tolist() if n > 1}
    denominator = math.lcm(*divisors.values())
    mean, covariance = np.zeros(components, object), np.zeros((components, components), object)
    for total, divisor in deadline.checked(divisors.items()):
        scores = design[totals == total]
        dtype = integer_dtype(4 * total**4 * len(scores) * int(np.abs(scores).max()))
        counts, scores = tables[totals == total, ..., None].astype(dtype), scores.astype(dtype)
        row_sums, column_sums = counts.sum(2, keepdims=True), counts.sum(1, keepdims=True)
        residuals = row_sums * column_sums - total * counts  # n × (mean − count)
        mean += (residuals * scores).sum(axis=(0, 1, 2)).astype(object) * (denominator // total)
        # The two factors of the Kronecker product multiply the design, one axis at a time.
        covaried = scores
        for axis, sums in ((1, row_sums), (2, column_sums)):
            covaried = sums * (total * covaried - (sums * covaried).sum(axis, keepdims=True))
        covariance += _cross_products(scores, covaried) * (denominator // divisor)
    return _in_lowest_terms(mean, covariance, denominator)


def symmetric_moments(table: np.ndarray, design: np.ndarray) -> ExactMoments:
    """Return the moments under symmetry. `design` has the shape (rows, columns, components)."""
    rows, columns = np.triu_indices(len(table), 1)
    above, below = (rows, columns), (columns, rows)
    contrasts = design[above] - design[below]
    upper, lower = table[above][:, None], table[below][:, None]
    # These are sums of counts times scores, like T itself, so they fit machine integers.
    mean = 2 * ((lower - upper) * contrasts).sum(axis=0).astype(object)
    return _in_lowest_terms(mean, _cross_products(contrasts, (upper + lower) * contrasts), 4)


def _cross_products(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Return leftᵀ right exactly, for arrays whose last axis holds the components."""
    components = left.shape[-1]
    left, right = left.reshape(-1, components), right.reshape(-1, components)
    products = np.zeros((components, components), object)
    rows_a_chunk = _PRODUCTS_A_CHUNK // components**2 + 1
    largest_sum = float(np.abs(left).max(initial=0)) * np.abs(right).sum(0, dtype=float).max()
    if largest_sum < EXACT_IN_FLOATS:
        products += (left.T.astype(float) @ right.astype(float)).astype(np.int64)
        return products
    for start in deadline.checked(range(0, len(left), rows_a_chunk)):
        chunk = slice(start, start + rows_a_chunk)
        product = fmpz_mat(left[chunk].T.tolist()) * fmpz_mat(right[chunk].tolist())
        products += np.array(list(map(int, product.entries())), object).reshape(products.shape)
    return products


def _in_lowest_terms(mean: np.ndarray, covariance: np.ndarray, denominator: int) -> ExactMoments:
    divisor = math.gcd(denominator, *mean, *covariance.ravel())
    return ExactMoments(mean // divisor, covariance // divisor, denominator // divisor)
