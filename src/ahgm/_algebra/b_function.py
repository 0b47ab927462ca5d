"""The b-function: a lowering matrix has P(k)⁻¹ = Q(k) / b(k), with Q polynomial.

Over the primitive facet forms F of the cone, b = Π_F Π_{0 ≤ m < F(a)} (F(β) − m). It has no zero
at β = γ + a for any γ in the cone, so no step of an upward path divides by zero.
"""

import math

from flint import fmpz_poly

from ahgm._algebra.relations import Line
from ahgm._base.inputs import Vector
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
