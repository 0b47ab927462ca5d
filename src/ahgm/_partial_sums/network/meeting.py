"""Grows lists from both ends of the graph, always on the side with less work, until they meet.

The lists where they meet are the longest by far, so they are made and joined a few nodes at a time.
Where earlier lists would not fit in memory, one side stops, and the other goes the rest of the way
a slice at a time. Those ranges of nodes, or those slices, are the tasks of workers.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from ahgm._partial_sums.network import costs
from ahgm._partial_sums.network.effort import Effort
from ahgm._partial_sums.network.graph import Crossing, Graph
from ahgm._partial_sums.network.kernels import even_sample
from ahgm._partial_sums.network.lists import Lists, Rules, Step, ranges
from ahgm._partial_sums.network.masses import Masses, log_sum
from ahgm._partial_sums.network.steps import Sums, added, extended, joined

_BYTES_KEPT = 40  # by an entry of a list, with its copy on the way to a worker
_BYTES_SORTED = 120  # by an entry while its node's list is sorted
_LONGEST_SORT = 2**24  # entries
_EVEN = 3  # the ratio of work past which the lighter side had better take both last steps
_CACHED = 2**19  # entries of one node, from both ends
_PILOT = 2**15  # entries
_LEAST_TASK, _MOST_TASKS = 2**21, 1024  # entries; tasks
_WORK_A_SHIPPED_ENTRY = 16


def log_masses(graph: Graph, masses: Masses, effort: Effort) -> Sums:
    """The sums over all paths."""
    rules, slower = Rules(graph.low, graph.high, masses), costs.LOGARITHMS**masses.logarithmic
    first, last = 0, len(graph.forward) - 1
    ahead = Step.of(Lists.at_an_end(masses), graph.forward[first], rules)
    behind = Step.of(Lists.at_an_end(masses), graph.backward[last], rules)
    with effort.job.stage("lists", last) as advance:
        while first < last:
            lighter = ahead if ahead.work <= behind.work else behind
            if first + 1 == last and max(ahead.work, behind.work) < _EVEN * lighter.work:
                break
            longest = _longest(effort, ahead, behind, work := lighter.work)
            if work > longest and lighter.loads().max() > longest:
                break
            # Lists seldom shrink on their way.
            effort.foresee(work * costs.SORTED_ENTRY * slower * (1.5 + (last - first) / 2))
            effort.check_speculative_work(
                work * costs.SORTED_ENTRY * slower * max((last - first) / 2, 1)
            )
            effort.spend(work * costs.SORTED_ENTRY * slower)
            if lighter is ahead:
                first += 1
                ahead = Step.of(extended(ahead, rules), graph.forward[first], rules)
            else:
                last -= 1
                behind = Step.of(extended(behind, rules), graph.backward[last], rules)
            advance(1)
    longest = max(_longest(effort, ahead, behind, 0), 64)
    if first + 1 == last and np.minimum(ahead.loads(), behind.loads()).max() <= longest:
        sums = _by_nodes(ahead, behind, rules, effort)
    elif ahead.work <= behind.work:
        sums = _by_slices(
            ahead, graph.forward[first + 1 : last + 1], behind, rules, longest, effort
        )
    else:
        sums = _by_slices(behind, graph.backward[first:last][::-1], ahead, rules, longest, effort)
    return log_sum([graph.log_exits, sums[0]]), sums[1]


def _longest(effort: Effort, ahead: Step, behind: Step, more: int) -> int:
    """How many entries can be sorted at once beside the lists of both ends, and some more."""
    kept = len(ahead.lists.values) + len(behind.lists.values) + more
    free = effort.memory_limit - effort.held - _BYTES_KEPT * kept
    return int(min(free / _BYTES_SORTED, _LONGEST_SORT))


def _run(
    function: Callable[..., Sums],
    tasks: Callable[[int], list[tuple[Any, ...]]],
    work: float,
    sorted_work: float,
    shipped: int,
    masses: Masses,
    effort: Effort,
) -> Sums:
    """Cut work into tasks that take far longer than sending each its `shipped` entries does."""
    seconds = sorted_work * costs.SORTED_ENTRY + (work - sorted_work) * costs.JOINED_ENTRY
    seconds *= costs.LOGARITHMS**masses.logarithmic
    effort.finish(seconds)
    count = int(min(max(work / max(_LEAST_TASK, _WORK_A_SHIPPED_ENTRY * shipped), 1), _MOST_TASKS))
    count = 1 << (count.bit_length() - 1)  # a power of two is shared evenly by most pools
    job = effort.job if count > 1 else effort.job.alone()
    return added(job.map(function, tasks(count), "tables", seconds))


def _by_nodes(ahead: Step, behind: Step, rules: Rules, effort: Effort) -> Sums:
    """The sums from two steps that reach the same nodes."""
    loads = ahead.loads() + behind.loads()

    def tasks(count: int) -> list[tuple[Any, ...]]:
        shares = ranges(loads, loads.sum() // count + 1)
        return [(ahead.to_nodes(nodes), behind.to_nodes(nodes), rules) for nodes in shares]

    shipped = len(ahead.lists.values) + len(behind.lists.values)
    slower = costs.UNCACHED if loads.max() > _CACHED else 1
    works = slower * (ahead.work + behind.work), slower * min(ahead.work, behind.work)
    return _run(_met, tasks, *works, shipped, rules.masses, effort)


def _met(ahead: Step, behind: Step, rules: Rules) -> Sums:
    sums = []
    for nodes in ranges(ahead.loads() + behind.loads()):
        fewer, more = sorted((ahead.to_nodes(nodes), behind.to_nodes(nodes)), key=lambda s: s.work)
        sums.append(joined(more, extended(fewer, rules), rules))
    return added(sums)


def _by_slices(
    step: Step, route: list[Crossing], other: Step, rules: Rules, longest: int, effort: Effort
) -> Sums:
    """The sums from a step that goes on along a route to the lists of the other side."""
    effort.foresee(step.work * costs.JOINED_ENTRY * (1 + len(route) / 2))
    longest = longest // (1 + len(route)) + 1

    def tasks(count: int) -> list[tuple[Any, ...]]:
        parts = step.slices(step.work // count + 1, rules.masses)
        return [(part, route, other.lists, rules, longest) for part in parts]

    shipped = (
        len(step.lists.values) + len(other.lists.values) + sum(len(arcs.far) for arcs in route)
    )
    slower = costs.UNCACHED if np.diff(other.lists.starts).max() > _CACHED / 2 else 1
    works = [slower * work for work in _works_to_the_end(step, route, rules)]
    return _run(_walked, tasks, sum(works), sum(works[:-1]), shipped, rules.masses, effort)


def _works_to_the_end(step: Step, route: list[Crossing], rules: Rules) -> list[float]:
    """The entries of a step and of those after it, from an even sample of its own."""
    works, share = [float(step.work)], 1.0
    for arcs in route:
        if step.work > _PILOT:
            owners, places = even_sample(step.counts, _PILOT)
            firsts, share = step.firsts[owners] + places, share * step.work / _PILOT
            arcs_taken, counts = step.arcs.part(owners), np.ones_like(places)
            step = Step(step.lists, arcs_taken, firsts, counts, step.sure, _PILOT)
        step = Step.of(extended(step, rules), arcs, rules)
        works.append(share * step.work)
    return works


def _walked(step: Step, route: list[Crossing], others: Lists, rules: Rules, longest: int) -> Sums:
    sums, stack = [], [step.slices(longest if route else step.work, rules.masses)]
    while stack:
        if (part := next(stack[-1], None)) is None:
            stack.pop()
        elif len(stack) > len(route):
            sums.append(joined(part, others, rules))
        else:
            step = Step.of(extended(part, rules), route[len(stack) - 1], rules)
            stack.append(
                step.slices(longest if len(stack) < len(route) else step.work, rules.masses)
            )
    return added(sums)
