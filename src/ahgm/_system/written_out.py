"""Two results that are only written out, term by term: the matrix F'_T and the polynomial Z."""

import math
from collections.abc import Iterator
from functools import cache
from typing import Any, cast

from flint import fmpz

from ahgm._algebra import costs, polynomials, weyl
from ahgm._algebra.macaulay_matrix import Point
from ahgm._algebra.moment_form import exponents
from ahgm._algebra.rational_function import RationalFunction, constant, substitute, with_budget
from ahgm._base import deadline
from ahgm._base.budget import Budget, require, size
from ahgm._base.inputs import Matrix, Vector
from ahgm._geometry import fibre, lattice
from ahgm._system import paths
from ahgm._system.pfaffians import Pfaffians
from ahgm._system.points import slice_of
from ahgm._system.results import ExactMatrix, Monomials, exact_matrix

_TERMS_A_CHUNK = 5000


def macaulay_matrix(system: Pfaffians, degree: int, point: Point) -> ExactMatrix:
    """F'_T with its labels."""
    rows, width, capped = system.rows, len(point.x), min(degree, 10**9)
    dimension = len(rows.operators)
    height = size(math.comb(width + capped, width)) * dimension
    entries = height * size(system.rank * math.comb(dimension + capped, dimension))
    require(costs.macaulay_matrix(height, entries), system.budget, "The matrix")
    multipliers = [t for total in range(degree + 1) for t in exponents(width, total)]
    labels = [(t, j) for j in rows.operators for t in multipliers]
    sparse = [rows.row(label, point) for label in labels]
    last = [rows.normal_form(s) for s in reversed(system.basis)]
    others = set().union(*sparse).difference(last)
    columns = sorted(others, key=lambda monomial: (sum(monomial), monomial), reverse=True) + last
    places = {column: place for place, column in enumerate(columns)}
    zero = exact_matrix([[point.x[0] * 0]], system.budget)
    matrix = cast(ExactMatrix, zero.repeat(len(labels), 0).repeat(len(columns), 1))
    for index, row in enumerate(sparse):
        matrix[index, [places[c] for c in row]] = exact_matrix([list(row.values())], system.budget)
    matrix.row_labels, matrix.column_labels = labels, Monomials(columns)
    return matrix


def polynomial(matrix: Matrix, beta: Vector, x: Any, budget: Budget) -> RationalFunction:
    """Σ x^u / u! over the fibre, with the entries of x for the variables if it is given."""
    where = slice_of(matrix, [0] * len(matrix), x)
    points = []
    for point in _fibre(matrix, beta):
        points.append(point)
        bits = sum(size(u) * math.log2(size(u) + 1) for u in point)
        deadline.require_memory(len(points) * (polynomials.BYTES_A_TERM + bits / 2))
        if len(points) == 1:
            require(costs.factorials(bits), budget, "The polynomial")
    z = _sum_of_terms(points, weyl.variable_names(0, len(matrix[0])))
    if x is not None:
        ring = polynomials.ring_of(where.symbols)
        z = substitute(z, where.point.x) if where.symbols else constant(ring, z(*where.point.x))
    return with_budget(z, budget)


def _fibre(matrix: Matrix, beta: Vector) -> Iterator[Vector]:
    if (origin := paths.some_point(matrix, beta)) is None:
        return
    moves = lattice.kernel(lattice.lattice_of(matrix).matrix)
    moves = moves and lattice.shortened(moves, (1,) * len(origin))[::-1]
    bounds = fibre.loop_bounds(moves) if moves else []

    def below(point: Vector, loop: int) -> Iterator[Vector]:
        deadline.check()
        if loop < len(moves):
            for times in fibre.multiples(bounds[loop], point):
                yield from below(lattice.moved(point, moves[loop], times), loop + 1)
        elif min(point) >= 0:
            yield point

    yield from below(origin, 0)


def _sum_of_terms(points: list[Vector], names: list[str]) -> RationalFunction:
    """Over the least common multiple of the u!, the numerators have no common factor."""
    ring, factorial, common = polynomials.ring_of(names), cache(fmpz.fac_ui), fmpz(1)
    products = []
    for point in points:
        deadline.check()
        products.append(math.prod(map(factorial, point)))
        common = common.lcm(products[-1])
    above = ring.constant(0)
    for start in range(0, len(points), _TERMS_A_CHUNK):
        terms = {}
        for index in range(start, min(start + _TERMS_A_CHUNK, len(points))):
            deadline.require_memory(len(points) * common.bit_length() / 4)
            terms[points[index]] = common // products[index]
        above += ring.from_dict(terms)
    return RationalFunction(above, ring.constant(common))
