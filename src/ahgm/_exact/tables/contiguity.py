"""The contiguity relations of a two-way table with weights p and margins r, c.

For equally large sets ρ of rows and κ of columns put W(ρ, κ) = det p[ρ, κ] · Z(r − e_ρ, c − e_κ).
Laplace expansion and the Euler relations give, with pos the place in a set, counted from 0,

    (A)  Σ_{j ∉ κ} W(ρ, jκ) = Σ_{i ∈ ρ} (−1)^pos(i) r_i W(ρ − i, κ)      for |ρ| = |κ| + 1,
    (B)  Σ_{i ∉ ρ} W(iρ, κ) = Σ_{j ∈ κ} (−1)^pos(j) c_j W(ρ, κ − j)      for |κ| = |ρ| + 1.

The values that avoid one row i and one column j determine all others. Adding a count to that cell
takes them to W(iρ, jκ), up to a ratio of minors, and (B) and (A) lead back. All values here carry
the factor Π r_i!, which makes them integers.

Where a minor is zero and its extension by the cell is not, the ratio is missing. But that W is 0
after the step as well, and those equations give the missing values, with pivots that depend on k.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, lru_cache

from flint import fmpz, fmpz_mat, fmpz_poly

from ahgm._base.caching import cached_property
from ahgm._base.inputs import Vector
from ahgm._base.isolation import isolated
from ahgm._base.loops import checked
from ahgm._exact.recurrence import Gauge, Recurrence, State, column
from ahgm._exact.tables.minors import Minors, Pair, members, pairs, sign

_FEW_GAPS = 200  # their minimal polynomial is found too soon to need interrupting


@dataclass(frozen=True)
class Leg:
    """`length` counts added to cell (i, j), which ends at the given margins."""

    i: int
    j: int
    length: int
    row_sums: Vector
    column_sums: Vector

    @cached_property
    def others(self) -> Pair:
        """The rows and columns in use, other than i and j."""
        rows, columns = (
            sum(1 << line for line, total in enumerate(sums) if total and line != own)
            for sums, own in ((self.row_sums, self.i), (self.column_sums, self.j))
        )
        return rows, columns

    @cached_property
    def basis(self) -> list[Pair]:
        """The values that the recurrence carries."""
        return list(pairs(*self.others))

    def gaps(self, minors: Minors) -> Vector:
        """The places in `basis` whose minor is zero while its extension by the cell is not."""
        return tuple(
            place
            for place, (rows, columns) in enumerate(checked(self.basis))
            if not minors[rows, columns] and minors[rows | 1 << self.i, columns | 1 << self.j]
        )

    def pivot(self, minors: Minors) -> fmpz_poly:
        """The polynomial in k by which bridging the gaps divides."""
        gaps = self.gaps(minors)
        return _pivots(self, gaps)[1] if gaps else fmpz_poly([1])

    def is_blocked(self, minors: Minors) -> bool:
        """Whether it vanishes at one of the steps."""
        return any(0 <= k < self.length for k, _ in self.pivot(minors).roots())

    @property
    def is_short(self) -> bool:
        """Whether its gaps are better solved at each step than once for all k."""
        return self.length < 4 * len(self.basis)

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
        """The steps of a leg that is not blocked."""
        gauge = self._gauge(minors)
        divisor = fmpz_poly([self.column_sums[self.j] - self.length + 1, 1])
        if gaps := self.gaps(minors):
            return Recurrence(_bridged(self, gaps), divisor * _pivots(self, gaps)[1], gauge)
        return Recurrence(_step_matrices(self), divisor, gauge)

    def step_over_gaps(self, state: State, minors: Minors, report: Callable[[int], object]) -> None:
        """The same steps, with the missing values solved for in each."""
        gauge, gaps = self._gauge(minors), self.gaps(minors)
        (constant, _), (block, minimal) = _step_matrices(self), _pivots(self, gaps)
        out_of = fmpz_mat([[constant[i, j] for j in range(len(gauge))] for i in checked(gaps)])
        for k in checked(range(self.length)):
            pairs = zip(state.entries, gauge, strict=True)
            known = [entry // below * above for entry, (above, below) in pairs]
            for gap in gaps:
                known[gap] = fmpz(0)
            sides, pivot = out_of * column(known), minimal(k)
            missing = sides * 0
            # m(k) (kI − B)⁻¹ is the quotient of m(s) by s − k, at s = B.
            for factor in checked(reversed((minimal // fmpz_poly([-k, 1])).coeffs())):
                missing = block * missing - sides * factor
            vector = column(known) * pivot
            for gap, value in zip(gaps, missing.entries(), strict=True):
                vector[gap, 0] = value
            divisor = pivot * (self.column_sums[self.j] - self.length + 1 + k)
            state.replace((constant * vector + vector * k).entries(), divisor)
            report(1)


@lru_cache(maxsize=256)
def _pivots(leg: Leg, gaps: Vector) -> tuple[fmpz_mat, fmpz_poly]:
    """B such that the step matrix is kI − B on the gaps, and the minimal polynomial of B."""
    constant, _ = _step_matrices(leg)
    rows = [[-constant[i, j] for j in gaps] for i in checked(gaps)]
    minimal = _minimal(rows) if len(gaps) <= _FEW_GAPS else isolated(_minimal, rows)
    return fmpz_mat(rows), fmpz_poly(minimal)


def _minimal(rows: list[list[fmpz]]) -> list[fmpz]:
    return list(fmpz_mat(rows).minpoly().coeffs())


@lru_cache(maxsize=16)
def _bridged(leg: Leg, gaps: Vector) -> tuple[fmpz_mat, ...]:
    """The Schur complement of the gaps in the step matrix, times the minimal polynomial."""
    (constant, identity), (block, minimal) = _step_matrices(leg), _pivots(leg, gaps)
    width = len(leg.basis)
    keeper, kept, unit = fmpz_mat(identity), fmpz_mat(constant), block * 0
    into, out_of = fmpz_mat(width, len(gaps)), fmpz_mat(len(gaps), width)
    others = set(range(width)).difference(gaps)
    for index, gap in enumerate(checked(gaps)):
        keeper[gap, gap], unit[index, index] = 0, 1
        for place in others:
            into[place, index], out_of[index, place] = constant[place, gap], constant[gap, place]
        for place in range(width):
            kept[place, gap] = kept[gap, place] = 0
    coefficients, adjugate = [keeper], unit * 0
    for power in checked(reversed(range(minimal.degree() + 1))):
        term = kept * minimal[power] - into * adjugate * out_of
        coefficients.append(term + keeper * minimal[power - 1] if power else term)
        adjugate = block * adjugate + unit * minimal[power]  # Horner's rule for m(k) (kI − B)⁻¹
    return tuple(reversed(coefficients))


@lru_cache(maxsize=16)
def _step_matrices(leg: Leg) -> tuple[fmpz_mat, fmpz_mat]:
    """c_j I + (A)(B), by powers of k. The weights are not in it, so interpolation reuses it."""
    all_rows, all_columns = leg.others
    place = {pair: index for index, pair in enumerate(leg.basis)}
    first = leg.column_sums[leg.j] - leg.length + 1

    @cache
    def by_b(rows: int, columns: int) -> list[tuple[int, int]]:
        added = [(place[rows | 1 << i, columns], -sign(i, rows)) for i in members(all_rows ^ rows)]
        return added + [
            (place[rows, columns ^ 1 << j], sign(j, columns) * leg.column_sums[j])
            for j in members(columns)
        ]

    constant, slope = fmpz_mat(len(place), len(place)), fmpz_mat(len(place), len(place))
    for (rows, columns), index in checked(place.items()):
        by_a = [(rows, columns | 1 << j, sign(j, columns)) for j in members(all_columns ^ columns)]
        by_a += [(rows ^ 1 << i, columns, sign(i, rows) * leg.row_sums[i]) for i in members(rows)]
        entries = {index: first}
        for some_rows, some_columns, factor in by_a:
            for source, inner in by_b(some_rows, some_columns):
                entries[source] = entries.get(source, 0) + factor * inner
        for source, entry in entries.items():
            constant[index, source] = entry
        slope[index, index] = 1
    return constant, slope


class Values(dict[Pair, fmpz]):
    """Every W at the end of a leg, from those that the leg carries, with no division."""

    def __init__(self, leg: Leg, carried: list[fmpz]) -> None:
        super().__init__(zip(leg.basis, carried, strict=True))
        self._leg = leg
        self._used = leg.others[0] | 1 << leg.i, leg.others[1] | 1 << leg.j

    def __missing__(self, pair: Pair) -> fmpz:
        rows, columns = pair
        leg = self._leg
        if rows & ~self._used[0] or columns & ~self._used[1]:
            return fmpz(0)
        if columns >> leg.j & 1:
            rest = columns ^ 1 << leg.j
            terms = [(sign(i, rows) * leg.row_sums[i], rows ^ 1 << i, rest) for i in members(rows)]
            terms += [
                (-sign(j, rest), rows, rest | 1 << j) for j in members(self._used[1] ^ columns)
            ]
            own = sign(leg.j, rest)
        else:
            rest = rows ^ 1 << leg.i
            terms = [
                (sign(j, columns) * leg.column_sums[j], rest, columns ^ 1 << j)
                for j in members(columns)
            ]
            terms += [
                (-sign(i, rest), rest | 1 << i, columns) for i in members(self._used[0] ^ rows)
            ]
            own = sign(leg.i, rest)
        self[pair] = sum(own * factor * self[r, c] for factor, r, c in terms)
        return self[pair]
