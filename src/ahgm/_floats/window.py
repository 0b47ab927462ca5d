"""The points of a fibre whose terms are within e^−depth of the largest.

Along a move of conditional variance σ², every s-th point gives the whole sum, up to a relative
exp(−σ² (1 − cos 2π/s)). With such strides the number of points does not grow with the counts.
"""

import math
from collections.abc import Iterator

import numpy as np

from ahgm._base import deadline
from ahgm._base.budget import Cost, from_log
from ahgm._base.caching import cached_property
from ahgm._base.errors import AccuracyError
from ahgm._floats import costs
from ahgm._floats.parabolas import STIRLING_SLACK, Parabolas
from ahgm._geometry import lattice, lattice_points
from ahgm._geometry.fibre import loop_bounds
from ahgm._poisson import log_pmf
from ahgm._poisson.fit import PoissonFit

_CHUNK = 8192
_STRIDE_DEPTH = 44
MOST_MOVES = 40  # the projections of a larger fibre take too long to describe
_DENSE, _LONGEST_SEARCH = 20_000, 1e9  # points, in the search for the largest term


def least_cost(fit: PoissonFit, strided: bool) -> Cost:
    """A floor, from the spread of the free cells."""
    free = fit.means[fit.chart.free]
    widths = np.minimum(1 + 2 * np.sqrt(free), 8 if strided else np.inf)
    points = from_log(float(np.log(widths).sum())) if len(free) <= MOST_MOVES else 1e50
    return Cost(costs.WINDOW * (3 + len(free)) + costs.WINDOW_POINT * points, floor=True)


class Window:
    """The points top + Σ t_k moves[k] around the largest term, for a fibre that is not empty."""

    def __init__(self, fit: PoissonFit, strided: bool, stride_depth: float = _STRIDE_DEPTH) -> None:
        self.fit, self.parabolas, self.stride_depth = fit, Parabolas(fit), stride_depth
        moves = self.parabolas.moves()
        strides = [_stride(variance, stride_depth) if strided else 1 for _, variance in moves]
        self.log_stride = sum(map(math.log, strides))
        pairs = zip(moves, strides, strict=True)
        self._moves = tuple(tuple(stride * entry for entry in move) for (move, _), stride in pairs)
        self._move_to(self.parabolas.central_point(self._moves))
        self.moves = np.array(self._moves, np.int64).T
        self._climb()

    def _move_to(self, point: np.ndarray) -> None:
        self.top = point
        try:
            origin = tuple(point.tolist())
            self.fibre = lattice_points.FibreLimits(origin, self._moves, loop_bounds(self._moves))
        except OverflowError:
            raise AccuracyError(
                "the bounds of this fibre are too large for 64-bit integers"
            ) from None

    def _climb(self) -> None:
        """Widen the ellipsoid until it holds a point, and then the best one."""
        cap = 1.0 + len(self._moves) / 2
        if self.top.min() >= 0 and Region(self, cap).sizes[-1] > _DENSE:
            self._move_to(self._uphill(self.top))
            return
        while True:
            region = Region(self, cap)
            if max(region.sizes) > _LONGEST_SEARCH or cap > 1e9:
                raise AccuracyError("the largest term of the sum was not found")
            best, seen = None, 0
            for _, counts, surprises in region.chunks():
                if best is None or surprises.min() < best[0]:
                    best = surprises.min(), counts[:, surprises.argmin()]
                if (seen := seen + len(surprises)) > _DENSE:
                    break
            if best is None:
                cap *= 3
                continue
            self._move_to(self._uphill(best[1]))
            needed = self._cap(0)
            if (
                needed <= cap
                or seen > _DENSE
                or Region(self, min(needed, 3 * cap)).sizes[-1] > _DENSE
            ):
                return  # in a dense fibre no term is much larger than a local maximum
            cap = min(needed, 3 * cap)

    def _uphill(self, point: np.ndarray) -> np.ndarray:
        steps = np.c_[0 * point, self.moves, -self.moves]
        for _ in range(1000):
            deadline.check()
            near = point[:, None] + steps
            near = near[:, near.min(axis=0) >= 0]
            if (best := self.surprises(near).argmin()) == 0:
                break
            point = near[:, best]
        return point

    def _cap(self, depth: float) -> float:
        return float(self.parabolas.rise(self.top).sum() + depth + STIRLING_SLACK * len(self.top))

    def region(self, depth: float) -> "Region":
        """The points that leave out less than e^−depth of the sum."""
        return Region(self, self._cap(depth + 1.5 * len(self._moves)))

    def surprises(self, counts: np.ndarray) -> np.ndarray:
        """−log of the Poisson probability of each column of counts."""
        cells = zip(counts, self.fit.means, self.fit.log_means, strict=True)
        if counts.size < 4096:
            return np.asarray(
                log_pmf.neg_log_pmf(
                    counts, self.fit.means[:, None], self.fit.log_means[:, None]
                ).sum(axis=0)
            )
        return np.asarray(
            sum(log_pmf.apply_by_lookup(log_pmf.neg_log_pmf, *cell) for cell in cells)
        )


class Region:
    """The points of a window below a cap. `whole` tells, after a pass, whether that was all."""

    def __init__(self, window: Window, cap: float) -> None:
        self._window, self._top, self._fibre = window, window.top, window.fibre
        spread = window.parabolas.spreads(cap)
        gap = (window.parabolas.centre - window.top) / spread
        self._ellipsoid = lattice_points.Ellipsoid(
            window.moves / spread[:, None], gap, 2 * cap * (1 + 1e-9)
        )
        self.whole = window.log_stride == 0

    def _limits(self, outer: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        (low, high), (least, most) = self._ellipsoid(outer), self._fibre(outer)
        self.whole = self.whole and not ((least <= most) & ((low > least) | (high < most))).any()
        return np.maximum(low, least), np.minimum(high, most)

    @cached_property
    def sizes(self) -> list[float]:
        """About how many points each loop visits."""
        return lattice_points.level_sizes(self._limits, self._window.moves.shape[1])

    @property
    def cost(self) -> Cost:
        """The estimated cost of a pass."""
        each = costs.WINDOW_STRIDED_CELL if self._window.log_stride else costs.WINDOW_CELL
        bounds = lattice.dot(self.sizes, self._fibre.sizes[1:]) * len(self.sizes)
        loops = costs.WINDOW + bounds * costs.WINDOW_BOUND + sum(self.sizes) * costs.WINDOW_POINT
        return Cost(loops + self.sizes[-1] * len(self._top) * each)

    def chunks(self) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """Columns of multiples t and of counts u, and their surprises."""
        moves = self._window.moves
        for multiples in lattice_points.points(self._limits, moves.shape[1], _CHUNK):
            counts = self._top[:, None] + moves @ multiples
            yield multiples, counts, self._window.surprises(counts)


def _stride(variance: float, depth: float) -> int:
    if variance < depth:
        return 1
    return int(math.pi / math.asin(math.sqrt(depth / (2 * variance))))
