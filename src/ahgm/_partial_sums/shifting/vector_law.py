"""The joint law of several linear statistics T = Dᵀu, by the shift algorithm.

The components of T are the digits of one whole number in mixed radix. That number is itself a
linear statistic, so its law is one of the usual `sums`.
"""

import math
from typing import NamedTuple

import numpy as np

from ahgm._base import budget, deadline
from ahgm._base.budget import Cost
from ahgm._base.jobs import Job
from ahgm._base.logarithms import log_sum_exp
from ahgm._geometry.integer_arrays import distinct
from ahgm._partial_sums.shifting import costs
from ahgm._partial_sums.shifting.layers import fills_array, integer_dtype, volume
from ahgm._partial_sums.shifting.lines import Cells, Equation, Lines
from ahgm._partial_sums.shifting.stages import SCORE
from ahgm._partial_sums.shifting.sums import Halves, ShiftPlan, weights_by_value
from ahgm._partial_sums.shifting.tilts import Tilts
from ahgm._partial_sums.shifting.windows import WHAT

_TABULATED_PAST_DEPTH = 5  # a line's table is cut from a range that is this much deeper
_LOG_UNDERFLOW = -680  # bounds the total of all the products that underflow


class VectorLaw(NamedTuple):
    """Values of T less the observed one, of shape (values, components), with log probabilities.

    Together the probabilities lack at most e^log_lost.
    """

    values: np.ndarray
    logs: np.ndarray
    log_lost: float


class VectorLawPlan:
    """The plan of a joint law that drops about e^−depth of itself; nothing at an infinite depth.

    `design` has the shape (cells, components). The `cost` errs high for several components, since
    it takes their values to fill a box.
    """

    def __init__(
        self, cells: Cells, design: np.ndarray, observed: np.ndarray, depth: float
    ) -> None:
        lines, design = Lines(cells), design.astype(object)
        tilts = Tilts(lines)
        # The sum without a statistic shows which counts are kept, and so how far T can range.
        plain = ShiftPlan(tilts, tilts.fit(), depth, order=range(len(lines)))
        firsts, lasts = tilts.likely_ranges(plain.tilt, plain.depth + _TABULATED_PAST_DEPTH)
        least, most = _range_by_lines(lines, firsts, lasts, design)
        capacities = np.maximum(lines.cell_counts(firsts), lines.cell_counts(lasts))
        equations = list(zip(cells.rows, cells.values, strict=True))
        for ordered in (equations, equations[::-1]):  # of a table, its rows and then its columns
            if sums := _disjoint_sums(ordered, len(design)):
                least = np.maximum(least, -_largest_given_sums(sums, capacities, -design))
                most = np.minimum(most, _largest_given_sums(sums, capacities, design))
        self._least_values = least - observed.astype(object) @ design
        self._radices = (most - least + 1).tolist()
        place_values = np.cumprod(np.array([1, *self._radices[:-1]], object))
        self._least_number = least @ place_values
        numbered = lines.cells._replace(scores=(design @ place_values).tolist())
        # The same tilt and depth tabulate the same counts, so no digit can overflow.
        self._plan = ShiftPlan(Tilts(Lines(numbered)), plain.tilt, depth)
        self.cost = self._plan.cost

    def run(self, job: Job) -> VectorLaw:
        """Return the law, or refuse it as soon as its counted work is past the budget."""
        plan = self._plan
        halves = plan.run(job, WHAT)
        joining = _joining_cost(halves, math.prod(self._radices))
        budget.require(min(self.cost, joining), job.budget, WHAT)
        numbers, weights = weights_by_value(halves, plan.semiring)
        logs = weights if plan.semiring.is_logarithmic else np.log(weights)
        log_total = log_sum_exp(logs)
        log_lost = halves.log_lost - halves.left.log_mass - halves.right.log_mass
        if plan.depth < math.inf:
            log_lost = float(np.logaddexp(log_lost, _LOG_UNDERFLOW))
        offset = plan.score_base - self._least_number
        dtype = integer_dtype(abs(offset) + math.prod(self._radices))
        values = self._decoded(numbers.astype(dtype) + offset)
        return VectorLaw(values, logs - log_total, log_lost - log_total)

    def _decoded(self, numbers: np.ndarray) -> np.ndarray:
        """Return the values whose digits, counted from the least values, make these numbers."""
        deadline.require_memory(8 * len(numbers) * len(self._radices))
        values = np.empty((len(numbers), len(self._radices)), np.int64)
        for place, radix in enumerate(deadline.checked(self._radices)):
            values[:, place] = numbers % radix + self._least_values[place]
            numbers = numbers // radix
        return values


def _range_by_lines(
    lines: Lines, firsts: np.ndarray, lasts: np.ndarray, design: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return bounds on each component of T, where each line runs from `firsts` to `lasts`."""
    steps = np.zeros((len(lines), design.shape[1]), object)  # what one count of a line adds
    moving = np.flatnonzero(lines.sign)
    np.add.at(steps, lines.line_of[moving], lines.sign[moving, None] * design[moving])
    at_firsts = lines.cell_counts(firsts).astype(object) @ design
    lengths = (lasts - firsts).astype(object)
    return at_firsts + lengths @ np.minimum(steps, 0), at_firsts + lengths @ np.maximum(steps, 0)


def _disjoint_sums(equations: list[Equation], cell_count: int) -> list[Equation]:
    """Return plain sums of cells among the equations, if the first disjoint ones cover all."""
    sums, covered = [], set[int]()
    for row, total in equations:
        if set(row.values()) == {1} and covered.isdisjoint(row):
            sums.append((row, total))
            covered.update(row)
    return sums if len(covered) == cell_count else []


def _largest_given_sums(
    sums: list[Equation], capacities: np.ndarray, design: np.ndarray
) -> np.ndarray:
    """Return a bound on each component of T, by filling the best cells of each sum first."""
    largest = np.zeros(design.shape[1], object)
    for row, total in deadline.checked(sums):
        scores, room = design[list(row)], capacities[list(row)]
        best_first = np.argsort(-scores, axis=0)
        filled = np.diff(np.minimum(room[best_first].cumsum(axis=0), total), axis=0, prepend=0)
        largest += (filled * np.take_along_axis(scores, best_first, axis=0)).sum(axis=0)
    return largest


def _joining_cost(halves: Halves, numbers: int) -> Cost:
    """Estimate the cost of pairing the states of the two halves whose row sums match.

    The statistic takes at most so many `numbers`.
    """
    left, right = halves.left.layer, halves.right.layer
    row_box = {row: span for row, span in left.box.items() if row != SCORE}
    row_states = len(distinct(left.keys % volume(row_box)))  # the statistic is the last digit
    pairs = len(left.keys) * len(right.keys) / max(row_states, 1)
    if fills_array(numbers, pairs):
        return Cost(pairs * costs.ARC)
    return Cost(pairs * (costs.BIG_ARC if integer_dtype(numbers) is object else costs.SORTED_ARC))
