"""Two results that are only written out, term by term: the matrix F'_T and the polynomial Z."""

import math
from collections.abc import Iterator
from functools import cache
from typing import Any, cast

from flint import fmpz

from ahgm._algebra import costs, polynomials, toric, weyl
from ahgm._algebra.macaulay_matrix import SystemPoint
from ahgm._algebra.rational_function import RationalFunction, constant, substitute, with_budget
from ahgm._base import deadline
from ahgm._base.budget import Budget, capped_float, require
from ahgm._base.inputs import Matrix, Vector
from ahgm._geometry import fibre, lattice
from ahgm._system import paths
from ahgm._system.pfaffians import PfaffianSystem
from ahgm._system.results import ExactMatrix, Monomials, exact_matrix
from ahgm._system.slices import read_slice

_TERMS_PER_CHUNK = 5000  # that FLINT takes in between two looks at the deadline
_HOPELESS_DEGREE = 10**9  # the estimate stops here, so that it is itself quick


def macaulay_matrix(system: PfaffianSystem, degree: int, point: SystemPoint) -> ExactMatrix:
    """Return F'_T for T = degree as a dense array, with its labels and the columns of S last."""
    macaulay = system.macaulay
    variables = len(point.x)
    dimension = len(macaulay.euler_operators)
    capped_degree = min(degree, _HOPELESS_DEGREE)
    row_count = capped_float(math.comb(variables + capped_degree, variables)) * dimension
    column_estimate = capped_float(system.rank * math.comb(dimension + capped_degree, dimension))
    cost = costs.macaulay_matrix(row_count, row_count * column_estimate)
    require(cost, system.budget, "The matrix")

    multipliers = [t for k in range(degree + 1) for t in toric.monomials_of_degree(variables, k)]
    labels = [(t, j) for j in macaulay.euler_operators for t in multipliers]
    sparse_rows = [macaulay.row(label, point) for label in labels]
    basis_columns = [macaulay.normal_form(s) for s in reversed(system.basis)]
    other_columns = set().union(*sparse_rows).difference(basis_columns)
    columns = sorted(other_columns, key=lambda m: (sum(m), m), reverse=True) + basis_columns
    index_of = {column: index for index, column in enumerate(columns)}
    zero = exact_matrix([[point.x[0] * 0]], system.budget)
    matrix = cast(ExactMatrix, zero.repeat(len(labels), 0).repeat(len(columns), 1))
    for i, row in enumerate(sparse_rows):
        matrix[i, [index_of[m] for m in row]] = exact_matrix([list(row.values())], system.budget)
    matrix.row_labels = labels
    matrix.column_labels = Monomials(columns)
    return matrix


def hypergeometric_polynomial(
    matrix: Matrix, beta: Vector, x: Any, budget: Budget
) -> RationalFunction:
    """Return Σ x^u / u! over the fibre, with the entries of x for the variables if it is given."""
    where = read_slice(matrix, [0] * len(matrix), x)
    points = []
    for point in _fibre_points(matrix, beta):
        points.append(point)
        factorial_bits = sum(u * math.log2(u + 1) for u in map(capped_float, point))
        deadline.require_memory(len(points) * (polynomials.BYTES_PER_TERM + factorial_bits / 2))
        if len(points) == 1:
            require(costs.factorials(factorial_bits), budget, "The polynomial")
    z = _sum_of_terms(points, weyl.variable_names(0, len(matrix[0])))
    if x is not None:
        ring = polynomials.ring_of(where.symbols)
        z = substitute(z, where.point.x) if where.symbols else constant(ring, z(*where.point.x))
    return with_budget(z, budget)


def _fibre_points(matrix: Matrix, beta: Vector) -> Iterator[Vector]:
    """Yield every u ≥ 0 with Au = β, by nested loops over the multiples of a kernel basis."""
    if (origin := paths.fibre_point(matrix, beta)) is None:
        return
    moves = lattice.kernel(lattice.lattice_of(matrix).matrix)
    moves = moves and lattice.lll_reduce(moves, (1,) * len(origin))[::-1]
    bounds = fibre.loop_bounds(moves) if moves else []

    def add_moves(point: Vector, depth: int) -> Iterator[Vector]:
        deadline.check()
        if depth < len(moves):
            for times in fibre.allowed_multiples(bounds[depth], point):
                yield from add_moves(lattice.moved(point, moves[depth], times), depth + 1)
        elif min(point) >= 0:
            yield point

    yield from add_moves(origin, 0)


def _sum_of_terms(points: list[Vector], names: list[str]) -> RationalFunction:
    """Return Σ x^u / u!. Over the least common multiple of the u!, it is in lowest terms."""
    ring = polynomials.ring_of(names)
    factorial = cache(fmpz.fac_ui)
    factorials = []
    denominator = fmpz(1)
    for point in points:
        deadline.check()
        factorials.append(math.prod(map(factorial, point)))
        denominator = denominator.lcm(factorials[-1])
    numerator = ring.constant(0)
    for start in range(0, len(points), _TERMS_PER_CHUNK):
        terms = {}
        for index in range(start, min(start + _TERMS_PER_CHUNK, len(points))):
            deadline.require_memory(len(points) * denominator.bit_length() / 4)
            terms[points[index]] = denominator // factorials[index]
        numerator += ring.from_dict(terms)
    return RationalFunction(numerator, ring.constant(denominator))
