"""The steps that solve a border modulo any prime, as arrays of indexes and of integers.

The levels are laid down from the top, so that each keeps only the normal forms that a higher one
asks for. The lower shared levels are polynomials in all of β. The last shared level is needed only
on the flats of the lines, and the upper levels of a line are polynomials on its own flat.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import count, groupby
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from ahgm._algebra.border.grids import evaluation_matrix, grid_size, shift_matrix, simplex_grid
from ahgm._algebra.border.normal_forms import (
    EulerRows,
    Expansions,
    LevelStep,
    LineSteps,
    Schedule,
    Selection,
)
from ahgm._algebra.border.search import (
    MOMENT_LEVEL,
    Border,
    Equality,
    EulerOperators,
    EulerRow,
    Expansion,
    Point,
    SolvedLevel,
    plus,
)
from ahgm._algebra.relations import Line
from ahgm._algebra.residue_arrays import IntegerArray
from ahgm._base.deadline import checked
from ahgm._base.inputs import Vector


class _Numbering(dict[Point, int]):
    """Points, numbered in the order in which they were first asked for."""

    def numbers(self, points: Iterable[Point]) -> np.ndarray:
        """Return the numbers of some points, and take in those that are new."""
        return np.array([self.setdefault(point, len(self)) for point in points], int)


_WantedRows = defaultdict[int, _Numbering]  # the rows of the table of each level


class _Domain(NamedTuple):
    """The points of β at which a level is solved, in the coordinates of the lower tables."""

    points: np.ndarray  # (points, variables)
    counts: list[int]  # by degree, how many of the first points determine a polynomial
    axes: Sequence[Point] | None = None  # the generator of each coordinate, on a flat

    @classmethod
    def grid(cls, variables: int, level: int, axes: Sequence[Point] | None = None) -> "_Domain":
        """Return the domain that is the simplex grid of the lower tables' own coordinates."""
        counts = [grid_size(variables, degree) for degree in range(level + 1)]
        return cls(simplex_grid(variables, level), counts, axes)

    def shift(self, generator: Point) -> Vector:
        """Return the coordinates of a generator."""
        if self.axes is None:
            return generator[1:]
        axis = self.axes.index(generator)
        return tuple(int(other == axis) for other in range(len(self.axes)))


def schedule(border: Border, lines: Sequence[Line], end: Vector, moments: list[Point]) -> Schedule:
    """Return the steps for the lowering matrices on some lines, and for some points at β = end.

    `moments` lists those points by rising level, from the origin up to `MOMENT_LEVEL`.
    """
    wanted: _WantedRows = defaultdict(_Numbering)
    last = len(border.shared) - 1
    flat_level = last if last > MOMENT_LEVEL else None  # the moments need β off the flats
    line_steps = [
        _line_steps(border, lines, index, flat_level, wanted) for index in range(len(lines))
    ]
    rows = {
        level: wanted[level].numbers(points) for level, points in groupby(moments, itemgetter(0))
    }
    moment_selection = _selection(rows, np.array([end], object))
    steps = []
    for level in range(last, 0, -1):
        domain = _Domain.grid(len(end), level)
        if level == flat_level:  # the lines take turns, so that each degree has its points first
            points = np.stack([_flat_grid(border, line, level) for line in lines], axis=1)
            sizes = _Domain.grid(1 + len(border.partners), level).counts
            domain = _Domain(points.reshape(-1, len(end)), [len(lines) * size for size in sizes])
        steps.append(_level_step(border.shared[: level + 1], domain, wanted, border.operators))
    degree = last + len(border.upper[0])
    return Schedule(len(border.basis), degree, steps[::-1], line_steps, moment_selection)


def _flat_grid(border: Border, line: Line, degree: int) -> np.ndarray:
    """Return the points of β that form the simplex grid of a line's flat."""
    axes = np.array([line.direction, *(g[1:] for g in border.partners)], object)
    return np.asarray(np.array(line.base, object) + simplex_grid(len(axes), degree) @ axes)


def _selection(rows: dict[int, np.ndarray], points: np.ndarray) -> Selection:
    matrices = [evaluation_matrix(degree, points) for degree in range(max(rows) + 1)]
    return Selection(rows, matrices, {})


