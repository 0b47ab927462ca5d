"""The p-value by the network algorithm, with the paths followed from both ends until they meet.

A fibre is a product of independent factors, whose graphs stand in series. Sorted lists of the
values of paths grow from both ends, always on the side with the smaller extension (see `lists`).
The lists where they meet are the longest by far, so they are made and joined a few nodes at a time.
Where earlier lists would not fit in memory, one side stops, and the other goes the rest of the way
depth first, a slice at a time. Those ranges of nodes, or those slices, are the tasks of workers.
"""

from collections.abc import Callable, Sequence
from typing import Any, Protocol

import numpy as np

from ahgm._base.logarithms import log_sum_exp
from ahgm._geometry.integer_arrays import sample_range_pairs
from ahgm._partial_sums.network import costs
from ahgm._partial_sums.network.graph import (
    LARGEST_CUTOFF,
    ArcLayer,
    Crossing,
    FixedPoint,
    TieRule,
    TrimmedGraph,
    trim,
)
from ahgm._partial_sums.network.lists import (
    Extension,
    LogTail,
    PathLists,
    add_tails,
    join,
    next_lists,
    node_chunks,
)
from ahgm._partial_sums.work import WorkCounter

_BYTES_KEPT = 40  # by an entry of a list, with its copy on the way to a worker
_BYTES_SORTED = 120  # by an entry while its node's list is sorted
_LONGEST_SORT = 2**24  # entries; a longer sort would keep the deadline waiting
_SHORTEST_SORT = 64  # entries, which are allowed however little memory is left
_UNEVEN_RATIO = 3  # of sizes, past which the lighter side had better cross both last layers
_CACHED_ENTRIES = 2**19  # of one node, from both ends
_PILOT_SIZE = 2**15  # entries that are followed to estimate the work of all
_LEAST_TASK, _MOST_TASKS = 2**21, 1024  # entries; tasks
_WORK_A_SHIPPED_ENTRY = 16  # so that a task takes far longer than sending its lists does


class FibreFactor(Protocol):
    """Cells that are independent of all others, given the margins."""

    cell_count: int
    layer_count: int
    observed_excess: float  # of the observed statistic over a lower bound
    log_observed: float  # a lower bound of the log probability of the observed counts

    def layers(
        self, fixed_point: FixedPoint, advance: Callable[[int], object]
    ) -> tuple[list[ArcLayer], int]:
        """Return the layers from one node to one node, and the value of the observed counts."""


def log_tail(factors: Sequence[FibreFactor], work: WorkCounter) -> LogTail:
    """Return the log p-value and the log probability of a tie, or raise OutOfReach."""
    fixed_point = FixedPoint(
        observed_excess=sum(factor.observed_excess for factor in factors),
        log_observed=sum(factor.log_observed for factor in factors),
        cell_count=sum(factor.cell_count for factor in factors),
        has_one_factor=len(factors) == 1,
    )
    work.require(fixed_point.cutoff < LARGEST_CUTOFF)
    _keep_freed_memory()
    layers: list[ArcLayer] = []
    observed = 0
    with work.job.stage("network", sum(factor.layer_count for factor in factors)) as advance:
        for factor in factors:
            factor_layers, value = factor.layers(fixed_point, advance)
            layers += factor_layers
            observed += value
    del factor_layers  # so that trimming can free them
    graph = trim(layers, observed, fixed_point.tolerance, fixed_point.semiring)
    tail = _sum_over_paths(graph, work)
    return LogTail(log_sum_exp([graph.log_exits, tail.at_least]), tail.tied)


def _keep_freed_memory() -> None:
    """Spare each chunk's arrays a fresh mapping, whose page faults can double the time.

    After freeing a block of up to 32 MB, glibc's malloc keeps smaller ones for reuse. The second
    block then lies in that heap, and NumPy asks for large pages there.
    """
    for megabytes in (31, 16):
        np.empty(megabytes << 20, np.uint8)


