"""The steps that solve a border modulo any prime, as arrays of indexes and of integers.

The levels are laid down from the top, so that each keeps only the normal forms that a higher one
asks for. The lower shared levels are polynomials in all of β. The last shared level is needed only
on the flats of the lines, and the upper levels of a line are polynomials on its own flat. The
*flat* of a line is the affine space through it in the directions of the border's partners.

A *table* is the set of normal forms that a level keeps, as in `normal_forms`. Asking `wanted` for
the row of a point also reserves that row, so a level is laid down after all that ask for its rows.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import count, groupby
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from ahgm._algebra.border.grids import (
    evaluation_matrices,
    evaluation_matrix,
    grid_size,
    shift_matrix,
    simplex_grid,
)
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

_LEAST_RATIO_TO_SHIFT_FIRST = 2  # of a domain's points to a grid's; see `_Domain.to_shifted`


class _Numbering(dict[Point, int]):
    """Points, numbered in the order in which they were first asked for."""

    def numbers(self, points: Iterable[Point]) -> np.ndarray:
        """Return the numbers of some points, and take in those that are new."""
        return np.array([self.setdefault(point, len(self)) for point in points], int)


_WantedRows = defaultdict[int, _Numbering]  # the rows of the table of each level


class _Domain(NamedTuple):
    """The points of β at which a level is solved, in the coordinates of the lower tables.

    They are simplex grids in some variables, one for each of the flats. The grids are interleaved,
    so that the points of each lower degree come first.
    """

    points: np.ndarray  # (points, coordinates)
    variables: int
    flats: int = 1
    axes: Sequence[Point] | None = None  # the generator of each coordinate, on a line's own flat

    def count(self, degree: int) -> int:
        """Return how many of the first points determine a polynomial of a degree."""
        return self.flats * grid_size(self.variables, degree)

    def to_shifted(self, g: Point, degree: int, to_points: IntegerArray) -> list[IntegerArray]:
        """Return matrices that take a polynomial f from its grid to the values f(point − g).

        Where the points are far more than the grid's, f is shifted on its grid first. The larger
        matrix, `to_points`, then serves all generators.
        """
        shift = g[1:] if self.axes is None else tuple(int(axis == g) for axis in self.axes)
        if len(self.points) < _LEAST_RATIO_TO_SHIFT_FIRST * grid_size(len(shift), degree):
            return [evaluation_matrix(degree, self.points - np.array(shift, object))]
        return [shift_matrix(degree, shift), to_points]


def schedule(border: Border, lines: Sequence[Line], end: Vector, moments: list[Point]) -> Schedule:
    """Return the steps for the lowering matrices on some lines, and for some points at β = end.

    `moments` lists those points by rising level, from the origin up to `MOMENT_LEVEL`.
    """
    wanted: _WantedRows = defaultdict(_Numbering)
    last = len(border.shared) - 1
    last_for_all_beta = max(last - 1, MOMENT_LEVEL)
    line_steps = [
        _line_steps(border, line, upper, last_for_all_beta, wanted)
        for line, upper in zip(lines, border.upper, strict=True)
    ]
    moment_rows = {
        level: wanted[level].numbers(group) for level, group in groupby(moments, itemgetter(0))
    }
    at_end = evaluation_matrices(MOMENT_LEVEL, np.array([end], object))
    on_flats = None
    if last > last_for_all_beta:
        points = np.stack([_flat_grid(border, line, last) for line in lines], axis=1)
        domain = _Domain(points.reshape(-1, len(end)), 1 + len(border.partners), len(lines))
        on_flats = _level_step(border.shared, domain, wanted, border.operators)
    return Schedule(
        rank=len(border.basis),
        degree=last + len(border.upper[0]),
        shared=_steps_for_all_beta(border, last_for_all_beta, wanted),
        on_flats=on_flats,
        lines=line_steps,
        moments=Selection(moment_rows, dict.fromkeys(moment_rows, at_end)),
    )


def schedule_for_all_beta(
    border: Border, columns: Sequence[Vector]
) -> tuple[list[LevelStep], list[dict[int, np.ndarray]]]:
    """Return the steps of a border of shared levels, and the rows of each lowering matrix."""
    wanted: _WantedRows = defaultdict(_Numbering)
    rows = [_lowering_rows(border.shared, (1, *a), wanted) for a in columns]
    return _steps_for_all_beta(border, len(border.shared) - 1, wanted), rows


def _steps_for_all_beta(border: Border, last: int, wanted: _WantedRows) -> list[LevelStep]:
    """Return the steps of the shared levels up to the last, as polynomials in all of β."""
    dimension, steps = len(border.basis[0]) - 1, []
    for level in range(last, 0, -1):
        domain = _Domain(simplex_grid(dimension, level), dimension)
        steps.append(_level_step(border.shared[: level + 1], domain, wanted, border.operators))
    return steps[::-1]


def _lowering_rows(
    levels: list[SolvedLevel], column: Point, wanted: _WantedRows
) -> dict[int, np.ndarray]:
    """Return, by level, the rows of the tables that make the lowering matrix of a column."""
    return {
        level: wanted[level].numbers(plus(b, column) for b in below.basis)
        for level, below in enumerate(levels[:-1], start=1)
    }


def _flat_grid(border: Border, line: Line, degree: int) -> np.ndarray:
    """Return the points of β that form the simplex grid of a line's flat."""
    axes = np.array([line.direction, *(g[1:] for g in border.partners)], object)
    return np.asarray(np.array(line.base, object) + simplex_grid(len(axes), degree) @ axes)


