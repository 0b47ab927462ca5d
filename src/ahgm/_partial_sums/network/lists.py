"""The values of the paths from one end of the graph to each node of a layer, as sorted lists.

Equal values are merged. A path that is extreme however it goes on joins the last entry of its
node's list, whose value is BEYOND, and one that cannot become extreme is dropped. Fresh memory
costs more than arithmetic, so keys and tail sums are made for a few nodes at a time, and not kept.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ahgm._base import deadline
from ahgm._partial_sums.network.fixed_point import BEYOND
from ahgm._partial_sums.network.graph import Crossing
from ahgm._partial_sums.network.kernels import searched, sorting
from ahgm._partial_sums.network.masses import Masses

CHUNK = 2**16  # entries, whose arrays stay in the cache


class Rules(NamedTuple):
    """A whole path ties if its value is from `low` to `high`."""

    low: int
    high: int
    masses: Masses


def ranges(loads: np.ndarray, load: int | None = None) -> list[slice]:
    """Consecutive ranges of nodes, each with about this load or with one node."""
    ends, load = loads.cumsum(), load or CHUNK
    if ends[-1] <= load:
        return [slice(0, len(loads))]
    cuts = ends.searchsorted(np.arange(load, ends[-1], load)) + 1
    return [slice(*pair) for pair in pairwise(sorted({0, *cuts.tolist(), len(loads)}))]


def keys_of(nodes: np.ndarray, values: np.ndarray, size: int, spare: int = 0) -> np.ndarray:
    """One of `size` nodes, then the leading bits of a value."""
    dropped = max(size.bit_length() + spare - 2, 0)
    keys: np.ndarray = values >> dropped
    if size > 1:
        keys |= nodes << (61 - dropped)
    return keys


class Lists(NamedTuple):
    """The lists of some nodes, end to end; that of node k is from starts[k] to starts[k + 1]."""

    values: np.ndarray
    masses: np.ndarray
    starts: np.ndarray

    @classmethod
    def at_an_end(cls, masses: Masses) -> "Lists":
        """The path without arcs."""
        return cls(np.array([0, BEYOND]), np.array([masses.one, masses.zero]), np.array([0, 2]))

    def ranges(self) -> list[slice]:
        """Of nodes, with a chunk of entries each."""
        return ranges(self.starts[1:] - self.starts[:-1])

    def part(self, nodes: slice) -> "Lists":
        """Those of a range of nodes."""
        starts = self.starts[nodes.start : nodes.stop + 1]
        some = slice(starts[0], starts[-1])
        return Lists(self.values[some], self.masses[some], starts - starts[0])

    def keys_and_tails(self, masses: Masses) -> tuple[np.ndarray, np.ndarray]:
        """The key of each entry, and the mass from it to the end of its list."""
        deadline.check()
        size = len(self.starts) - 1
        nodes = np.arange(size).repeat(self.starts[1:] - self.starts[:-1])
        return keys_of(nodes, self.values, size), masses.tails(self.masses, nodes, self.starts[1:])


class Step(NamedTuple):
    """Arcs that extend lists. For each, `counts` entries from `firsts` on remain undecided.

    `sure` is the mass that reaches each far node and is surely extreme.
    """

    lists: Lists
    arcs: Crossing
    firsts: np.ndarray
    counts: np.ndarray
    sure: np.ndarray
    work: int

    @classmethod
    def of(cls, lists: Lists, arcs: Crossing, rules: Rules) -> "Step":
        """Two searches for each arc. Those with undecided entries are kept, by far node."""
        masses, chunks, found = rules.masses, lists.ranges(), []
        sure, bounds = np.full(len(arcs.least), masses.zero), [0, len(arcs.near)]
        order = np.arange(len(arcs.near))
        if len(chunks) > 1:
            order, near = sorting(arcs.near, len(order).bit_length())
            bounds = near.searchsorted([0, *(nodes.stop for nodes in chunks)]).tolist()
        for nodes, (start, stop) in zip(chunks, pairwise(bounds), strict=True):
            if start == stop:
                continue
            (keys, tails), size = lists.part(nodes).keys_and_tails(masses), nodes.stop - nodes.start
            for at in range(start, stop, CHUNK):
                deadline.check()
                some = order[at : min(at + CHUNK, stop)]
                near, far, value, chance, least, most = arcs.part(some)
                near -= nodes.start
                lows, highs = rules.low - value - most[far], rules.high - value - least[far]
                firsts = searched(keys, keys_of(near, np.maximum(lows, 0), size))
                stops = searched(keys, keys_of(near, highs, size) + 1)
                masses.plus.at(sure, far, masses.times(tails[stops], chance))
                kept = (stops > firsts).nonzero()[0]
                stops -= firsts
                found.append((some[kept], firsts[kept] + lists.starts[nodes.start], stops[kept]))
        kept, firsts, counts = map(np.concatenate, zip(*found, strict=True))
        order = sorting(arcs.far[kept], len(kept).bit_length())[0]
        return cls(
            lists, arcs.part(kept[order]), firsts[order], counts[order], sure, int(counts.sum())
        )

    def loads(self) -> np.ndarray:
        """The entries for each far node, with its last one."""
        return np.bincount(self.arcs.far, self.counts, len(self.sure)).astype(np.int64) + 1

    def to_nodes(self, nodes: slice) -> "Step":
        """The arcs to a range of far nodes, numbered afresh."""
        if nodes.stop - nodes.start == len(self.sure):
            return self
        some = slice(*self.arcs.far.searchsorted((nodes.start, nodes.stop)))
        (near, far, value, chance, least, most), counts = self.arcs.part(some), self.counts[some]
        arcs = Crossing(near, far - nodes.start, value, chance, least[nodes], most[nodes])
        return Step(
            self.lists, arcs, self.firsts[some], counts, self.sure[nodes], int(counts.sum())
        )

    def slices(self, work: int, masses: Masses) -> Iterator["Step"]:
        """Parts with this much work, the last one aside. The first takes the mass that is sure."""
        if self.work <= work:
            yield self
            return
        ends, sure, nothing = self.counts.cumsum(), self.sure, np.full_like(self.sure, masses.zero)
        for start in range(0, self.work, work):
            stop = min(start + work, self.work)
            first, last = ends.searchsorted((start, stop - 1), "right").tolist()
            some = slice(first, last + 1)
            firsts, counts = self.firsts[some].copy(), self.counts[some].copy()
            skipped = start - (ends[first] - counts[0])
            firsts[0] += skipped
            counts[0] -= skipped
            counts[-1] -= ends[last] - stop
            yield Step(self.lists, self.arcs.part(some), firsts, counts, sure, stop - start)
            sure = nothing

    def entries(self, masses: Masses) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The far node, value and mass of each undecided path."""
        deadline.check()
        lists, arcs, counts = self.lists, self.arcs, self.counts
        places = (self.firsts + counts - counts.cumsum()).repeat(counts)
        places += np.arange(self.work)
        values, own = lists.values.take(places), lists.masses.take(places)
        values += arcs.value.repeat(counts)
        masses.times(own, arcs.chance.repeat(counts), out=own)
        return arcs.far.repeat(counts), values, own