def _sum_over_paths(graph: TrimmedGraph, work: WorkCounter) -> LogTail:
    """Grow the lists from both ends while that pays and fits in memory, and then join them."""
    rule = graph.rule
    first, last = 0, len(graph.forward) - 1  # the layers that the two extensions cross
    forward = Extension.of(PathLists.of_empty_path(rule.semiring), graph.forward[first], rule)
    backward = Extension.of(PathLists.of_empty_path(rule.semiring), graph.backward[last], rule)
    with work.job.stage("lists", last) as advance:
        while (layers_left := last - first) > 0:
            lighter = forward if forward.size <= backward.size else backward
            if layers_left == 1 and max(forward.size, backward.size) < _UNEVEN_RATIO * lighter.size:
                break
            sortable = _sortable_entries(work, forward, backward, lighter.size)
            if lighter.size > sortable and lighter.entry_counts().max() > sortable:
                break
            seconds = lighter.size * costs.SORTED_ENTRY * _slowdown(rule)
            # Lists seldom shrink on their way, so the layers that are left take at least as long.
            work.check_budget(seconds * (1.5 + layers_left / 2))
            work.check_speculative_work(seconds * max(layers_left / 2, 1))
            work.spend(seconds)
            if lighter is forward:
                first += 1
                forward = Extension.of(next_lists(forward, rule), graph.forward[first], rule)
            else:
                last -= 1
                backward = Extension.of(next_lists(backward, rule), graph.backward[last], rule)
            advance(1)
    sortable = max(_sortable_entries(work, forward, backward, 0), _SHORTEST_SORT)
    if first + 1 == last:
        longest_sort = np.minimum(forward.entry_counts(), backward.entry_counts()).max()
        if longest_sort <= sortable:
            return _meet_by_nodes(forward, backward, rule, work)
    if forward.size <= backward.size:
        route = graph.forward[first + 1 : last + 1]
        return _meet_by_slices(forward, route, backward.lists, rule, sortable, work)
    route = graph.backward[first:last][::-1]
    return _meet_by_slices(backward, route, forward.lists, rule, sortable, work)


def _slowdown(rule: TieRule) -> float:
    return costs.LOGARITHMS if rule.semiring.is_logarithmic else 1.0


def _sortable_entries(
    work: WorkCounter, forward: Extension, backward: Extension, new_entries: int
) -> int:
    """Return how many entries can be sorted at once, beside both ends' lists and the new ones."""
    kept = len(forward.lists.values) + len(backward.lists.values) + new_entries
    free_bytes = work.memory_limit - work.held - _BYTES_KEPT * kept
    return int(min(free_bytes / _BYTES_SORTED, _LONGEST_SORT))


def _run_tasks(
    function: Callable[..., LogTail],
    make_tasks: Callable[[int], list[tuple[Any, ...]]],
    entries: float,
    sorted_entries: float,
    shipped_entries: int,
    rule: TieRule,
    work: WorkCounter,
) -> LogTail:
    """Count the last of the work, and sum a function over the tasks of `make_tasks(count)`.

    The entries that are not sorted are joined. Every task carries the shipped ones with it.
    """
    seconds = sorted_entries * costs.SORTED_ENTRY + (entries - sorted_entries) * costs.JOINED_ENTRY
    seconds *= _slowdown(rule)
    work.finish(seconds)
    task_size = max(_LEAST_TASK, _WORK_A_SHIPPED_ENTRY * shipped_entries)
    count = int(min(max(entries / task_size, 1), _MOST_TASKS))
    count = 1 << (count.bit_length() - 1)  # a power of two is shared evenly by most pools
    job = work.job if count > 1 else work.job.serial()
    return add_tails(job.map(function, make_tasks(count), "tables", seconds))


