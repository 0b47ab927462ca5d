"""The moments of a table from the values W(ρ, κ) = det p[ρ, κ] · Z(r − e_ρ, c − e_κ)."""

from collections.abc import Mapping, Sequence
from itertools import combinations

import gmpy2
from flint import fmpz

from ahgm._algebra.relations import Shift
from ahgm._base.caching import cached_property
from ahgm._base.inputs import Vector
from ahgm._base.jobs import Job
from ahgm._base.loops import checked
from ahgm._exact import costs
from ahgm._exact.moments import Moments
from ahgm._exact.recurrence import State
from ahgm._exact.tables.minors import Minors, Pair
from ahgm._geometry.blocks import Block
from ahgm._geometry.tables import Cell, Table

Values = Mapping[Pair, fmpz]


class TableSolver:
    """A solver whose `_pass` gives W at the margins of the table."""

    def __init__(self, block: Block, job: Job) -> None:
        assert block.table is not None
        self._table, self._job = block.table, job
        self._minors = minors_of(block)

    @cached_property
    def order(self) -> int:
        """Second moments come from W of two rows and columns, so they need those minors."""
        p, (height, width) = self._minors.entries, self._table.shape
        vanishes = (
            p[i][j] * p[k][m] == p[i][m] * p[k][j] != 0
            for i, k in checked(combinations(range(height), 2))
            for j, m in combinations(range(width), 2)
        )
        return 1 if any(vanishes) else 2

    def moments(self, shifts: Sequence[Shift]) -> Moments:
        """x^v Z(β − Av) for each v."""
        values, end = self._end
        cells = self._table.cells
        pair = _PairMoments(values, self._minors, self._table)
        entries = []
        for shift in checked(shifts):
            if len(shift) == 2:
                entries.append(pair[cells[shift[0]], cells[shift[1]]])
            else:
                entries.append(values[_masks(*(cells[cell] for cell in shift))])
        return Moments.of_state(State(entries, end.above, end.below))

    def _pass(self) -> tuple[Values, State, Vector]:
        """W for the integer weights, its scale, and the margins whose factorials it carries."""
        raise NotImplementedError

    @cached_property
    def _end(self) -> tuple[Values, State]:
        values, state, factorials = self._pass()
        state.below += map(gmpy2.fac, factorials)
        for factor, total in zip(self._minors.scalings, self._table.margins, strict=True):
            state.above.append(factor.denominator**total)
            state.below.append(factor.numerator**total)
        return values, state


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


def growth_of(block: Block) -> float:
    """About how many bits one more count adds to a result; scaling its lines shortens a table's."""
    return minors_of(block).growth if block.table else costs.growth(block.x)


def minors_of(block: Block) -> Minors:
    """The minors of a table's weights, each computed when first asked for."""
    assert block.table is not None
    return Minors(block.table.grid(block.x), block.table.row_sums, block.table.column_sums)
