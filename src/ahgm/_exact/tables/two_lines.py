"""A table of two rows, or two columns, by a recurrence whose steps cost one pass over a line.

Z is a coefficient of F = Π (a_j + b_j t)^{c_j}. With G_j = F / (a_j + b_j t),

    a_j G_j[k] = F[k] − b_j G_j[k − 1]    and    (k + 1) F[k + 1] = Σ c_j b_j G_j[k].

The matrix of a step is diagonal plus rank one, so it is applied as that, and never formed.
No weights are singular for it.
"""

from collections.abc import Callable
from operator import floordiv, mul

from flint import fmpz
from gmpy2 import mpz

from ahgm._base.budget import Cost, size
from ahgm._base.inputs import Vector
from ahgm._exact import costs
from ahgm._exact.recurrence import State, product
from ahgm._exact.tables.minors import Pair, members
from ahgm._exact.tables.moments import TableSolver, Values, minors_of
from ahgm._geometry.blocks import Block
from ahgm._geometry.tables import Table


def applies(table: Table) -> bool:
    """Whether a table has two lines."""
    return table.is_full and 2 in table.shape


def _sides(table: Table) -> tuple[Vector, Vector]:
    """The two totals, and those across them."""
    sides = table.row_sums, table.column_sums
    return sides if table.shape[0] == 2 else sides[::-1]


class TwoLines(TableSolver):
    """One pass up to the smaller of the two totals."""

    def _pass(self) -> tuple[Values, State, Vector]:
        (totals, sums), upright = _sides(self._table), self._table.shape[0] == 2
        entries, own = self._minors.entries, totals.index(min(totals))
        lines = [
            [mpz(int(w)) for w in line]
            for line in (entries if upright else zip(*entries, strict=True))
        ]
        a, b = lines[1 - own], lines[own]
        whole = product(list(map(pow, a, sums)))
        lowered = [mpz(0)] * len(sums)  # b_j G_j[k − 1]
        with self._job.stage("recurrence", totals[own]) as report:
            for k in range(1, totals[own] + 1):
                lowered = list(map(mul, map(floordiv, map(whole.__sub__, lowered), a), b))
                whole = sum(map(mul, lowered, sums)) // k
                report(1)

        def value(pair: Pair) -> mpz:
            two, across = map(members, pair if upright else pair[::-1])
            if len(two) == 2:
                j, k = across
                return (2 * own - 1) * sums[j] * sums[k] * (lowered[k] - lowered[j])
            if two:
                (j,) = across
                return sums[j] * (lowered[j] if two[0] == own else whole - lowered[j])
            return whole

        return _Computed(value), State([]), sums


class _Computed(dict[Pair, fmpz]):
    def __init__(self, value: Callable[[Pair], mpz]) -> None:
        self._value = value

    def __missing__(self, pair: Pair) -> fmpz:
        return fmpz(int(self._value(pair)))


def cost(block: Block, order: int) -> Cost:
    """The estimated cost of the pass."""
    assert block.table is not None
    (totals, sums), minors = _sides(block.table), minors_of(block)
    weight_bits = max(1.0, minors.weight_bits)
    bits = size(block.largest_total) * (weight_bits + 0.5)
    step = costs.TWO_LINE_STEP + len(sums) * (
        costs.TWO_LINE_CELL + 6 * costs.multiply(bits, weight_bits)
    )
    derived = len(block.x) ** order * (costs.REDUCED_MOMENT + 10 * costs.multiply(bits, 64))
    return Cost(costs.TABLE_LEG + size(min(totals)) * step + derived, len(sums) * bits / 2)
