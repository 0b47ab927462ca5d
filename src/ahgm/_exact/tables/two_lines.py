"""A table of two rows, or two columns, by a recurrence whose steps cost one pass over a line.

The two lines have the weights a and b, and the lines across them the sums c. Z is the coefficient
of t^k in F = Π (a_j + b_j t)^{c_j}, over Π c_j!, where k is the total of the line b. With
G_j = F / (a_j + b_j t),

    a_j G_j[k] = F[k] − b_j G_j[k − 1]    and    (k + 1) F[k + 1] = Σ c_j b_j G_j[k].

Here F[k] is the coefficient of t^k, and a line is a row or a column. The matrix of a step is
diagonal plus rank one, so it is never formed. It divides only by the a_j and by k + 1.
"""

from collections.abc import Callable
from operator import floordiv, mul

from flint import fmpz
from gmpy2 import mpz

from ahgm._base.budget import Cost, capped_float
from ahgm._base.inputs import Vector
from ahgm._base.jobs import Job
from ahgm._base.plan import Plan
from ahgm._exact import costs
from ahgm._exact.moments import Solver
from ahgm._exact.products import balanced_product
from ahgm._exact.tables.minors import MinorIndex, Minors, RecurrenceEnd, TableSolver, members
from ahgm._geometry.blocks import Block
from ahgm._geometry.tables import TableMargins


def _totals_and_cross_sums(table: TableMargins) -> tuple[Vector, Vector]:
    """Return the totals of the two lines, and the sums c of the lines across them."""
    margins = table.row_sums, table.column_sums
    return margins if table.shape[0] == 2 else margins[::-1]


class TwoLineSolver(TableSolver):
    """The recurrence, run up to the smaller of the two totals."""

    def _run_recurrence(self) -> RecurrenceEnd:
        line_totals, c = _totals_and_cross_sums(self._table)
        has_two_rows, entries = self._table.shape[0] == 2, self._minors.entries
        lines = entries if has_two_rows else zip(*entries, strict=True)
        weights = [[mpz(int(weight)) for weight in line] for line in lines]
        b_line = line_totals.index(min(line_totals))
        a, b = weights[1 - b_line], weights[b_line]
        f = balanced_product(list(map(pow, a, c)))  # F[k]
        bg = [mpz(0)] * len(c)  # b_j G_j[k − 1]
        with self._job.stage("recurrence", line_totals[b_line]) as report:
            for k in range(1, line_totals[b_line] + 1):
                g = map(floordiv, map(f.__sub__, bg), a)
                bg = list(map(mul, g, b))
                f = sum(map(mul, bg, c)) // k
                report(1)

        def w(minor: MinorIndex) -> mpz:
            """Return the minor of the weights times Z with its rows and columns lowered by 1."""
            along, across = map(members, minor if has_two_rows else minor[::-1])
            if len(along) == 2:
                j, m = across
                return (2 * b_line - 1) * c[j] * c[m] * (bg[m] - bg[j])
            if along:
                (j,) = across
                return c[j] * (bg[j] if along[0] == b_line else f - bg[j])
            return f

        return RecurrenceEnd(_ValuesOnDemand(w), divisors=[], factorials=c)


class _ValuesOnDemand(dict[MinorIndex, fmpz]):
    def __init__(self, value_of: Callable[[MinorIndex], mpz]) -> None:
        self._value_of = value_of

    def __missing__(self, minor: MinorIndex) -> fmpz:
        return fmpz(int(self._value_of(minor)))


def two_line_plans(block: Block, order: int, job: Job) -> list[Plan[Solver]]:
    """Return the plan of this recurrence, if the block is a full table with two lines."""
    if block.table is None or not block.table.is_full or 2 not in block.table.shape:
        return []
    totals, cross_sums = _totals_and_cross_sums(block.table)
    weight_bits = max(1.0, Minors(block).weight_bits)
    bits = capped_float(block.largest_total) * (weight_bits + 0.5)
    cell_seconds = costs.TWO_LINE_CELL + 6 * costs.multiply(bits, weight_bits)
    step_seconds = costs.TWO_LINE_STEP + len(cross_sums) * cell_seconds
    moment_seconds = costs.REDUCED_MOMENT + 10 * costs.multiply(bits, costs.WORD_BITS)
    seconds = costs.TABLE_LEG + capped_float(min(totals)) * step_seconds
    one_pass = Cost(seconds + len(block.x) ** order * moment_seconds, len(cross_sums) * bits / 2)
    solver = TwoLineSolver(block, job)
    return [Plan("two-line recurrence", solver.all_passes_cost(one_pass, order), solver)]
