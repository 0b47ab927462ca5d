"""The choice between the two forms of the system, and the eliminations kept for reuse."""

import math
from functools import lru_cache

from ahgm._algebra.elimination import Elimination
from ahgm._algebra.lattice_form import LatticeForm
from ahgm._algebra.moment_form import MomentForm
from ahgm._base.inputs import Matrix, Weights
from ahgm._geometry.polytope import Polytope, polytope_of

_DENSE_ROW_PENALTY = 1.5  # moment rows are dense, so that form must be this much smaller


def widest_level(polytope: Polytope, shell: int | None = None) -> tuple[int, bool]:
    """The number of columns at the top level of the smaller form, and whether that is moments.

    With a shell, that is the top level.
    """
    top = len(polytope.basis_levels)
    points, monomials = _widths(polytope, top)
    distinct = len(polytope.lifted) > len(polytope.columns)
    dense = distinct and 0 < monomials * _DENSE_ROW_PENALTY < points and polytope.sums_fill_dilates
    return _widths(polytope, shell or top)[dense], dense


def _widths(polytope: Polytope, shell: int) -> tuple[int, int]:
    points = polytope.count_within(shell) - polytope.count_within(shell - 1)
    return points, math.comb(len(polytope.columns) - len(polytope.origin) + shell - 1, shell)


def eliminate(matrix: Matrix, x: Weights) -> Elimination:
    """The elimination for a matrix whose columns generate Z^d."""
    polytope = polytope_of(matrix)
    form = MomentForm if all(x) and widest_level(polytope)[1] else LatticeForm
    return Elimination(form(polytope, x), polytope)


cached_elimination = lru_cache(maxsize=32)(eliminate)
kept_elimination = cached_elimination  # ALIAS
