"""The linear and integer programs of separation: exact where small, else by HiGHS and checked."""

from fractions import Fraction
from typing import Any

import numpy as np

from ahgm._base import deadline
from ahgm._base.errors import AccuracyError
from ahgm._geometry import lattice
from ahgm._geometry.integer_arrays import exact_array
from ahgm._geometry.simplex import Simplex
from ahgm._inference.separation.integers import exact_product, primitive, quotient

UNDECIDED = "could not decide whether the estimate lies on the boundary"
LARGEST_EXACT_DIMENSION = 8  # past this the simplex method in rationals is slower than HiGHS
LARGEST_FLOAT_ENTRY = 10**4  # with entries up to this, HiGHS's tolerances cannot blur a tie
_NEGLIGIBLE_OPTIMUM = 1e-9  # of a program whose entries are scaled to at most 1
_MARGIN = 1e-6  # wider than HiGHS's tolerance, so that a rounded solution stays feasible
_OPTIMAL, _OUT_OF_TIME, _INFEASIBLE = 0, 1, 2  # the statuses of SciPy's `milp`


def maximize_by_highs(
    objective: np.ndarray,
    matrix: Any,
    row_bounds: tuple[Any, Any],
    bounds: tuple[Any, Any],
    integers: bool = False,
) -> np.ndarray | None:
    """Return the best x within `bounds` with matrix @ x within `row_bounds`, or None if no x is."""
    from scipy.optimize import milp

    while True:
        deadline.check()
        result = milp(
            -objective,
            integrality=int(integers),
            bounds=bounds,
            constraints=(matrix, *row_bounds),
            options={"time_limit": deadline.remaining() + 1e-3},
        )
        if result.status == _OPTIMAL:
            return np.asarray(result.x)
        if result.status == _INFEASIBLE:
            return None
        if result.status != _OUT_OF_TIME:
            raise AccuracyError(UNDECIDED)


def separating_normal(steps: np.ndarray, contrast: np.ndarray) -> np.ndarray | None:
    """Return an integer w with w·contrast > 0 and w·step ≤ 0 for each row of `steps`.

    By Farkas' lemma there is none just if the contrast is in the cone of the steps: return None.
    """
    if not contrast.any():
        return None
    signs = np.sign(contrast)
    separating_axes = np.flatnonzero((steps * signs <= 0).all(axis=0) & (contrast != 0))
    if len(separating_axes):
        return exact_array(signs * (np.arange(len(contrast)) == separating_axes[0]))
    scales = np.maximum(np.abs(np.vstack((steps, contrast))).max(axis=0), 1)
    scaled_steps = _unit_rows(quotient(steps, scales))
    if len(contrast) > LARGEST_EXACT_DIMENSION:
        objective = _unit_rows(quotient(contrast[None], scales))[0]
        # A vertex is often a simple fraction; where it is not, a margin survives the rounding.
        for margin, to_integers in ((0, _as_simple_fractions), (_MARGIN, _as_long_integers)):
            constraints = scaled_steps + margin * objective
            vertex = maximize_by_highs(objective, constraints, (-np.inf, 0), (-1, 1))
            assert vertex is not None
            if not margin and vertex @ objective < _NEGLIGIBLE_OPTIMUM:
                return None
            rounded = to_integers(vertex, scales)
            if (
                exact_product(rounded[None], contrast)[0] > 0
                and (exact_product(steps, rounded) <= 0).all()
            ):
                return rounded
    # Few steps bind, so the exact program takes in only those that its solutions violate most.
    binding: list[int] = []
    while (normal := _exact_normal(steps[binding], contrast)) is not None:
        violated = np.flatnonzero(exact_product(steps, normal) > 0)
        if not len(violated):
            break
        scaled_normal = normal.astype(object) * scales
        violations = scaled_steps[violated] @ quotient(scaled_normal, np.abs(scaled_normal).max())
        binding += violated[np.argsort(-violations)[: 1 + len(contrast) // 2]].tolist()
    return normal


def _unit_rows(rows: np.ndarray) -> np.ndarray:
    return np.asarray(rows / np.maximum(np.abs(rows).max(axis=1), 1e-300)[:, None])


def _as_simple_fractions(vertex: np.ndarray, scales: np.ndarray) -> np.ndarray:
    """Return integers in the direction of vertex / scales, reading the vertex as fractions."""
    values = vertex.tolist()
    nearest = {v: Fraction(v).limit_denominator(LARGEST_FLOAT_ENTRY) for v in set(values)}
    fractions = [nearest[v] / scale for v, scale in zip(values, scales.tolist(), strict=True)]
    return exact_array(lattice.clear_denominators(fractions)[0])


def _as_long_integers(vertex: np.ndarray, scales: np.ndarray) -> np.ndarray:
    """Return integers in the direction of vertex / scales, with all the digits of the floats."""
    mantissas = np.rint(vertex * 2.0**50).astype(np.int64).astype(object)
    return exact_array(mantissas * (int(scales.max()) << 20) // scales.astype(object))


def _exact_normal(steps: np.ndarray, contrast: np.ndarray) -> np.ndarray | None:
    """Return what `separating_normal` does, by the simplex method in rationals.

    The unknowns are w = w⁺ − w⁻ with Σ|w| ≤ 1, and a slack for each inequality.
    """
    deadline.check()
    width, gains = len(contrast), contrast.tolist()
    rows = [(*step, *(-entry for entry in step)) for step in steps.tolist()] + [(1,) * (2 * width)]
    slacks = range(len(rows))
    program = Simplex(
        tuple((*row, *(int(i == j) for j in slacks)) for i, row in enumerate(rows)),
        [0] * len(steps) + [1],
    )
    if not program.maximize([*gains, *(-gain for gain in gains), *(0 for _ in slacks)]):
        return None
    vertex, _ = lattice.clear_denominators(program.vertex())
    normal = [vertex[j] - vertex[width + j] for j in range(width)]
    return np.asarray(primitive(exact_array([normal]))[0])
