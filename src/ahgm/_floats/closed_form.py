"""Blocks with a formula: one point, and tables in which every odds ratio is 1."""

import numpy as np
from gmpy2 import mpq

from ahgm._base.estimate import PRECISE_ROUNDING, ROUNDING, Bounded, Estimate
from ahgm._base.precision import log_abs, precise, to_floats
from ahgm._geometry.blocks import Block
from ahgm._poisson.log_pmf import LARGEST_COUNT, log_factorial, log_term


def has_closed_form(block: Block) -> bool:
    """Whether a block has a formula."""
    return block.freedom == 0 or (block.table is not None and block.table.has_rank_one(block.x))


def closed_form(block: Block, order: int) -> Estimate:
    """The estimate of a block that has a formula."""
    table = block.table
    error = PRECISE_ROUNDING * float(min(1 + block.largest_total // LARGEST_COUNT, 1e300))
    if block.freedom == 0:
        assert block.point is not None
        cov = _rounded(np.zeros((len(block.x),) * 2)) if order == 2 else None
        return Estimate(
            log_term(block.x, block.point), error, _rounded(to_floats(block.point)), cov
        )
    assert table is not None
    weights, total = table.grid(block.x), block.largest_total
    with precise():
        log_z = log_factorial(total) - total * log_abs(weights[0][0])
        log_z += log_term([row[0] for row in weights], table.row_sums)
        log_z += log_term(weights[0], table.column_sums)
    if not order:
        return Estimate(log_z, error)
    mean = to_floats([mpq(table.row_sums[i] * table.column_sums[j], total) for i, j in table.cells])
    cov = None
    if order == 2:
        rows, columns = (
            to_floats(
                [
                    [mpq(a * (total * (i == k) - b), total) for k, b in enumerate(sums)]
                    for i, a in enumerate(sums)
                ]
            )[np.ix_(lines, lines)]
            for sums, lines in zip(
                (table.row_sums, table.column_sums), zip(*table.cells, strict=True), strict=True
            )
        )
        cov = _rounded(rows * (columns / float(total - 1)))
    return Estimate(log_z, error, _rounded(mean), cov)


def _rounded(values: np.ndarray) -> Bounded:
    return Bounded(values, 4 * ROUNDING * np.abs(values))
