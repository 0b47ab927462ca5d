"""Windows on the law of a linear statistic T, and what they tell under any tilt e^{θT}.

The term of a value t is the sum of x^u / u! over the points with T = t. A window is one sum by the
shift algorithm: it has lower bounds on the terms near the mean at one θ, and a bound on what they
lack at that θ. An edge is a window with all the terms from some value to an end of the support.

What the best of several windows lack is a sum of exponentials in θ. Its logarithm is convex, so the
bounds of the windows hold between them too. A side is 1 for large values and −1 for small ones, and
a tail (value, side) is that value with all those further to that side.
"""

import math
from typing import NamedTuple

import numpy as np
from gmpy2 import mpfr

from ahgm._base import budget, deadline
from ahgm._base.jobs import Job
from ahgm._base.precision import precise
from ahgm._partial_sums.shifting.layers import integer_dtype
from ahgm._partial_sums.shifting.lines import Cells, ContradictoryBounds, Lines
from ahgm._partial_sums.shifting.sums import ShiftPlan, weights_by_value
from ahgm._partial_sums.shifting.tilts import Tilts

WHAT = "The exact law"
_DENOMINATOR = 720720  # small denominators of the dual solution divide it
_LOG_UNDERFLOW = -680  # bounds the total of all the products that underflow


class LawWindow(NamedTuple):
    """The terms e^{scale + logs} of some sorted values, which are counted from an origin.

    They carry the tilt e^{θ · value / unit}, and together lack at most e^{scale + log_lost}.
    Each value from the first to the last lacks at most e^{scale + log_each}.
    """

    values: np.ndarray
    logs: np.ndarray
    scale: mpfr
    theta: float
    log_lost: float
    log_each: float = math.inf


def add_constant(values: np.ndarray, constant: int) -> np.ndarray:
    """Return sorted integers plus a constant, in machine words if those hold the results."""
    ends = [int(value) for value in values[[0, -1]]] if len(values) else []
    largest_before = max(map(abs, ends), default=0)
    largest_after = max((abs(end + constant) for end in ends), default=0)
    sums: np.ndarray = values.astype(integer_dtype(largest_before + abs(constant))) + constant
    return sums.astype(integer_dtype(largest_after), copy=False)


def sum_window(plan: ShiftPlan, job: Job) -> LawWindow:
    """Return the window that a plan sums, or refuse it if it is past the budget."""
    budget.require(plan.cost, job.budget, WHAT)
    halves = plan.run(job, WHAT)
    left, right, log_lost = halves.left, halves.right, halves.log_lost
    values, weights = weights_by_value(halves, plan.semiring)
    log_mass = left.log_mass + right.log_mass if len(values) else 0.0
    logs = weights
    if not plan.semiring.is_logarithmic:
        logs = np.log(weights)
        least_left, least_right = (float(h.layer.weights.min(initial=1)) for h in (left, right))
        if least_left * least_right < 1e-300:
            log_lost = float(np.logaddexp(log_lost, log_mass + _LOG_UNDERFLOW))
    with precise():
        scale = plan.tables.log_scale + log_mass
    values = add_constant(values, plan.score_base - plan.tilts.origin)
    return LawWindow(values, logs, scale, plan.tilt.theta, log_lost - log_mass)


class EdgePlan:
    """The plan for all the terms of a tail, with nothing dropped. An empty tail may need no sum.

    Less a combination of the rows from linear programming, the statistic falls with every cell that
    leaves the best vertex. So a bound on it leaves few counts. Any combination is right.
    """

    def __init__(self, tilts: Tilts, value: int, side: int) -> None:
        cells = tilts.lines.cells
        factor, multipliers = _dual_solution(cells, side)
        self._factor, self._origin = factor * side, tilts.origin
        # On the fibre, these reduced scores give factor · T + shift.
        scores = [self._factor * score for score in cells.scores]
        for row, multiplier in zip(cells.rows, multipliers, strict=True):
            for cell, entry in row.items():
                scores[cell] += multiplier * entry
        self._shift = sum(m * b for m, b in zip(multipliers, cells.values, strict=True))
        self._least = self._factor * (value + tilts.origin) + self._shift
        self.plan: ShiftPlan | None = None
        try:
            tail_tilts = Tilts(Lines(cells._replace(scores=scores), self._least))
        except ContradictoryBounds:
            return
        self.plan = ShiftPlan(tail_tilts, tail_tilts.fit(), math.inf)

    def run(self, job: Job) -> LawWindow:
        """Return the terms of the tail, as a window that says nothing of the other values."""
        if self.plan is None:
            return LawWindow(np.zeros(0, int), np.zeros(0), mpfr(0), 0.0, math.inf)
        reduced = sum_window(self.plan, job)
        kept = np.flatnonzero(reduced.values.astype(object) >= self._least)
        kept = kept if self._factor > 0 else kept[::-1]
        values = (reduced.values[kept].astype(object) - self._shift) // self._factor
        values = add_constant(values, -self._origin)
        return LawWindow(values, reduced.logs[kept], reduced.scale, 0.0, math.inf)


