"""The points of a fibre whose terms are within e^−depth of the largest.

Up to a constant, a term's logarithm is −Σ g_i(u_i), with g the Poisson deviance at u + 1/2. Where
g stays below a cap it lies above a parabola, so those points lie in an ellipsoid.

Along a move of conditional variance σ², every s-th point gives the whole sum, up to a relative
exp(−σ² (1 − cos 2π/s)). With such strides the number of points does not grow with the counts.
"""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from ahgm._base.budget import Cost, from_log
from ahgm._base.errors import AccuracyError
from ahgm._geometry import lattice
from ahgm._geometry.fibre import loop_bounds
from ahgm._numeric import loops, poisson
from ahgm._numeric.fit import Fit

_CHUNK = 8192
STRIDE_DEPTH = 44
_STIRLING_SLACK = 0.073  # how far log u! can be from Stirling's formula at u + 1/2
_MOST_MOVES = 40  # the projections of a larger fibre take too long to describe
_LONGEST_SEARCH = 3e6  # points, for the largest term


def least_cost(fit: Fit, strided: bool) -> Cost:
    """A floor, from the spread of the free cells."""
    free = fit.means[fit.chart.free]
    widths = np.minimum(1 + 2 * np.sqrt(free), 8 if strided else np.inf)
    points = from_log(float(np.log(widths).sum())) if len(free) <= _MOST_MOVES else 1e50
    return Cost(1.2e-3 + 4e-4 * len(free) + 1e-7 * points)


class Window:
    """The points top + Σ t_k moves[k] around the largest term, for a fibre that is not empty."""

    def __init__(self, fit: Fit, strided: bool) -> None:
        self.fit = fit
        self._centre = np.maximum(fit.means - 0.5, 0)
        self._floor = poisson.deviance(self._centre + 0.5, fit.means, fit.logs)
        spread = np.sqrt(self._variances(40.0))
        scales = [int(scale) for scale in 64 * spread.max() / spread]
        moves = lattice.shortened(lattice.kernel(fit.block.matrix), scales)
        stiffness = (np.array(moves, float) ** 2 / np.maximum(fit.means, 1e-30)).sum(axis=1)
        strides = [_stride(1 / value) if strided else 1 for value in stiffness.tolist()]
        self.log_stride = sum(map(math.log, strides))
        order = np.argsort(-stiffness, kind="stable").tolist()
        self._moves = tuple(tuple(strides[k] * entry for entry in moves[k]) for k in order)
        try:
            self.moves = np.array(self._moves, np.int64).T
            self._move_to(self._near_centre(spread))
            self._climb()
        except OverflowError:
            raise AccuracyError(
                "the moves of this fibre are too long for 64-bit integers"
            ) from None

    def _rise(self, counts: np.ndarray) -> np.ndarray:
        return np.asarray(
            poisson.deviance(counts + 0.5, self.fit.means, self.fit.logs) - self._floor
        )

    def _variances(self, cap: float) -> np.ndarray:
        """The v with g(u) ≥ (u − centre)² / 2v wherever g(u) ≤ cap."""
        high = self._centre + cap + np.sqrt(2 * cap * self.fit.means) + 1
        for _ in range(4):  # Newton's method stays above the root of a convex function
            high -= (self._rise(high) - cap) / (np.log(high + 0.5) - self.fit.logs)
        return np.asarray((high - self._centre) ** 2 / (2 * self._rise(high)))

    def _near_centre(self, spread: np.ndarray) -> np.ndarray:
        block = self.fit.block
        point = np.array(lattice.integer_solution(block.matrix, block.beta), object)
        for _ in range(8):
            gap = (self._centre - point.astype(float)) / spread
            times = np.linalg.lstsq(self.moves / spread[:, None], gap)[0].round()
            if not times.any():
                break
            point = point + np.array([int(t) for t in times], object) @ np.array(
                self._moves, object
            )
        return point.astype(np.int64)

    def _move_to(self, point: np.ndarray) -> None:
        self.top = point
        self._fibre = loops.FibreLimits(
            tuple(point.tolist()), self._moves, loop_bounds(self._moves)
        )

    def _climb(self) -> None:
        """Widen the ellipsoid until it holds a point, and then the best one."""
        cap, found = 1.0 + len(self._moves) / 2, False
        while True:
            region = Region(self, cap)
            if region.sizes[-1] > _LONGEST_SEARCH and found:
                return  # a fibre this dense has nearly its largest term at any central point
            if max(region.sizes) > 100 * _LONGEST_SEARCH or cap > 1e9:
                raise AccuracyError("the largest term of the sum was not found")
            best = [(s.min(), counts[:, s.argmin()]) for _, counts, s in region.chunks()]
            if not best:
                cap *= 3
                continue
            found = True
            self._move_to(min(best, key=lambda pair: float(pair[0]))[1])
            if (needed := self._cap(0)) <= cap:
                return
            cap = min(needed, 3 * cap)

    def _cap(self, depth: float) -> float:
        return float(self._rise(self.top).sum() + depth + _STIRLING_SLACK * len(self.top))

    def region(self, depth: float) -> "Region":
        """The points that leave out less than e^−depth of the sum."""
        return Region(self, self._cap(depth + 1.5 * len(self._moves)))

    def surprises(self, counts: np.ndarray) -> np.ndarray:
        """−log of the Poisson probability of each column of counts."""
        cells = zip(counts, self.fit.means, self.fit.logs, strict=True)
        if counts.size < 4096:
            return np.asarray(
                poisson.surprise(counts, self.fit.means[:, None], self.fit.logs[:, None]).sum(
                    axis=0
                )
            )
        return np.asarray(sum(poisson.tabulated(poisson.surprise, *cell) for cell in cells))


class Region:
    """The points of a window below a cap. `whole` tells, after a pass, whether that was all."""

    def __init__(self, window: Window, cap: float) -> None:
        self._window, self._top, self._fibre = window, window.top, window._fibre
        spread = np.sqrt(window._variances(cap))
        gap = (window._centre - window.top) / spread
        self._ellipsoid = loops.Ellipsoid(window.moves / spread[:, None], gap, 2 * cap * (1 + 1e-9))
        self.whole = window.log_stride == 0

    def _limits(self, outer: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        (low, high), (least, most) = self._ellipsoid(outer), self._fibre(outer)
        self.whole = self.whole and not ((least <= most) & ((low > least) | (high < most))).any()
        return np.maximum(low, least), np.minimum(high, most)

    @cached_property
    def sizes(self) -> list[float]:
        """About how many points each loop visits."""
        return loops.level_sizes(self._limits, self._window.moves.shape[1])

    @property
    def cost(self) -> Cost:
        """The estimated cost of a pass."""
        each = 8e-8 if self._window.log_stride else 1.5e-8
        bounding = lattice.dot(self.sizes, self._fibre.sizes[1:]) * len(self.sizes) * 2e-9
        return Cost(
            4e-4 + bounding + sum(self.sizes) * 1e-7 + self.sizes[-1] * len(self._top) * each
        )

    def chunks(self) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """Columns of multiples t and of counts u, and their surprises."""
        moves = self._window.moves
        for multiples in loops.points(self._limits, moves.shape[1], _CHUNK):
            counts = self._top[:, None] + moves @ multiples
            yield multiples, counts, self._window.surprises(counts)


def _stride(variance: float) -> int:
    if variance < STRIDE_DEPTH:
        return 1
    return int(math.pi / math.asin(math.sqrt(STRIDE_DEPTH / (2 * variance))))