def _line_steps(
    border: Border, lines: Sequence[Line], index: int, flat_level: int | None, shared: _WantedRows
) -> LineSteps:
    """Return the steps of one of the lines, and enter what they need in the `shared` rows."""
    line, levels = lines[index], border.shared + border.upper[index]
    axes = [(1, *line.direction), *border.partners]
    wanted: _WantedRows = defaultdict(_Numbering)
    lowered = {
        level: wanted[level].numbers(plus(b, axes[0]) for b in below.basis)
        for level, below in enumerate(levels[:-1], start=1)
    }
    on_line = np.zeros((len(levels), len(axes)), object)
    on_line[:, 0] = range(len(levels))
    upper = [
        _level_step(levels[: level + 1], _Domain.grid(len(axes), level, axes), wanted, None)
        for level in range(len(levels) - 1, len(border.shared) - 1, -1)
    ]
    rows = {level: shared[level].numbers(wanted[level]) for level in range(1, len(border.shared))}
    to_flat = [
        evaluation_matrix(degree, _flat_grid(border, line, degree))
        for degree in range(flat_level or len(border.shared))
    ]
    held = {flat_level: slice(index, None, len(lines))} if flat_level else {}
    return LineSteps(Selection(rows, to_flat, held), upper[::-1], _selection(lowered, on_line))


def _level_step(
    levels: list[SolvedLevel], domain: _Domain, wanted: _WantedRows, euler: EulerOperators | None
) -> LevelStep:
    """Return the step of the last of the levels, and enter what it needs in the `wanted` rows."""
    level, solved = len(levels) - 1, levels[-1]
    derived = [point for point in wanted[level] if point in solved.derived]
    column_of = _Numbering(zip([*solved.pivots, *derived, *solved.basis], count()))
    equalities = [row for row in solved.rows if isinstance(row, Equality)]
    equalities += [Equality(solved.derived[point], None) for point in derived]
    sources: defaultdict[Point, _Numbering] = defaultdict(_Numbering)  # by generator
    for source, generator in (side for row in equalities for side in row if side):
        sources[generator].numbers([source])
    expansions = [
        Expansions(
            source_level=level - g[0],
            sources=wanted[level - g[0]].numbers(sources[g]),
            shifts=[shift_matrix(degree, domain.shift(g)) for degree in range(level - g[0] + 1)],
            top_columns=column_of.numbers(plus(b, g) for b in levels[level - g[0]].basis),
            border_rows={
                j: wanted[j].numbers(plus(b, g) for b in levels[j - g[0]].basis)
                for j in range(g[0], level)
            },
        )
        for g in checked(sources)
    ]
    unknown_rows = [index for index, row in enumerate(equalities) if row.other is None]
    unknown_columns = column_of.numbers(plus(*equalities[i].expansion) for i in unknown_rows)
    return LevelStep(
        level=level,
        basis_sizes=[len(lower.basis) for lower in levels],
        unknowns=len(column_of),
        euler=_euler_rows(levels, euler, domain, column_of) if euler else None,
        expansions=expansions,
        signs=_signs(equalities, [Expansion(source, g) for g in sources for source in sources[g]]),
        equated=(np.array(unknown_rows, int), unknown_columns),
        point_counts=domain.counts,
        to_points=[evaluation_matrix(degree, domain.points) for degree in range(level)],
        outputs=column_of.numbers(wanted[level]),
    )


def _signs(equalities: list[Equality], expansions: list[Expansion]) -> np.ndarray:
    """Return the sign with which each equality holds each expansion."""
    index_of = dict(zip(expansions, count()))
    signs = np.zeros((len(equalities), len(expansions)))
    for row, (expansion, other) in zip(signs, equalities, strict=True):
        row[index_of[expansion]] = 1
        if other:
            row[index_of[other]] = -1
    return signs


def _euler_rows(
    levels: list[SolvedLevel], operators: EulerOperators, domain: _Domain, column_of: _Numbering
) -> EulerRows | None:
    basis = levels[-2].basis
    rows = [row for row in levels[-1].rows if isinstance(row, EulerRow)]
    if not rows:
        return None
    index_of = dict(zip(basis, count()))
    columns = [column_of.numbers(plus(b, step) for step in operators.steps) for b in checked(basis)]
    points = np.array([index_of[row.point] for row in rows])
    differences = domain.points[: domain.counts[1]] - np.array(basis, object)[:, None, 1:]
    return EulerRows(
        points=points,
        operators=np.array([row.operator for row in rows]),
        columns=np.array(columns)[points],
        coefficients=operators.coefficients,
        sides=IntegerArray(operators.sides(differences)),
    )
