"""The points of a fibre whose terms are within e^−depth of the largest, that of the *mode*.

The points are mode + Σ t_k moves[k], visited by one nested loop for each multiple t_k. The loops
stay within the fibre and within the ellipsoid where the Gaussian envelope's drop is below a *cap*.
`gaussian_envelope` defines moves and the drop, which is about −log of a term plus a constant.

Along a move of conditional variance σ², every s-th point gives the whole sum, up to a relative
exp(−σ² (1 − cos 2π/s)). With such *strides* the number of points does not grow with the counts.
"""

import math
from collections.abc import Iterator

import numpy as np

from ahgm._base import deadline
from ahgm._base.budget import Cost, capped_exp
from ahgm._base.caching import cached_property
from ahgm._base.errors import AccuracyError
from ahgm._floats import costs
from ahgm._floats.gaussian_envelope import STIRLING_SLACK, GaussianEnvelope
from ahgm._geometry import lattice, lattice_points
from ahgm._geometry.fibre import loop_bounds
from ahgm._poisson.fit import PoissonFit
from ahgm._poisson.log_pmf import apply_by_lookup, neg_log_pmf

MOST_MOVES = 40  # the projections of a larger fibre take too long to describe
FULL_STRIDE_DEPTH = 44  # strides then lose less than the rounding of a float
_POINTS_PER_CHUNK = 8192
_DENSE = 20_000  # points near the centre; in so dense a fibre a local maximum serves as the mode
_LONGEST_SEARCH = 1e9  # points, in the search for the mode
_STRIDED_WIDTH = 8  # the fewest points that strides leave along a wide move
_WORTH_LOOKUP = 4096  # counts; fewer are evaluated sooner in one call than cell by cell


def least_cost(fit: PoissonFit, strided: bool) -> Cost:
    """Return a floor for the cost of a pass, from the spread of the free cells."""
    free_means = fit.means[fit.chart.free]
    widths = np.minimum(1 + 2 * np.sqrt(free_means), _STRIDED_WIDTH if strided else np.inf)
    points = capped_exp(float(np.log(widths).sum())) if len(free_means) <= MOST_MOVES else 1e50
    return Cost(costs.WINDOW * (3 + len(free_means)) + costs.WINDOW_POINT * points, floor=True)


class ModeWindow:
    """The `mode` of a fibre that is not empty, and its `moves` as columns, times their strides.

    The strides lose about e^−stride_depth of the sum, and `log_stride` is the log of their product.
    """

    def __init__(
        self, fit: PoissonFit, strided: bool, stride_depth: float = FULL_STRIDE_DEPTH
    ) -> None:
        self.fit, self.stride_depth = fit, stride_depth
        self.envelope = GaussianEnvelope(fit)
        moves = self.envelope.moves()
        strides = [_stride(variance, stride_depth) if strided else 1 for _, variance in moves]
        self.log_stride = sum(map(math.log, strides))
        pairs = zip(moves, strides, strict=True)
        self._moves = tuple(tuple(stride * entry for entry in move) for (move, _), stride in pairs)
        self._centre_on(self.envelope.central_point(self._moves))
        self.moves = np.array(self._moves, np.int64).T
        self._find_mode()

    def region(self, depth: float) -> "WindowRegion":
        """Return a set of points that leaves out less than e^−depth of the sum."""
        # The mass outside an ellipsoid grows with its dimension.
        return WindowRegion(self, self._cap_for(depth + 1.5 * len(self._moves)))

    def neg_log_pmfs(self, counts: np.ndarray) -> np.ndarray:
        """Return −log of the Poisson probability of each column of counts."""
        means, log_means = self.fit.means, self.fit.log_means
        if counts.size < _WORTH_LOOKUP:
            return np.asarray(neg_log_pmf(counts, means[:, None], log_means[:, None]).sum(axis=0))
        cells = zip(counts, means, log_means, strict=True)
        return np.asarray(sum(apply_by_lookup(neg_log_pmf, *cell) for cell in cells))

    def _centre_on(self, point: np.ndarray) -> None:
        self.mode = point
        try:
            origin = tuple(point.tolist())
            self.fibre = lattice_points.FibreLimits(origin, self._moves, loop_bounds(self._moves))
        except OverflowError:
            raise AccuracyError(
                "the bounds of this fibre are too large for 64-bit integers"
            ) from None

    def _find_mode(self) -> None:
        """Widen the ellipsoid until it holds a point, and then until it must hold the best one."""
        cap = 1.0 + len(self._moves) / 2
        if self.mode.min() >= 0 and self._is_dense(cap):
            self._centre_on(self._local_maximum(self.mode))
            return
        while True:
            region = WindowRegion(self, cap)
            if max(region.sizes) > _LONGEST_SEARCH or cap > 1e9:
                raise AccuracyError("the largest term of the sum was not found")
            best_point, least_neg_log, visited = None, math.inf, 0
            for _, counts, neg_logs in region.chunks():
                if best_point is None or neg_logs.min() < least_neg_log:
                    best_point, least_neg_log = counts[:, neg_logs.argmin()], neg_logs.min()
                visited += len(neg_logs)
                if visited > _DENSE:
                    break
            if best_point is None:
                cap *= 3
                continue
            self._centre_on(self._local_maximum(best_point))
            needed_cap = self._cap_for(0)
            if needed_cap <= cap or visited > _DENSE:
                return
            cap = min(needed_cap, 3 * cap)
            if self._is_dense(cap):
                return

    def _is_dense(self, cap: float) -> bool:
        return WindowRegion(self, cap).sizes[-1] > _DENSE

    def _local_maximum(self, point: np.ndarray) -> np.ndarray:
        """Return the point that steepest ascent by single moves reaches from this one."""
        steps = np.c_[0 * point, self.moves, -self.moves]
        for _ in range(1000):
            deadline.check()
            neighbours = point[:, None] + steps
            neighbours = neighbours[:, neighbours.min(axis=0) >= 0]
            best = self.neg_log_pmfs(neighbours).argmin()
            if best == 0:
                break
            point = neighbours[:, best]
        return point

    def _cap_for(self, depth: float) -> float:
        """Return the cap that takes in every term within e^−depth of the mode's."""
        return float(self.envelope.drops(self.mode).sum() + depth + STIRLING_SLACK * len(self.mode))


