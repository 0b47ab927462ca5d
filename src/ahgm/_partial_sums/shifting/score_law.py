"""The law of a linear statistic T under every tilt e^{θT}, summed only where it is asked about.

Where the known terms leave an answer in doubt, bounds from far tilts are tried first, since those
need no sum. Then windows are added, ever deeper.
"""

import copy
import math
from collections.abc import Sequence

import numpy as np
from flint import fmpz_mat
from gmpy2 import mpfr

from ahgm._base import budget
from ahgm._base.budget import Cost
from ahgm._base.errors import AccuracyError
from ahgm._base.jobs import Job
from ahgm._base.precision import precise
from ahgm._partial_sums.shifting import costs
from ahgm._partial_sums.shifting.cost_model import HOPELESS_SECONDS
from ahgm._partial_sums.shifting.known_terms import KnownTerms, log_sum, tilted_sum
from ahgm._partial_sums.shifting.lines import Cells, Lines
from ahgm._partial_sums.shifting.roots import rising_root
from ahgm._partial_sums.shifting.sums import DEEPEST, ShiftPlan
from ahgm._partial_sums.shifting.tilts import Tilt, Tilts
from ahgm._partial_sums.shifting.windows import (
    WHAT,
    Edge,
    LawWindow,
    add_constant,
    furthest,
    window,
)

TOLERANCE = 1e-10
_QUICK = 0.03  # seconds, as estimated
_MUCH_MEMORY = 1.5e9
_FEW_OPTIONS = 600
_FIRST_DEPTH = 48.0  # deep enough that the usual intervals need no window of their own
_DEPTH = 2 - math.log(TOLERANCE)


def first_sum(
    tilts: Tilts, tilt: Tilt, windows: float, depth: float = _FIRST_DEPTH, extra: float = 0.0
) -> ShiftPlan:
    """The whole law at once, or a window if so many of those, and `extra` seconds, are cheaper."""
    if sum(tilts.lines.lengths) > _FEW_OPTIONS:
        near = ShiftPlan(tilts, tilt, depth)
        if near.cost.seconds > HOPELESS_SECONDS:
            return near
        whole = ShiftPlan(tilts, tilt, math.inf, near.order)
    else:
        whole = ShiftPlan(tilts, tilt, math.inf)
        if whole.cost.seconds < _QUICK:
            return whole
        near = ShiftPlan(tilts, tilt, depth, whole.order)
    if near.cost.bytes > _MUCH_MEMORY and depth > _DEPTH:  # more windows, but smaller ones
        near = ShiftPlan(tilts, tilt, _DEPTH, near.order)
    fits = whole.cost.bytes < max(_MUCH_MEMORY / 3, 2 * near.cost.bytes)
    return (
        whole
        if fits and whole.cost.seconds < windows * near.cost.seconds + extra + _QUICK
        else near
    )


