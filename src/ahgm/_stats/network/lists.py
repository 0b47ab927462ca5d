"""The values of the paths from one end of the graph to each node of a layer, as sorted lists.

Equal values are merged. A path that is extreme however it goes on joins the last entry of its
node's list, whose value is BEYOND, and one that cannot become extreme is dropped.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ahgm._base import deadline
from ahgm._stats.network.fixed_point import BEYOND
from ahgm._stats.network.graph import Crossing
from ahgm._stats.network.kernels import searched, sorting
from ahgm._stats.network.masses import Masses, log_sum

_CHUNK = 2**16  # entries, whose arrays stay in the cache


class Rules(NamedTuple):
    """A whole path ties if its value is from `low` to `high`."""

    low: int
    high: int
    masses: Masses


class Lists(NamedTuple):
    """The lists of `size` nodes, end to end. A key is a node and the leading bits of a value."""

    keys: np.ndarray
    values: np.ndarray
    masses: np.ndarray
    tails: np.ndarray
    size: int

    @classmethod
    def at_an_end(cls, masses: Masses) -> "Lists":
        """The path without arcs."""
        values, own = np.array([0, BEYOND]), np.array([masses.one, masses.zero])
        return cls(_keys(np.zeros(2, np.int64), values, 1), values, own, own, 1)


def _keys(nodes: np.ndarray, values: np.ndarray, size: int, spare: int = 0) -> np.ndarray:
    dropped = max(size.bit_length() + spare - 2, 0)
    return np.asarray(nodes << (61 - dropped) | values >> dropped)


class Step(NamedTuple):
    """Arcs that extend lists. For each, `counts` entries from `firsts` on remain undecided."""

    lists: Lists
    arcs: Crossing
    firsts: np.ndarray
    counts: np.ndarray
    work: int

    @classmethod
    def of(cls, lists: Lists, arcs: Crossing, rules: Rules) -> "Step":
        """Two searches for each arc."""
        lows = np.maximum(rules.low - arcs.value - arcs.most[arcs.far], 0)
        highs = rules.high - arcs.value - arcs.least[arcs.far]
        firsts = searched(lists.keys, _keys(arcs.near, lows, lists.size))
        deadline.check()
        counts = searched(lists.keys, _keys(arcs.near, highs, lists.size) + 1) - firsts
        return cls(lists, arcs, firsts, counts, int(counts.sum()))

    def part(self, arcs: np.ndarray | slice) -> "Step":
        """Some of the arcs."""
        counts = self.counts[arcs]
        return Step(self.lists, self.arcs.part(arcs), self.firsts[arcs], counts, int(counts.sum()))

    def by_far_node(self) -> "Step":
        """The arcs that have undecided entries, in the order of their far nodes."""
        arcs = self.counts.nonzero()[0]
        return self.part(arcs[sorting(self.arcs.far[arcs], len(arcs).bit_length())[0]])

    def loads(self) -> np.ndarray:
        """The entries for each far node, with its last one."""
        return np.bincount(self.arcs.far, self.counts, len(self.arcs.least)).astype(np.int64) + 1

    def to_nodes(self, nodes: slice) -> "Step":
        """The arcs to a range of far nodes, numbered afresh. The arcs must be in order."""
        part = self.part(slice(*self.arcs.far.searchsorted((nodes.start, nodes.stop))))
        near, far, value, chance, least, most = part.arcs
        arcs = Crossing(near, far - nodes.start, value, chance, least[nodes], most[nodes])
        return Step(part.lists, arcs, part.firsts, part.counts, part.work)

    def sure_masses(self, masses: Masses) -> np.ndarray:
        """For each far node, the mass that arrives and is surely extreme."""
        sure = masses.times(self.lists.tails[self.firsts + self.counts], self.arcs.chance)
        return masses.totals(self.arcs.far, sure, len(self.arcs.least))

    def entries(self, masses: Masses) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The far node, value and mass of each undecided path."""
        lists, arcs, counts = self.lists, self.arcs, self.counts
        places = (self.firsts + counts - counts.cumsum()).repeat(counts)
        places += np.arange(self.work)
        values, own = lists.values.take(places), lists.masses.take(places)
        values += arcs.value.repeat(counts)
        masses.times(own, arcs.chance.repeat(counts), out=own)
        return arcs.far.repeat(counts), values, own

    def slices(self, work: int) -> Iterator["Step"]:
        """Parts with this much work, the last one aside. An arc may be cut between two."""
        if self.work <= work:
            yield self
            return
        ends = self.counts.cumsum()
        for start in range(0, self.work, work):
            stop = min(start + work, self.work)
            first, last = ends.searchsorted((start, stop - 1), "right").tolist()
            some = slice(first, last + 1)
            firsts, counts = self.firsts[some].copy(), self.counts[some].copy()
            skipped = start - (ends[first] - counts[0])
            firsts[0] += skipped
            counts[0] -= skipped
            counts[-1] -= ends[last] - stop
            yield Step(self.lists, self.arcs.part(some), firsts, counts, stop - start)


