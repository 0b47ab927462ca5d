"""From a model to its independent strata, and from those to the terms of the likelihood."""

from collections.abc import Iterator, Sequence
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
from ahgm._geometry.tables import Table
from ahgm._inference.likelihood import costs
from ahgm._inference.likelihood.binomials import Binomials, Multinomials
from ahgm._inference.likelihood.summed import Summed
from ahgm._inference.likelihood.terms import Reducible, Term
from ahgm._inference.separation.boundary import Strata
from ahgm._inference.separation.fibres import Fibre, as_matrix
from ahgm._inference.separation.graph import Network
from ahgm._inference.separation.integers import product


def of_tables(counts: np.ndarray) -> Network:
    """The strata of an R×C or K×R×C array."""
    tables = counts.reshape(-1, *counts.shape[-2:])
    layer, row, column = np.indices(tables.shape).reshape(3, -1)
    height, width = tables.shape[1:]
    return Network.of(layer * height + row, layer * width + column, counts.ravel())


def apart(matrix: np.ndarray, counts: np.ndarray) -> list[Fibre]:
    """The groups of cells that share no row of A."""
    rows, cells = np.nonzero(matrix)
    graph = Network(cells, rows, cells + len(matrix), np.ones(len(cells)), sum(matrix.shape))
    found = []
    for edges in _groups(graph.forest.component):
        own = distinct(cells[edges])
        found.append(Fibre(own, matrix[np.ix_(distinct(rows[edges]), own)], counts[own]))
    return found


def of_fibres(fibres: Sequence[Fibre], job: Job) -> list[Strata]:
    """Their blocks, less the cells that must be 0, and with all tables as one network."""
    strata = [_stratum(part, fibre) for fibre in fibres for part in _parts(fibre, job)]
    tables = [stratum for stratum in strata if isinstance(stratum, Network)]
    others: list[Strata] = [stratum for stratum in strata if isinstance(stratum, Fibre)]
    if not tables:
        return others
    firsts = np.cumsum([0] + [table.nodes for table in tables]).tolist()
    cells, rows, columns, counts = np.hstack(
        [
            (table.cells, table.rows + first, table.columns + first, table.counts)
            for table, first in zip(tables, firsts, strict=False)
        ]
    )
    return [Network(cells, rows, columns, counts, firsts[-1]), *others]


def terms(
    strata: Sequence[Strata], job: Job, batch: int, offsets: np.ndarray | None = None
) -> Iterator[Reducible]:
    """The terms of strata in which every cell may be positive, still without a design.

    Simple strata come together, about `batch` rows at a time. Only multinomials take `offsets`.
    """
    for stratum in strata:
        others: list[Strata] = [stratum]
        if isinstance(stratum, Network):
            tables = _without_leaves(stratum)
            lines = _lines(tables)
            yield from _simple(tables, lines, batch, offsets)
            rest = np.flatnonzero(lines == _MANY)
            others = [tables.part(rest[own]) for own in _groups(tables.forest.component[rest])]
        for other in others:
            for part in _parts(other, job):
                own = _stratum(part, other)
                if len(own.free):
                    problem = part.block if len(own.cells) == len(part.cells) else _problem(own)
                    yield Summed(own.cells[None], own.counts[None], problem, own, job)


def merged(given: Sequence[Term]) -> list[Term]:
    """The terms, with the strata of equal margins and design as one."""
    alike: dict[object, list[Term]] = {}
    for term in given:
        key: object = term
        if isinstance(term, Summed):
            key = (term.problem.rows, term.problem.values, term.design.tobytes())
        alike.setdefault(key, []).append(term)
    return [
        replace(
            group[0],
            cells=np.vstack([term.cells for term in group]),
            counts=np.vstack([term.counts for term in group]),
        )
        for group in alike.values()
    ]


def _groups(labels: np.ndarray) -> list[np.ndarray]:
    """The places of each label."""
    order = np.argsort(labels, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(labels[order])) + 1) if len(order) else []


