"""The contiguity relations of a column a: down = P, and up = b P⁻¹ with the b-function b.

For normal A, b = Π_F Π_{0 ≤ m < F(a)} (F(c) − m) over the primitive facet forms F of the cone.
Otherwise b collects the denominators of P⁻¹ that are parallel to a facet.
"""

import math
from collections.abc import Sequence

import numpy as np
from flint import fmpq_mat
from gmpy2 import mpq

from ahgm._algebra import polynomials
from ahgm._algebra.echelon import right_divide
from ahgm._algebra.rational_function import RationalFunction, numerator_and_denominator, with_budget
from ahgm._algebra.relations import from_flint
from ahgm._geometry import lattice
from ahgm._system.pfaffians import Pfaffians
from ahgm._system.points import Slice
from ahgm._system.results import Contiguity, exact_matrix


def contiguity(system: Pfaffians, cell: int, where: Slice) -> Contiguity:
    """The relations on a slice whose c are symbols."""
    (down,) = system.matrices([cell], where)
    one = where.point.c[0] ** 0
    inverse = right_divide((np.eye(system.rank, dtype=object) * one).tolist(), down)
    forms = _facet_forms(system, where.point.c)
    if system.normal:
        heights = lattice.apply(system.polytope.facets, system.polytope.columns[cell])
        factors = [
            form - m for form, height in zip(forms, heights, strict=True) for m in range(height)
        ]
    else:
        factors = _parallel_denominators(inverse, forms)
    b = math.prod(factors, start=one)
    up = [[entry * b for entry in row] for row in inverse]
    budget = system.budget
    return Contiguity(exact_matrix(down, budget), exact_matrix(up, budget), with_budget(b, budget))


def _facet_forms(system: Pfaffians, c: Sequence[RationalFunction]) -> list[RationalFunction]:
    """F(c) for each facet. The forms are known in the coordinates of the lattice of A."""
    rows, basis = (
        lattice.independent_rows(system.matrix),
        lattice.independent_columns(system.matrix),
    )
    square = fmpq_mat(lattice.select(tuple(system.matrix[j] for j in rows), basis))
    inside = fmpq_mat(lattice.select(system.polytope.matrix, basis)) * square.inv()
    return [
        lattice.dot((c[j] for j in rows), map(from_flint, (fmpq_mat([facet]) * inside).entries()))
        for facet in system.polytope.facets
    ]


def _parallel_denominators(
    matrix: list[list[RationalFunction]], forms: list[RationalFunction]
) -> list[RationalFunction]:
    common = polynomials.common_multiple(
        [numerator_and_denominator(entry)[1] for row in matrix for entry in row]
    )
    found = []
    for factor, times in polynomials.factorization(common)[1]:
        for form in forms:
            above, below = numerator_and_denominator(form)
            slope = mpq(
                int(above.leading_coefficient()),
                int(below.leading_coefficient() * factor.leading_coefficient()),
            )
            scaled = RationalFunction(factor, factor**0) * slope
            if all(part.is_constant() for part in numerator_and_denominator(scaled - form)):
                found += [scaled] * times
                break
    return found
