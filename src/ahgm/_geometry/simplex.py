"""Exact linear programming on the polytope {u ≥ 0 : Au = β}.

A float solver cannot say whether β of size 10^12 lies on a face, so this is the simplex method on
an integer tableau: every entry is a minor of (A | β), and every division is exact.
"""

from collections.abc import Sequence

from flint import fmpz, fmpz_mat
from gmpy2 import mpq

from ahgm._base import deadline
from ahgm._base.inputs import Matrix

_STALLS_BEFORE_BLAND = 20


class Simplex:
    """A vertex of a bounded polytope, moved by `maximize`. Check `feasible` first."""

    def __init__(self, matrix: Matrix, beta: Sequence[int]) -> None:
        self._width = len(matrix[0])
        rows = [
            [*row, value] if value >= 0 else [-entry for entry in (*row, value)]
            for row, value in zip(matrix, beta, strict=True)
        ]
        self._tableau = fmpz_mat(rows)
        self._divisor = fmpz(1)
        # Artificial variables, numbered below 0, start as the basis and never return to it.
        self._basis = [-1 - row for row in range(len(rows))]
        self._optimize([0] * self._width, artificial_gain=-1)
        left = [row for row, variable in enumerate(self._basis) if variable < 0]
        self.feasible = not any(self._tableau[row, self._width] for row in left)
        for row in left if self.feasible else ():
            entering = next((j for j in range(self._width) if self._tableau[row, j]), None)
            if entering is not None:
                self._pivot(row, entering)

    def vertex(self) -> list[mpq]:
        """The current vertex."""
        point = [mpq(0)] * self._width
        for row, variable in enumerate(self._basis):
            if variable >= 0:
                point[variable] = mpq(int(self._tableau[row, self._width]), int(self._divisor))
        return point

    @property
    def basis(self) -> list[int]:
        """The basic coordinates of the current vertex."""
        return [variable for variable in self._basis if variable >= 0]

    def maximize(self, gains: Sequence[int]) -> mpq:
        """Move to a vertex that maximizes gains · u, and return that maximum."""
        self._optimize(gains, artificial_gain=0)
        return sum((gain * u for gain, u in zip(gains, self.vertex(), strict=True)), mpq(0))

    def span(self, form: Sequence[int]) -> tuple[mpq, mpq]:
        """The least and the largest value of a form."""
        return -self.maximize([-entry for entry in form]), self.maximize(form)

    def support(self) -> list[int]:
        """The coordinates that are positive somewhere: the least face of the cone that holds β."""
        seen = {i for i, u in enumerate(self.vertex()) if u}
        if len(seen) == len(self.basis):
            return list(range(self._width))
        while self.maximize([int(i not in seen) for i in range(self._width)]):
            seen.update(i for i, u in enumerate(self.vertex()) if u)
        return sorted(seen)

    def _optimize(self, gains: Sequence[int], artificial_gain: int) -> None:
        stalls = 0
        objective = fmpz_mat([[*gains, 0]])
        while True:
            basic = [gains[v] if v >= 0 else artificial_gain for v in self._basis]
            reduced = (objective * self._divisor - fmpz_mat([basic]) * self._tableau).entries()
            improving = [j for j in range(self._width) if reduced[j] > 0]
            if not improving:
                return
            bland = stalls > _STALLS_BEFORE_BLAND  # slower, but it cannot cycle
            entering = improving[0] if bland else max(improving, key=reduced.__getitem__)
            ratio, _, row = min(
                (mpq(int(self._tableau[row, self._width]), int(entry)), variable, row)
                for row, variable in enumerate(self._basis)
                if (entry := self._tableau[row, entering]) > 0
            )
            stalls = stalls + 1 if ratio == 0 else 0
            self._pivot(row, entering)

    def _pivot(self, row: int, entering: int) -> None:
        deadline.check()
        tableau, height = self._tableau, len(self._basis)
        pivot = tableau[row, entering]
        column = fmpz_mat(height, 1, [tableau[i, entering] for i in range(height)])
        column[row, 0] = pivot - self._divisor  # leaves the pivot row as it is
        picker = fmpz_mat(1, height)
        picker[0, row] = 1
        updated = tableau * pivot - column * (picker * tableau)
        self._tableau = updated / (self._divisor if pivot > 0 else -self._divisor)
        self._divisor = abs(pivot)
        self._basis[row] = entering
