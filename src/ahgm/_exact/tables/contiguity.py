"""The contiguity relations of a two-way table with weights p and margins r, c.

For equally large sets ρ of rows and κ of columns put W(ρ, κ) = det p[ρ, κ] · Z(r − e_ρ, c − e_κ).
Laplace expansion and the Euler relations give, with pos the place in a set, counted from 0,

    (A)  Σ_{j ∉ κ} W(ρ, jκ) = Σ_{i ∈ ρ} (−1)^pos(i) r_i W(ρ − i, κ)      for |ρ| = |κ| + 1,
    (B)  Σ_{i ∉ ρ} W(iρ, κ) = Σ_{j ∈ κ} (−1)^pos(j) c_j W(ρ, κ − j)      for |κ| = |ρ| + 1.

The values that avoid one row i and one column j determine all others. Adding a count to that cell
takes them to W(iρ, jκ), up to a ratio of minors (the gauge), and (B) and (A) lead back. A leg is a
run of such steps k = 0, 1, … in one cell. All values here carry the factor Π r_i!, which makes
them integers. Sets are bit masks.

A gap is a minor that is zero while its extension by the cell is not, so that the ratio is missing.
But that W is 0 after the step as well, and those equations give the missing values. On the gaps
the step matrix is kI − B, so solving them divides by m(k), the minimal polynomial of B.
"""

from dataclasses import dataclass
from functools import cache, lru_cache
from typing import NamedTuple

from flint import fmpz, fmpz_mat, fmpz_poly

from ahgm._base.caching import cached_property
from ahgm._base.deadline import checked
from ahgm._base.inputs import Vector
from ahgm._base.isolation import isolated
from ahgm._exact.recurrence import Gauge, Recurrence, ReportSteps, ScaledVector, column_vector
from ahgm._exact.tables.minors import MinorIndex, Minors, members, minor_indices, sign

_FEW_GAPS = 200  # their minimal polynomial is found too soon to need interrupting
_SHORT_LEG_STEPS_PER_VALUE = 4  # fewer steps do not repay solving for the gaps with k as a symbol


@dataclass(frozen=True)
class Leg:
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
        """Move a vector along the leg, and solve for the gaps at each step."""
        gauge, gaps = self._gauge(minors), self.gaps(minors)
        constant, _ = _step_matrices(self)
        block, minimal = _gap_block(self, gaps)
        gap_rows = fmpz_mat([[constant[i, j] for j in range(len(gauge))] for i in checked(gaps)])
        for k in checked(range(self.length)):
            known = [entry // q * p for entry, (p, q) in zip(vector.entries, gauge, strict=True)]
            for gap in gaps:
                known[gap] = fmpz(0)
            residual, pivot = gap_rows * column_vector(known), minimal(k)
            gap_values = residual * 0
            # m(k) (kI − B)⁻¹ is the quotient of m(s) by s − k, at s = B.
            for coefficient in checked(reversed((minimal // fmpz_poly([-k, 1])).coeffs())):
                gap_values = block * gap_values - residual * coefficient
            column = column_vector(known) * pivot
            for gap, value in zip(gaps, gap_values.entries(), strict=True):
                column[gap, 0] = value
            divisor = pivot * (self.first_column_sum + k)
            vector.assign((constant * column + column * k).entries(), divisor)
            report(1)


class _GapBlock(NamedTuple):
    """B such that the step matrix is kI − B on the gaps, and its minimal polynomial m."""

    matrix: fmpz_mat
    minimal_polynomial: fmpz_poly


@lru_cache(maxsize=256)
def _gap_block(leg: Leg, gaps: Vector) -> _GapBlock:
    constant, _ = _step_matrices(leg)
    rows = [[-constant[i, j] for j in gaps] for i in checked(gaps)]
    is_quick = len(gaps) <= _FEW_GAPS
    minimal = _minimal_polynomial(rows) if is_quick else isolated(_minimal_polynomial, rows)
    return _GapBlock(fmpz_mat(rows), fmpz_poly(minimal))


def _minimal_polynomial(rows: list[list[fmpz]]) -> list[fmpz]:
    return list(fmpz_mat(rows).minpoly().coeffs())


@lru_cache(maxsize=16)
def _schur_complement(leg: Leg, gaps: Vector) -> tuple[fmpz_mat, ...]:
    """Return m(k) times the Schur complement of the gaps in the step matrix, by powers of k."""
    constant, identity = _step_matrices(leg)
    block, minimal = _gap_block(leg, gaps)
    rank = len(leg.basis)
    # Outside the gaps, the step matrix is outer_constant + k · outer_identity.
    outer_constant, outer_identity, gap_identity = fmpz_mat(constant), fmpz_mat(identity), block * 0
    gap_columns, gap_rows = fmpz_mat(rank, len(gaps)), fmpz_mat(len(gaps), rank)
    others = set(range(rank)).difference(gaps)
    for index, gap in enumerate(checked(gaps)):
        outer_identity[gap, gap] = 0
        gap_identity[index, index] = 1
        for other in others:
            gap_columns[other, index] = constant[other, gap]
            gap_rows[index, other] = constant[gap, other]
        for position in range(rank):
            outer_constant[position, gap] = outer_constant[gap, position] = 0
    coefficients = [outer_identity]
    inverse = block * 0  # a coefficient of m(k) (kI − B)⁻¹, by Horner's rule
    for power in checked(reversed(range(minimal.degree() + 1))):
        term = outer_constant * minimal[power] - gap_columns * inverse * gap_rows
        coefficients.append(term + outer_identity * minimal[power - 1] if power else term)
        inverse = block * inverse + gap_identity * minimal[power]
    return tuple(reversed(coefficients))


@lru_cache(maxsize=16)
def _step_matrices(leg: Leg) -> tuple[fmpz_mat, fmpz_mat]:
    """Return c_j I + (A)(B) by powers of k. It is free of weights, so interpolation reuses it."""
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

    def __init__(self, leg: Leg, carried: list[fmpz]) -> None:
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