def _problem(stratum: Strata) -> Problem:
    known, ones = tuple(stratum.counts.tolist()), (mpq(1),) * len(stratum.cells)
    if isinstance(stratum, Fibre):
        beta = product(stratum.matrix, exact_array(stratum.counts))
        return Problem(as_matrix(stratum.matrix), tuple(beta.tolist()), ones, None, known)
    sides = [np.unique(nodes, return_inverse=True)[1] for nodes in (stratum.rows, stratum.columns)]
    down, across = (tuple(map(int, np.bincount(side, stratum.counts))) for side in sides)
    table = Table(down, across, tuple(zip(sides[0].tolist(), sides[1].tolist(), strict=True)))
    plain = len(set(table.cells)) == len(table.cells)
    return Problem(table.matrix(), table.margins, ones, table if plain else None, known)


def _parts(stratum: Strata, job: Job) -> list[Part]:
    deadline.check()
    if isinstance(stratum, Network):
        lines = len(distinct(stratum.rows)) + len(distinct(stratum.columns))
        entries = lines * len(stratum.cells)
        cost = Cost(costs.DESIGN_ENTRY * entries, 50 * entries, floor=True)
        require(cost, job.budget, "The estimate")
    return Solution(_problem(stratum), "auto", job).require_points() if len(stratum.cells) else []


def _stratum(part: Part, whole: Strata) -> Strata:
    """A block, with a cell for each of those that were merged into its columns."""
    places = [place for own in part.cells for place in own]
    columns = [column for column, own in enumerate(part.cells) for _ in own]
    cells, counts, table = whole.cells[places], whole.counts[places], part.block.table
    if table is None and len(part.cells) > 1:
        return Fibre(cells, exact_array(lattice.select(part.block.matrix, columns)), counts)
    height, width = table.shape if table else (1, 1)
    rows, across = np.array(table.cells if table else [(0, 0)])[columns].T
    return Network(cells, rows, across + height, counts, height + width)


def _without_leaves(tables: Network) -> Network:
    """A cell that is alone in a line is fixed by its margin."""
    while True:
        deadline.check()
        degrees = np.bincount(np.r_[tables.rows, tables.columns], minlength=1)
        kept = (degrees[tables.rows] > 1) & (degrees[tables.columns] > 1)
        if kept.all():
            return tables
        tables = tables.part(kept)


_ONE, _TWO_ROWS, _TWO_COLUMNS, _MANY = range(4)


def _lines(tables: Network) -> np.ndarray:
    """The kind of each edge's stratum."""
    stratum = tables.forest.component
    pairs = tables.rows * tables.nodes + tables.columns
    height, width, different = (
        np.bincount(stratum[np.unique(keys, return_index=True)[1]])
        for keys in (tables.rows, tables.columns, pairs)
    )
    plain = different == np.bincount(stratum)
    tests = (different == 1, plain & (height == 2), plain & (width == 2))
    return np.asarray(np.select(tests, (_ONE, _TWO_ROWS, _TWO_COLUMNS), _MANY)[stratum])


def _simple(
    tables: Network, lines: np.ndarray, batch: int, offsets: np.ndarray | None
) -> Iterator[Reducible]:
    turned = lines == _TWO_COLUMNS
    side, item = np.where(turned, (tables.columns, tables.rows), (tables.rows, tables.columns))
    paired = np.flatnonzero(turned | (lines == _TWO_ROWS))
    pairs = paired[np.lexsort((side[paired], item[paired]))].reshape(-1, 2).T
    for edges in (np.flatnonzero(lines == _ONE)[None], pairs):
        stratum = tables.forest.component[edges[0]]
        order = np.lexsort((-tables.counts[edges].min(axis=0), stratum))
        edges, stratum = edges[:, order], stratum[order]
        for rows in _groups(np.searchsorted(stratum, stratum) // batch):
            starts = np.unique(stratum[rows], return_index=True)[1]
            cells, counts = tables.cells[edges[:, rows]], tables.counts[edges[:, rows]]
            if len(edges) == 2:
                yield Binomials(cells, counts, starts)
            else:
                logs = np.zeros(len(rows)) if offsets is None else offsets[cells[0]]
                yield Multinomials(cells, counts, starts, logs)
