"""The linear and integer programs of the boundary: exact where small, else by HiGHS and checked."""

from fractions import Fraction
from typing import Any

import numpy as np

from ahgm._base import deadline
from ahgm._base.errors import AccuracyError
from ahgm._geometry import lattice
from ahgm._geometry.integer_arrays import exact_array
from ahgm._geometry.simplex import Simplex
from ahgm._inference.separation.integers import primitive, product, quotient

EXACT_DIMENSION = 8
MODEST = 10**4  # with entries up to this, HiGHS's tolerances cannot blur a tie


def solved(
    gains: np.ndarray,
    matrix: Any,
    sides: tuple[Any, Any],
    bounds: tuple[Any, Any],
    integers: bool = False,
) -> np.ndarray | None:
    """A point with matrix·x between the sides that gains most; None where there is no point."""
    from scipy.optimize import milp

    while True:
        deadline.check()
        result = milp(
            -gains,
            integrality=int(integers),
            bounds=bounds,
            constraints=(matrix, *sides),
            options={"time_limit": deadline.remaining() + 1e-3},
        )
        if result.status in (0, 2):
            return None if result.status else np.asarray(result.x)
        if result.status != 1:
            raise AccuracyError("could not decide whether the estimate lies on the boundary")


def normal(steps: np.ndarray, contrast: np.ndarray) -> np.ndarray | None:
    """A w with w·contrast > 0 and w·step ≤ 0 for each step; None if the steps add up to it."""
    if not contrast.any():
        return None
    units = np.flatnonzero(((steps * np.sign(contrast) <= 0).all(axis=0)) & (contrast != 0))
    if len(units):
        return exact_array(np.sign(contrast) * (np.arange(len(contrast)) == units[0]))
    scales = np.maximum(np.abs(np.vstack((steps, contrast))).max(axis=0), 1)
    rough = _unit_rows(quotient(steps, scales))
    if len(contrast) > EXACT_DIMENSION:
        wanted = _unit_rows(quotient(contrast[None], scales))[0]
        # A vertex is often a simple fraction; where it is not, a margin survives the rounding.
        for margin in (0, 1e-6):
            found = solved(wanted, rough + margin * wanted, (-np.inf, 0), (-1, 1))
            assert found is not None
            if not margin and found @ wanted < 1e-9:
                return None
            whole = _rounded(found, scales, simple=not margin)
            if product(whole[None], contrast)[0] > 0 and (product(steps, whole) <= 0).all():
                return whole
    binding: list[int] = []
    while (w := _exact_normal(steps[binding], contrast)) is not None:
        broken = np.flatnonzero(product(steps, w) > 0)
        if not len(broken):
            break
        slopes = w.astype(object) * scales
        worst = np.argsort(-rough[broken] @ quotient(slopes, np.abs(slopes).max()))
        binding += broken[worst[: 1 + len(contrast) // 2]].tolist()
    return w


def _unit_rows(rows: np.ndarray) -> np.ndarray:
    return np.asarray(rows / np.maximum(np.abs(rows).max(axis=1), 1e-300)[:, None])


def _rounded(w: np.ndarray, scales: np.ndarray, simple: bool) -> np.ndarray:
    """w / scales, as integers in the same direction."""
    if simple:
        near = {value: Fraction(value).limit_denominator(MODEST) for value in set(w.tolist())}
        pairs = zip(w.tolist(), scales.tolist(), strict=True)
        return exact_array(lattice.cleared([near[value] / scale for value, scale in pairs])[0])
    whole = np.rint(w * 2.0**50).astype(np.int64).astype(object)
    return exact_array(whole * (int(scales.max()) << 20) // scales.astype(object))


def _exact_normal(steps: np.ndarray, contrast: np.ndarray) -> np.ndarray | None:
    # Over w = w⁺ − w⁻ with |w| ≤ 1, and a slack for each step.
    deadline.check()
    width, gains = len(contrast), contrast.tolist()
    rows = [(*step, *(-entry for entry in step)) for step in steps.tolist()] + [(1,) * (2 * width)]
    slacks = range(len(rows))
    program = Simplex(
        tuple((*row, *(int(i == j) for j in slacks)) for i, row in enumerate(rows)),
        [0] * len(steps) + [1],
    )
    if not program.maximize([*gains, *(-k for k in gains), *(0 for _ in slacks)]):
        return None
    vertex, _ = lattice.cleared(program.vertex())
    return np.asarray(
        primitive(exact_array([[vertex[j] - vertex[width + j] for j in range(width)]]))[0]
    )
