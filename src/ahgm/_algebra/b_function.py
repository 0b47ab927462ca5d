"""The b-function of a column a: the lowering matrix has P(β)⁻¹ = Q(β) / b(β), with Q polynomial.

Over the primitive facet forms F of the cone, b = Π_F Π_{0 ≤ m < F(a)} (F(β) − m). It has no zero
at β = γ + a for any γ in the cone, so no step of an upward path divides by zero.
"""

from flint import fmpz_poly

from ahgm._algebra.relations import Line
from ahgm._base.inputs import Vector
from ahgm._geometry.lattice import dot
from ahgm._geometry.polytope import Polytope


def b_degree(polytope: Polytope, column: Vector) -> int:
    """Return the degree of the b-function of a column."""
    return int(dot(polytope.grading, column))


def b_function(polytope: Polytope, line: Line) -> fmpz_poly:
    """Return b(base + k·direction) as a polynomial in k, where the direction is a column."""
    b = fmpz_poly([1])
    for facet in polytope.facets:
        intercept, slope = dot(facet, line.base), dot(facet, line.direction)
        for m in range(slope):
            b *= fmpz_poly([intercept - m, slope])
    return b
