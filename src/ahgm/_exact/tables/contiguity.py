"""The holonomic gradient method for a two-way table with weights p and margins r, c.

For equally large sets ρ of rows and κ of columns put W(ρ, κ) = det p[ρ, κ] · Z(r − e_ρ, c − e_κ).
Laplace expansion and the Euler relations give the contiguity relations, with pos the place in a
set, counted from 0,

    (A)  Σ_{j ∉ κ} W(ρ, jκ) = Σ_{i ∈ ρ} (−1)^pos(i) r_i W(ρ − i, κ)      for |ρ| = |κ| + 1,
    (B)  Σ_{i ∉ ρ} W(iρ, κ) = Σ_{j ∈ κ} (−1)^pos(j) c_j W(ρ, κ − j)      for |κ| = |ρ| + 1.

The values that avoid one row i and one column j determine all others. Adding a count to that cell
takes them to W(iρ, jκ), up to a ratio of minors (the gauge), and (B) and (A) lead back. A leg is a
run of such steps k = 0, 1, … in one cell. All values here carry the factor Π r_i!, which makes
them integers. Sets are bit masks. A leg's rank is the number of values that it carries.

A gap is a minor that is zero while its extension by the cell is not, so that the ratio is missing.
But that W is 0 after the step as well, and those equations give the missing values. On the gaps
the step matrix is kI − B, so solving them divides by m(k), the minimal polynomial of B.

A path of legs leads from the empty table to the margins. A leg's rank depends on how many rows and
columns are in use, so the path is planned backwards: the smallest margin is emptied first, and the
long legs fall to small tables. A leg is blocked where m(k) vanishes at one of its steps.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache, lru_cache, partial
from typing import NamedTuple

from flint import fmpz, fmpz_mat, fmpz_poly
from gmpy2 import mpq

from ahgm._base import deadline
from ahgm._base.budget import Cost, capped_float
from ahgm._base.caching import cached_property
from ahgm._base.deadline import checked
from ahgm._base.inputs import Vector
from ahgm._base.isolation import isolated
from ahgm._base.jobs import APPROVED, Job
from ahgm._base.plan import Plan
from ahgm._exact import costs
from ahgm._exact.binary_splitting import RunSize, advance
from ahgm._exact.general.plans import macaulay_plans
from ahgm._exact.interpolation import interpolation_plans
from ahgm._exact.moments import Solver
from ahgm._exact.recurrence import Gauge, Recurrence, ReportSteps, ScaledVector, column_vector
from ahgm._exact.tables.minors import (
    MinorIndex,
    Minors,
    RecurrenceEnd,
    TableSolver,
    members,
    minor_indices,
    sign,
)
from ahgm._geometry import normaliz
from ahgm._geometry.blocks import Block
from ahgm._geometry.tables import TableMargins

_FEW_GAPS = 200  # their minimal polynomial is found too soon to need interrupting
_SHORT_LEG_STEPS_PER_VALUE = 4  # fewer steps do not repay solving for the gaps with k as a symbol
_DEAD_ENDS_ALLOWED = 200  # weights that block so many legs are left to another method
_LEAST_GAP_DEGREE = 2  # assumed for a floor, before the polynomials of the gaps are known
_STEP_ENTRY_EXTRA_BITS = 4  # a rough allowance: an entry sums terms in several margins
_PRODUCTS_PER_MOMENT = 10  # a rough count of the products W · margin that give one moment


@dataclass(frozen=True)
class CellLeg:
    """`length` counts added to cell (i, j), which ends at the given margins."""

    i: int
    j: int
    length: int
    row_sums: Vector
    column_sums: Vector

    @cached_property
    def other_lines(self) -> tuple[int, int]:
        """Return the sets of the non-empty rows other than i, and columns other than j."""
        rows = sum(1 << i for i, total in enumerate(self.row_sums) if total and i != self.i)
        columns = sum(1 << j for j, total in enumerate(self.column_sums) if total and j != self.j)
        return rows, columns

    @cached_property
    def basis(self) -> list[MinorIndex]:
        """Return the indices of the values W that the recurrence carries."""
        return list(minor_indices(*self.other_lines))

    @property
    def first_column_sum(self) -> int:
        """Return c_j after the first step. Step k divides by this plus k."""
        return self.column_sums[self.j] - self.length + 1

    def gaps(self, minors: Minors) -> Vector:
        """Return the positions of the gaps in `basis`."""
        return tuple(
            position
            for position, (rows, columns) in enumerate(checked(self.basis))
            if not minors[rows, columns] and minors[rows | 1 << self.i, columns | 1 << self.j]
        )

    def gap_polynomial(self, minors: Minors) -> fmpz_poly:
        """Return m(k), by which solving for the gaps divides."""
        gaps = self.gaps(minors)
        return _gap_block(self, gaps).minimal_polynomial if gaps else fmpz_poly([1])

    def is_blocked(self, minors: Minors) -> bool:
        """Return whether one of the steps would divide by m(k) = 0."""
        return any(0 <= k < self.length for k, _ in self.gap_polynomial(minors).roots())

    @property
    def is_short(self) -> bool:
        """Return whether the gaps are better solved at each step than once for all k."""
        return self.length < _SHORT_LEG_STEPS_PER_VALUE * len(self.basis)

    def _gauge(self, minors: Minors) -> Gauge:
        """Return ± det p[iρ, jκ] and det p[ρ, κ] for each (ρ, κ), with 1 for a zero denominator."""
        return tuple(
            (
                minors[rows | 1 << self.i, columns | 1 << self.j]
                * (sign(self.i, rows) * sign(self.j, columns)),
                minors[rows, columns] or fmpz(1),
            )
            for rows, columns in self.basis
        )

    def recurrence(self, minors: Minors) -> Recurrence:
        """Return the steps of a leg that is not blocked."""
        gauge, divisor = self._gauge(minors), fmpz_poly([self.first_column_sum, 1])
        if gaps := self.gaps(minors):
            divisor *= _gap_block(self, gaps).minimal_polynomial
            return Recurrence(_schur_complement(self, gaps), divisor, gauge)
        return Recurrence(_step_matrices(self), divisor, gauge)

    def step_over_gaps(self, vector: ScaledVector, minors: Minors, report: ReportSteps) -> None:
        """Move a vector along the leg; at each step, solve (kI − B) gap values = −residual."""
        gauge, gaps = self._gauge(minors), self.gaps(minors)
        constant, _ = _step_matrices(self)
        b_matrix, minimal = _gap_block(self, gaps)
        gap_rows = fmpz_mat([[constant[i, j] for j in range(len(gauge))] for i in checked(gaps)])
        for k in checked(range(self.length)):
            known = [entry // q * p for entry, (p, q) in zip(vector.entries, gauge, strict=True)]
            for gap in gaps:
                known[gap] = fmpz(0)
            residual, m_at_k = gap_rows * column_vector(known), minimal(k)
            gap_values = residual * 0
            # m(k) (kI − B)⁻¹ is the quotient of m(s) by s − k, at s = B.
            for coefficient in checked(reversed((minimal // fmpz_poly([-k, 1])).coeffs())):
                gap_values = b_matrix * gap_values - residual * coefficient
            column = column_vector(known) * m_at_k
            for gap, value in zip(gaps, gap_values.entries(), strict=True):
                column[gap, 0] = value
            divisor = m_at_k * (self.first_column_sum + k)
            vector.assign((constant * column + column * k).entries(), divisor)
            report(1)


class _GapBlock(NamedTuple):
    """B such that the step matrix is kI − B on the gaps, and its minimal polynomial m."""

    matrix: fmpz_mat
    minimal_polynomial: fmpz_poly


@lru_cache(maxsize=256)
def _gap_block(leg: CellLeg, gaps: Vector) -> _GapBlock:
    constant, _ = _step_matrices(leg)
    rows = [[-constant[i, j] for j in gaps] for i in checked(gaps)]
    is_quick = len(gaps) <= _FEW_GAPS
    minimal = _minimal_polynomial(rows) if is_quick else isolated(_minimal_polynomial, rows)
    return _GapBlock(fmpz_mat(rows), fmpz_poly(minimal))


def _minimal_polynomial(rows: list[list[fmpz]]) -> list[fmpz]:
    return list(fmpz_mat(rows).minpoly().coeffs())


@lru_cache(maxsize=16)
def _schur_complement(leg: CellLeg, gaps: Vector) -> tuple[fmpz_mat, ...]:
    """Return the step matrix with the gaps solved for, times m(k), by rising powers of k.

    The step matrix is C + kI. Split its positions into the gaps g and the others o, and put
    B = −C_gg, with the minimal polynomial m. The gaps hold 0 after a step, which leaves

        m(k) (C_oo + kI) − C_og N(k) C_go,    where N(k) = m(k) (kI − B)⁻¹ is a polynomial.

    Each coefficient is rank × rank, with zeros in the rows and columns of the gaps.
    """
    c, identity = _step_matrices(leg)
    b, m = _gap_block(leg, gaps)
    rank = len(leg.basis)
    c_oo, identity_oo, identity_gg = fmpz_mat(c), fmpz_mat(identity), b * 0
    c_og, c_go = fmpz_mat(rank, len(gaps)), fmpz_mat(len(gaps), rank)
    others = set(range(rank)).difference(gaps)
    for index, gap in enumerate(checked(gaps)):
        identity_oo[gap, gap] = 0
        identity_gg[index, index] = 1
        for other in others:
            c_og[other, index] = c[other, gap]
            c_go[index, other] = c[gap, other]
        for position in range(rank):
            c_oo[position, gap] = c_oo[gap, position] = 0
    coefficients = [identity_oo]  # of the highest power, since m is monic
    n_coefficient = b * 0  # of k^power in N, by Horner's rule: N_{e − 1} = B N_e + m_e I
    for power in checked(reversed(range(m.degree() + 1))):
        term = c_oo * m[power] - c_og * n_coefficient * c_go
        coefficients.append(term + identity_oo * m[power - 1] if power else term)
        n_coefficient = b * n_coefficient + identity_gg * m[power]
    return tuple(reversed(coefficients))


@lru_cache(maxsize=16)
def _step_matrices(leg: CellLeg) -> tuple[fmpz_mat, fmpz_mat]:
    """Return C and I of the step matrix C + kI, which is c_j I plus relation (A) applied to (B).

    Both are rank × rank. They are free of weights, so interpolation reuses them.
    """
    all_rows, all_columns = leg.other_lines
    position = {minor: index for index, minor in enumerate(leg.basis)}

    @cache
    def terms_of_b(rows: int, columns: int) -> list[tuple[int, int]]:
        """Return the positions and factors by which (B) gives W(iρ, κ)."""
        terms = [
            (position[rows | 1 << i, columns], -sign(i, rows)) for i in members(all_rows ^ rows)
        ]
        return terms + [
            (position[rows, columns ^ 1 << j], sign(j, columns) * leg.column_sums[j])
            for j in members(columns)
        ]

    rank = len(position)
    constant, identity = fmpz_mat(rank, rank), fmpz_mat(rank, rank)
    for (rows, columns), index in checked(position.items()):
        by_a = [(rows, columns | 1 << j, sign(j, columns)) for j in members(all_columns ^ columns)]
        by_a += [(rows ^ 1 << i, columns, sign(i, rows) * leg.row_sums[i]) for i in members(rows)]
        entries = {index: leg.first_column_sum}
        for term_rows, term_columns, a_factor in by_a:
            for source, b_factor in terms_of_b(term_rows, term_columns):
                entries[source] = entries.get(source, 0) + a_factor * b_factor
        for source, entry in entries.items():
            constant[index, source] = entry
        identity[index, index] = 1
    return constant, identity


class ValuesAtLegEnd(dict[MinorIndex, fmpz]):
    """Every W at the end of a leg, from those that the leg carries, with no division."""

    def __init__(self, leg: CellLeg, carried: list[fmpz]) -> None:
        super().__init__(zip(leg.basis, carried, strict=True))
        other_rows, other_columns = leg.other_lines
        self._leg = leg
        self._rows, self._columns = other_rows | 1 << leg.i, other_columns | 1 << leg.j

    def __missing__(self, minor: MinorIndex) -> fmpz:
        rows, columns = minor
        leg = self._leg
        if rows & ~self._rows or columns & ~self._columns:  # a margin would be negative
            return fmpz(0)
        if columns >> leg.j & 1:  # solve (A) for its term with column j
            rest = columns ^ 1 << leg.j
            terms = [(sign(i, rows) * leg.row_sums[i], rows ^ 1 << i, rest) for i in members(rows)]
            absent = members(self._columns ^ columns)
            terms += [(-sign(j, rest), rows, rest | 1 << j) for j in absent]
            term_sign = sign(leg.j, rest)
        else:  # solve (B) for its term with row i
            rest = rows ^ 1 << leg.i
            terms = [
                (sign(j, columns) * leg.column_sums[j], rest, columns ^ 1 << j)
                for j in members(columns)
            ]
            absent = members(self._rows ^ rows)
            terms += [(-sign(i, rest), rest | 1 << i, columns) for i in absent]
            term_sign = sign(leg.i, rest)
        self[minor] = sum(term_sign * factor * self[r, c] for factor, r, c in terms)
        return self[minor]


_shared_leg = lru_cache(maxsize=256)(CellLeg)  # the nodes of an interpolation share their legs


def _last_legs(row_sums: Vector, column_sums: Vector) -> Iterator[CellLeg]:
    """Yield the legs that can end at these margins, the shortest first."""
    rows = sorted((r, i) for i, r in enumerate(row_sums) if r)
    columns = sorted((c, j) for j, c in enumerate(column_sums) if c)
    (r, i), (c, j) = rows[0], columns[0]
    yield _shared_leg(i, j, min(r, c), row_sums, column_sums)  # mostly the only one asked for
    cells = sorted((min(r, c), max(r, c), i, j) for r, i in rows for c, j in columns)
    for length, _, i, j in cells[1:]:
        yield _shared_leg(i, j, length, row_sums, column_sums)


def _find_path(table: TableMargins, minors: Minors | None) -> list[CellLeg] | None:
    """Return legs from the empty table that the minors do not block, or None if none are found."""
    backwards: list[CellLeg] = []
    choices = [_last_legs(table.row_sums, table.column_sums)]
    dead_ends = 0
    while choices and dead_ends < _DEAD_ENDS_ALLOWED:
        deadline.check()
        leg = next(choices[-1], None)
        if leg is None:
            choices.pop()
            del backwards[-1:]
        elif minors is not None and leg.is_blocked(minors):
            dead_ends += 1
        else:
            backwards.append(leg)
            row_sums, column_sums = list(leg.row_sums), list(leg.column_sums)
            row_sums[leg.i] -= leg.length
            column_sums[leg.j] -= leg.length
            if not any(row_sums):
                return backwards[::-1]
            choices.append(_last_legs(tuple(row_sums), tuple(column_sums)))
    return None


class CellRecurrence(TableSolver):
    """The solver that follows a path of legs. It can run only if `path` is not None."""

    @cached_property
    def path(self) -> list[CellLeg] | None:
        """Return the legs, or None if the weights block every path that was tried."""
        return _find_path(self._table, self._minors)

    def gap_cost(self, path: list[CellLeg], assumed_degree: int | None = None) -> Cost:
        """Return the cost that vanishing minors add. Assuming a degree spares computing m(k)."""
        cost = Cost(0.0)
        for leg in path:
            if not (gap_count := len(leg.gaps(self._minors))):
                continue
            rank, steps = len(leg.basis), capped_float(leg.length)
            degree = assumed_degree or leg.gap_polynomial(self._minors).degree()
            if leg.is_short:
                entries = gap_count * (rank + degree * gap_count)
                cost += Cost(steps * entries * 3 * costs.ENTRY, 8 * entries)
            else:
                schur_products = (
                    (degree + 1) * gap_count * (rank**2 + gap_count * rank + gap_count**2)
                )
                stepping = steps * (degree + 2) * rank**2 * 3 * costs.ENTRY
                memory = 12 * rank**2 * (2 * degree + 8)
                cost += Cost(costs.TABLE_GAP * schur_products + stepping, memory)
        return cost

    def _run_recurrence(self) -> RecurrenceEnd:
        assert self.path is not None
        minors, job = self._minors, self._job
        first, *legs = self.path
        vector = ScaledVector([minors.entries[first.i][first.j] ** first.length])
        values = ValuesAtLegEnd(first, vector.entries)
        with job.stage("contiguity", sum(leg.length * len(leg.basis) for leg in legs)) as report:
            for leg in checked(legs):
                vector.entries = [values[minor] for minor in leg.basis]
                report_steps = partial(_report_values, report, len(leg.basis))
                if leg.is_short and leg.gaps(minors):
                    leg.step_over_gaps(vector, minors, report_steps)
                else:
                    recurrence, bits_per_step = leg.recurrence(minors), minors.bits_per_count
                    advance(vector, recurrence, leg.length, bits_per_step, job, report_steps)
                values = ValuesAtLegEnd(leg, vector.entries)
        return RecurrenceEnd(values, vector.divisors, self._table.row_sums)


def _report_values(report: Callable[[int], object], rank: int, steps: int) -> None:
    report(rank * steps)


def _path_cost(block: Block, path: list[CellLeg], order: int, extra_bits: float = 0.0) -> Cost:
    """Return the cost of following a path without gaps, and of the moments up to an order.

    The order is 0 for Z, 1 for means and 2 for covariances. Weights are taken `extra_bits` longer.
    With h other rows and w other columns, a leg has the rank C(h + w, h), and the minors that
    include its cell have 1 + hw / (h + w) rows on average. Those two formulas are exact. The
    constants of `costs` are fitted to timings. The density and the bit lengths are rules of thumb.
    """
    bits_per_count = Minors(block).bits_per_count + extra_bits  # that a count adds to each W
    cost, total_count = Cost(costs.TABLE_SETUP), capped_float(path[0].length)
    for leg in path[1:]:
        height, width = (lines.bit_count() for lines in leg.other_lines)
        rank, steps = capped_float(math.comb(height + width, height)), capped_float(leg.length)
        nonzeros_per_row = min(rank, 1 + (height + 1) * (width + 1) / 2)
        mean_minor_size = 1 + height * width / max(1, height + width)
        run = RunSize(
            rank=int(rank),
            degree=1,
            steps=steps,
            step_bits=math.log2(total_count + steps) + _STEP_ENTRY_EXTRA_BITS,
            growth=bits_per_count,
            start_bits=total_count * bits_per_count,
            gauge_bits=1 + (bits_per_count - 1) * mean_minor_size,
            density=nonzeros_per_row / rank,
        )
        row_seconds = costs.TABLE_VALUE + nonzeros_per_row * costs.TABLE_ENTRY
        row_seconds += rank * costs.TABLE_DENSE
        cost += run.cheapest_chunking().cost + Cost(costs.TABLE_LEG + rank * row_seconds)
        total_count += steps
    product_seconds = costs.multiply(total_count * bits_per_count, costs.WORD_BITS)
    moment_seconds = 2 * costs.REDUCED_MOMENT + _PRODUCTS_PER_MOMENT * product_seconds
    return cost + Cost(len(block.x) ** order * moment_seconds)


def contiguity_plans(block: Block, order: int, job: Job) -> list[Plan[Solver]]:
    """Return the plan of this method, if the block is a table.

    Its estimate is refined by the shortest path, then by the gaps on it, then by the true path.
    """
    if (table := block.table) is None:
        return []
    rank = capped_float(math.comb(sum(table.shape) - 2, table.shape[0] - 1))
    note = f"a {table.shape[0]}×{table.shape[1]} table, rank {rank:.6g}"

    def with_shortest_path() -> list[Plan[Solver]]:
        shortest = _find_path(table, minors=None)
        assert shortest is not None
        cost = _path_cost(block, shortest, order)
        return [Plan.unfinished("contiguity", cost, partial(with_gaps, shortest, cost), note)]

    def with_gaps(shortest: list[CellLeg], cost: Cost) -> list[Plan[Solver]]:
        solver = CellRecurrence(block, job)
        floor = cost + solver.gap_cost(shortest, _LEAST_GAP_DEGREE)
        refine = partial(with_true_path, shortest, cost, solver)
        return [Plan.unfinished("contiguity", floor, refine, note)]

    def with_true_path(
        shortest: list[CellLeg], cost: Cost, solver: CellRecurrence
    ) -> list[Plan[Solver]]:
        if (path := solver.path) is not None:
            cost = cost if path == shortest else _path_cost(block, path, order)
            cost = solver.all_passes_cost(cost + solver.gap_cost(path), order)
            return [Plan("contiguity", cost, solver, note=note)]
        node_cost = _path_cost(block, shortest, order, math.log2(block.largest_total + 1))
        served_order = max(order, 1)
        plans = interpolation_plans(
            Plan("contiguity", node_cost, note=note),
            _with_zero_cells(block),
            partial(_solver_if_regular, served_order),
            served_order,
            job,
        )
        # The planner leaves the general method out for a full table, but here its rank is lower.
        if table.is_full and normaliz.available():
            return macaulay_plans(block, order, job) + plans
        return plans

    floor = Cost(costs.ESTIMATE + costs.TABLE_DENSE * rank**2, 50 * rank**2)
    return [Plan.unfinished("contiguity", floor, with_shortest_path, note)]


def _solver_if_regular(order: int, block: Block) -> Solver | None:
    solver = CellRecurrence(block, APPROVED)
    return solver if solver.path is not None and (order < 2 or solver.order == 2) else None


def _with_zero_cells(block: Block) -> Block:
    """Return the table with its structural zeros appended as cells, so that they can be moved."""
    assert block.table is not None
    table = block.table
    zeros = set(TableMargins.full(table.row_sums, table.column_sums).cells).difference(table.cells)
    full = replace(table, cells=table.cells + tuple(sorted(zeros)))
    return Block.of_table(full, block.x + (mpq(0),) * len(zeros))