def relaxed_end(tilts: Tilts, side: int) -> int:
    """Return about the last value to a side, from the origin, if counts need not be whole."""
    cells = tilts.lines.cells
    factor, multipliers = _dual_solution(cells, side)
    bound = -sum(m * b for m, b in zip(multipliers, cells.values, strict=True))
    return side * ((bound + factor // 100) // factor) - tilts.origin


def _dual_solution(cells: Cells, side: int) -> tuple[int, list[int]]:
    """Return M and integers μ with M · side · scores + μA about ≤ 0, from maximizing side · T."""
    from scipy import optimize, sparse

    unit = max(1, *map(abs, cells.scores))
    scales = [max(map(abs, row.values()), default=1) for row in cells.rows]
    triplets = [
        (entry / scale, index, cell)
        for index, (row, scale) in enumerate(zip(cells.rows, scales, strict=True))
        for cell, entry in row.items()
    ]
    entries, *indices = zip(*triplets, strict=True)
    solution = optimize.linprog(
        [-side * score / unit for score in cells.scores],
        A_eq=sparse.csr_array((entries, indices), (len(scales), len(cells.x))),
        b_eq=[value / scale for value, scale in zip(cells.values, scales, strict=True)],
        bounds=[(0, None if weight else 0) for weight in cells.x],
        options={"time_limit": deadline.longest_wait()},
    )
    deadline.check()
    duals = solution.eqlin.marginals.tolist() if solution.success else [0.0] * len(scales)
    factor = _DENOMINATOR * max(scales)
    with precise():
        pairs = zip(duals, scales, strict=True)
        return factor, [int(round(mpfr(dual) * (factor * unit) / scale)) for dual, scale in pairs]


def log_sum_by_log1p(logs: np.ndarray) -> float:
    """Return log Σ exp(logs). Unlike `log_sum_exp`, it keeps the digits of a result near 0."""
    if not len(logs):
        return -math.inf
    largest = logs.argmax()
    others = np.exp(logs - logs[largest])
    others[largest] = 0
    return float(logs[largest] + math.log1p(others.sum()))


def tilted_total_and_mean(
    theta: float, values: np.ndarray, logs: np.ndarray
) -> tuple[float, float]:
    """Return log Σ exp(logs + θ · values), and the mean of the values under those weights."""
    if not len(values):
        return -math.inf, 0.0
    logs = logs + theta * values
    largest = logs.max()
    weights = np.exp(logs - largest)
    total = weights.sum()
    return float(largest + math.log(total)), float(weights @ values / total)


class KnownTerms:
    """The known `values` of T, less the origin, and `logs` of lower bounds on their terms.

    The terms are untilted, and over a common scale. θ multiplies T / unit.
    """

    def __init__(self, window: LawWindow, unit: int) -> None:
        self.values, self.logs, self.unit = np.zeros(0, np.int64), np.zeros(0), unit
        self._places = np.zeros(0)  # values / unit
        self._lack_bounds: list[tuple[float, float]] = []  # θ, and log of a bound at it
        # For each side, the least side · value from which no term is lacking.
        self._complete_from = {-1: math.inf, 1: math.inf}
        with precise():
            self._scale: mpfr = window.scale + (float(window.logs.max()) if len(window.logs) else 0)
        self._take(window)

    def _take(self, window: LawWindow, /) -> None:
        """Add a window in place, keeping the larger lower bound of each term."""
        mode = int(window.values[window.logs.argmax()]) if len(window.values) else 0
        with precise():  # the tilt is undone from the mode, since it would cancel in floats
            log_rescaling = window.scale - self._scale
            at_mode = float(log_rescaling - mpfr(window.theta) * mode / self.unit)
        from_mode = self._in_units(add_constant(window.values, -mode))
        values = np.concatenate((self.values, window.values))
        logs = np.concatenate((self.logs, window.logs + at_mode - window.theta * from_mode))
        if len(self.values) and len(window.values):
            order = np.argsort(values, kind="stable")
            starts = np.flatnonzero(np.concatenate(([True], np.diff(values[order]) != 0)))
            values, logs = values[order[starts]], np.maximum.reduceat(logs[order], starts)
        self.values, self.logs, self._places = values, logs, self._in_units(values)
        if window.log_lost == -math.inf:
            self._complete_from = {-1: -math.inf, 1: -math.inf}
        elif window.log_lost < math.inf:
            bound = window.theta, window.log_lost + float(log_rescaling)
            self._lack_bounds = [*self._lack_bounds, bound]

    def _in_units(self, values: np.ndarray) -> np.ndarray:
        if integer_dtype(self.unit) is object:
            values = values.astype(object)
        return np.asarray(values / self.unit, float)

    @property
    def is_whole(self) -> bool:
        """Return whether every term is known in full."""
        return self._complete_from[1] == -math.inf

    def tail(self, value: int, side: int) -> slice:
        """Return the slice of the known values that lie in a tail."""
        if not len(self.values):
            return slice(0)
        # A value outside the known ones may be too large for their dtype, so it is not searched.
        innermost, outermost = map(int, self.values[[0, -1]][::side])
        if side * value > side * outermost:
            return slice(0)
        if side * value < side * innermost:
            return slice(None)
        index = int(self.values.searchsorted(value, "left" if side > 0 else "right"))
        return slice(index, None) if side > 0 else slice(index)

    def is_last(self, value: int, side: int) -> bool:
        """Return whether no value is known further to this side."""
        return not len(self.values[self.tail(value + side, side)])

    def _summary(self, theta: float, part: slice) -> tuple[float, float]:
        """Return log of the tilted total of some known terms, and their mean in units."""
        return tilted_total_and_mean(theta, self._places[part], self.logs[part])

    def log_tail(self, value: int, side: int, theta: float) -> tuple[float, float]:
        """Return log of the probability of a tail, and its derivative in θ."""
        log_tail, tail_mean = self._summary(theta, self.tail(value, side))
        log_total, mean = self._summary(theta, slice(None))
        return min(0.0, log_tail - log_total), tail_mean - mean

    def gap(self, theta: float, value: int) -> tuple[float, float]:
        """Return (E T − value) / unit, and its derivative in θ."""
        log_total, mean = self._summary(theta, slice(None))
        pmf = np.exp(self.logs + theta * self._places - log_total)
        return mean - value / self.unit, float(pmf @ (self._places - mean) ** 2)

    def log_errors(self, part: slice) -> np.ndarray:
        """Return log of a bound on what the term of each of some known values lacks."""
        bounds = np.full(len(self._places[part]), math.inf)
        for theta, log_lack in self._lack_bounds:
            bounds = np.minimum(bounds, log_lack - theta * self._places[part])
        return bounds

    def _log_lack(self, theta: float, tail: tuple[int, int] | None = None) -> float:
        """Return log of a bound on what the tilted terms lack: all of them, or those of a tail."""
        if self.is_whole:
            return -math.inf
        bounds = [log_lack for known_theta, log_lack in self._lack_bounds if known_theta == theta]
        bounds += [  # by convexity
            (lack_below * (above - theta) + lack_above * (theta - below)) / (above - below)
            for below, lack_below in self._lack_bounds
            for above, lack_above in self._lack_bounds
            if below < theta < above
        ]
        if tail:
            value, side = tail
            if side * value >= self._complete_from[side]:
                return -math.inf
            bounds += [  # by Chernoff's bound, from the tilts that favour this tail more
                log_lack - (known_theta - theta) * (value / self.unit)
                for known_theta, log_lack in self._lack_bounds
                if side * (known_theta - theta) > 0
            ]
        return min(bounds, default=math.inf)

    def _log_totals_around(self, value: int) -> np.ndarray:
        """Return logs of the untilted totals of the known terms below, at and above a value."""
        below, above = self.tail(value - 1, -1), self.tail(value + 1, 1)
        at = slice(len(self.values[below]), len(self.values) - len(self.values[above]))
        return np.array([log_sum_by_log1p(self.logs[part]) for part in (below, at, above)])
