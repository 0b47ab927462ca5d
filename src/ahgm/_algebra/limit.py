"""Coordinates on a slice inside the singular locus, for monomials that have no pole there.

Off the locus, at x + t·r, the rows are (M + t M') X(t) + B + t B' = 0. Where X(t) has a pole of
order q at t = 0, the first few terms of t^q times this equation fix X(t) up to its constant term.
They are one linear system, whose columns and labels carry the power of t as a last exponent.
"""

import random
from collections.abc import Callable, Sequence
from itertools import count
from typing import Any

from ahgm._algebra.echelon import Echelon
from ahgm._algebra.macaulay_matrix import Label, MacaulayMatrix, Point, Reduction, residues
from ahgm._base.inputs import Vector
from ahgm._geometry import lattice

_SPREAD = 2**10
_FAR = 2718281828459  # a t that has nothing special


class Expansion:
    """The rows of a reduction by powers of t up to `depth`, where S stands at the power `order`."""

    def __init__(self, generic: Reduction, direction: Vector, order: int, depth: int) -> None:
        self._generic, self._direction, self._order = generic, direction, order
        self._depth = depth
        self.basis = tuple(self.column(s) for s in generic.basis)
        self.residues: list[dict[Vector, Any]] = []  # the limit at the sample, once it is found
        self._known = set(map(self.normal_form, self.basis))
        self._kept = {(*m, k) for m in generic.pivots for k in range(depth + 1)} | self._known

    def column(self, monomial: Vector) -> Vector:
        """That of the constant term of a monomial."""
        return (*monomial, self._order)

    def normal_form(self, column: Vector) -> Vector:
        """Modulo the toric ideal."""
        return (*self._generic.matrix.normal_form(column[:-1]), column[-1])

    def row(self, label: Label, point: Point) -> dict[Vector, Any]:
        """The entries of a row, by column."""
        (*monomial, power), j = label
        here, there = (
            self._generic.matrix.row((tuple(monomial), j), Point(point.c, x))
            for x in (point.x, lattice.moved(point.x, self._direction))
        )
        entries = {(*m, power): entry for m, entry in here.items()}
        entries |= {(*m, power - 1): entry - here[m] for m, entry in there.items()}
        return {key: entry for key, entry in entries.items() if entry and key in self._kept}

    def empty_echelon(self, basis: Sequence[Vector]) -> Echelon[Vector]:
        """An echelon form that takes high powers first, and S last."""
        places = {m: -place for place, m in enumerate(self._generic.pivots)}
        return Echelon(lambda m: (m not in self._known, m[-1], places.get(m[:-1], 0), m))

    def reduction(self, targets: Sequence[Vector], sample: Point) -> Reduction | None:
        """The rows that fix the constant terms, or None while the order or depth is too low."""
        echelon, labels, counts = self.empty_echelon(self.basis), list[Label](), [0]
        for power in range(self._depth + 1):
            layer = (((*monomial, power), j) for monomial, j in self._generic.labels)
            labels += [label for label in layer if echelon.add(self.row(label, sample))]
            counts.append(len(labels))
        # Past the order of the pole, each power adds as many pivots as M has columns.
        if counts[-1] - counts[-2] < len(self._generic.pivots) or self._known & set(echelon.tails):
            return None
        terms = [
            [echelon.reduced({column: 1}) if column in self._kept else {} for column in columns]
            for columns in (
                [self.normal_form((*target, k)) for target in targets]
                for k in range(self._order + 1)
            )
        ]
        if not all(self._known.issuperset(rest) for rests in terms for rest in rests):
            return None
        if any(map(any, terms[:-1])):
            raise ZeroDivisionError("a monomial has a pole")
        self.residues, self._kept = terms[-1], self._known | set(echelon.tails)
        found = Reduction(self, 0, tuple(labels), tuple(echelon.tails), self.basis)
        return found.pruned(list(map(self.column, targets)), sample)


def at_the_locus(
    rows: MacaulayMatrix,
    targets: Sequence[Vector],
    sample: Point,
    basis: Sequence[Vector],
    is_basis_at: Callable[[Point], bool],
) -> tuple[Reduction, list[Vector]]:
    """A reduction and its targets, from a singular rational point.

    Raises ZeroDivisionError at a pole, or where the limit depends on the way to the point.
    """

    def beside(direction: Vector) -> Point:
        return Point(sample.c, lattice.moved(sample.x, direction, _FAR))

    def expanded(direction: Vector) -> tuple[Expansion, Reduction]:
        generic = rows.reduction(targets, residues(beside(direction)), basis)
        for depth in count():
            for order in range((depth + 1) // 2, -1, -1):
                expansion = Expansion(generic, direction, order, depth)
                if found := expansion.reduction(targets, residues(sample)):
                    return expansion, found
        raise AssertionError("the depths have no end")

    dense = sparse = tuple(random.Random(0).sample(range(1, _SPREAD), len(sample.x)))
    wanted = expanded(dense)[0].residues
    for place in range(len(dense)):  # a direction with few entries leaves a far smaller system
        if is_basis_at(beside(fewer := (*sparse[:place], 0, *sparse[place + 1 :]))):
            sparse = fewer
    expansion, found = expanded(sparse)
    if expansion.residues != wanted:
        raise ZeroDivisionError("the limit depends on the direction")
    return found, list(map(expansion.column, targets))
