"""Where a step ends: in the next lists, or in sums with the lists from the other end."""

import numpy as np

from ahgm._base import deadline
from ahgm._partial_sums.network import lists
from ahgm._partial_sums.network.fixed_point import BEYOND
from ahgm._partial_sums.network.kernels import searched, sorting
from ahgm._partial_sums.network.lists import Lists, Rules, Step, keys_of, ranges
from ahgm._partial_sums.network.masses import log_sum

Sums = tuple[float, float]  # log of the mass that is at least as extreme, and of the mass that ties


def added(sums: list[Sums]) -> Sums:
    """Those of disjoint sets of paths."""
    return log_sum([own[0] for own in sums]), log_sum([own[1] for own in sums])


def extended(step: Step, rules: Rules) -> Lists:
    """The lists of the far nodes."""
    size = len(step.sure)
    if step.work <= lists.CHUNK or size == 1:
        return _sorted(step, rules)
    # Pages that merging leaves unused are never touched, and so take no memory.
    values, masses = np.empty(step.work + size, np.int64), np.empty(step.work + size)
    starts = np.zeros(size + 1, np.int64)
    for nodes in ranges(step.loads()):
        own, filled = _sorted(step.to_nodes(nodes), rules), starts[nodes.start]
        some = slice(filled, filled + len(own.values))
        values[some], masses[some] = own.values, own.masses
        starts[nodes.start : nodes.stop + 1] = own.starts + filled
    return Lists(values[: starts[-1]], masses[: starts[-1]], starts)


def _sorted(step: Step, rules: Rules) -> Lists:
    size, tolerance = len(step.sure), (rules.high - rules.low) // 2
    nodes, values, masses = step.entries(rules.masses)
    nodes = np.concatenate((nodes, np.arange(size)))
    values = np.concatenate((values, np.full(size, BEYOND)))
    bits = len(values).bit_length()
    order = sorting(keys_of(nodes, values, size, bits), bits)[0]
    deadline.check()
    values = values.take(order)
    gaps, last = values[1:] - values[:-1], values == BEYOND
    ends = last.nonzero()[0]
    if np.count_nonzero(gaps < -tolerance) > np.count_nonzero(gaps[ends[:-1]]):
        mended = np.lexsort((values, nodes[order]))  # keys did not tell some values apart
        order, values = order[mended], values[mended]
        gaps = values[1:] - values[:-1]
    last[:-1] |= gaps > tolerance
    masses = np.concatenate((masses, step.sure)).take(order)
    if not last.all():
        kept = last.nonzero()[0]
        masses = rules.masses.totals(last.cumsum() - last, masses, len(kept))
        values, ends = values.take(kept), kept.searchsorted(ends)
    return Lists(values, masses, np.concatenate(([0], ends + 1)))


def joined(step: Step, others: Lists, rules: Rules) -> Sums:
    """The sums of the whole paths, where `others` are the far nodes' lists from the other end."""
    return added([_joined(step.to_nodes(own), others.part(own), rules) for own in others.ranges()])


def _joined(step: Step, others: Lists, rules: Rules) -> Sums:
    masses, width = rules.masses, rules.high - rules.low
    if not step.work and (step.sure == masses.zero).all():
        return added([])
    keys, tails = others.keys_and_tails(masses)
    extreme, tied = [masses.log_dot(step.sure, tails[others.starts[:-1]])], []
    for part in step.slices(2 * lists.CHUNK, masses) if step.work else ():
        nodes, values, own = part.entries(masses)
        needed = np.subtract(rules.low, values, out=values)
        places = searched(keys, keys_of(nodes, np.maximum(needed, 0), len(step.sure)))
        close = (others.values.take(places) - needed <= width).nonzero()[0]
        at = places[close]
        while len(close):  # only ties, and values that the keys do not tell apart
            gaps = others.values[at] - needed[close]
            places[close[gaps < 0]] += 1
            ties = (gaps >= 0) & (gaps <= width)
            tied.append(masses.log_dot(own[close[ties]], others.masses[at[ties]]))
            close, at = close[gaps <= width], at[gaps <= width] + 1
        extreme.append(masses.log_dot(own, tails.take(places)))
    return log_sum(extreme), log_sum(tied)
