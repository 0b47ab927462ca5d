"""The likeliest tables of a tail of the trend statistic, against which tilted draws are checked."""

from collections.abc import Sequence

import numpy as np

from ahgm._inference.trend.strata import TrendStratum, TrendTail
from ahgm._poisson.statistic import FittedCounts
from ahgm._sampling.importance.bound import log_margins_probability
from ahgm._sampling.known_tables import KnownTables, TailRegion

_MOST_CELLS = 1200  # with more, a search is slow and finds little


def known_tail_tables(strata: Sequence[TrendStratum], tail: TrendTail) -> KnownTables | None:
    """Return the known tables of a tail before any search, or None for too large strata.

    Their cells are those of each stratum's `tables`, in order. Their masses are probabilities.
    """
    if sum(stratum.tables.size for stratum in strata) > _MOST_CELLS:
        return None
    tables = [table for stratum in strata for table in stratum.tables]
    cell_scores = np.concatenate([np.tile(s.scores.ravel(), s.copies) for s in strata])
    observed = np.concatenate([table.ravel() for table in tables])
    row_sums, column_sums = ([table.sum(axis) for table in tables] for axis in (1, 0))
    totals = np.array([table.sum() for table in tables])
    means = np.concatenate(
        [
            np.outer(rows / total, columns).ravel()
            for rows, columns, total in zip(row_sums, column_sums, totals, strict=True)
        ]
    )

    def scores(counts: np.ndarray, cells: np.ndarray) -> np.ndarray:
        changes = counts - observed[cells, None]  # floats would round a huge count times its score
        return np.asarray(tail.sign * cell_scores[cells, None] * changes)

    region = TailRegion(
        observed=observed.astype(float),
        basis=_basis_of_minors(tables),
        fitted=FittedCounts(means, np.log(means)),
        scores=scores,
        needed=tail.least - tail.sign * int(cell_scores @ observed),
        is_extreme=lambda counts: tail.compare(cell_scores @ counts) >= 0,
        log_unit=log_margins_probability(np.concatenate(row_sums + column_sums), totals),
    )
    return KnownTables(region)


def _basis_of_minors(tables: Sequence[np.ndarray]) -> np.ndarray:
    """Return as rows the 2×2 moves of each table that use its largest row and largest column."""

    def contrasts(sums: np.ndarray) -> np.ndarray:
        identity = np.eye(len(sums))
        return np.asarray(np.delete(identity - identity[sums.argmax()], sums.argmax(), axis=0))

    cells, start, bases = sum(table.size for table in tables), 0, []
    for table in tables:
        moves = np.kron(contrasts(table.sum(axis=1)), contrasts(table.sum(axis=0)))
        bases.append(np.pad(moves, ((0, 0), (start, cells - start - table.size))))
        start += table.size
    return np.vstack(bases)
