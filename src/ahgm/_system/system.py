"""`System`: each method reads its arguments, sets the deadline, and passes the work on."""

from contextlib import AbstractContextManager
from typing import Any, Literal

import numpy as np
from gmpy2 import mpc, mpfr, mpz

from ahgm._algebra import toric, weyl
from ahgm._algebra.rational_function import RationalFunction, from_polynomial
from ahgm._base import deadline, inputs
from ahgm._base.budget import Budget
from ahgm._base.errors import InputError
from ahgm._base.inputs import Vector
from ahgm._base.jobs import Job
from ahgm._base.public import public
from ahgm._system import paths
from ahgm._system.basis import read_basis
from ahgm._system.contiguity import contiguity
from ahgm._system.pfaffians import PfaffianSystem
from ahgm._system.results import (
    Binomials,
    Contiguity,
    ExactMatrix,
    Monomials,
    Operators,
    Path,
    exact_matrix,
    operator_list,
)
from ahgm._system.slices import read_slice
from ahgm._system.term_by_term import hypergeometric_polynomial, macaulay_matrix
from ahgm._system.transport import transport


@public
class System:
    """The A-hypergeometric system H_A(c) of an integer matrix.

    Indices count from 0, and the names c1, x1, ∂1 in symbolic results count from 1. The term order
    is graded reverse lexicographic with ∂1 > ∂2 > …. A row of A that depends on earlier rows gives
    no Euler operator.

    An entry of `beta` or `x` is a number, or a rational function of symbols as text or in SymPy,
    such as "1 + eps". A vector that is left out is c1, c2, … or x1, x2, ….

    Parameters
    ----------
    A : array_like of int, shape (d, n)
    basis : array_like of int, shape (rank, n), optional
        Exponents of the monomials S to use instead of the standard ones. It is checked.
    budget : Budget, optional
        For each call, and for printing each result.

    Examples
    --------
    >>> s = ahgm.System([[1, 1, 1, 1], [0, 1, 0, 1], [0, 0, 1, 1]])
    >>> s.rank, s.standard_monomials()
    (2, (1, ∂4))
    """

    def __init__(self, A: Any, basis: Any = None, *, budget: Budget | None = None) -> None:
        self._budget = Job.of({"budget": budget}).budget
        with self._within("The basis"):
            self._matrix = inputs.matrix(A)
            if not any(map(any, self._matrix)):
                raise InputError("A is zero")
            given = None if basis is None else read_basis(self._matrix, basis)
            self._system = PfaffianSystem(self._matrix, given, self._budget)
            if given is not None:
                self.standard_monomials()  # a set that is no basis is refused at once

    def __repr__(self) -> str:
        rows = (", ".join(str(mpz(entry)) for entry in row) for row in self._matrix)
        return f"System([[{'], ['.join(rows)}]])"

    def __getstate__(self) -> tuple[Any, ...]:
        return self._matrix, self._system.given_basis, self._budget

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        self._matrix, _, self._budget = state
        self._system = PfaffianSystem(*state)

    @property
    def rank(self) -> int:
        """Return the holonomic rank at generic c: the normalized volume of conv(0, A)."""
        with self._within("The volume"):
            return self._system.rank

    def is_normal(self) -> bool:
        """Return whether every point of the lattice of A in its cone is a sum of columns."""
        with self._within("The Hilbert basis"):
            return self._system.is_normal

    def toric_basis(self) -> Binomials:
        """Return the reduced Gröbner basis of the toric ideal, as (leading, trailing) exponents."""
        with self._within("The toric basis"):
            return Binomials(toric.toric_basis(self._matrix))

    def standard_monomials(self) -> Monomials:
        """Return the basis S as exponent tuples, 1 first. It needs no Gröbner basis of H_A(c)."""
        with self._within("The basis"):
            return Monomials(self._system.basis)

    def macaulay_matrix(
        self, degree: int | None = None, beta: Any = None, x: Any = None
    ) -> ExactMatrix:
        """Return F'_T for T = `degree`, by default the least that fixes every Pfaffian matrix.

        `row_labels` holds (t, j) for ∂^t (E_j − c_j), and `column_labels` the monomials, with S
        last and reversed.
        """
        with self._within("The matrix"):
            point = read_slice(self._matrix, beta, x).point
            degree = (
                self._system.least_degree() if degree is None else inputs.count(degree, "degree")
            )
            return macaulay_matrix(self._system, degree, point)

    def pfaffian(
        self,
        i: int,
        beta: Any = None,
        x: Any = None,
        method: Literal["auto", "macaulay", "groebner"] = "auto",
    ) -> ExactMatrix:
        """Return P_i with ∂_i S = P_i S, so that Y(β − a_i) = P_i Y(β) for Y = S·Z.

        `method` is "macaulay" (elimination, modulo primes where that is faster), "groebner"
        (normal forms), or "auto".
        """
        with self._within("The Pfaffian matrix"):
            inputs.choice(method, "method", ("auto", "macaulay", "groebner"))
            cell = self._read_column_index(i)
            where = read_slice(self._matrix, beta, x)
            return exact_matrix(self._system.pfaffian(cell, where, method), self._budget)

    def singular_polynomial(self, beta: Any = None, x: Any = None) -> RationalFunction:
        """Return the least common denominator of all P_i. `factors()` lists its factors."""
        with self._within("The singular polynomial"):
            where = read_slice(self._matrix, beta, x)
            return from_polynomial(self._system.singular_polynomial(where), self._budget)

    def contiguity(self, i: int, x: Any = None) -> Contiguity:
        """Return the matrices between Y(β) and Y(β − a_i), and the b-function, in c1, c2, ….

        `down` is P_i, and `up @ down` is `b_function` times the identity.
        """
        with self._within("The contiguity relation"):
            cell = self._read_column_index(i)
            return contiguity(self._system, cell, read_slice(self._matrix, None, x))

    def polynomial(self, beta: Any, x: Any = None) -> RationalFunction:
        """Return Z(β; x) for an integer β, as a polynomial in x1, x2, … that has `terms()`."""
        with self._within("The polynomial"):
            beta = self._read_integers(beta, "beta")
            return hypergeometric_polynomial(self._matrix, beta, x, self._budget)

    def transport(
        self, beta: Any, points: Any, values: Any, digits: int = 15
    ) -> list[mpfr] | list[mpc]:
        """Return S•f at the last point, for the solution f that has S•f = `values` at the first.

        Parameters
        ----------
        beta : array_like of rationals, shape (d,)
        points : array_like, shape (m, n)
            Real or complex values of x, which straight pieces join.
        values : array_like, shape (rank,)
            Real or complex, and taken as exact.
        digits : int
            The significant digits that are proved in each result.

        Returns
        -------
        list of gmpy2.mpfr, or of gmpy2.mpc if any input is complex
        """
        with self._within("The transport"):
            return transport(self._system, beta, points, values, digits)

    def decompose(self, direction: Any) -> Vector:
        """Return the h ≥ 0 with Ah = `direction` and the least total, by integer programming."""
        with self._within("The integer program"):
            return paths.decompose(self._matrix, self._read_integers(direction, "direction"))

    def recurrence(self, beta: Any, direction: Any, x: Any = None) -> ExactMatrix:
        """Return R over Q(k) with Y(k − 1) = R(k) Y(k) for Y(k) = (S·Z)(β + k·direction; x).

        `R(3)` is a matrix of rationals. The symbols of β and x are further variables after k.
        """
        with self._within("The recurrence"):
            step = self.decompose(direction)
            start = read_slice(self._matrix, beta, x, step_symbol="k")
            rows, guard = self._system.recurrence(step, start)
            return exact_matrix(rows, self._budget, guard)

    def groebner_basis(self, early_stop: bool = True) -> Operators:
        """Return the reduced Gröbner basis of H_A(c) in Q(c, x)⟨∂⟩, with monic elements.

        With `early_stop`, Buchberger's algorithm ends once `rank` standard monomials are left.
        """
        with self._within("The Gröbner basis"):
            basis = self._system.groebner if early_stop else weyl.GroebnerBasis(self._matrix, None)
            return operator_list(basis.operators(), self._budget)

    def path(self, beta: Any) -> Path:
        """Return the path from β toward 0 on which β − Au stays in N A for every ∂^u in S."""
        with self._within("The path"):
            start = self._read_integers(beta, "beta")
            return paths.greedy_path(self._matrix, self._system.basis, start)

    def nonnegative(self, beta: Any) -> tuple[np.ndarray, Vector]:
        """Return a matrix A' without negative entries, and the β' that gives the same fibre."""
        with self._within("The shift"):
            beta = self._read_integers(beta, "beta")
            matrix, shifted = paths.shift_to_nonnegative(self._matrix, beta)
        return np.array(matrix, object), shifted

    def _within(self, what: str) -> AbstractContextManager[None]:
        return deadline.within(self._budget, what)

    def _read_column_index(self, i: Any) -> int:
        cell = inputs.integer(i, "i")
        width = len(self._matrix[0])
        if not 0 <= cell < width:
            raise InputError(
                f"i is {inputs.shown(cell)}, but the columns of A are 0 to {width - 1}"
            )
        return cell

    def _read_integers(self, value: Any, name: str) -> Vector:
        return inputs.vector(value, name, inputs.integer, len(self._matrix), "rows")
