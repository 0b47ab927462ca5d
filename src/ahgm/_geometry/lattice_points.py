"""Nested loops over the integer points of a convex region, vectorised and in bounded memory.

A region is given by its limits: a function from the first k coordinates of n points (`outer`, of
shape (k, n)) to the least and the largest value of the next coordinate, each of shape (n,).
A *level* is one of the nested loops, the outermost first.
"""

from collections.abc import Callable, Iterator

import numpy as np

from ahgm._base import deadline
from ahgm._base.inputs import Matrix, Vector
from ahgm._geometry.fibre import Bounds
from ahgm._geometry.integer_arrays import GOLDEN_FRACTION, range_pairs

Limits = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]
_SAMPLE_SIZE = 256  # points of each loop, from which the size of the next is estimated
_LARGEST_BOUND = 2**58  # sums and differences of a few such numbers fit a word


def _next_ranges(limits: Limits, outer: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the least value of the next coordinate of each point, and the number of values."""
    low, high = limits(outer)
    return low, np.maximum(high - low + 1, 0)


def points(limits: Limits, dimension: int, chunk: int) -> Iterator[np.ndarray]:
    """Yield the points of a region as columns, at most `chunk` at a time."""
    if dimension == 0:
        yield np.zeros((0, 1), np.int64)
        return
    for outer in points(limits, dimension - 1, chunk):
        low, lengths = _next_ranges(limits, outer)
        for parents, offsets in range_pairs(lengths, chunk):
            yield np.vstack((outer[:, parents], low[parents] + offsets))


def level_sizes(limits: Limits, dimension: int) -> list[float]:
    """Estimate how many points each loop visits, from a systematic sample of the loop around it."""
    outer = np.zeros((0, 1), np.int64)
    sampling_weight = 1.0  # how many points each sampled one stands for
    sizes = []
    for _ in range(dimension):
        deadline.check()
        low, lengths = _next_ranges(limits, outer)
        ends = np.cumsum(lengths, dtype=float)  # the total can pass 2^63
        total = ends[-1] if len(ends) else 0.0
        sizes.append(float(sampling_weight * total))
        count = int(min(total, _SAMPLE_SIZE))
        jittered = np.arange(count) + np.arange(1, count + 1) * GOLDEN_FRACTION % 1
        picks = np.floor(jittered * total / max(count, 1))
        parents = np.searchsorted(ends, picks, side="right")
        offsets = (picks - ends[parents] + lengths[parents]).astype(np.int64)
        outer = np.vstack((outer[:, parents], low[parents] + offsets))
        sampling_weight = sizes[-1] / max(count, 1)
    return sizes


class Ellipsoid:
    """The limits of |Ft − c|² ≤ radius², for F = `forms` and c = `centre` (Fincke and Pohst)."""

    def __init__(self, forms: np.ndarray, centre: np.ndarray, square_radius: float) -> None:
        rotation, upper = np.linalg.qr(forms[:, ::-1])
        self._triangular = upper[::-1, ::-1]
        self._centre = (centre @ rotation)[::-1]
        residual = centre - rotation @ self._centre[::-1]
        self._square_radius = square_radius - float((residual**2).sum())

    def gaussian(self, outer: np.ndarray) -> tuple[np.ndarray, float]:
        """Return the next coordinate's conditional means and sd under exp(−|Ft − c|² / 2)."""
        k = len(outer)
        pivot = self._triangular[k, k]
        return (self._centre[k] - self._triangular[k, :k] @ outer) / pivot, 1 / abs(pivot)

    def __call__(self, outer: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        k = len(outer)
        pivot = self._triangular[k, k]
        residuals = self._centre[: k + 1, None] - self._triangular[: k + 1, :k] @ outer
        slack = self._square_radius - (residuals[:k] ** 2).sum(axis=0)
        middle = residuals[k] / pivot
        half_width = np.where(slack < 0, -1, np.sqrt(np.abs(slack)) / abs(pivot))
        ends = np.ceil(middle - half_width), np.floor(middle + half_width)
        low, high = np.clip(ends, -(2.0**60), 2.0**60)
        return low.astype(np.int64), high.astype(np.int64)


class FibreLimits:
    """The limits of origin + Σ t_k moves[k] ≥ 0, from the `fibre.loop_bounds` of the moves."""

    def __init__(self, origin: Vector, moves: Matrix, all_bounds: Bounds) -> None:
        """Raise OverflowError where 64-bit integers might not hold the bounds."""
        self._levels = []
        self.bound_counts = [len(bounds) for bounds in all_bounds]  # of each loop
        for k, bounds in enumerate(all_bounds):
            deadline.check()
            lower_bounds_first = sorted(bounds, key=lambda bound: bound[1] < 0)
            forms = np.array([form for form, _ in lower_bounds_first], object)
            if forms.sum(axis=1).max() * (1 + max(map(abs, origin))) > _LARGEST_BOUND:
                raise OverflowError
            slopes = (forms @ np.array(moves[: k + 1], object).T).astype(np.int64)
            intercepts = (forms @ np.array(origin, object)).astype(np.int64)
            self._levels.append((intercepts[:, None], slopes, int((slopes[:, k] > 0).sum())))

    def __call__(self, outer: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        intercepts, slopes, lower_count = self._levels[len(outer)]
        slack = intercepts + slopes[:, :-1] @ outer
        if (divisors := np.abs(slopes[:, -1:])).max() > 1:
            slack //= divisors
        return -slack[:lower_count].min(axis=0), slack[lower_count:].min(axis=0)