def _meet_by_nodes(
    forward: Extension, backward: Extension, rule: TieRule, work: WorkCounter
) -> LogTail:
    """Sum over the paths of two extensions that reach the same nodes, in tasks by node."""
    entry_counts = forward.entry_counts() + backward.entry_counts()

    def make_tasks(count: int) -> list[tuple[Any, ...]]:
        shares = node_chunks(entry_counts, entry_counts.sum() // count + 1)
        return [(forward.to_nodes(nodes), backward.to_nodes(nodes), rule) for nodes in shares]

    cache_factor = costs.UNCACHED if entry_counts.max() > _CACHED_ENTRIES else 1
    entries = cache_factor * (forward.size + backward.size)
    sorted_entries = cache_factor * min(forward.size, backward.size)
    shipped = len(forward.lists.values) + len(backward.lists.values)
    return _run_tasks(_join_at_nodes, make_tasks, entries, sorted_entries, shipped, rule, work)


def _join_at_nodes(forward: Extension, backward: Extension, rule: TieRule) -> LogTail:
    """Sort the smaller side of each chunk of nodes, and look the larger side up in it."""
    tails = []
    for nodes in node_chunks(forward.entry_counts() + backward.entry_counts()):
        sides = forward.to_nodes(nodes), backward.to_nodes(nodes)
        smaller, larger = sorted(sides, key=lambda side: side.size)
        tails.append(join(larger, next_lists(smaller, rule), rule))
    return add_tails(tails)


def _meet_by_slices(
    extension: Extension,
    route: list[Crossing],
    opposite: PathLists,
    rule: TieRule,
    sortable: int,
    work: WorkCounter,
) -> LogTail:
    """Sum over the paths that go on along a route to the opposite lists, in tasks by slice."""
    work.check_budget(extension.size * costs.JOINED_ENTRY * (1 + len(route) / 2))
    slice_size = sortable // (1 + len(route)) + 1  # a slice of each layer is held at once

    def make_tasks(count: int) -> list[tuple[Any, ...]]:
        parts = extension.slices(extension.size // count + 1, rule.semiring)
        return [(part, route, opposite, rule, slice_size) for part in parts]

    route_arcs = sum(len(arcs.far) for arcs in route)
    shipped = len(extension.lists.values) + len(opposite.values) + route_arcs
    cache_factor = costs.UNCACHED if opposite.lengths.max() > _CACHED_ENTRIES / 2 else 1
    sizes = [cache_factor * size for size in _sizes_along(extension, route, rule)]
    return _run_tasks(_follow_route, make_tasks, sum(sizes), sum(sizes[:-1]), shipped, rule, work)


def _sizes_along(extension: Extension, route: list[Crossing], rule: TieRule) -> list[float]:
    """Estimate the sizes of an extension and of those after it, by following a sample of it."""
    sizes, sampling_weight = [float(extension.size)], 1.0
    for arcs in route:
        if extension.size > _PILOT_SIZE:
            sampling_weight = sampling_weight * extension.size / _PILOT_SIZE
            sampled, offsets = sample_range_pairs(extension.counts, _PILOT_SIZE)
            extension = extension._replace(
                arcs=extension.arcs.select(sampled),
                firsts=extension.firsts[sampled] + offsets,
                counts=np.ones_like(offsets),
                size=_PILOT_SIZE,
            )
        extension = Extension.of(next_lists(extension, rule), arcs, rule)
        sizes.append(sampling_weight * extension.size)
    return sizes


def _follow_route(
    extension: Extension, route: list[Crossing], opposite: PathLists, rule: TieRule, slice_size: int
) -> LogTail:
    """Carry slices over the route depth first, and join each with the opposite lists at its end."""
    tails = []
    stack = [extension.slices(slice_size if route else extension.size, rule.semiring)]
    while stack:
        if (part := next(stack[-1], None)) is None:
            stack.pop()
        elif len(stack) > len(route):
            tails.append(join(part, opposite, rule))
        else:
            extension = Extension.of(next_lists(part, rule), route[len(stack) - 1], rule)
            is_last = len(stack) == len(route)  # and so is joined, which needs no sort
            stack.append(extension.slices(extension.size if is_last else slice_size, rule.semiring))
    return add_tails(tails)
