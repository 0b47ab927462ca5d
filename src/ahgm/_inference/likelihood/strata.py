"""From a model to its independent strata, and from those to the terms of the likelihood.

A stratum is simple if it is one multinomial, or a table of two rows or two columns. Simple strata
are evaluated many at a time; any other is a term by itself. A block is a part of a stratum that is
independent of the rest. Tables come as a `RowColumnGraph`, whose edges are their cells.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np
from gmpy2 import mpq

from ahgm._base import deadline
from ahgm._base.budget import Cost, require
from ahgm._base.jobs import Job
from ahgm._exact.solution import Solution
from ahgm._geometry import lattice
from ahgm._geometry.blocks import Part, Problem
from ahgm._geometry.integer_arrays import distinct, exact_array
from ahgm._geometry.tables import TableMargins
from ahgm._inference.likelihood import costs
from ahgm._inference.likelihood.simple_strata import BinomialStrata, MultinomialStrata
from ahgm._inference.likelihood.summed import SummedStrata
from ahgm._inference.likelihood.terms import LikelihoodTerm, ReducibleTerm
from ahgm._inference.separation.boundary import Strata
from ahgm._inference.separation.general_stratum import GeneralStratum
from ahgm._inference.separation.integers import as_matrix, exact_product
from ahgm._inference.separation.row_column_graph import RowColumnGraph

_MULTINOMIAL, _TWO_ROWS, _TWO_COLUMNS, _NOT_SIMPLE = range(4)  # the shapes of a stratum


def table_strata(counts: np.ndarray) -> RowColumnGraph:
    """Return the strata of an R×C or K×R×C array."""
    tables = counts.reshape(-1, *counts.shape[-2:])
    layer, row, column = np.indices(tables.shape).reshape(3, -1)
    height, width = tables.shape[1:]
    return RowColumnGraph.of(layer * height + row, layer * width + column, counts.ravel())


def connected_components(matrix: np.ndarray, counts: np.ndarray) -> list[GeneralStratum]:
    """Return the groups of cells that share no row of A."""
    rows, cells = np.nonzero(matrix)
    entries = RowColumnGraph(
        cells, rows, cells + len(matrix), np.ones(len(cells)), sum(matrix.shape)
    )
    components = []
    for edges in _positions_by_label(entries.stratum_of):
        members = distinct(cells[edges])
        submatrix = matrix[np.ix_(distinct(rows[edges]), members)]
        components.append(GeneralStratum(members, submatrix, counts[members]))
    return components


def split_into_blocks(components: Sequence[GeneralStratum], job: Job) -> list[Strata]:
    """Return their independent blocks, less the cells that must be 0; all tables as one graph."""
    strata = [_as_stratum(part, whole) for whole in components for part in _blocks(whole, job)]
    tables = [stratum for stratum in strata if isinstance(stratum, RowColumnGraph)]
    others: list[Strata] = [stratum for stratum in strata if isinstance(stratum, GeneralStratum)]
    if not tables:
        return others
    first_nodes = np.cumsum([0] + [table.node_count for table in tables]).tolist()
    cells, rows, columns, counts = np.hstack(
        [
            (table.cells, table.rows + first, table.columns + first, table.counts)
            for table, first in zip(tables, first_nodes, strict=False)
        ]
    )
    return [RowColumnGraph(cells, rows, columns, counts, first_nodes[-1]), *others]


def likelihood_terms(
    strata: Sequence[Strata], job: Job, rows_per_term: int, offsets: np.ndarray | None = None
) -> Iterator[ReducibleTerm]:
    """Yield the terms of strata in which every cell may be positive, still without a design.

    Only multinomials take `offsets`, which are added to the log weights of the cells.
    """
    for stratum in strata:
        if isinstance(stratum, GeneralStratum):
            yield from _summed_terms(stratum, job)
            continue
        tables = _without_fixed_cells(stratum)
        shapes = _stratum_shapes(tables)
        yield from _simple_terms(tables, shapes, rows_per_term, offsets)
        rest = np.flatnonzero(shapes == _NOT_SIMPLE)
        for edges in _positions_by_label(tables.stratum_of[rest]):
            yield from _summed_terms(tables.subset(rest[edges]), job)


def merge_equal_strata(terms: Iterable[LikelihoodTerm]) -> list[LikelihoodTerm]:
    """Return the terms, with the summed strata of equal margins and design as one."""
    groups: dict[object, list[LikelihoodTerm]] = {}
    for term in terms:
        key: object = term
        if isinstance(term, SummedStrata):
            key = (term.problem.rows, term.problem.values, term.design.tobytes())
        groups.setdefault(key, []).append(term)
    return [
        replace(
            group[0],
            cells=np.vstack([term.cells for term in group]),
            counts=np.vstack([term.counts for term in group]),
        )
        for group in groups.values()
    ]


def _summed_terms(stratum: Strata, job: Job) -> Iterator[SummedStrata]:
    """Yield a term for each block of the stratum that its totals do not fix."""
    for part in _blocks(stratum, job):
        block = _as_stratum(part, stratum)
        if len(block.free_positions):
            has_merged_cells = len(block.cells) != len(part.cells)
            problem = _as_problem(block) if has_merged_cells else part.block
            yield SummedStrata(block.cells[None], block.counts[None], problem, block, job)


def _simple_terms(
    tables: RowColumnGraph, shapes: np.ndarray, rows_per_term: int, offsets: np.ndarray | None
) -> Iterator[ReducibleTerm]:
    """Yield the multinomials, and then the binomials, in terms of whole strata."""
    by_columns = shapes == _TWO_COLUMNS
    outcome = np.where(by_columns, tables.columns, tables.rows)
    binomial = np.where(by_columns, tables.rows, tables.columns)
    paired = np.flatnonzero(by_columns | (shapes == _TWO_ROWS))
    binomial_edges = paired[np.lexsort((outcome[paired], binomial[paired]))].reshape(-1, 2).T
    multinomial_edges = np.flatnonzero(shapes == _MULTINOMIAL)[None]
    for edges in (multinomial_edges, binomial_edges):
        strata = tables.stratum_of[edges[0]]
        # Within a stratum the count that varies most comes first, and the others are free.
        order = np.lexsort((-tables.counts[edges].min(axis=0), strata))
        edges, strata = edges[:, order], strata[order]
        # A stratum joins the batch in which its first position falls, so that none is split.
        for batch in _positions_by_label(np.searchsorted(strata, strata) // rows_per_term):
            starts = np.unique(strata[batch], return_index=True)[1]
            cells, counts = tables.cells[edges[:, batch]], tables.counts[edges[:, batch]]
            if len(edges) == 2:
                yield BinomialStrata(cells, counts, starts)
            else:
                batch_offsets = np.zeros(len(batch)) if offsets is None else offsets[cells[0]]
                yield MultinomialStrata(cells, counts, starts, batch_offsets)


def _without_fixed_cells(tables: RowColumnGraph) -> RowColumnGraph:
    """Return the graph less each cell that is alone in a row or column, as its margin fixes it."""
    while True:
        deadline.check()
        degrees = np.bincount(np.r_[tables.rows, tables.columns], minlength=1)
        kept = (degrees[tables.rows] > 1) & (degrees[tables.columns] > 1)
        if kept.all():
            return tables
        tables = tables.subset(kept)


def _stratum_shapes(tables: RowColumnGraph) -> np.ndarray:
    """Return the shape of each edge's stratum, such as `_TWO_ROWS`."""
    strata = tables.stratum_of

    def distinct_per_stratum(keys: np.ndarray) -> np.ndarray:
        return np.bincount(strata[np.unique(keys, return_index=True)[1]])

    heights, widths = distinct_per_stratum(tables.rows), distinct_per_stratum(tables.columns)
    crossings = distinct_per_stratum(tables.rows * tables.node_count + tables.columns)
    is_table = crossings == np.bincount(strata)  # no two cells share a row and a column
    conditions = (crossings == 1, is_table & (heights == 2), is_table & (widths == 2))
    shapes = np.select(conditions, (_MULTINOMIAL, _TWO_ROWS, _TWO_COLUMNS), _NOT_SIMPLE)
    return np.asarray(shapes[strata])