class WindowRegion:
    """The points of a window whose drop may be below a cap.

    After a pass, `is_whole_fibre` tells whether no point of the fibre was left out.
    """

    def __init__(self, window: ModeWindow, cap: float) -> None:
        self._window, self._mode, self._fibre = window, window.mode, window.fibre
        deviations = window.envelope.standard_deviations(cap)
        mode_to_centre = (window.envelope.centre - window.mode) / deviations
        self._ellipsoid = lattice_points.Ellipsoid(
            window.moves / deviations[:, None], mode_to_centre, 2 * cap * (1 + 1e-9)
        )
        self.is_whole_fibre = window.log_stride == 0

    def _limits(self, outer: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the range of the next loop, for each column of the outer loops' multiples."""
        low, high = self._ellipsoid(outer)
        fibre_low, fibre_high = self._fibre(outer)
        if self.is_whole_fibre:
            omits_points = (fibre_low <= fibre_high) & ((low > fibre_low) | (high < fibre_high))
            self.is_whole_fibre = not omits_points.any()
        return np.maximum(low, fibre_low), np.minimum(high, fibre_high)

    @cached_property
    def sizes(self) -> list[float]:
        """Return about how many points each loop visits, the innermost last."""
        return lattice_points.level_sizes(self._limits, self._window.moves.shape[1])

    @property
    def cost(self) -> Cost:
        per_cell = costs.WINDOW_STRIDED_CELL if self._window.log_stride else costs.WINDOW_CELL
        bounds = lattice.dot(self.sizes, self._fibre.bound_counts[1:]) * len(self.sizes)
        loops = costs.WINDOW + bounds * costs.WINDOW_BOUND + sum(self.sizes) * costs.WINDOW_POINT
        return Cost(loops + self.sizes[-1] * len(self._mode) * per_cell)

    def chunks(self) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """Yield the multiples t and the counts u, a column for each point, and its −log pmf."""
        moves = self._window.moves
        for multiples in lattice_points.points(self._limits, moves.shape[1], _POINTS_PER_CHUNK):
            counts = self._mode[:, None] + moves @ multiples
            yield multiples, counts, self._window.neg_log_pmfs(counts)


def _stride(variance: float, depth: float) -> int:
    """Return the largest s with σ² (1 − cos 2π/s) ≥ depth, or 1 along a narrow move."""
    if variance < depth:
        return 1
    return int(math.pi / math.asin(math.sqrt(depth / (2 * variance))))
