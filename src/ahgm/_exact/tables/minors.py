"""The minors of a table's weights p, and the moments that follow from them.

The recurrences of a table with margins r, c compute, for equally large sets ρ of rows and κ of
columns, W(ρ, κ) = det p[ρ, κ] · Z(r − e_ρ, c − e_κ). W of the empty sets is Z, W of one cell is its
first moment, and W of two rows and two columns gives second moments. A set is a bit mask, and a
line is a row or a column.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache
from itertools import combinations
from typing import NamedTuple

import gmpy2
from flint import fmpz
from gmpy2 import mpq

from ahgm._algebra.relations import Shift
from ahgm._base.budget import Cost
from ahgm._base.caching import cached_property
from ahgm._base.deadline import checked
from ahgm._base.inputs import Vector
from ahgm._base.jobs import Job
from ahgm._exact import costs
from ahgm._exact.moments import Moments
from ahgm._exact.recurrence import ScaledVector
from ahgm._geometry.blocks import Block
from ahgm._geometry.lattice import clear_denominators
from ahgm._geometry.tables import Cell, TableMargins

MinorIndex = tuple[int, int]  # equally large sets of rows and of columns


@lru_cache(maxsize=1 << 16)
def members(mask: int) -> tuple[int, ...]:
    """Return the elements of a set, in order."""
    return tuple(index for index in range(mask.bit_length()) if mask >> index & 1)


def sign(index: int, mask: int) -> int:
    """Return the sign of moving an index from the front to its place in a set."""
    return -1 if (mask & (1 << index) - 1).bit_count() & 1 else 1


def minor_indices(rows: int, columns: int) -> Iterator[MinorIndex]:
    """Yield all pairs of equally large subsets of these rows and columns, the empty pair first."""
    row_bits, column_bits = ([1 << index for index in members(mask)] for mask in (rows, columns))
    for count in range(min(len(row_bits), len(column_bits)) + 1):
        column_sets = list(map(sum, combinations(column_bits, count)))
        for row_set in map(sum, combinations(row_bits, count)):
            for column_set in column_sets:
                yield row_set, column_set


class _IntegerWeights(NamedTuple):
    """Weights that scaling has made integers, with the factor of each row and then each column."""

    entries: list[list[fmpz]]
    line_factors: list[mpq]
    typical_bits: float  # the length of the weight of a typical count


class Minors(dict[MinorIndex, fmpz]):
    """The minors of a table's weights, each by Laplace expansion when it is first asked for.

    The weights are first made short integers by scaling rows and columns, which changes no
    probability. That is tried with the rows first and with the columns first.
    """

    def __init__(self, block: Block) -> None:
        super().__init__({(0, 0): fmpz(1)})
        table = block.table
        assert table is not None
        weights = table.grid(block.x)
        rows_first = _coprime_factors(weights)
        columns_first = _coprime_factors(list(zip(*weights, strict=True)))[::-1]
        options = (_scale_weights(table, weights, *f) for f in (rows_first, columns_first))
        shortest = min(options, key=lambda option: option.typical_bits)
        self.entries, self.line_factors, self.weight_bits = shortest
        self.bits_per_count = self.weight_bits + math.log2(len(table.column_sums))

    def __missing__(self, index: MinorIndex) -> fmpz:
        rows, columns = index
        first = members(rows)[0]
        first_row, other_rows = self.entries[first], rows ^ 1 << first
        minor = fmpz(0)
        for position, j in enumerate(members(columns)):
            term = first_row[j] * self[other_rows, columns ^ 1 << j]
            minor = minor - term if position & 1 else minor + term
        self[index] = minor
        return minor


def _coprime_factors(lines: Sequence[Sequence[mpq]]) -> tuple[list[mpq], list[mpq]]:
    """Return factors that make each line coprime integers, and then each line across them."""

    def factor_of(line: Sequence[mpq]) -> mpq:
        integers, denominator = clear_denominators(line)
        return mpq(denominator, math.gcd(*integers) or 1)

    factors = list(map(factor_of, lines))
    scaled = [[w * factor for w in line] for line, factor in zip(lines, factors, strict=True)]
    return factors, list(map(factor_of, zip(*scaled, strict=True)))


def _scale_weights(
    table: TableMargins, weights: list[list[mpq]], row_factors: list[mpq], column_factors: list[mpq]
) -> _IntegerWeights:
    entries = [
        [fmpz(int(w * row_factor * factor)) for w, factor in zip(row, column_factors, strict=True)]
        for row, row_factor in zip(weights, row_factors, strict=True)
    ]
    squared_total = sum(table.row_sums) ** 2
    typical_bits = sum(  # each cell counts by its probability under independence
        weight.bit_length() * (r * c / squared_total)
        for row, r in zip(entries, table.row_sums, strict=True)
        for weight, c in zip(row, table.column_sums, strict=True)
    )
    return _IntegerWeights(entries, row_factors + column_factors, typical_bits)


def result_bits_per_count(block: Block) -> float:
    """Return about how many bits one more count adds to a result; scaling shortens a table's."""
    return Minors(block).bits_per_count if block.table else costs.bits_per_count(block.x)