def _blocks(stratum: Strata, job: Job) -> list[Part]:
    """Return the independent blocks of a stratum, or refuse a table whose matrix is too large."""
    deadline.check()
    if isinstance(stratum, RowColumnGraph):
        lines = len(distinct(stratum.rows)) + len(distinct(stratum.columns))
        entries = lines * len(stratum.cells)
        cost = Cost(costs.DESIGN_ENTRY * entries, costs.MATRIX_ENTRY_BYTES * entries, floor=True)
        require(cost, job.budget, "The estimate")
    if not len(stratum.cells):
        return []
    return Solution(_as_problem(stratum), "auto", job).require_points()


def _as_problem(stratum: Strata) -> Problem:
    """Return the stratum's A and β, with weights of 1 and the counts as a known point."""
    counts, ones = tuple(stratum.counts.tolist()), (mpq(1),) * len(stratum.cells)
    if isinstance(stratum, GeneralStratum):
        beta = exact_product(stratum.matrix, exact_array(stratum.counts))
        return Problem(as_matrix(stratum.matrix), tuple(beta.tolist()), ones, None, counts)
    rows = np.unique(stratum.rows, return_inverse=True)[1]
    columns = np.unique(stratum.columns, return_inverse=True)[1]
    table = TableMargins(
        tuple(map(int, np.bincount(rows, stratum.counts))),
        tuple(map(int, np.bincount(columns, stratum.counts))),
        tuple(zip(rows.tolist(), columns.tolist(), strict=True)),
    )
    is_table = len(set(table.cells)) == len(table.cells)
    return Problem(table.matrix(), table.margins, ones, table if is_table else None, counts)


def _as_stratum(part: Part, whole: Strata) -> Strata:
    """Return a block of `whole` as a stratum, in which the cells it had merged are apart again."""
    positions = [position for merged in part.cells for position in merged]
    block_columns = [column for column, merged in enumerate(part.cells) for _ in merged]
    cells, counts, table = whole.cells[positions], whole.counts[positions], part.block.table
    if table is None and len(part.cells) > 1:
        matrix = exact_array(lattice.select_columns(part.block.matrix, block_columns))
        return GeneralStratum(cells, matrix, counts)
    height, width = table.shape if table else (1, 1)
    rows, columns = np.array(table.cells if table else [(0, 0)])[block_columns].T
    return RowColumnGraph(cells, rows, columns + height, counts, height + width)


def _positions_by_label(labels: np.ndarray) -> list[np.ndarray]:
    """Return the positions at which each label occurs, in the order of the labels."""
    order = np.argsort(labels, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(labels[order])) + 1) if len(order) else []