def ranges(loads: np.ndarray, load: int | None = None) -> list[slice]:
    """Consecutive ranges of nodes, each with about this load or with one node."""
    ends = np.concatenate(([0], loads.cumsum()))
    cuts = sorted({*ends.searchsorted(np.arange(0, ends[-1], load or _CHUNK)).tolist(), len(loads)})
    return [slice(*pair) for pair in pairwise(cuts)]


def extended(step: Step, sure: np.ndarray, rules: Rules) -> Lists:
    """The lists of the far nodes, which end with the masses `sure`."""
    size = len(sure)
    if step.work <= _CHUNK or size == 1:
        return Lists(*_sorted(step, sure, 0, size, rules), size)
    step = step.by_far_node()
    # Pages that merging leaves unused are never touched, and so take no memory.
    arrays = [np.empty(step.work + size, kind) for kind in (np.int64, np.int64, float, float)]
    filled = 0
    for nodes in ranges(step.loads()):
        deadline.check()
        chunk = _sorted(step.to_nodes(nodes), sure[nodes], nodes.start, size, rules)
        for whole, own in zip(arrays, chunk, strict=True):
            whole[filled : filled + len(own)] = own
        filled += len(chunk[0])
    keys, values, masses, tails = (whole[:filled] for whole in arrays)
    return Lists(keys, values, masses, tails, size)


def _sorted(
    step: Step, sure: np.ndarray, first: int, size: int, rules: Rules
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The arrays of the lists of the far nodes, which count from `first` among `size`."""
    nodes, values, masses = step.entries(rules.masses)
    nodes = np.concatenate((nodes, np.arange(len(sure))))
    values = np.concatenate((values, np.full(len(sure), BEYOND)))
    bits = len(values).bit_length()
    order, keys = sorting(_keys(nodes, values, len(sure), bits), bits)
    nodes = keys >> (61 - max(len(sure).bit_length() + bits - 2, 0))
    values, last = values.take(order), np.empty(len(values), bool)
    gaps, tolerance = values[1:] - values[:-1], (rules.high - rules.low) // 2
    ends = values == BEYOND
    if np.count_nonzero(gaps < -tolerance) > np.count_nonzero(ends[:-1] & ~ends[1:]):
        mended = np.lexsort((values, nodes))  # the keys were too short to tell some values apart
        order, values = order[mended], values[mended]
        gaps = values[1:] - values[:-1]
    np.greater(gaps, tolerance, out=last[:-1])
    last |= ends
    masses = np.concatenate((masses, sure)).take(order)
    if len(kept := last.nonzero()[0]) < len(last):
        masses = rules.masses.totals(last.cumsum() - last, masses, len(kept))
        nodes, values, ends = nodes[kept], values[kept], ends[kept]
    tails = rules.masses.tails(masses, nodes, ends.nonzero()[0] + 1)
    return _keys(nodes + first, values, size), values, masses, tails


def joined(step: Step, sure: np.ndarray, others: Lists, rules: Rules) -> tuple[float, float]:
    """log of the mass of the whole paths that are at least as extreme, and of those that tie.

    `others` are the lists of the far nodes from the other end.
    """
    nodes, masses = np.arange(others.size), rules.masses
    starts = others.keys.searchsorted(_keys(nodes, np.zeros_like(nodes), others.size))
    extreme, tied = [masses.log_dot(sure, others.tails[starts])], []
    for part in step.slices(_CHUNK) if step.work else ():
        deadline.check()
        nodes, values, own = part.entries(masses)
        needed = np.subtract(rules.low, values, out=values)
        places = searched(others.keys, _keys(nodes, np.maximum(needed, 0), others.size))
        close = (others.values.take(places) - needed <= rules.high - rules.low).nonzero()[0]
        at = places[close]
        while len(close):  # only ties, and values that the keys do not tell apart
            gaps = others.values[at] - needed[close]
            places[close[gaps < 0]] += 1
            ties = (gaps >= 0) & (gaps <= rules.high - rules.low)
            tied.append(masses.log_dot(own[close[ties]], others.masses[at[ties]]))
            going = gaps <= rules.high - rules.low
            close, at = close[going], at[going] + 1
        extreme.append(masses.log_dot(own, others.tails.take(places)))
    return log_sum(extreme), log_sum(tied)
