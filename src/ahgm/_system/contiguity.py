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
from ahgm._algebra.rational_function import (
    RationalFunction,
    from_polynomial,
    is_constant,
    least_common_denominator,
    numerator_and_denominator,
    with_budget,
)
from ahgm._algebra.relations import from_flint
from ahgm._geometry import lattice
from ahgm._system.connection import lattice_coordinate_map
from ahgm._system.pfaffians import PfaffianSystem
from ahgm._system.results import Contiguity, exact_matrix
from ahgm._system.slices import Slice


def contiguity(system: PfaffianSystem, cell: int, where: Slice) -> Contiguity:
    """Return the relations of a column, on a slice whose c are symbols."""
    (down,) = system.pfaffians([cell], where)
    one = where.point.c[0] ** 0
    inverse = right_divide((np.eye(system.rank, dtype=object) * one).tolist(), down)
    forms = _facet_forms(system, where.point.c)
    if system.is_normal:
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


def _facet_forms(system: PfaffianSystem, c: Sequence[RationalFunction]) -> list[RationalFunction]:
    """Return F(c) for each facet form F, which the polytope gives in lattice coordinates."""
    rows, to_lattice = lattice_coordinate_map(system.matrix)
    forms = ((fmpq_mat([facet]) * to_lattice).entries() for facet in system.polytope.facets)
    return [lattice.dot((c[j] for j in rows), map(from_flint, form)) for form in forms]


def _parallel_denominators(
    matrix: list[list[RationalFunction]], forms: list[RationalFunction]
) -> list[RationalFunction]:
    """Return, with repeats, the factors F(c) + constant of the entries' common denominator."""
    common = least_common_denominator(entry for row in matrix for entry in row)
    parallel = []
    for factor, multiplicity in polynomials.factorization(common)[1]:
        for form in forms:
            top, bottom = numerator_and_denominator(form)
            leading = mpq(int(top.leading_coefficient()), int(bottom.leading_coefficient()))
            scaled = from_polynomial(factor) * (leading / int(factor.leading_coefficient()))
            if is_constant(scaled - form):
                parallel += [scaled] * multiplicity
                break
    return parallel
