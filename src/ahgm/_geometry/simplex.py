"""Exact linear programming on the polytope {u ≥ 0 : Au = β}.

A float solver cannot say whether β of size 10^12 lies on a face, so this is the simplex method on
an integer tableau: every entry is a minor of (A | β), and every division is exact. The minors of A
are machine integers for as long as they are small, and a pivot that keeps the determinant touches
only the rows in which its column is not zero.
"""

from collections.abc import Sequence

import numpy as np
from gmpy2 import mpq

from ahgm._base import deadline
from ahgm._base.inputs import Matrix
from ahgm._geometry.integer_arrays import SMALL, exact_array, product
from ahgm._geometry.lattice import connected_components

_STALLS_BEFORE_BLAND = 50
_ENTRIES_A_CHUNK = 200_000


class Simplex:
    """A vertex of a bounded polytope, moved by `maximize`. Check `feasible` first."""

    def __init__(self, matrix: Matrix, beta: Sequence[int]) -> None:
        self._width = len(matrix[0])
        self._tableau = exact_array(matrix) * np.array([[-1 if b < 0 else 1] for b in beta])
        self._values = np.array([abs(int(value)) for value in beta], object)
        self._divisor = 1
        # Artificial variables, numbered below 0, start as the basis and never return to it.
        self._basis = [-1 - row for row in range(len(beta))]
        self._optimize([0] * self._width, artificial_gain=-1)
        left = [row for row, variable in enumerate(self._basis) if variable < 0]
        self.feasible = not any(self._values[left])
        for row in left if self.feasible else ():
            if len(entering := np.flatnonzero(self._tableau[row])):
                self._pivot(row, int(entering[0]))

    def vertex(self) -> list[mpq]:
        """The current vertex."""
        point = [mpq(0)] * self._width
        for variable, value in zip(self._basis, self._values, strict=True):
            if variable >= 0:
                point[variable] = mpq(value, self._divisor)
        return point

    @property
    def basis(self) -> list[int]:
        """The basic coordinates of the current vertex."""
        return [variable for variable in self._basis if variable >= 0]

    def maximize(self, gains: Sequence[int]) -> mpq:
        """Move to a vertex that maximizes gains · u, and return that maximum."""
        self._optimize(gains, artificial_gain=0)
        pairs = zip(self._basis, self._values, strict=True)
        return mpq(sum(gains[cell] * value for cell, value in pairs if cell >= 0), self._divisor)

    def value_range(self, form: Sequence[int]) -> tuple[mpq, mpq]:
        """The least and the largest value of a form."""
        return -self.maximize([-entry for entry in form]), self.maximize(form)

    span = value_range  # ALIAS

    def support(self) -> list[int]:
        """The coordinates that are positive somewhere: the least face of the cone that holds β."""
        seen = np.zeros(self._width, bool)
        while True:
            rows = [row for row, variable in enumerate(self._basis) if variable >= 0]
            seen[[self._basis[row] for row in rows if self._values[row]]] = True
            self._close(seen, [row for row in rows if not seen[self._basis[row]]])
            if seen.all() or not self.maximize((1 - seen).tolist()):
                return [int(cell) for cell in np.flatnonzero(seen)]

    def components(self) -> list[list[int]]:
        """The `support` in groups that share no kernel vector: those that share a row here."""
        seen = np.zeros(self._width, bool)
        seen[self.support()] = True
        rows = [row for row, cell in enumerate(self._basis) if cell >= 0 and not seen[cell]]
        self._close(seen, rows)
        group = connected_components((self._tableau != 0) & seen)
        firsts = sorted(set(group[seen].tolist()))  # np.unique would import numpy.ma, in 20 ms
        return [np.flatnonzero(group == first).tolist() for first in firsts]

    def _close(self, seen: np.ndarray, rows: list[int]) -> None:
        """Mark what can grow from a point that is positive on `seen`; `rows` are 0 there."""
        for row in list(rows):
            if len(entering := np.flatnonzero((self._tableau[row] != 0) & seen)):
                self._pivot(row, int(entering[0]))  # it moves no coordinate of the vertex
                rows.remove(row)
        seen |= ~(self._tableau[rows] > 0).any(axis=0)

    def _optimize(self, gains: Sequence[int], artificial_gain: int) -> None:
        basic = [gains[v] if v >= 0 else artificial_gain for v in self._basis]
        reduced = np.array(gains, object) * self._divisor - product([basic], self._tableau)[0]
        self._tableau = np.vstack((self._tableau, exact_array(reduced)))
        self._values = np.append(self._values, 0)
        try:
            stalls = 0
            while len(improving := np.flatnonzero(self._tableau[-1] > 0)):
                bland = stalls > _STALLS_BEFORE_BLAND  # slower, but it cannot cycle
                entering = int(improving[0] if bland else self._tableau[-1].argmax())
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
        if self._tableau[row, entering] < 0:
            self._tableau[row] *= -1
            self._values[row] *= -1
        tableau, values, divisor = self._tableau, self._values, self._divisor
        column, pivot = tableau[:, entering].copy(), int(tableau[row, entering])
        changing = (column != 0) | (pivot != divisor)
        changing[row] = False
        rows, largest = np.flatnonzero(changing), 0
        deadline.check()
        chunk = max(1, _ENTRIES_A_CHUNK // self._width)
        for some in (rows[start : start + chunk] for start in range(0, len(rows), chunk)):
            deadline.check()
            updated = tableau[some] * pivot - column[some, None] * tableau[row]
            tableau[some] = updated = updated if divisor == 1 else updated // divisor
            largest = max(largest, np.abs(updated).max())
        values[rows] = (values[rows] * pivot - column[rows].astype(object) * values[row]) // divisor
        if largest >= SMALL and tableau.dtype != object:
            self._tableau = tableau.astype(object)
        self._divisor, self._basis[row] = pivot, entering
