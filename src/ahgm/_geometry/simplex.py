"""Exact linear programming on the polytope {u ≥ 0 : Au = β}.

A float solver cannot say whether β of size 10^12 lies on a face, so this is the simplex method on
an integer tableau: every entry is a minor of (A | β), and every division is exact. The minors of A
are machine integers for as long as they are small, and a pivot that keeps the determinant touches
only the rows in which its column is not zero. *Gains* are the coefficients of the objective.
"""

from collections.abc import Sequence

import numpy as np
from gmpy2 import mpq

from ahgm._base import deadline
from ahgm._base.inputs import Matrix
from ahgm._geometry.integer_arrays import SMALL, distinct, exact_array, product
from ahgm._geometry.lattice import connected_components

_STALLS_BEFORE_BLAND = 50  # pivots in a row that gain nothing, after which cycling is suspected
_ENTRIES_PER_CHUNK = 200_000  # of a pivot, between two looks at the deadline


class Simplex:
    """The tableau is at a vertex, which `maximize` moves. Check `feasible` first.

    Row r of the tableau is the equation tableau[r]·u = values[r], in which the basic variable
    basis[r] has the coefficient `divisor`.
    """

    def __init__(self, matrix: Matrix, beta: Sequence[int]) -> None:
        """Find a first vertex of a bounded polytope, by phase one of the simplex method."""
        self._width = len(matrix[0])
        self._tableau = exact_array(matrix) * np.array([[-1 if b < 0 else 1] for b in beta])
        self._values = np.array([abs(int(value)) for value in beta], object)
        self._divisor = 1
        # Artificial variables, numbered below 0, start as the basis and never return to it.
        self._basis = [-1 - row for row in range(len(beta))]
        self._optimize([0] * self._width, artificial_gain=-1)
        artificial_rows = [row for row, variable in enumerate(self._basis) if variable < 0]
        self.feasible = not any(self._values[artificial_rows])
        for row in artificial_rows if self.feasible else ():
            if len(entering := np.flatnonzero(self._tableau[row])):
                self._pivot(row, int(entering[0]))

    def vertex(self) -> list[mpq]:
        point = [mpq(0)] * self._width
        for variable, value in zip(self._basis, self._values, strict=True):
            if variable >= 0:
                point[variable] = mpq(value, self._divisor)
        return point

    @property
    def basis(self) -> list[int]:
        return [variable for variable in self._basis if variable >= 0]

    def maximize(self, gains: Sequence[int]) -> mpq:
        """Move to a vertex that maximizes gains · u, and return that maximum."""
        self._optimize(gains, artificial_gain=0)
        pairs = zip(self._basis, self._values, strict=True)
        return mpq(sum(gains[cell] * value for cell, value in pairs if cell >= 0), self._divisor)

    def value_range(self, form: Sequence[int]) -> tuple[mpq, mpq]:
        """Return the least and the largest value of form·u on the polytope."""
        return -self.maximize([-entry for entry in form]), self.maximize(form)

    def coordinate_ranges(self) -> list[tuple[mpq, mpq]]:
        cells = range(self._width)
        return [self.value_range([int(i == j) for j in cells]) for i in cells]

    def support(self) -> list[int]:
        """Return the cells that are positive somewhere: the least face of the cone that holds β."""
        positive = np.zeros(self._width, bool)
        while True:
            rows = [row for row, variable in enumerate(self._basis) if variable >= 0]
            positive[[self._basis[row] for row in rows if self._values[row]]] = True
            self._extend_support(positive, [row for row in rows if not positive[self._basis[row]]])
            if positive.all() or not self.maximize((1 - positive).tolist()):
                return [int(cell) for cell in np.flatnonzero(positive)]

    def components(self) -> list[list[int]]:
        """Return the `support` split into groups of cells that no circuit of A links.

        Once the basis spans the support, two cells are linked when they share a row of the tableau.
        """
        positive = np.zeros(self._width, bool)
        positive[self.support()] = True
        zero_rows = [
            row for row, cell in enumerate(self._basis) if cell >= 0 and not positive[cell]
        ]
        self._extend_support(positive, zero_rows)
        labels = connected_components((self._tableau != 0) & positive)
        return [np.flatnonzero(labels == label).tolist() for label in distinct(labels[positive])]

    def _extend_support(self, positive: np.ndarray, zero_rows: list[int]) -> None:
        """Mark in `positive` the further cells that can grow from a point where it holds.

        The basic variables of `zero_rows` are 0 and unmarked. Marked cells replace them where they
        can, and a cell can then grow unless that would make one of the rest negative.
        """
        for row in list(zero_rows):
            if len(entering := np.flatnonzero((self._tableau[row] != 0) & positive)):
                self._pivot(row, int(entering[0]))  # it moves no coordinate of the vertex
                zero_rows.remove(row)
        positive |= ~(self._tableau[zero_rows] > 0).any(axis=0)

    def _optimize(self, gains: Sequence[int], artificial_gain: int) -> None:
        """Pivot until no variable gains. Meanwhile the reduced gains are the tableau's last row."""
        basic_gains = [gains[v] if v >= 0 else artificial_gain for v in self._basis]
        reduced = np.array(gains, object) * self._divisor - product([basic_gains], self._tableau)[0]
        self._tableau = np.vstack((self._tableau, exact_array(reduced)))
        self._values = np.append(self._values, 0)
        try:
            stalls = 0
            while len(improving := np.flatnonzero(self._tableau[-1] > 0)):
                use_bland_rule = stalls > _STALLS_BEFORE_BLAND  # slower, but it cannot cycle
                entering = int(improving[0] if use_bland_rule else self._tableau[-1].argmax())
                column = self._tableau[:-1, entering]
                ratio, _, row = min(
                    (mpq(self._values[row], int(column[row])), self._basis[row], row)
                    for row in np.flatnonzero(column > 0).tolist()
                )
                stalls = stalls + 1 if ratio == 0 else 0
                self._pivot(row, entering)
        finally:
            self._tableau, self._values = self._tableau[:-1], self._values[:-1]

    def _pivot(self, row: int, entering: int) -> None:
        """Make `entering` the basic variable of a row, by Bareiss's fraction-free elimination."""
        if self._tableau[row, entering] < 0:
            self._tableau[row] *= -1
            self._values[row] *= -1
        tableau, values, divisor = self._tableau, self._values, self._divisor
        column = tableau[:, entering].copy()
        pivot = int(tableau[row, entering])
        changes = (column != 0) | (pivot != divisor)
        changes[row] = False
        rows = np.flatnonzero(changes)
        deadline.check()
        largest = 0
        chunk_size = max(1, _ENTRIES_PER_CHUNK // self._width)
        for start in range(0, len(rows), chunk_size):
            deadline.check()
            chunk = rows[start : start + chunk_size]
            updated = tableau[chunk] * pivot - column[chunk, None] * tableau[row]
            if divisor != 1:
                updated //= divisor
            tableau[chunk] = updated
            largest = max(largest, np.abs(updated).max())
        values[rows] = (values[rows] * pivot - column[rows].astype(object) * values[row]) // divisor
        if largest >= SMALL and tableau.dtype != object:
            self._tableau = tableau.astype(object)
        self._divisor = pivot
        self._basis[row] = entering
