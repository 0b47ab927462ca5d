"""The choice of a basis, and of the rows that determine its border, modulo one prime.

The package's docstring defines points, levels, generators and expansions. The search needs only the
*top terms* of normal forms: those on the basis points of the same level. They are constants. Every
row is a true identity, so an unlucky prime can only make the search fail.

The lower levels are solved once, with all generators. Past the peak of the h*-vector there are many
more rows than unknowns, so a *narrow* level, with only some generators, still has enough. Higher
up, the lowering matrix of a column follows from that column and one or two others, the *partners*.
Each line of the path then gets upper levels of its own. They are small, and need β only on the
line's *flat*: the affine space through it in the directions of the partners.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain, combinations_with_replacement, islice
from operator import add
from typing import NamedTuple

import numpy as np

from ahgm._algebra.residue_arrays import IntegerArray, Moduli, row_echelon
from ahgm._base import deadline
from ahgm._base.deadline import checked
from ahgm._base.inputs import Vector, Weights
from ahgm._geometry import lattice
from ahgm._geometry.polytope import Polytope

Point = Vector  # (level, *γ)
MOMENT_LEVEL = 2  # the normal forms up to this level give the means and the covariance
_ROWS_AT_ONCE = 256  # enough for BLAS, and few enough to stop soon after the last useful row
_MOST_PARTNERS = 2  # with more, the levels of all the lines cost more than one shared level
_PARTNER_TRIALS = 4  # sets of partners of each size
_LARGEST_NARROW_SHARE = 0.75  # of the whole border; more gains too little to repay the search
_BYTES_PER_POINT = 400  # of a known point, besides its top terms


def plus(point: Point, other: Point) -> Point:
    """Return the sum of two points."""
    return tuple(map(add, point, other))


class Expansion(NamedTuple):
    """The normal form of source + generator, written through that of the source."""

    source: Point
    generator: Point


class EulerRow(NamedTuple):
    """The Euler relation of an operator, at a basis point of the level below."""

    point: Point
    operator: int


class Equality(NamedTuple):
    """The row that equates two expansions of one point.

    If `other` is None, the point is itself an unknown, and the expansion is equated with that.
    """

    expansion: Expansion
    other: Expansion | None


@dataclass
class SolvedLevel:
    """The basis of a level, and a row for each of its other unknowns, the pivots.

    `top_terms` holds every point of the level that is known so far. Those that are no unknowns
    have an expansion in `derived`.
    """

    basis: list[Point]
    pivots: list[Point]
    rows: list[EulerRow | Equality]
    top_terms: dict[Point, np.ndarray]
    derived: dict[Point, Expansion] = field(default_factory=dict)


class EulerOperators:
    """The relations Σ_i coefficients[j, i] Z(β − γ − steps[i]) = side_j(β − γ) Z(β − γ).

    They are scaled to integers. Unless A is homogeneous, the last one says that (ℓ + 1, γ) and
    (ℓ, γ) stand for the same value.
    """

    def __init__(self, polytope: Polytope, x: Weights) -> None:
        weights, self._scale = lattice.clear_denominators(x)
        self.is_homogeneous = lattice.degree_form(polytope.matrix) is not None
        self.steps = [(1, *a) for a in polytope.columns]
        rows = [[a * y for a, y in zip(row, weights, strict=True)] for row in polytope.matrix]
        if not self.is_homogeneous:
            self.steps.append((1, *polytope.origin))
            rows = [[*row, 0] for row in rows] + [[0] * len(x) + [1]]
        self.count = len(rows)
        self.coefficients = IntegerArray(np.array(rows, object))

    def sides(self, differences: np.ndarray) -> np.ndarray:
        """Return side_j at the points β − γ, from the shape (…, coordinates) to (…, operators)."""
        sides: np.ndarray = differences * self._scale
        if self.is_homogeneous:
            return sides
        return np.concatenate([sides, np.ones_like(sides[..., :1])], axis=-1)


class Border(NamedTuple):
    """The levels that all lines share, from level 0, and the further levels of each line."""

    operators: EulerOperators
    shared: list[SolvedLevel]
    partners: list[Point]
    upper: list[list[SolvedLevel]]

    @property
    def basis(self) -> list[Point]:
        """Return the basis, by rising level."""
        return [point for level in chain(self.shared, *self.upper[:1]) for point in level.basis]


class _LevelSystem:
    """The elimination of the next level, which takes in its rows a few at a time.

    Each unknown is held as a combination of those that are still `free`. A useful row makes one of
    these a pivot, and those that are free at the end are the level's basis.
    """

    def __init__(self, modulus: Moduli, lower: list[SolvedLevel], generators: list[Point]) -> None:
        self._modulus, self._lower, self.level = modulus, lower, len(lower)
        self.generators = [g for g in generators if g[0] <= self.level]
        borders = {g: [plus(b, g) for b in self.below(g).basis] for g in checked(self.generators)}
        # The last columns stay free, so the basis comes from the first generators if it can.
        self.unknowns = list(dict.fromkeys(chain.from_iterable(borders.values())))[::-1]
        self._column_of = {point: column for column, point in enumerate(self.unknowns)}
        self._border_columns = {
            g: np.array([self._column_of[point] for point in border], int)
            for g, border in borders.items()
        }
        deadline.require_memory(3 * 8 * len(self.unknowns) ** 2)
        self.free = list(self.unknowns)
        self._top_terms = np.eye(len(self.unknowns))[None]  # (1, unknowns, free)
        self._pivots: list[Point] = []
        self._rows: list[EulerRow | Equality] = []
        self._first_expansions: dict[Point, Expansion] = {}  # of the points that are no unknowns
        self._expanded_sources = dict.fromkeys(self.generators, 0)  # how many, by generator

    def below(self, generator: Point) -> SolvedLevel:
        """Return the level from which a generator leads to this one."""
        return self._lower[self.level - generator[0]]

    def add_euler_rows(self, operators: EulerOperators) -> None:
        """Take in the Euler relations at the basis of the level below."""
        coefficients = self._modulus.of(operators.coefficients)[0]
        rows = [EulerRow(b, j) for b in self._lower[-1].basis for j in range(operators.count)]
        matrix = np.zeros((len(rows), len(self.unknowns)))
        for entries, (point, operator) in zip(matrix, checked(rows), strict=True):
            columns = [self._column_of[plus(point, step)] for step in operators.steps]
            entries[columns] = coefficients[operator]
        self._eliminate(rows, matrix)

    def add_equalities(self, basis_size: int) -> None:
        """Take in the equalities not yet tried, until only `basis_size` unknowns are free."""
        candidates = self._new_equalities()
        while len(self.free) > basis_size and (rows := list(islice(candidates, _ROWS_AT_ONCE))):
            matrix = np.zeros((len(rows), len(self.unknowns)))
            for entries, (expansion, other) in zip(matrix, rows, strict=True):
                entries[self._border_columns[expansion.generator]] = self._source_terms(expansion)
                if other is None:
                    entries[self._column_of[plus(*expansion)]] -= 1
                else:
                    entries[self._border_columns[other.generator]] -= self._source_terms(other)
            self._eliminate(rows, matrix)

    def _source_terms(self, expansion: Expansion) -> np.ndarray:
        return self.below(expansion.generator).top_terms[expansion.source]

    def _new_equalities(self) -> Iterator[Equality]:
        """Yield the equalities of the points known by now. Those of few generators come first."""
        for g in checked(self.generators):
            below = self.below(g)
            basis = set(below.basis)
            for source in islice(below.top_terms, self._expanded_sources[g], None):
                if source in basis:
                    continue
                point, expansion = plus(source, g), Expansion(source, g)
                if point in self._column_of:
                    yield Equality(expansion, None)
                elif (first := self._first_expansions.setdefault(point, expansion)) != expansion:
                    yield Equality(expansion, first)
            self._expanded_sources[g] = len(below.top_terms)
            deadline.require_memory(_BYTES_PER_POINT * len(self._first_expansions))

    def _eliminate(self, rows: Sequence[EulerRow | Equality], matrix: np.ndarray) -> None:
        """Keep the independent ones of some rows, whose matrix has the shape (rows, unknowns)."""
        modulus, terms = self._modulus, self._top_terms
        deadline.check()
        echelon = row_echelon(modulus, modulus.product(modulus.reduce(matrix[None]), terms))
        if not echelon.rows:
            return
        self._rows += [rows[row] for row in echelon.rows]
        self._pivots += [self.free[column] for column in echelon.pivots]
        kept = np.delete(np.arange(len(self.free)), echelon.pivots)
        self.free = [self.free[column] for column in kept]
        self._top_terms = modulus.product(
            -terms[..., echelon.pivots], echelon.reduced[..., kept], terms[..., kept]
        )

    def solved(self) -> SolvedLevel:
        """Return the level whose basis is the unknowns that are free, the preferred ones first."""
        top_terms = dict(zip(self.unknowns[::-1], self._top_terms[0, ::-1, ::-1], strict=True))
        return SolvedLevel(self.free[::-1], self._pivots, self._rows, top_terms)


class _Search:
    """The shared levels as far as they are solved, and the ways to go on from them."""

    def __init__(self, polytope: Polytope, x: Weights, prime: int) -> None:
        self.operators = EulerOperators(polytope, x)
        self._modulus = Moduli([prime])
        self.basis_sizes = [*polytope.h_star_vector, 0]
        origin = (0, *polytope.origin)
        # For homogeneous A, the generator (1, 0) would only repeat the lower levels.
        self._generators = sorted(
            g for g in polytope.hilbert_basis if any(g[1:]) or not self.operators.is_homogeneous
        )
        self._columns = self.operators.steps[: len(x)]
        self._rng = np.random.default_rng(0)
        self.shared = [SolvedLevel([origin], [], [], {origin: np.ones(1)})]

    def add_shared_level(self) -> bool:
        """Solve the next level with all generators. Return False if the weights are singular."""
        system = _LevelSystem(self._modulus, self.shared, self._generators)
        basis_size = self.basis_sizes[system.level]
        system.add_euler_rows(self.operators)
        system.add_equalities(basis_size)
        # A Markov move of this degree may start outside the border. With every point of the lower
        # levels known, the equalities hold all moves.
        for lowest in range(system.level - 1, 1, -1):
            if len(system.free) > basis_size:
                for level in range(lowest, system.level):
                    self._derive(self._expansions(level))
                system.add_equalities(basis_size)
        self.shared.append(system.solved())
        if system.level == MOMENT_LEVEL:
            self._derive(map(Expansion._make, combinations_with_replacement(self._columns, 2)))
        return len(system.free) == basis_size

    def _expansions(self, level: int) -> Iterator[Expansion]:
        """Yield the expansions that lead from known points to a level, first from the border."""
        for generator_level in range(1, level):
            generators = [g for g in self._generators if g[0] == generator_level]
            for source in checked(self.shared[level - generator_level].top_terms):
                yield from (Expansion(source, g) for g in generators)

    def _derive(self, expansions: Iterable[Expansion]) -> None:
        """Record the top terms of the points of some expansions, which are all of one level."""
        new_sources: dict[Point, list[Point]] = {}  # by generator
        for source, g in expansions:
            point = plus(source, g)
            level = self.shared[point[0]]
            if point not in level.top_terms and point not in level.derived:
                level.derived[point] = Expansion(source, g)
                new_sources.setdefault(g, []).append(source)
        for g, sources in new_sources.items():
            source_level = sources[0][0]
            below, level = self.shared[source_level], self.shared[source_level + g[0]]
            deadline.require_memory(len(level.derived) * (_BYTES_PER_POINT + 8 * len(level.basis)))
            source_terms = np.array([below.top_terms[source] for source in sources])
            border_terms = np.array([level.top_terms[plus(b, g)] for b in below.basis])
            border_terms = border_terms.reshape(len(below.basis), len(level.basis))
            terms = self._modulus.product(source_terms[None], border_terms)[0]
            level.top_terms.update(zip((plus(s, g) for s in sources), terms, strict=True))

    def narrow_border(self, directions: list[Point]) -> Border | None:
        """Return a border whose further levels use only some generators, if one is found.

        Narrow levels are added to the shared ones until each line can go on alone. Each takes the
        first of some growing sets of generators that suffices, and all those hold the `directions`.
        """
        others = [g for g in self._generators if g[0] == 1]
        in_order = [*directions, *self._shuffled(self._columns), *self._shuffled(others)]
        shared, generators = list(self.shared), list(dict.fromkeys(in_order))
        while (border := self._border_by_partners(shared, generators, directions)) is None:
            most_unknowns = _LARGEST_NARROW_SHARE * len(_border_points(shared, self._generators))
            for subset in _growing_prefixes(generators, len(directions) + _MOST_PARTNERS):
                if len(_border_points(shared, subset)) > most_unknowns:
                    return None
                if solved := self._narrow_level(shared, subset):
                    shared, generators = [*shared, solved], subset
                    break
            else:
                return None
        return border

    def _shuffled(self, points: list[Point]) -> list[Point]:
        return [points[index] for index in self._rng.permutation(len(points))]

    def _narrow_level(
        self, lower: list[SolvedLevel], generators: list[Point]
    ) -> SolvedLevel | None:
        """Return a level from the rows of some generators, or None if they do not suffice."""
        system = _LevelSystem(self._modulus, lower, generators)
        basis_size = self.basis_sizes[system.level]
        if set(self.operators.steps) <= set(generators):
            system.add_euler_rows(self.operators)
        system.add_equalities(basis_size)
        return system.solved() if len(system.free) == basis_size else None

    def _border_by_partners(
        self, shared: list[SolvedLevel], generators: list[Point], directions: list[Point]
    ) -> Border | None:
        """Return the border in which each line goes on alone from the shared levels, if it can."""
        if len(shared) == len(self.basis_sizes):
            return Border(self.operators, shared, [], [[] for _ in directions])
        if len(shared[-2].basis) < len(shared[-1].basis):  # too few equalities, before the peak
            return None
        candidates = [g for g in generators if g not in directions and any(g[1:])]
        for size in range(1, min(_MOST_PARTNERS, len(candidates)) + 1):
            for _ in range(_PARTNER_TRIALS):
                partners = self._shuffled(candidates)[:size]
                if upper := self._upper_levels(shared, partners, directions):
                    return Border(self.operators, shared, partners, upper)
        return None

    def _upper_levels(
        self, shared: list[SolvedLevel], partners: list[Point], directions: list[Point]
    ) -> list[list[SolvedLevel]] | None:
        """Return the remaining levels of each line, or None unless all give the same basis."""
        lines: list[list[SolvedLevel]] = []
        for direction in directions:
            levels, generators = list(shared), [*partners, direction]
            for level in range(len(shared), len(self.basis_sizes)):
                solved = self._narrow_level(levels, generators)
                if solved is None or (lines and solved.basis != lines[0][level].basis):
                    return None
                levels.append(solved)
            lines.append(levels)
        return [levels[len(shared) :] for levels in lines]


def _border_points(lower: list[SolvedLevel], generators: list[Point]) -> set[Point]:
    """Return the unknowns that some generators give the next level."""
    reaching = (g for g in checked(generators) if g[0] <= len(lower))
    return {plus(b, g) for g in reaching for b in lower[-g[0]].basis}


def _growing_prefixes(points: list[Point], count: int) -> Iterator[list[Point]]:
    """Yield the first `count` points, then each time half as many more, and at last all."""
    while count < len(points):
        yield points[:count]
        count += count // 2
    yield points


def find_border(
    polytope: Polytope, x: Weights, directions: Sequence[Vector], prime: int, narrow: bool
) -> Border | None:
    """Return the rows for the lowering matrices of some columns, or None at singular weights.

    The columns of A must differ. With all generators, a border is found exactly if the weights are
    regular modulo the prime. `narrow` allows levels of fewer. Their rows are as true, but their
    points may fail to be a basis, which shows in lowering matrices that are singular.
    """
    search, steps = _Search(polytope, x, prime), [(1, *a) for a in directions]
    while len(search.shared) < len(search.basis_sizes):
        may_narrow = narrow and len(search.shared) > MOMENT_LEVEL
        if may_narrow and (border := search.narrow_border(steps)):
            return border
        if not search.add_shared_level():
            return None
    return Border(search.operators, search.shared, [], [[] for _ in steps])
