"""`System`: the public face of the algebra."""

import math
from collections.abc import Sequence
from functools import reduce
from typing import Any

import numpy as np
from flint import fmpq_mat, fmpz_mat, fmpz_mpoly
from gmpy2 import mpq

from ahgm._algebra import toric, weyl
from ahgm._algebra.echelon import divided
from ahgm._algebra.macaulay_matrix import MacaulayMatrix, Point, residues
from ahgm._algebra.moment_form import exponents
from ahgm._algebra.rational_function import (
    RationalFunction,
    generators,
    parts,
    quotient,
    substituted,
)
from ahgm._algebra.relations import from_flint
from ahgm._base import inputs
from ahgm._base.budget import Budget, Cost, require, size
from ahgm._base.caching import cached_property
from ahgm._base.errors import InputError
from ahgm._base.inputs import Vector, Weights
from ahgm._base.jobs import Job
from ahgm._base.public import public
from ahgm._exact.general.macaulay_recurrence import elimination_cost, least_cost, least_rank
from ahgm._geometry import lattice
from ahgm._geometry.normaliz import Cone
from ahgm._geometry.polytope import polytope_of
from ahgm._system import paths
from ahgm._system.basis import border, checked_basis, found_basis, require_basis_at
from ahgm._system.connection import Connection
from ahgm._system.results import (
    Binomials,
    ExactMatrix,
    Monomials,
    Operator,
    Operators,
    Path,
    exact_matrix,
)