class RecurrenceEnd(NamedTuple):
    """W at the margins, for the integer weights, times Π divisors · Π n! over `factorials`."""

    values: Mapping[MinorIndex, fmpz]
    divisors: list[fmpz]
    factorials: Vector


class TableSolver(ABC):
    """A solver whose recurrence gives W at the margins of the table."""

    def __init__(self, block: Block, job: Job) -> None:
        assert block.table is not None
        self._table, self._job, self._minors = block.table, job, Minors(block)

    @abstractmethod
    def _run_recurrence(self) -> RecurrenceEnd: ...

    @cached_property
    def order(self) -> int:
        """Return 2, or 1 if a 2×2 minor by which second moments would divide is zero."""
        p, (height, width) = self._minors.entries, self._table.shape
        vanishes = (
            p[i][j] * p[k][m] == p[i][m] * p[k][j] != 0
            for i, k in checked(combinations(range(height), 2))
            for j, m in combinations(range(width), 2)
        )
        return 1 if any(vanishes) else 2

    def all_passes_cost(self, one_pass: Cost, order: int) -> Cost:
        """Return the cost up to an order. Second moments that W cannot give take a run per cell."""
        passes = len(self._table.cells) if order == 2 and self.order < 2 else 1
        return Cost(one_pass.seconds * passes, one_pass.bytes)

    def moments(self, shifts: Sequence[Shift]) -> Moments:
        """Return x^v Z(β − Av) for each shift v."""
        values, scale = self._values_and_scale
        second_moments = _SecondMoments(values, self._minors, self._table)
        entries = []
        for shift in checked(shifts):
            cells = tuple(self._table.cells[cell] for cell in shift)
            entries.append(second_moments[cells] if len(cells) == 2 else values[_minor_of(*cells)])
        return Moments.of_vector(ScaledVector(entries, scale.multipliers, scale.divisors))

    @cached_property
    def _values_and_scale(self) -> tuple[Mapping[MinorIndex, fmpz], ScaledVector]:
        """Return the integers W, and the scale that turns them into those of the true weights."""
        end = self._run_recurrence()
        scale = ScaledVector([], divisors=[*end.divisors, *map(gmpy2.fac, end.factorials)])
        for factor, total in zip(self._minors.line_factors, self._table.margins, strict=True):
            scale.multipliers.append(factor.denominator**total)
            scale.divisors.append(factor.numerator**total)
        return end.values, scale


class _SecondMoments(dict[tuple[Cell, ...], fmpz]):
    """The factorial moments of pairs of cells, each computed when it is first asked for.

    For cells (i, j) and (k, m) in different rows and columns it is W · p_ij p_km / their 2×2 minor.
    In one column, substitute U_km = r_k − Σ_{n ≠ m} U_kn; in one row, U_km = c_m − Σ_{n ≠ k} U_nm.
    """

    def __init__(
        self, values: Mapping[MinorIndex, fmpz], minors: Minors, table: TableMargins
    ) -> None:
        self._values, self._minors, self._table = values, minors, table

    def __missing__(self, cells: tuple[Cell, ...]) -> fmpz:
        (i, j), (k, m) = cells
        first, p = (i, j), self._minors.entries
        height, width = self._table.shape
        if not p[i][j] * p[k][m]:
            moment = fmpz(0)
        elif i != k and j != m:
            minor = _minor_of(*cells)
            moment = self._values[minor] // self._minors[minor] * p[i][j] * p[k][m]
        elif j == m:
            rest = sum(self[first, (k, n)] for n in range(width) if n != m)
            moment = (self._table.row_sums[k] - (i == k)) * self._values[_minor_of(first)] - rest
        else:
            rest = sum(self[first, (n, m)] for n in range(height) if n != k)
            moment = self._table.column_sums[m] * self._values[_minor_of(first)] - rest
        self[cells] = moment
        return moment


def _minor_of(*cells: Cell) -> MinorIndex:
    return sum(1 << i for i, _ in cells), sum(1 << j for _, j in cells)
