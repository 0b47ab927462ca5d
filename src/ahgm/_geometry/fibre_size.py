"""An estimate of the size of a fibre, for planning only.

Among independent geometric counts with mean in the polytope, take those of largest entropy H.
They give every point of the fibre the probability e^−H, so the fibre has e^H · P(AU = β) points,
and P is about Gaussian (Barvinok and Hartigan's estimate).
"""

import math
from dataclasses import dataclass

import numpy as np

from ahgm._base.budget import capped_exp, capped_float
from ahgm._base.inputs import Matrix, Vector
from ahgm._geometry import lattice
from ahgm._geometry.blocks import Block
from ahgm._geometry.fibre import origin_and_moves
from ahgm._geometry.polytope import polytope_of
from ahgm._geometry.simplex import Simplex

_FLOATS_SUFFICE = 10**7
_NEWTON_STEPS = 60


@dataclass(frozen=True)
class FibreSize:
    """About how many points a fibre has, and how large each count typically is."""

    points: float
    widths: Vector


def fibre_size(block: Block) -> FibreSize:
    """Estimate the fibre of a block."""
    entries = (abs(entry) for row in block.matrix for entry in row)
    if max(max(entries), *map(abs, block.beta)) < _FLOATS_SUFFICE:
        with np.errstate(all="ignore"):
            if (found := _by_entropy(block)) is not None:
                return found
    return _by_box(block.matrix, block.beta)


def _by_entropy(block: Block) -> FibreSize | None:
    matrix, beta = np.array(block.matrix, float), np.array(block.beta, float)
    grading = block.degree_form or polytope_of(block.matrix).grading
    dual = np.array([math.copysign(capped_float(abs(entry)), entry) for entry in grading])
    dual *= min(matrix.shape[1] / (dual @ beta), 2 / (dual @ matrix).max())

    def entropy(at: np.ndarray) -> float:
        return float(at @ beta - np.log(-np.expm1(-(at @ matrix))).sum())

    for _ in range(_NEWTON_STEPS):
        means = 1 / np.expm1(dual @ matrix)
        covariance = (matrix * (means * (means + 1))) @ matrix.T
        slope = matrix @ means - beta
        try:
            step = np.linalg.solve(covariance, slope)
        except np.linalg.LinAlgError:
            return None
        if 0 <= step @ slope < 0.05:
            spread = np.linalg.slogdet(2 * np.pi * covariance)[1] / 2
            points = max(1.0, capped_exp(entropy(dual) - spread))
            return FibreSize(points, tuple(int(mean) + 1 for mean in means))
        level = entropy(dual)
        for _ in range(40):
            if entropy(dual + step) < level:
                break
            step /= 2
        dual += step
    return None


def _by_box(matrix: Matrix, beta: Vector) -> FibreSize:
    """From exact linear programs, where floats fail: how often each move fits into the fibre."""
    program = Simplex(matrix, beta)
    width = len(matrix[0])
    spans = (program.value_range([int(i == j) for j in range(width)]) for i in range(width))
    widths = tuple(int(high - low) + 1 for low, high in spans)
    if not lattice.kernel(matrix):
        return FibreSize(1.0, widths)
    _, moves = origin_and_moves(matrix, beta, widths)
    repeats = (
        min(room // abs(step) for room, step in zip(widths, move, strict=True) if step) + 1
        for move in moves
    )
    return FibreSize(max(1.0, capped_exp(sum(map(math.log, repeats)) - len(moves) + 1)), widths)