def _line_steps(
    border: Border, line: Line, upper: list[SolvedLevel], restricted: int, shared: _WantedRows
) -> LineSteps:
    """Return the steps of a line, and enter what they need in the `shared` rows.

    The levels up to `restricted` come from tables for all β.
    """
    levels, axes = border.shared + upper, [(1, *line.direction), *border.partners]
    top, last_shared = len(levels) - 1, len(border.shared) - 1
    wanted: _WantedRows = defaultdict(_Numbering)
    lowering_rows = _lowering_rows(levels, axes[0], wanted)
    on_line = np.zeros((top + 1, len(axes)), object)  # its first points, in the flat's coordinates
    on_line[:, 0] = range(top + 1)
    to_line = dict.fromkeys(lowering_rows, evaluation_matrices(top, on_line))
    steps = []
    for level in range(top, last_shared, -1):
        domain = _Domain(simplex_grid(len(axes), level), len(axes), axes=axes)
        if level == top:  # no higher level shifts it off the line
            domain = _Domain(on_line, variables=1, axes=axes)
            to_line[top] = evaluation_matrices(top, on_line[:, :1])
        steps.append(_level_step(levels[: level + 1], domain, wanted, None))
    rows = {level: shared[level].numbers(wanted[level]) for level in range(1, restricted + 1)}
    to_flat = [evaluation_matrix(q, _flat_grid(border, line, q)) for q in range(restricted + 1)]
    return LineSteps(
        restriction=Selection(rows, dict.fromkeys(rows, to_flat)),
        flat_rows=shared[last_shared].numbers(wanted[last_shared]),
        upper=steps[::-1],
        lowering=Selection(lowering_rows, to_line),
    )


def _level_step(
    levels: list[SolvedLevel], domain: _Domain, wanted: _WantedRows, euler: EulerOperators | None
) -> LevelStep:
    """Return the step of the last of the levels, and enter what it needs in the `wanted` rows."""
    level, solved = len(levels) - 1, levels[-1]
    # A wanted point outside the border becomes one more unknown, which equals its expansion.
    derived = [point for point in wanted[level] if point in solved.derived]
    column_of = _Numbering(zip([*solved.pivots, *derived, *solved.basis], count()))
    equalities = [row for row in solved.rows if isinstance(row, Equality)]
    equalities += [Equality(solved.derived[point], None) for point in derived]
    sources: defaultdict[Point, _Numbering] = defaultdict(_Numbering)  # by generator
    for source, generator in (expansion for row in equalities for expansion in row if expansion):
        sources[generator].numbers([source])
    to_points = evaluation_matrices(level - 1, domain.points)
    expansions = [
        Expansions(
            source_level=level - g[0],
            sources=wanted[level - g[0]].numbers(sources[g]),
            to_shifted=[domain.to_shifted(g, q, to_points[q]) for q in range(level - g[0] + 1)],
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
        point_counts=list(map(domain.count, range(level + 1))),
        flats=domain.flats,
        to_points=to_points,
        outputs=column_of.numbers(wanted[level]),
    )


def _signs(equalities: list[Equality], expansions: list[Expansion]) -> np.ndarray:
    """Return the sign of each expansion in each equality, in the shape (equalities, expansions)."""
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
    """Return the Euler relations among the rows of the last level, or None if it has none."""
    basis = levels[-2].basis
    rows = [row for row in levels[-1].rows if isinstance(row, EulerRow)]
    if not rows:
        return None
    index_of = dict(zip(basis, count()))
    columns = [column_of.numbers(plus(b, step) for step in operators.steps) for b in checked(basis)]
    points = np.array([index_of[row.point] for row in rows])
    # The right sides are linear in β − b, so the grid of degree 1 determines them.
    differences = domain.points[: domain.count(1)] - np.array(basis, object)[:, None, 1:]
    return EulerRows(
        points=points,
        operators=np.array([row.operator for row in rows]),
        columns=np.array(columns)[points],
        coefficients=operators.coefficients,
        sides=IntegerArray(operators.sides(differences)),
    )
