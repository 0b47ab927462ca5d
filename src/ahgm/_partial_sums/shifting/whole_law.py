"""The law of a statistic over its whole support: in one sum, or by windows outward from the bulk.

Windows cannot show that a value is impossible. So they go on only while every value of the
statistic's lattice is there, and from the first gap or the end a sum that drops nothing takes over.
"""

import math

import numpy as np
from flint import fmpz_mat

from ahgm._base import budget
from ahgm._base.budget import Cost
from ahgm._base.jobs import Job
from ahgm._partial_sums.shifting import costs
from ahgm._partial_sums.shifting.known_terms import log_sum
from ahgm._partial_sums.shifting.lines import Cells, Lines
from ahgm._partial_sums.shifting.score_law import ScoreLaw, first_sum
from ahgm._partial_sums.shifting.tilts import Tilts
from ahgm._partial_sums.shifting.windows import WHAT, furthest, shifted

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
    return shifted(law.values, tilts.origin), logs - log_sum(logs)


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