class ScoreLaw(KnownTerms):
    """An instance never changes: what sums more gives a new one."""

    def __init__(self, plan: ShiftPlan, job: Job) -> None:
        super().__init__(self._window(plan, job, is_deep=False), plan.tilts.unit)
        self.tilts, self._job = plan.tilts, job.alone()
        self._order, self._tilts_used = plan.order, [plan.tilt]

    def _window(self, plan: ShiftPlan, job: Job, is_deep: bool) -> LawWindow:
        return window(plan, job)

    def _log_total(self) -> mpfr:
        """Of all terms at θ = 0."""
        plain = Tilts(Lines(self.tilts.lines.cells._replace(scores=())))
        total = ScoreLaw(ShiftPlan(plain, plain.fit(), _DEPTH), self._job).refined(0.0, [])
        with precise():
            return total._scale + total.logs[0]

    def _with(self, found: LawWindow) -> "ScoreLaw":
        law = copy.copy(self)
        law._take(found)
        return law

    @property
    def latest_theta(self) -> float:
        """The θ of the window that was added last."""
        return self._tilts_used[-1].theta

    def _nearest(self, theta: float) -> Tilt:
        return min(self._tilts_used, key=lambda tilt: abs(tilt.theta - theta))

    def with_window(self, theta: float, value: int | None, depth: float) -> "ScoreLaw":
        """Add the window at this θ, or the one around a value, for which θ is a guess."""
        near = self._nearest(theta)
        aim = None if value is None else value + self.tilts.origin
        tilt = self.tilts.fit(theta if value is None else near.theta, aim, near)
        plan = ShiftPlan(self.tilts, tilt, depth, self._order)
        law = self._with(self._window(plan, self._job, is_deep=depth > _DEPTH))
        law._tilts_used = [*self._tilts_used, tilt]
        return law

    def with_edge(self, value: int, side: int, edge: Edge | None = None) -> "ScoreLaw":
        """Add all values from this one on."""
        law = self._with((edge or Edge(self.tilts, value, side)).run(self._job))
        known = min(law._complete_from[side], side * value)
        law._complete_from = law._complete_from | {side: known}
        return law

    def with_ends_decided(self, value: int) -> "ScoreLaw":
        """A version in which `is_last` is right for this value."""
        law = self.refined(self._tilts_used[0].theta, [])
        for side in (-1, 1):
            if law.is_whole or not law.is_last(value, side):
                continue
            edge = Edge(law.tilts, value + side, side)
            if edge.plan and edge.plan.cost.seconds > _QUICK:  # one value beyond would settle it
                near = law._tilts_used[0]
                law = law.with_window(near.theta + side * _reach(near), None, _DEPTH)
            if law.is_last(value, side):
                law = law.with_edge(value + side, side, edge)
        return law

    def theta_for(self, value: int) -> float:
        """The θ with E T = value; at an end of the support, one with E T just inside."""
        distances = self._in_units(add_constant(self.values, -value))
        sides = [distances > 0, distances < 0]
        sides = [own if own.any() else distances == 0 for own in sides]
        sizes = np.log(np.maximum(np.abs(distances), np.abs(distances[distances != 0]).min()))

        def balance(theta: float) -> tuple[float, float]:
            """log E (T − value)⁺ − log E (T − value)⁻ is nearly straight in θ."""
            above, below = (
                tilted_sum(theta, distances[own], (self.logs + sizes)[own]) for own in sides
            )
            return above[0] - below[0], above[1] - below[1]

        return rising_root(balance, self._tilts_used[0].theta)

    def _doubt(self, theta: float, tails: Sequence[tuple[int, int]]) -> tuple[bool, int | None]:
        """Whether a sum of tails is in doubt, and the value to look at; None for the bulk."""
        if self._log_lack(theta) > math.log(TOLERANCE) + self._summary(theta, slice(None))[0]:
            return True, None
        return self._tail_doubt(theta, tails)

    def _tail_doubt(self, theta: float, tails: Sequence[tuple[int, int]]) -> tuple[bool, int]:
        known = [self._summary(theta, self.tail(*tail))[0] for tail in tails]
        lack, value = max(((self._log_lack(theta, t), t[0]) for t in tails), default=(-math.inf, 0))
        return lack > math.log(TOLERANCE) + max(known, default=0), value

    def _with_free_bounds(self, theta: float) -> "ScoreLaw":
        """Add the bounds of tilts far to either side of the nearest window."""
        law, near = copy.copy(self), self._nearest(theta)
        for side in (-1, 1):
            far = near.theta + side * _reach(near)
            if all(own != far for own, _ in law._lacks):
                plan = ShiftPlan(self.tilts, self.tilts.fit(far, None, near), 5.0, self._order)
                with precise():
                    lack = float(plan.tables.log_scale - self._scale) + plan.log_bound()
                law._lacks = [*law._lacks, (far, lack)]
        return law

    def refined(self, theta: float, tails: Sequence[tuple[int, int]]) -> "ScoreLaw":
        """Itself if the sum of these tails is accurate at θ, or else a version in which it is."""
        return self._with_terms_for(theta, tails)

    def _with_terms_for(self, theta: float, tails: Sequence[tuple[int, int]]) -> "ScoreLaw":
        if not self._doubt(theta, tails)[0]:
            return self
        law, depths = self._with_free_bounds(theta), dict[int | None, float]()
        while (doubt := law._doubt(theta, tails))[0]:
            if (depth := depths.get(doubt[1], _DEPTH)) > 2 * DEEPEST:
                depth = math.inf
            depths[doubt[1]] = 2 * depth
            law = law.with_window(theta, doubt[1], depth)
            if depth == math.inf and not law.is_whole:
                raise AccuracyError("the terms of the law are beyond the range of floats")
        return law

    def log_split(self, value: int) -> tuple[float, float, float]:
        """log P(T < value), log P(T = value) and log P(T > value) at θ = 0.

        Far in a tail the bulk is not summed: its total needs no state for T.
        """
        side, law = 1 if self._tilts_used[0].theta > 0 else -1, self
        if self._doubt(0.0, [])[0]:
            law = self._with_free_bounds(0.0)
        if law._doubt(0.0, [])[0]:
            total = self._log_total()
            with precise():
                parts = law._parts(value) - float(total - law._scale)
            tail = np.logaddexp(parts[1], parts[1 + side])
            if tail < -0.5 and not law._tail_doubt(0.0, [(value, side)])[0]:
                parts[1 - side] = math.log1p(-math.exp(tail))
                return parts[0], parts[1], parts[2]
        law = law._with_terms_for(0.0, [(value, 1)])._with_terms_for(0.0, [(value, -1)])
        parts = law._parts(value)
        below, at, above = parts - log_sum(parts)
        return below, at, above


