"""Blocks with a formula: a single point, or a two-way table in which every odds ratio is 1.

Such a table has the multivariate hypergeometric law. With margins r and c and total n, its means
are r_i c_j / n, and its covariance is the product of the margins' multinomial ones over n − 1.
"""

import numpy as np
from gmpy2 import mpq

from ahgm._base.budget import Cost
from ahgm._base.estimate import PRECISE_ROUNDING, ROUNDING, Bounded, Estimate
from ahgm._base.inputs import Vector
from ahgm._base.precision import log_abs, precise, to_floats
from ahgm._floats import costs
from ahgm._geometry.blocks import Block
from ahgm._poisson.log_pmf import LARGEST_COUNT, log_factorial, log_term


def has_closed_form(block: Block) -> bool:
    return block.kernel_dimension == 0 or (
        block.table is not None and block.table.has_rank_one(block.x)
    )


def formula_cost(cells: int, order: int) -> Cost:
    """Return the cost of writing out moments from a formula, where only a covariance counts."""
    entries = cells**2 if order == 2 else 0
    return Cost(costs.FORMULA_ENTRY * entries, costs.FORMULA_ENTRY_BYTES * entries)


def closed_form(block: Block, order: int) -> Estimate:
    """Return log Z and the moments up to an order, for a block that has a formula."""
    table, total = block.table, block.largest_total
    error = PRECISE_ROUNDING * float(min(1 + total // LARGEST_COUNT, 1e300))
    if block.kernel_dimension == 0:
        assert block.point is not None
        cov = _rounded(np.zeros((len(block.x),) * 2)) if order == 2 else None
        log_z = log_term(block.x, block.point)
        return Estimate(log_z, error, _rounded(to_floats(block.point)), cov)
    assert table is not None
    weights = table.grid(block.x)
    with precise():
        log_z = log_factorial(total) - total * log_abs(weights[0][0])
        log_z += log_term([row[0] for row in weights], table.row_sums)
        log_z += log_term(weights[0], table.column_sums)
    if not order:
        return Estimate(log_z, error)
    mean = to_floats([mpq(table.row_sums[i] * table.column_sums[j], total) for i, j in table.cells])
    if order == 1:
        return Estimate(log_z, error, _rounded(mean))
    rows, columns = zip(*table.cells, strict=True)
    row_cov = _multinomial_cov(table.row_sums, total)[np.ix_(rows, rows)]
    column_cov = _multinomial_cov(table.column_sums, total)[np.ix_(columns, columns)]
    cov = _rounded(row_cov * (column_cov / float(total - 1)))
    return Estimate(log_z, error, _rounded(mean), cov)


def _multinomial_cov(means: Vector, total: int) -> np.ndarray:
    return to_floats(
        [
            [mpq(a * (total * (i == k) - b), total) for k, b in enumerate(means)]
            for i, a in enumerate(means)
        ]
    )


def _rounded(values: np.ndarray) -> Bounded:
    return Bounded(values, 4 * ROUNDING * np.abs(values))
