"""The holonomic gradient method for a two-way table: fill it cell by cell.

A leg's rank depends on how many rows and columns are in use, so the path is planned backwards:
the smallest margin is emptied first, and the long legs fall to small tables.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, lru_cache, partial
from itertools import combinations

import gmpy2
from flint import fmpz

from ahgm._algebra.relations import Shift
from ahgm._base.budget import Cost, size
from ahgm._base.inputs import Vector
from ahgm._base.jobs import Job
from ahgm._exact import costs
from ahgm._exact.contiguity import Leg, Values
from ahgm._exact.minors import Minors
from ahgm._exact.moments import Moments
from ahgm._exact.recurrence import State
from ahgm._exact.splitting import Shape, advance
from ahgm._geometry.blocks import Block
from ahgm._geometry.tables import Cell, Table

_DEAD_ENDS_ALLOWED = 200
_leg = lru_cache(maxsize=256)(Leg)  # nodes of an interpolation share their legs


def _last_legs(row_sums: Vector, column_sums: Vector) -> Iterator[Leg]:
    """The legs that can end at these margins, the shortest first."""
    rows, columns = (
        sorted((total, line) for line, total in enumerate(sums) if total)
        for sums in (row_sums, column_sums)
    )
    yield _leg(rows[0][1], columns[0][1], min(rows[0][0], columns[0][0]), row_sums, column_sums)
    others = sorted((min(r, c), max(r, c), i, j) for r, i in rows for c, j in columns)
    for length, _, i, j in others[1:]:
        yield _leg(i, j, length, row_sums, column_sums)


def _before(leg: Leg) -> tuple[Vector, Vector]:
    rows, columns = list(leg.row_sums), list(leg.column_sums)
    rows[leg.i] -= leg.length
    columns[leg.j] -= leg.length
    return tuple(rows), tuple(columns)


def find_path(table: Table, minors: Minors | None) -> list[Leg] | None:
    """Legs from the empty table, none blocked by the minors, or None if the search gives up."""
    path: list[Leg] = []
    choices = [_last_legs(table.row_sums, table.column_sums)]
    dead_ends = 0
    while choices and dead_ends < _DEAD_ENDS_ALLOWED:
        leg = next(choices[-1], None)
        if leg is None:
            choices.pop()
            del path[-1:]
        elif minors is not None and leg.is_blocked(minors):
            dead_ends += 1
        else:
            path.append(leg)
            margins = _before(leg)
            if not any(margins[0]):
                return path[::-1]
            choices.append(_last_legs(*margins))
    return None


class TableClimb:
    """One pass along a path of legs. Check `path` first: None means that the weights block it."""

    def __init__(self, block: Block, job: Job) -> None:
        assert block.table is not None
        self._table, self._job = block.table, job
        self._minors = minors_of(block)

    @cached_property
    def path(self) -> list[Leg] | None:
        """The legs."""
        return find_path(self._table, self._minors)

    @cached_property
    def order(self) -> int:
        """Second moments come from W of two rows and columns, so they need those minors."""
        p, (height, width) = self._minors.entries, self._table.shape
        vanishes = (
            p[i][j] * p[k][m] == p[i][m] * p[k][j] != 0
            for i, k in combinations(range(height), 2)
            for j, m in combinations(range(width), 2)
        )
        return 1 if any(vanishes) else 2

    def moments(self, shifts: Sequence[Shift]) -> Moments:
        """x^v Z(β − Av) for each v."""
        values, end = self._end
        cells = self._table.cells
        pair = _PairMoments(values, self._minors, self._table)
        entries = []
        for shift in shifts:
            if len(shift) == 2:
                entries.append(pair[cells[shift[0]], cells[shift[1]]])
            else:
                entries.append(values[_masks(*(cells[cell] for cell in shift))])
        return Moments.of_state(State(entries, end.above, end.below))

    @cached_property
    def _end(self) -> tuple[Values, State]:
        assert self.path is not None
        first, *legs = self.path
        state = State([self._minors.entries[first.i][first.j] ** first.length])
        values = Values(first, state.entries)
        with self._job.stage(
            "contiguity", sum(leg.length * len(leg.basis) for leg in legs)
        ) as report:
            for leg in legs:
                rank = len(leg.basis)
                state.entries = [values[pair] for pair in leg.basis]
                recurrence, growth = leg.recurrence(self._minors), self._minors.growth
                advance(
                    state,
                    recurrence,
                    leg.length,
                    growth,
                    self._job,
                    partial(_weighted, report, rank),
                )
                values = Values(leg, state.entries)
        state.below += map(gmpy2.fac, self._table.row_sums)
        for factor, total in zip(self._minors.scalings, self._table.margins, strict=True):
            state.above.append(factor.denominator**total)
            state.below.append(factor.numerator**total)
        return values, state


def _weighted(report: Callable[[int], object], rank: int, steps: int) -> None:
    report(rank * steps)


class _PairMoments(dict[tuple[Cell, Cell], fmpz]):
    """Factorial moments of two cells; within a line, from the line's total."""

    def __init__(self, values: Values, minors: Minors, table: Table) -> None:
        self._values, self._minors, self._table = values, minors, table

    def __missing__(self, cells: tuple[Cell, Cell]) -> fmpz:
        one, ((i, j), (k, m)), p = cells[0], cells, self._minors.entries
        height, width = self._table.shape
        if not p[i][j] * p[k][m]:
            moment = fmpz(0)
        elif i != k and j != m:
            both = _masks(*cells)
            moment = self._values[both] // self._minors[both] * p[i][j] * p[k][m]
        elif j == m:
            rest = sum(self[one, (k, n)] for n in range(width) if n != m)
            moment = (self._table.row_sums[k] - (i == k)) * self._values[_masks(one)] - rest
        else:
            rest = sum(self[one, (n, m)] for n in range(height) if n != k)
            moment = self._table.column_sums[m] * self._values[_masks(one)] - rest
        self[cells] = moment
        return moment


def _masks(*cells: Cell) -> tuple[int, int]:
    return sum(1 << i for i, _ in cells), sum(1 << j for _, j in cells)


def minors_of(block: Block) -> Minors:
    """The minors of a table's weights, each computed when first asked for."""
    assert block.table is not None
    return Minors(block.table.grid(block.x), block.table.row_sums, block.table.column_sums)


def cost(block: Block, path: list[Leg], order: int, more_bits: float = 0.0) -> Cost:
    """The estimated cost of one pass, with weights that are `more_bits` longer."""
    growth = minors_of(block).growth + more_bits
    total, done = Cost(2e-4), size(path[0].length)
    for leg in path[1:]:
        height, width = (mask.bit_count() for mask in leg.others)
        rank = size(math.comb(height + width, height))
        filled = min(rank, 1 + (height + 1) * (width + 1) / 2)
        minor_bits = 1 + (growth - 1) * (1 + height * width / max(1, height + width))
        step_bits = math.log2(done + size(leg.length)) + 4
        shape = Shape(
            int(rank),
            1,
            size(leg.length),
            step_bits,
            minor_bits,
            growth,
            done * growth,
            filled / rank,
        )
        setup = 1e-4 + rank * (2.5e-5 + filled * 1.2e-6) + rank**2 * 1e-7
        total += shape.best()[0] + Cost(setup)
        done += size(leg.length)
    derived = len(block.x) ** order * (2e-5 + 10 * costs.multiply(done * growth, 64))
    return total + Cost(derived)