@public
class System:
    """The A-hypergeometric system H_A(c) of an integer matrix.

    Indices count from 0, and the names c1, x1, ∂1 in symbolic results count from 1. The term order
    is graded reverse lexicographic with ∂1 > ∂2 > …. A row of A that depends on earlier rows gives
    no Euler operator.

    Parameters
    ----------
    A : array_like of int, shape (d, n)
    basis : array_like of int, shape (rank, n), optional
        Exponents of the monomials S to use instead of the standard ones. It is checked.
    budget : Budget, optional

    Examples
    --------
    >>> s = ahgm.System([[1, 1, 1, 1], [0, 1, 0, 1], [0, 0, 1, 1]])
    >>> s.rank, s.standard_monomials()
    (2, (1, ∂4))
    """

    def __init__(self, A: Any, basis: Any = None, *, budget: Budget | None = None) -> None:
        self._matrix = inputs.matrix(A)
        self._budget = Job.of({"budget": budget}).budget
        if not any(map(any, self._matrix)):
            raise InputError("A is zero")
        self._inner = lattice.lattice_of(self._matrix).matrix
        self._names = weyl.variable_names(len(self._matrix), len(self._matrix[0]))
        self._given = basis
        self._pfaffians: dict[int, list[list[RationalFunction]]] = {}
        if basis is not None:
            self.standard_monomials()

    def __repr__(self) -> str:
        return f"System({[list(row) for row in self._matrix]})"

    @cached_property
    def rank(self) -> int:
        """The holonomic rank at generic c: the normalized volume of conv(0, A) in its lattice."""
        require(least_cost(least_rank(self._inner)), self._budget, "The volume")
        return polytope_of(self._inner).volume

    def is_normal(self) -> bool:
        """Whether every point of the lattice of A in its cone is a sum of columns."""
        require(
            Cost(1e-6 * size(self.rank), 100 * size(self.rank)), self._budget, "The Hilbert basis"
        )
        return bool(Cone(cone=lattice.transposed(self._inner)).get("IsIntegrallyClosed"))

    def toric_basis(self) -> Binomials:
        """The reduced Gröbner basis of the toric ideal, as pairs (leading, trailing exponent)."""
        return Binomials(self._rows.binomials)

    def standard_monomials(self) -> Monomials:
        """The basis S as exponent tuples, found with no Gröbner basis of H_A(c). 1 comes first."""
        return Monomials(self._basis)

    def macaulay_matrix(
        self, degree: int | None = None, beta: Any = None, x: Any = None
    ) -> ExactMatrix:
        """F'_T for T = `degree`, by default the least that determines every Pfaffian matrix.

        It is symbolic in whichever of c and x is not given. `row_labels` holds (t, j) for
        ∂^t (E_j − c_j), and `column_labels` the monomials, with S last and reversed.
        """
        rows, width = self._rows, len(self._matrix[0])
        point, _ = self._point(beta, x)
        if degree is None:
            found = rows.least_degree(border(self._basis), residues(self._generic), self._basis)
            assert found is not None
            degree = found[0]
        degree = inputs.count(degree, "degree")
        height = size(math.comb(width + min(degree, 10**9), width)) * len(rows.operators)
        entries = height * size(
            self.rank * math.comb(len(self._inner) + min(degree, 10**9), len(self._inner))
        )
        require(Cost(2e-4 * height + 1e-7 * entries, 8 * entries), self._budget, "The matrix")
        multipliers = [t for total in range(degree + 1) for t in exponents(width, total)]
        labels = [(t, j) for j in rows.operators for t in multipliers]
        sparse = [rows.row(label, point) for label in labels]
        last = [rows.normal_form(s) for s in reversed(self._basis)]
        others = set().union(*sparse).difference(last)
        columns = (
            sorted(others, key=lambda monomial: (sum(monomial), monomial), reverse=True) + last
        )
        zero = point.x[0] * 0
        matrix = exact_matrix([[row.get(column, zero) for column in columns] for row in sparse])
        matrix.row_labels, matrix.column_labels = labels, Monomials(columns)
        return matrix

    def pfaffian(
        self, i: int, beta: Any = None, x: Any = None, method: str = "auto"
    ) -> ExactMatrix:
        """P_i with ∂_i S = P_i S, so that Y(β − a_i) = P_i Y(β) for Y = S·Z.

        It is symbolic in whichever of c and x is not given. `method` is "macaulay", "groebner"
        (normal forms), or "auto": the former where x is given.
        """
        inputs.choice(method, "method", ("auto", "macaulay", "groebner"))
        i, width = inputs.integer(i, "i"), len(self._matrix[0])
        if not 0 <= i < width:
            raise InputError(f"i is {inputs.shown(i)}, but the columns of A are 0 to {width - 1}")
        point, sample = self._point(beta, x)
        served = self._require_basis_at(sample)
        numeric = beta is not None and x is not None
        targets = [toric.times_variable(s, i) for s in self._basis]
        if method == "groebner" or (method == "auto" and x is None):
            symbolic, values = exact_matrix(self._by_normal_forms(i)), point.c + point.x
            if numeric or (beta is None and x is None):
                return symbolic(*values) if numeric else symbolic
            return exact_matrix([[substituted(e, values) for e in row] for row in symbolic])
        if numeric and served:
            connection = Connection(self._matrix, point.x)
            above, below = (
                connection.rows(monomials, point.c) for monomials in (targets, self._basis)
            )
            return exact_matrix(
                [list(map(from_flint, row)) for row in (above * below.inv()).tolist()]
            )
        return exact_matrix(self._rows.coordinates(targets, point, sample, self._basis))

    def singular_polynomial(self) -> RationalFunction:
        """The least common denominator of all P_i. It prints factored; `factors()` lists them."""
        rows = (row for i in range(len(self._matrix[0])) for row in self._by_normal_forms(i))
        common = reduce(_lcm, (parts(entry)[1] for row in rows for entry in row))
        return quotient(common.primitive()[1], common**0)

    def decompose(self, direction: Any) -> Vector:
        """The h ≥ 0 with Ah = `direction` that has the least total, by integer programming."""
        return paths.decomposition(self._matrix, self._integers(direction, "direction"))

    def recurrence(self, beta: Any, direction: Any, x: Any = None) -> ExactMatrix:
        """R over Q(k) with Y(k − 1) = R(k) Y(k) for Y(k) = (S·Z)(β + k·direction; x).

        `R(3)` is a matrix of rationals. Without x, the weights are further variables after k.
        """
        step = self.decompose(direction)
        start, slope = self._parameters(beta), lattice.apply(self._matrix, step)
        work = size(sum(step)) ** 3 * size(self.rank) ** 3
        require(Cost(1e-7 * work, work), self._budget, "The recurrence")
        k, *symbols = generators(["k", *(self._names[len(start) :] if x is None else ())])
        weights = self._generic.x if x is None else self._weights(x)
        sample = Point(lattice.moved(start, slope, self._generic.x[0] + mpq(1, 7)), weights)
        served = self._require_basis_at(sample)
        if served and x is not None:
            along = Connection(self._matrix, weights).along(self._basis, step, start)
            return exact_matrix(divided(*(_in_powers_of(k, matrix) for matrix in along)))
        line = Point(lattice.moved(start, slope, k), tuple(symbols or (k * 0 + w for w in weights)))
        targets = [lattice.moved(s, step) for s in self._basis]
        matrix = exact_matrix(self._rows.coordinates(targets, line, sample, self._basis))
        if not served:  # on such a line the rank can jump at a k that is no pole of R
            matrix._guard = lambda at, *given: self._require_basis_at(
                Point(
                    lattice.moved(start, slope, inputs.rational(at, "k")), self._weights(given or x)
                )
            )
        return matrix

    def groebner_basis(self, early_stop: bool = True) -> Operators:
        """The reduced Gröbner basis of H_A(c) in Q(c, x)⟨∂⟩, with monic elements.

        With `early_stop`, Buchberger's algorithm ends once `rank` standard monomials are left.
        """
        basis = (
            self._groebner if early_stop else weyl.GroebnerBasis(self._matrix, None, self._budget)
        )
        return Operators(map(Operator, basis.operators()))

    def path(self, beta: Any) -> Path:
        """The path from β toward 0 on which β − Au stays in N A for every ∂^u in S."""
        return Path(*paths.descent(self._matrix, self._basis, self._integers(beta, "beta")))

    def nonnegative(self, beta: Any) -> tuple[np.ndarray, Vector]:
        """A matrix A' without negative entries, and the β' for which it has the same fibre."""
        matrix, shifted = paths.nonnegative(self._matrix, self._integers(beta, "beta"))
        return np.array(matrix, object), shifted

    @cached_property
    def _basis_and_point(self) -> tuple[list[Vector], Point]:
        require(least_cost(self.rank), self._budget, "The basis")
        require(elimination_cost(polytope_of(self._inner)), self._budget, "The basis")
        if self._given is None:
            return found_basis(self._matrix)
        return checked_basis(self._matrix, self.rank, self._given)

    @property
    def _basis(self) -> list[Vector]:
        return self._basis_and_point[0]

    @property
    def _generic(self) -> Point:
        return self._basis_and_point[1]

    @cached_property
    def _rows(self) -> MacaulayMatrix:
        return MacaulayMatrix(self._matrix, self._budget)

    @cached_property
    def _groebner(self) -> weyl.GroebnerBasis:
        require(least_cost(self.rank), self._budget, "The Gröbner basis")
        return weyl.GroebnerBasis(self._matrix, self.rank, self._budget)

    def _by_normal_forms(self, i: int) -> list[list[RationalFunction]]:
        if i not in self._pfaffians:
            groebner = self._groebner
            rows = [groebner.normal_form(toric.times_variable(s, i)) for s in self._basis]
            if self._basis != groebner.basis:
                rows = divided(rows, list(map(groebner.normal_form, self._basis)))
            self._pfaffians[i] = rows
        return self._pfaffians[i]

    def _require_basis_at(self, point: Point) -> bool:
        return require_basis_at(self._matrix, self._basis, point, self._budget)

    def _integers(self, value: Any, name: str) -> Vector:
        return inputs.vector(value, name, inputs.integer, len(self._matrix), "rows")

    def _weights(self, x: Any) -> Weights:
        return inputs.vector(x, "x", inputs.rational, len(self._matrix[0]), "columns")

    def _parameters(self, beta: Any) -> Weights:
        values = inputs.vector(beta, "beta", inputs.rational, len(self._matrix), "rows")
        beside = [
            (*row, c) for row, c in zip(self._matrix, lattice.cleared(values)[0], strict=True)
        ]
        if fmpz_mat(beside).rank() > len(self._inner):
            raise InputError(
                "beta breaks a linear relation among the rows of A, so the system is 0"
            )
        return values

    def _point(self, beta: Any, x: Any) -> tuple[Point, Point]:
        """c and x in one field, symbolic where not given; and a rational point like them."""
        height = len(self._matrix)
        sample = Point(
            self._generic.c if beta is None else self._parameters(beta),
            self._generic.x if x is None else self._weights(x),
        )
        wanted = self._names[:height] * (beta is None) + self._names[height:] * (x is None)
        if not wanted:
            return sample, sample
        symbols = dict(zip(wanted, generators(wanted), strict=True))
        zero = symbols[wanted[0]] * 0
        pairs = zip(self._names, sample.c + sample.x, strict=True)
        values = tuple(symbols.get(name, zero + number) for name, number in pairs)
        return Point(values[:height], values[height:]), sample


def _lcm(one: fmpz_mpoly, other: fmpz_mpoly) -> fmpz_mpoly:
    return one * (other / one.gcd(other))


def _in_powers_of(
    k: RationalFunction, matrices: Sequence[fmpq_mat]
) -> list[list[RationalFunction]]:
    total: Any = sum(
        np.array([list(map(from_flint, row)) for row in matrix.tolist()], object) * k**power
        for power, matrix in enumerate(matrices)
    )
    return list(map(list, total))
