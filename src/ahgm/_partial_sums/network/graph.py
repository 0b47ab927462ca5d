"""The layered graph of the network algorithm, its values in fixed point, and its bounds.

A node is what is left to fill in, and an arc fills in a little more. An arc has a value, its share
of the statistic, and a mass, its probability given its source. A table is extreme if its value is
larger than the observed one. An exit is mass that leaves the graph because it is surely extreme.

Values are 60-bit integers, in which sums are exact and ties are seen. A cell's score, its term of
the statistic, is a coarse part (a multiple of 2^−24, which floats add exactly) plus a precise
remainder. The coarse parts decide which arcs matter, and only those get their remainders.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from gmpy2 import mpfr

from ahgm._base import deadline
from ahgm._base.logarithms import log_sum_exp
from ahgm._partial_sums.network import costs
from ahgm._partial_sums.semiring import LOGARITHMS, PLAIN, Semiring
from ahgm._partial_sums.work import WorkCounter
from ahgm._poisson.statistic import FittedCounts, score_remainders

EXTREME = 2**61 - 1  # stands for any value that is surely extreme
LARGEST_CUTOFF = 2.0**36  # past it, the coarse parts are finer than the integers
BYTES_AN_ARC = 96  # at the peak: as built, as trimmed, and sorted for the lists
CANDIDATES_A_CHUNK = 2**15  # counts that are tried at once; their arrays stay in the cache
_GRID = 2.0**24
_SCORES_A_CHUNK = 4096  # in multiple precision, between two checks of the deadline
_LEAST_PLAIN_LOG_PVALUE = -600  # what underflows below such a p-value is e^−100 of it


def coarse(scores: np.ndarray) -> np.ndarray:
    """Round scores to multiples of 2^−24."""
    return np.asarray(np.rint(scores * _GRID) / _GRID)


@dataclass(frozen=True)
class FixedPoint:
    """The scale of values and the arithmetic of masses, which all factors of a fibre share.

    Values are counted from a lower bound of the statistic. The observed table's value is within
    `margin` of `observed_excess`, and its probability is at least exp(`log_observed`).
    """

    observed_excess: float
    log_observed: float
    cell_count: int
    has_one_factor: bool

    @property
    def margin(self) -> float:
        """Return a bound on the error of the coarse parts in the difference of two tables."""
        return 1e-5 + 4 * self.cell_count / _GRID + 1e-12 * self.observed_excess

    @property
    def cutoff(self) -> float:
        """Return the coarse value past which a table is surely extreme."""
        return self.observed_excess + self.margin

    @property
    def tolerance(self) -> int:
        """Return a bound on the difference of the integer values of two tables that tie."""
        return 2 * self.cell_count

    @property
    def semiring(self) -> Semiring:
        """Return the quicker arithmetic that holds the p-value."""
        return PLAIN if self.log_observed > _LEAST_PLAIN_LOG_PVALUE else LOGARITHMS

    def integers(self, scores: np.ndarray) -> np.ndarray:
        """Convert coarse parts or remainders to integers, on which the cutoff is below 2^60."""
        scale = 2.0 ** (60 - math.frexp(self.cutoff + self.margin)[1])
        return np.asarray(np.rint(scores * scale).astype(np.int64))


class CellScores:
    """The scores of a cell with a given mean, for the counts from `low` to `high`."""

    def __init__(self, statistic: str, mean: mpfr, low: int, high: int, work: WorkCounter) -> None:
        work.spend(costs.SCORE_ENTRY * (high - low), 16 * (high - low))
        self._statistic, self._mean, self._low, self._work = statistic, mean, low, work
        self.coarse = coarse(FittedCounts.of([mean]).scores(statistic, np.arange(low, high + 1)))
        self._remainders = np.full(len(self.coarse), np.nan)  # until they are asked for

    def remainders(self, offsets: np.ndarray) -> np.ndarray:
        """Return what the coarse parts lack at the counts `low + offsets`."""
        remainders = self._remainders[offsets]
        if not math.isnan(remainders.sum()):
            return np.asarray(remainders)
        missing = np.bincount(offsets[np.isnan(remainders)]).nonzero()[0]
        self._work.check_speculative_work(costs.PRECISE_SCORE * len(missing))
        for start in range(0, len(missing), _SCORES_A_CHUNK):
            chunk = missing[start : start + _SCORES_A_CHUNK]
            self._work.spend(costs.PRECISE_SCORE * len(chunk))
            counts, rounded = (chunk + self._low).tolist(), self.coarse[chunk].tolist()
            self._remainders[chunk] = score_remainders(self._statistic, self._mean, counts, rounded)
        return np.asarray(self._remainders[offsets])


class ArcLayer(NamedTuple):
    """The arcs from one level of nodes to the next. `exits` has a mass for each source node."""

    source: np.ndarray
    target: np.ndarray
    value: np.ndarray
    mass: np.ndarray
    exits: np.ndarray
    target_count: int


class Crossing(NamedTuple):
    """A layer as one end of the graph sees it: arcs from near nodes to far ones.

    The paths on from far node k have values from shortest[k] to longest[k].
    """

    near: np.ndarray
    far: np.ndarray
    value: np.ndarray
    mass: np.ndarray
    shortest: np.ndarray
    longest: np.ndarray

    def select(self, arcs: np.ndarray | slice) -> "Crossing":
        """Return the crossing with only these arcs."""
        near, far, value, mass, shortest, longest = self
        return Crossing(near[arcs], far[arcs], value[arcs], mass[arcs], shortest, longest)


class TieRule(NamedTuple):
    """A whole path ties with the observed table if its value is from `low` to `high`."""

    low: int
    high: int
    semiring: Semiring


class TrimmedGraph(NamedTuple):
    """The layers in order, as each end sees them, and the log probability of all exits."""

    forward: list[Crossing]
    backward: list[Crossing]
    rule: TieRule
    log_exits: float


def trim(layers: list[ArcLayer], observed: int, tolerance: int, semiring: Semiring) -> TrimmedGraph:
    """Turn the arcs that only extreme paths use into exits, and bound the paths from each node.

    Values are shifted so that the shortest path to each node has the value 0. The list of layers
    is emptied on the way, to free their memory.
    """
    shortest_to_end = [np.zeros(1, np.int64)]  # for each level, the last first
    for source, target, value, _, exits, _ in reversed(layers):
        shortest_to_end.append(_minima(source, value + shortest_to_end[-1][target], len(exits)))
    shortest_path = int(shortest_to_end.pop()[0])

    from_start, node_mass = np.zeros(1, np.int64), np.full(1, semiring.one)
    new_number = np.zeros(1, np.int64)  # of each node among those that stay
    kept_arcs, shortest_through, log_exits = [], [], []
    layers.reverse()
    while layers:
        source, target, value, mass, exits, size = layers.pop()
        to_end, value = shortest_to_end.pop(), from_start[source] + value
        stays = value + to_end[target] <= observed + tolerance
        log_exits.append(semiring.log_dot(node_mass, exits))
        if not stays.all():
            leaving, kept = (~stays).nonzero()[0], stays.nonzero()[0]
            log_exits.append(semiring.log_dot(node_mass[source[leaving]], mass[leaving]))
            source, target, value, mass = source[kept], target[kept], value[kept], mass[kept]
        node_mass = semiring.group_sums(target, semiring.multiply(node_mass[source], mass), size)
        from_start = _minima(target, value, size)
        value -= from_start[target]
        source, is_reached = new_number[source], from_start < EXTREME
        new_number = is_reached.cumsum() - 1
        kept_arcs.append((source, new_number[target], value, mass))
        shortest_through.append((from_start + to_end)[is_reached] - shortest_path)

    sizes = [1, *map(len, shortest_through)]
    backward, longest = [], np.zeros(1, np.int64)
    for (source, target, value, mass), size in zip(kept_arcs, sizes[1:], strict=True):
        backward.append(Crossing(target, source, value, mass, np.zeros_like(longest), longest))
        longest = _maxima(target, longest[source] + value, size)
    forward, longest = [], np.zeros(1, np.int64)
    for (source, target, value, mass), size in zip(kept_arcs[::-1], sizes[-2::-1], strict=True):
        forward.append(Crossing(source, target, value, mass, shortest_through.pop(), longest))
        longest = _maxima(source, longest[target] + value, size)
    observed -= shortest_path
    rule = TieRule(observed - tolerance, observed + tolerance, semiring)
    return TrimmedGraph(forward[::-1], backward, rule, log_sum_exp(log_exits))


def _minima(nodes: np.ndarray, values: np.ndarray, node_count: int) -> np.ndarray:
    """Return the least value at each node, and at most EXTREME."""
    deadline.check()
    minima = np.full(node_count, EXTREME)
    np.minimum.at(minima, nodes, values)
    return minima


def _maxima(nodes: np.ndarray, values: np.ndarray, node_count: int) -> np.ndarray:
    """Return the largest value at each node, and at most EXTREME."""
    deadline.check()
    maxima = np.zeros(node_count, np.int64)
    np.maximum.at(maxima, nodes, values)
    return np.minimum(maxima, EXTREME)
