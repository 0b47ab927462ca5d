"""The values of the paths from one end of the graph to each node of a level, as sorted lists.

An entry of a list is a value with the mass of the paths that have it. A path that is extreme
however it goes on joins the last entry of its node's list, whose value is EXTREME; one that can
neither become extreme nor tie is dropped; the others are undecided. An extension carries the lists
over the arcs of one layer. It ends in the next lists, or in sums with the lists of the other end.

A key packs a node and the leading bits of a value, so that one search serves many lists. Fresh
memory costs more than arithmetic, so keys and tail sums are made for a few nodes at a time.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ahgm._base import deadline
from ahgm._base.logarithms import log_sum_exp
from ahgm._geometry.integer_arrays import expand_ranges, split_ranges, stable_sort
from ahgm._partial_sums.network.graph import EXTREME, Crossing, TieRule
from ahgm._partial_sums.semiring import Semiring

CHUNK = 2**16  # entries, whose arrays stay in the cache
_FEW_QUERIES = 2000  # binary searches find so few as quickly as buckets do


class LogTail(NamedTuple):
    """The log probabilities of a table at least as extreme as the observed one, and of a tie."""

    at_least: float
    tied: float


def add_tails(tails: list[LogTail]) -> LogTail:
    """Add up the probabilities of disjoint sets of paths."""
    if len(tails) == 1:
        return tails[0]
    at_least = log_sum_exp([tail.at_least for tail in tails])
    return LogTail(at_least, log_sum_exp([tail.tied for tail in tails]))


def node_chunks(entry_counts: np.ndarray, chunk: int | None = None) -> list[slice]:
    """Return consecutive ranges of nodes, each with about a chunk of entries or with one node."""
    ends, chunk = entry_counts.cumsum(), chunk or CHUNK
    if ends[-1] <= chunk:
        return [slice(0, len(ends))]
    cuts = ends.searchsorted(np.arange(chunk, ends[-1], chunk)) + 1
    return [slice(*pair) for pair in pairwise(sorted({0, *cuts.tolist(), len(ends)}))]


def _keys(
    nodes: np.ndarray, values: np.ndarray, node_count: int, spare_bits: int = 0
) -> np.ndarray:
    """Pack each node with as many leading bits of its value as leave `spare_bits` free."""
    # A value has 61 bits and a key 63, so two bits of the node fit without dropping any.
    dropped_bits = max(node_count.bit_length() + spare_bits - 2, 0)
    keys: np.ndarray = values >> dropped_bits
    if node_count > 1:
        keys |= nodes << (61 - dropped_bits)
    return keys


def bucket_search(keys: np.ndarray, queries: np.ndarray) -> np.ndarray:
    """Return `keys.searchsorted(queries)` for queries from 0 to the last key, but more quickly."""
    if len(queries) < _FEW_QUERIES:
        return keys.searchsorted(queries)
    least = int(queries.min())
    start, stop = keys.searchsorted((least, queries.max())).tolist()
    keys = keys[start : stop + 1]
    if len(keys) > 4 * len(queries):  # filling the buckets would take longer than the searches
        return np.asarray(keys.searchsorted(queries) + start)
    # There are about as many buckets as queries, and a query starts at its bucket's first key.
    shift = max((int(keys[-1]) - least).bit_length() - len(queries).bit_length(), 0)
    buckets = (keys - least) >> shift
    buckets[1:] -= buckets[:-1].copy()  # now the number of buckets that start at each key
    buckets[0] += 1
    indices = np.arange(len(keys)).repeat(buckets).take((queries - least) >> shift)
    for _ in range(2):
        indices += keys.take(indices) < queries
    crowded = (keys.take(indices) < queries).nonzero()[0]
    indices[crowded] = keys.searchsorted(queries[crowded])
    indices += start
    return np.asarray(indices)


class PathLists(NamedTuple):
    """The lists of some nodes, end to end; that of node k is from starts[k] to starts[k + 1]."""

    values: np.ndarray
    masses: np.ndarray
    starts: np.ndarray

    @classmethod
    def of_empty_path(cls, semiring: Semiring) -> "PathLists":
        """Return the list at an end of the graph."""
        masses = np.array([semiring.one, semiring.zero])
        return cls(np.array([0, EXTREME]), masses, np.array([0, 2]))

    @property
    def lengths(self) -> np.ndarray:
        """Return the number of entries of each node."""
        return np.asarray(self.starts[1:] - self.starts[:-1])

    def select(self, nodes: slice) -> "PathLists":
        """Return the lists of a range of nodes."""
        starts = self.starts[nodes.start : nodes.stop + 1]
        entries = slice(starts[0], starts[-1])
        return PathLists(self.values[entries], self.masses[entries], starts - starts[0])

    def keys_and_tails(self, semiring: Semiring) -> tuple[np.ndarray, np.ndarray]:
        """Return the key of each entry, and the mass from it to the end of its list."""
        deadline.check()
        node_count = len(self.starts) - 1
        nodes = np.arange(node_count).repeat(self.lengths)
        keys = _keys(nodes, self.values, node_count)
        return keys, semiring.tail_sums(self.masses, nodes, self.starts[1:])


class Extension(NamedTuple):
    """Lists with the arcs that extend them, in the order of their far nodes.

    Over arc i, counts[i] entries from firsts[i] on remain undecided; `size` is their total.
    `extreme_mass` is the mass that reaches each far node and is surely extreme.
    """

    lists: PathLists
    arcs: Crossing
    firsts: np.ndarray
    counts: np.ndarray
    extreme_mass: np.ndarray
    size: int

    @classmethod
    def of(cls, lists: PathLists, arcs: Crossing, rule: TieRule) -> "Extension":
        """Find each arc's undecided entries by two searches, and keep the arcs that have any."""
        semiring, chunks = rule.semiring, node_chunks(lists.lengths)
        extreme_mass = np.full(len(arcs.shortest), semiring.zero)
        by_near_node, arc_cuts = np.arange(len(arcs.near)), [0, len(arcs.near)]
        if len(chunks) > 1:
            by_near_node, near = stable_sort(arcs.near, len(arcs.near).bit_length())
            arc_cuts = near.searchsorted([0, *(nodes.stop for nodes in chunks)]).tolist()
        undecided = []
        for nodes, (start, stop) in zip(chunks, pairwise(arc_cuts), strict=True):
            if start == stop:
                continue
            keys, tails = lists.select(nodes).keys_and_tails(semiring)
            node_count = nodes.stop - nodes.start
            for begin in range(start, stop, CHUNK):
                deadline.check()
                batch = by_near_node[begin : min(begin + CHUNK, stop)]
                near, far, value, mass, shortest, longest = arcs.select(batch)
                near -= nodes.start
                lows = np.maximum(rule.low - value - longest[far], 0)
                highs = rule.high - value - shortest[far]
                firsts = bucket_search(keys, _keys(near, lows, node_count))
                stops = bucket_search(keys, _keys(near, highs, node_count) + 1)
                semiring.add.at(extreme_mass, far, semiring.multiply(tails[stops], mass))
                counts = np.subtract(stops, firsts, out=stops)
                kept = (counts > 0).nonzero()[0]
                offset = lists.starts[nodes.start]
                undecided.append((batch[kept], firsts[kept] + offset, counts[kept]))
        kept, firsts, counts = map(np.concatenate, zip(*undecided, strict=True))
        order = stable_sort(arcs.far[kept], len(kept).bit_length())[0]
        arcs = arcs.select(kept[order])
        return cls(lists, arcs, firsts[order], counts[order], extreme_mass, int(counts.sum()))

    def entry_counts(self) -> np.ndarray:
        """Return the number of entries for each far node before merging, with its last one."""
        return np.bincount(self.arcs.far, self.counts, len(self.extreme_mass)).astype(np.int64) + 1

    def to_nodes(self, nodes: slice) -> "Extension":
        """Return the part that leads to a range of far nodes, which are numbered from 0."""
        if nodes.stop - nodes.start == len(self.extreme_mass):
            return self
        kept = slice(*self.arcs.far.searchsorted((nodes.start, nodes.stop)))
        near, far, value, mass, shortest, longest = self.arcs.select(kept)
        arcs = Crossing(near, far - nodes.start, value, mass, shortest[nodes], longest[nodes])
        firsts, counts = self.firsts[kept], self.counts[kept]
        size = int(counts.sum())
        return Extension(self.lists, arcs, firsts, counts, self.extreme_mass[nodes], size)

    def slices(self, size: int, semiring: Semiring) -> Iterator["Extension"]:
        """Yield parts of at most this size. The first takes all the extreme mass."""
        if self.size <= size:
            yield self
            return
        extreme_mass, no_mass = self.extreme_mass, np.full_like(self.extreme_mass, semiring.zero)
        for touched, firsts, counts in split_ranges(self.firsts, self.counts, size):
            arcs = self.arcs.select(touched)
            yield Extension(self.lists, arcs, firsts, counts, extreme_mass, int(counts.sum()))
            extreme_mass = no_mass

    def entries(self, semiring: Semiring) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the far node, the value and the mass of each undecided entry over each arc."""
        deadline.check()
        lists, arcs, counts = self.lists, self.arcs, self.counts
        indices = expand_ranges(self.firsts, counts)
        values, masses = lists.values.take(indices), lists.masses.take(indices)
        values += arcs.value.repeat(counts)
        semiring.multiply(masses, arcs.mass.repeat(counts), out=masses)
        return arcs.far.repeat(counts), values, masses


def next_lists(extension: Extension, rule: TieRule) -> PathLists:
    """Return the lists of the far nodes, sorted a chunk of nodes at a time."""
    node_count = len(extension.extreme_mass)
    if extension.size <= CHUNK or node_count == 1:
        return _sort_and_merge(extension, rule)
    # Pages that merging leaves unused are never touched, and so take no memory.
    values = np.empty(extension.size + node_count, np.int64)
    masses = np.empty(extension.size + node_count)
    starts = np.zeros(node_count + 1, np.int64)
    for nodes in node_chunks(extension.entry_counts()):
        chunk, filled = _sort_and_merge(extension.to_nodes(nodes), rule), starts[nodes.start]
        entries = slice(filled, filled + len(chunk.values))
        values[entries], masses[entries] = chunk.values, chunk.masses
        starts[nodes.start : nodes.stop + 1] = chunk.starts + filled
    return PathLists(values[: starts[-1]], masses[: starts[-1]], starts)


def _sort_and_merge(extension: Extension, rule: TieRule) -> PathLists:
    """Return the lists of the far nodes, in which values that tie are one entry."""
    node_count, tolerance = len(extension.extreme_mass), (rule.high - rule.low) // 2
    nodes, values, masses = extension.entries(rule.semiring)
    nodes = np.concatenate((nodes, np.arange(node_count)))
    values = np.concatenate((values, np.full(node_count, EXTREME)))
    index_bits = len(values).bit_length()
    order = stable_sort(_keys(nodes, values, node_count, index_bits), index_bits)[0]
    deadline.check()
    values = values.take(order)
    gaps, ends_a_tie = values[1:] - values[:-1], values == EXTREME
    list_ends = ends_a_tie.nonzero()[0]
    # Values may fall only between lists. Any other fall is one that the keys were too short to see.
    if np.count_nonzero(gaps < -tolerance) > np.count_nonzero(gaps[list_ends[:-1]]):
        exact_order = np.lexsort((values, nodes[order]))
        order, values = order[exact_order], values[exact_order]
        gaps = values[1:] - values[:-1]
    ends_a_tie[:-1] |= gaps > tolerance
    masses = np.concatenate((masses, extension.extreme_mass)).take(order)
    if not ends_a_tie.all():
        kept = ends_a_tie.nonzero()[0]
        masses = rule.semiring.group_sums(ends_a_tie.cumsum() - ends_a_tie, masses, len(kept))
        values, list_ends = values.take(kept), kept.searchsorted(list_ends)
    return PathLists(values, masses, np.concatenate(([0], list_ends + 1)))


def join(extension: Extension, opposite: PathLists, rule: TieRule) -> LogTail:
    """Sum over the whole paths, given the far nodes' lists from the opposite end of the graph."""
    tails = [
        _join_chunk(extension.to_nodes(nodes), opposite.select(nodes), rule)
        for nodes in node_chunks(opposite.lengths)
    ]
    return add_tails(tails)


