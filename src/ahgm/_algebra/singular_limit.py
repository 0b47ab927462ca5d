"""Coordinates on a slice inside the singular locus, for monomials that have no pole there.

The singular locus holds the x at which the system degenerates; `macaulay_matrix` defines F'_T.
Off the locus, at x + t·direction, the rows of F'_T are (M + t M') X(t) + B + t B' = 0, where X
holds the coordinates of the pivots. Where X(t) has a pole of order q at t = 0, the first few terms
of t^q times this equation fix its Laurent series up to the constant term, which is the limit.
They are one linear system, whose columns and row labels carry the power of t as a last exponent.
"""

import random
from collections.abc import Callable, Sequence
from itertools import count
from typing import Any

from ahgm._algebra.echelon import Echelon
from ahgm._algebra.macaulay_matrix import MacaulayMatrix, RowLabel, Subsystem, SystemPoint
from ahgm._base.inputs import Vector
from ahgm._geometry import lattice

_DIRECTION_RANGE = 2**10  # the entries of a random direction lie below this
_GENERIC_T = 2718281828459  # any t would do but the few at which the line meets the locus


class _LaurentRows:
    """The coefficients of t⁰ to t^max_power in a subsystem's rows, times t^pole_order."""

    def __init__(self, generic: Subsystem, direction: Vector, pole_order: int, depth: int) -> None:
        self._generic = generic
        self._direction = direction
        self._pole_order = pole_order
        self._depth = depth
        self.basis = tuple(map(self.constant_term, generic.basis))
        self.limits: list[dict[Vector, Any]] = []  # of the targets, once `subsystem` succeeds
        self._basis_columns = set(map(self.normal_form, self.basis))
        unknowns = {(*pivot, power) for pivot in generic.pivots for power in range(depth + 1)}
        self._columns = unknowns | self._basis_columns

    def constant_term(self, monomial: Vector) -> Vector:
        """Return the column for the constant term of a monomial's Laurent series."""
        return (*monomial, self._pole_order)

    def normal_form(self, column: Vector) -> Vector:
        return (*self._generic.matrix.normal_form(column[:-1]), column[-1])

    def row(self, label: RowLabel, point: SystemPoint) -> dict[Vector, Any]:
        """Return the coefficient of a power of t in a row of F'_T, by column."""
        (*monomial, power), j = label
        at_zero, at_one = (
            self._generic.matrix.row((tuple(monomial), j), SystemPoint(point.c, x))
            for x in (point.x, lattice.moved(point.x, self._direction))
        )
        entries = {(*m, power): entry for m, entry in at_zero.items()}
        entries |= {(*m, power - 1): entry - at_zero[m] for m, entry in at_one.items()}
        return {key: entry for key, entry in entries.items() if entry and key in self._columns}

    def empty_echelon(self, basis: Sequence[Vector]) -> Echelon[Vector]:
        """Return an echelon form that takes high powers of t first, and the basis last."""
        priority = {pivot: -index for index, pivot in enumerate(self._generic.pivots)}
        return Echelon(lambda m: (m not in self._basis_columns, m[-1], priority.get(m[:-1], 0), m))

    def subsystem(self, targets: Sequence[Vector], sample: SystemPoint) -> Subsystem | None:
        """Return the rows that fix the targets' limits, or None if more powers are needed.

        Raise ZeroDivisionError if a target has a pole.
        """
        echelon = self.empty_echelon(self.basis)
        labels: list[RowLabel] = []
        for power in range(self._depth + 1):
            rows_of_power = (((*monomial, power), j) for monomial, j in self._generic.labels)
            independent = [label for label in rows_of_power if echelon.add(self.row(label, sample))]
            labels += independent
        # Past the order of the pole, each power adds as many pivots as M has columns.
        is_deep_enough = len(independent) >= len(self._generic.pivots)
        if not is_deep_enough or self._basis_columns.intersection(echelon.pivots):
            return None

        def laurent_coefficient(target: Vector, power: int) -> dict[Vector, Any]:
            column = self.normal_form((*target, power))
            return echelon.reduce({column: 1}) if column in self._columns else {}

        series = [
            [laurent_coefficient(target, power) for target in targets]
            for power in range(self._pole_order + 1)
        ]
        if not all(self._basis_columns.issuperset(row) for term in series for row in term):
            return None
        *principal_part, self.limits = series
        if any(map(any, principal_part)):
            raise ZeroDivisionError("a monomial has a pole")
        self._columns = self._basis_columns | set(echelon.pivots)
        subsystem = Subsystem(self, 0, tuple(labels), tuple(echelon.pivots), self.basis)
        return subsystem.pruned(list(map(self.constant_term, targets)), sample)


def limit_subsystem(
    matrix: MacaulayMatrix,
    targets: Sequence[Vector],
    sample: SystemPoint,
    basis: Sequence[Vector],
    is_basis_at: Callable[[SystemPoint], bool],
) -> tuple[Subsystem, list[Vector]]:
    """Return rows that fix the targets' limits at a singular rational point, and their columns.

    Raise ZeroDivisionError at a pole, or where the limit depends on the direction of approach.
    """

    def regular_point(direction: Vector) -> SystemPoint:
        return SystemPoint(sample.c, lattice.moved(sample.x, direction, _GENERIC_T))

    def expand_along(direction: Vector) -> tuple[_LaurentRows, Subsystem]:
        generic = matrix.subsystem(targets, regular_point(direction).modulo_prime(), basis)
        for depth in count():
            for pole_order in range((depth + 1) // 2, -1, -1):
                rows = _LaurentRows(generic, direction, pole_order, depth)
                if subsystem := rows.subsystem(targets, sample.modulo_prime()):
                    return rows, subsystem
        raise AssertionError("the depths have no end")

    direction = tuple(random.Random(0).sample(range(1, _DIRECTION_RANGE), len(sample.x)))
    generic_limits = expand_along(direction)[0].limits
    for i in range(len(direction)):  # a direction with few entries leaves a far smaller system
        sparser = (*direction[:i], 0, *direction[i + 1 :])
        if is_basis_at(regular_point(sparser)):
            direction = sparser
    rows, subsystem = expand_along(direction)
    if rows.limits != generic_limits:
        raise ZeroDivisionError("the limit depends on the direction")
    return subsystem, list(map(rows.constant_term, targets))