def _reach(tilt: Tilt) -> float:
    """The change of θ that moves the statistic to the rim of a window."""
    return min(10 / (tilt.spread + 1e-9), 20.0)


def log_tails(
    cells: Cells, bounds: Sequence[tuple[int | None, int | None]], job: Job
) -> list[float]:
    """log P(T ≤ at_most or T ≥ at_least) for each pair, within 1e-10 of the first probability."""
    origin = next(end for end in bounds[0] if end is not None)
    tilts = Tilts(Lines(cells), origin)
    tails = [
        [(end - origin, side) for end, side in zip(pair, (-1, 1), strict=True) if end is not None]
        for pair in bounds
    ]
    law = ScoreLaw(first_sum(tilts, tilts.fit(), 2), job).refined(0.0, tails[0])
    logs = ([law.log_tail(*tail, 0.0)[0] for tail in own] for own in tails)
    return [min(0.0, float(np.logaddexp.reduce([-math.inf, *own]))) for own in logs]


_EXTRA_DEPTH = 30.0  # so that a window is accurate for several standard deviations
_WINDOW_WIDTH = 10  # standard deviations
_LARGEST_LATTICE = 200_000  # entries


def whole_law(cells: Cells, tolerance: float, job: Job) -> tuple[np.ndarray, np.ndarray]:
    """The values, and the logarithms of their probabilities."""
    lines = Lines(cells)
    tilts, depth = Tilts(lines, lines.score_base), _EXTRA_DEPTH - math.log(tolerance)
    tilt = tilts.fit()
    span = sum(abs(score) * lines.lengths[line] for line, score in lines.score.items())
    by_spread = budget.size(span // tilts.unit) / (_WINDOW_WIDTH * tilt.spread + 1)
    windows = 2 + min(math.sqrt(sum(lines.lengths)) / 5, by_spread)
    merging = windows * (5 * costs.ORDER + min(span, sum(lines.lengths) * 10) * costs.SORTED_ARC)
    plan = first_sum(tilts, tilt, windows, depth, merging)
    # Towards the ends the windows shrink.
    times = 1 + windows / 3 if plan.depth < math.inf else 1
    values = min(plan.work.widest * times, span)
    cost = Cost(plan.cost.seconds * times, max(plan.cost.bytes, 100 * values), plan.cost.floor)
    budget.require(cost, job.budget, WHAT)
    law = ScoreLaw(plan, job).refined(0.0, [])
    if not law.is_whole:
        start, step = int(law.values[law.logs.argmax()]), _step(lines)
        for side in (-1, 1):
            law = _marched(law, start, side * step, depth, math.log(tolerance))
    logs = law.logs - law.logs.max()
    return add_constant(law.values, tilts.origin), logs - log_sum(logs)


def _marched(law: ScoreLaw, start: int, step: int, depth: float, allowed: float) -> ScoreLaw:
    """Complete one side."""
    side, theta = 1 if step > 0 else -1, 0.0
    frontier = _first_doubt(law, start, step, allowed)
    ahead, end = abs(frontier - start) // 2, side * furthest(law.tilts, side)
    while side * frontier <= end and not law.is_whole:
        law = law.with_window(theta, side * min(side * frontier + ahead, end), depth)
        theta, reached = law.latest_theta, _first_doubt(law, frontier, step, allowed)
        if reached == frontier and not ahead:
            break
        frontier, ahead = reached, abs(reached - frontier) // 3
    return law if law.is_whole else law.with_edge(frontier, side)


def _first_doubt(law: ScoreLaw, start: int, step: int, allowed: float) -> int:
    """The first value of the lattice from `start` on that is unknown, or not yet accurate."""
    side = 1 if step > 0 else -1
    part = law.tail(start, side)
    values = law.values[part][::side]
    good = (law.log_errors(part) < law.logs[part] + allowed)[::side]
    if not len(values) or values[0] != start:
        return start
    good[1:] &= np.diff(values) == step
    return start + step * int(np.argmin(np.append(good, False)))


def _step(lines: Lines) -> int:
    """A number that divides every difference of two values."""
    rows = [*lines.rows, lines.score]
    if len(rows) * len(lines) > _LARGEST_LATTICE:
        return math.gcd(*lines.score.values()) or 1
    columns = fmpz_mat([[row.get(line, 0) for row in rows] for line in range(len(lines))])
    return next((int(row[-1]) for row in columns.hnf().tolist() if not any(row[:-1])), 0) or 1
