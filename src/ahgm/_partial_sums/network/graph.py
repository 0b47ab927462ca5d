"""The layered graph, and its bounds.

A node is what is left to fill in, and an arc fills in a little more. It carries its share of the
statistic, and its probability given its source. Whatever leaves the graph is surely extreme.
"""

from typing import NamedTuple

import numpy as np

from ahgm._base import deadline
from ahgm._partial_sums.network.fixed_point import BEYOND
from ahgm._partial_sums.network.masses import Masses, log_sum

BYTES_AN_ARC = 96  # at the peak: as built, as trimmed, and sorted for the lists


class Layer(NamedTuple):
    """Arcs to `size` nodes, and for each source the probability of leaving the graph."""

    source: np.ndarray
    target: np.ndarray
    value: np.ndarray
    chance: np.ndarray
    exits: np.ndarray
    size: int


class Crossing(NamedTuple):
    """A layer as one end of the graph sees it. From each far node on, values add least to most."""

    near: np.ndarray
    far: np.ndarray
    value: np.ndarray
    chance: np.ndarray
    least: np.ndarray
    most: np.ndarray

    def part(self, arcs: np.ndarray | slice) -> "Crossing":
        """Some of the arcs."""
        near, far, value, chance, least, most = self
        return Crossing(near[arcs], far[arcs], value[arcs], chance[arcs], least, most)


class Graph(NamedTuple):
    """The layers in order, crossed either way. A path ties if its value is from `low` to `high`."""

    forward: list[Crossing]
    backward: list[Crossing]
    low: int
    high: int
    log_exits: float


def trimmed(layers: list[Layer], observed: int, tolerance: int, masses: Masses) -> Graph:
    """The graph without the arcs that only extreme paths use, and with its bounds.

    Values are shifted so that the least one on the way to each node is 0. It empties `layers`.
    """
    futures = [np.zeros(1, np.int64)]
    for source, target, value, _, exits, _ in reversed(layers):
        futures.append(_extremes(np.minimum, source, value + futures[-1][target], len(exits)))
    best = int(futures.pop()[0])
    past, reached = np.zeros(1, np.int64), np.full(1, masses.one)
    numbers = np.zeros(1, np.int64)  # of the nodes that are kept
    alive, kept, leasts, log_exits = np.ones(1, bool), [], [], []
    layers.reverse()
    while layers:
        source, target, value, chance, exits, size = layers.pop()
        future, value = futures.pop(), past[source] + value
        stays = value + future[target] <= observed + tolerance
        log_exits.append(masses.log_dot(reached, exits))
        if not stays.all():
            leaving, stays = (~stays).nonzero()[0], stays.nonzero()[0]
            log_exits.append(masses.log_dot(reached[source[leaving]], chance[leaving]))
            source, target, value, chance = (a[stays] for a in (source, target, value, chance))
        reached = masses.totals(target, masses.times(reached[source], chance), size)
        past = _extremes(np.minimum, target, value, size)
        value -= past[target]
        source, alive = numbers[source], past < BEYOND
        numbers = alive.cumsum() - 1
        kept.append((source, numbers[target], value, chance))
        leasts.append((past + future)[alive] - best)
    sizes = [1, *map(len, leasts)]
    backward, most = [], np.zeros(1, np.int64)
    for (source, target, value, chance), size in zip(kept, sizes[1:], strict=True):
        backward.append(Crossing(target, source, value, chance, np.zeros_like(most), most))
        most = _extremes(np.maximum, target, most[source] + value, size)
    forward, most = [], np.zeros(1, np.int64)
    for (source, target, value, chance), size in zip(kept[::-1], sizes[-2::-1], strict=True):
        forward.append(Crossing(source, target, value, chance, leasts.pop(), most))
        most = _extremes(np.maximum, source, most[target] + value, size)
    low, high = observed - best - tolerance, observed - best + tolerance
    return Graph(forward[::-1], backward, low, high, log_sum(log_exits))


def _extremes(pick: np.ufunc, nodes: np.ndarray, values: np.ndarray, size: int) -> np.ndarray:
    """The least or the largest value at each node, and no more than BEYOND."""
    deadline.check()
    found = np.full(size, BEYOND if pick is np.minimum else 0)
    pick.at(found, nodes, values)
    return found if pick is np.minimum else np.minimum(found, BEYOND)