def _join_chunk(extension: Extension, opposite: PathLists, rule: TieRule) -> LogTail:
    """Look up, for each entry, the opposite mass that makes its value reach the observed one."""
    semiring, tie_width = rule.semiring, rule.high - rule.low
    if not extension.size and (extension.extreme_mass == semiring.zero).all():
        return LogTail(-np.inf, -np.inf)
    keys, tails = opposite.keys_and_tails(semiring)
    at_least = [semiring.log_dot(extension.extreme_mass, tails[opposite.starts[:-1]])]
    tied = []
    for part in extension.slices(2 * CHUNK, semiring) if extension.size else ():
        nodes, values, masses = part.entries(semiring)
        needed = np.subtract(rule.low, values, out=values)
        firsts = bucket_search(keys, _keys(nodes, np.maximum(needed, 0), len(part.extreme_mass)))
        # Step through the ties, and through the values that the keys do not tell from them.
        close = (opposite.values.take(firsts) - needed <= tie_width).nonzero()[0]
        cursors = firsts[close]
        while len(close):
            surplus = opposite.values[cursors] - needed[close]
            firsts[close[surplus < 0]] += 1
            goes_on = surplus <= tie_width
            is_tie = (surplus >= 0) & goes_on
            tied.append(semiring.log_dot(masses[close[is_tie]], opposite.masses[cursors[is_tie]]))
            close, cursors = close[goes_on], cursors[goes_on] + 1
        at_least.append(semiring.log_dot(masses, tails.take(firsts)))
    return LogTail(log_sum_exp(at_least), log_sum_exp(tied))
