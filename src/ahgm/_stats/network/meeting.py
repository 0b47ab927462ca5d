"""Grows lists from both ends of the graph, always on the side with less work, until they meet.

The lists where they meet are the longest by far, so they are made and joined a few nodes at a time.
Where earlier lists would not fit in memory, one side stops, and the other goes the rest of the way
a slice at a time. Those ranges of nodes, or those slices, are the tasks of workers.
"""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ahgm._stats.network import costs
from ahgm._stats.network.effort import Effort
from ahgm._stats.network.graph import Crossing, Graph
from ahgm._stats.network.kernels import even_sample
from ahgm._stats.network.lists import Lists, Rules, Step, extended, joined, ranges
from ahgm._stats.network.masses import Masses, log_sum

Sums = tuple[float, float]  # log of the mass that is at least as extreme, and of the mass that ties

_BYTES_AN_ENTRY = 200  # while it is sorted, with the lists that it comes from and will meet
_LONGEST_LISTS = 2**25
_EVEN = 3  # the ratio of work past which the lighter side had better take both last steps
_PILOT = 2**15  # entries
_LEAST_TASK, _MOST_TASKS = 2**21, 1024  # entries; tasks
_WORK_A_SHIPPED_ENTRY = 4


def log_masses(graph: Graph, masses: Masses, effort: Effort) -> Sums:
    """The sums over all paths."""
    rules, slower = Rules(graph.low, graph.high, masses), costs.LOGARITHMS**masses.logarithmic
    longest = int(min(max((effort.memory - effort.held) / _BYTES_AN_ENTRY, 64), _LONGEST_LISTS))
    first, last = 0, len(graph.forward) - 1
    ahead = Step.of(Lists.at_an_end(masses), graph.forward[first], rules)
    behind = Step.of(Lists.at_an_end(masses), graph.backward[last], rules)
    with effort.job.stage("lists", last) as advance:
        while first < last and (work := min(ahead.work, behind.work)) <= longest:
            if first + 1 == last and max(ahead.work, behind.work) < _EVEN * work:
                break
            # Lists seldom shrink on their way.
            effort.foresee(work * costs.SORTED_ENTRY * slower * (1.5 + (last - first) / 2))
            effort.spend(work * costs.SORTED_ENTRY * slower)
            if ahead.work <= behind.work:
                first += 1
                lists = extended(ahead, ahead.sure_masses(masses), rules)
                ahead = Step.of(lists, graph.forward[first], rules)
            else:
                last -= 1
                lists = extended(behind, behind.sure_masses(masses), rules)
                behind = Step.of(lists, graph.backward[last], rules)
            advance(1)
    if first + 1 == last and np.minimum(ahead.loads(), behind.loads()).max() <= longest:
        sums = _by_nodes(ahead, behind, rules, effort)
    elif ahead.work <= behind.work:
        sums = _by_slices(
            ahead, graph.forward[first + 1 : last + 1], behind, rules, longest, effort
        )
    else:
        sums = _by_slices(behind, graph.backward[first:last][::-1], ahead, rules, longest, effort)
    return log_sum([graph.log_exits, sums[0]]), sums[1]


def _added(sums: list[Sums]) -> Sums:
    return log_sum([own[0] for own in sums]), log_sum([own[1] for own in sums])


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
    job = effort.job if count > 1 else effort.job.alone()
    return _added(job.map(function, tasks(count), "tables", seconds))


def _by_nodes(ahead: Step, behind: Step, rules: Rules, effort: Effort) -> Sums:
    """The sums from two steps that reach the same nodes."""
    sures = [step.sure_masses(rules.masses) for step in (ahead, behind)]
    steps, loads = [ahead.by_far_node(), behind.by_far_node()], ahead.loads() + behind.loads()

    def tasks(count: int) -> list[tuple[Any, ...]]:
        return [
            ([step.to_nodes(nodes) for step in steps], [sure[nodes] for sure in sures], rules)
            for nodes in ranges(loads, loads.sum() // count + 1)
        ]

    shipped = len(ahead.lists.keys) + len(behind.lists.keys)
    works = ahead.work + behind.work, min(ahead.work, behind.work)
    return _run(_met, tasks, *works, shipped, rules.masses, effort)


def _met(steps: list[Step], sures: list[np.ndarray], rules: Rules) -> Sums:
    sums = []
    for nodes in ranges(steps[0].loads() + steps[1].loads()):
        sides = [(s.to_nodes(nodes), sure[nodes]) for s, sure in zip(steps, sures, strict=True)]
        fewer, more = sorted(sides, key=lambda side: side[0].work)
        sums.append(joined(*more, extended(*fewer, rules), rules))
    return _added(sums)


def _by_slices(
    step: Step, route: list[Crossing], other: Step, rules: Rules, longest: int, effort: Effort
) -> Sums:
    """The sums from a step that goes on along a route to the lists of the other side."""
    effort.foresee(step.work * costs.JOINED_ENTRY * (1 + len(route) / 2))
    longest = longest // max(len(route), 1) + 1

    def tasks(count: int) -> list[tuple[Any, ...]]:
        parts = _slices(step, step.sure_masses(rules.masses), step.work // count + 1, rules)
        return [(*part, route, other.lists, rules, longest) for part in parts]

    shipped = len(step.lists.keys) + len(other.lists.keys) + sum(len(arcs.far) for arcs in route)
    works = _works_to_the_end(step, route, rules)
    return _run(_walked, tasks, sum(works), sum(works[:-1]), shipped, rules.masses, effort)


def _slices(
    step: Step, sure: np.ndarray, work: int, rules: Rules
) -> Iterator[tuple[Step, np.ndarray]]:
    """The first slice takes all the mass that is sure."""
    for part in step.by_far_node().slices(work):
        yield part, sure
        sure = np.full_like(sure, rules.masses.zero)


def _works_to_the_end(step: Step, route: list[Crossing], rules: Rules) -> list[float]:
    """The entries of a step and of those after it, from an even sample of its own."""
    works, share = [float(step.work)], 1.0
    for arcs in route:
        if step.work > _PILOT:
            owners, places = even_sample(step.counts, _PILOT)
            firsts, share = step.firsts[owners] + places, share * step.work / _PILOT
            step = Step(step.lists, step.arcs.part(owners), firsts, np.ones_like(places), _PILOT)
        nothing = np.full(len(step.arcs.least), rules.masses.zero)
        step = Step.of(extended(step, nothing, rules), arcs, rules)
        works.append(share * step.work)
    return works


def _walked(
    step: Step, sure: np.ndarray, route: list[Crossing], others: Lists, rules: Rules, longest: int
) -> Sums:
    sums, stack = [], [_slices(step, sure, longest if route else step.work, rules)]
    while stack:
        if (part := next(stack[-1], None)) is None:
            stack.pop()
        elif len(stack) > len(route):
            sums.append(joined(*part, others, rules))
        else:
            step = Step.of(extended(*part, rules), route[len(stack) - 1], rules)
            work = longest if len(stack) < len(route) else step.work
            stack.append(_slices(step, step.sure_masses(rules.masses), work, rules))
    return _added(sums)
