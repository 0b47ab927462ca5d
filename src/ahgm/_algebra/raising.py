"""The inverse of a lowering matrix: P(k)⁻¹ = Q(k) / b(k) with Q polynomial.

Over the primitive facet forms F of the cone, b = Π_F Π_{0 ≤ m < F(a)} (F(β) − m). It has no zero
at β = γ + a for any γ in the cone, so no step of an upward path divides by zero.
"""

import math

from flint import fmpq_mat, fmpz_poly

from ahgm._algebra.relations import Line
from ahgm._base.errors import AhgmError
from ahgm._base.inputs import Vector
from ahgm._base.loops import checked
from ahgm._geometry.lattice import dot
from ahgm._geometry.polytope import Polytope


def b_degree(polytope: Polytope, column: Vector) -> int:
    """The degree of b for steps along a column."""
    return int(dot(polytope.grading, column))


def b_function(polytope: Polytope, line: Line) -> fmpz_poly:
    """b along a line whose direction is a column."""
    factors = [
        fmpz_poly([dot(facet, line.base) - m, slope])
        for facet in polytope.facets
        for slope in [dot(facet, line.direction)]
        for m in range(slope)
    ]
    return math.prod(factors, start=fmpz_poly([1]))


def raising(lowering: list[fmpq_mat], b: fmpz_poly) -> list[fmpq_mat]:
    """The coefficients of Q, as the power series b P⁻¹.

    Once deg P coefficients in a row vanish past deg b, all later ones do: that proves QP = bI.
    """
    inverse = lowering[0].inv()
    feedback = [matrix * inverse for matrix in lowering[1:]]
    zero = inverse * 0
    series: list[fmpq_mat] = []
    last = 0
    for power in range(b.degree() + (inverse.nrows() + 1) * len(lowering) + 1):
        term = inverse * b[power]
        for back, matrix in enumerate(checked(feedback[:power]), start=1):
            term -= series[power - back] * matrix
        series.append(term)
        if term != zero:
            last = power
        if power >= max(b.degree(), last + len(feedback)):
            return series[: last + 1]
    raise AhgmError("a recurrence failed its proof, so no value is given; please report this input")
