"""A good order of the lines: one that keeps few rows open, and only narrow ones."""

import heapq
import math
from collections.abc import Sequence
from itertools import accumulate, permutations
from operator import mul

from ahgm._base import deadline
from ahgm._base.budget import Cost
from ahgm._partial_sums.shifting import costs
from ahgm._partial_sums.shifting.lines import Lines, Row
from ahgm._partial_sums.shifting.sizes import Sizes, Work

_SHARE_FOR_SEARCH = 0.06  # of the estimated time of the sum
_LONGEST_SEARCH = 0.25  # seconds, as counted
_FEW_PATHS = 10**6
HOPELESS = 1e8  # seconds
_MOST_ROWS_TO_PERMUTE = 30


def best_order(lines: Lines, sizes: Sizes, known: Sequence[int] | None) -> tuple[list[int], Work]:
    """Search for as long as it pays. An order that is `known` to be good is only measured."""
    if known is not None:
        return list(known), sizes.work(known)
    rows = [*lines.rows, lines.score]
    ranking = [*_by_fewest_lines(lines.rows, len(lines)), len(lines.rows)]
    order = _row_by_row(rows, ranking, len(lines))
    work, each = sizes.work(order), costs.ORDER * (1 + len(lines) / 60)
    tried = {tuple(order)}

    def is_better(other: list[int]) -> bool:
        nonlocal order, work
        if tuple(other) in tried:
            return False
        tried.add(tuple(other))
        if (found := sizes.work(other)).cost.seconds < 0.99 * work.cost.seconds:
            order, work = other, found
        return order is other

    def pays() -> bool:
        spare = work.cost.seconds - len(lines) * costs.STAGE
        if spare > HOPELESS and len(tried) > 1:
            return False
        return len(tried) * each < min(_LONGEST_SEARCH + each, _SHARE_FOR_SEARCH * spare)

    if pays():
        is_better(list(range(len(lines))))
    improved = len(rows) <= _MOST_ROWS_TO_PERMUTE
    while improved:
        improved = False
        # Move a row in the ranking; the first places matter most.
        for to, source in sorted(permutations(range(len(rows)), 2), key=min):
            if not pays():
                return order, work
            moved = ranking.copy()
            moved.insert(to, moved.pop(source))
            if is_better(_row_by_row(rows, moved, len(lines))):
                ranking, improved = moved, True
    return order, work


def tiny_order(lines: Lines) -> tuple[list[int], Work] | None:
    """An order for lines with so few paths that an estimate would take longer than the sum."""
    if not 0 < len(lines) < 20 or (paths := math.prod(n + 1 for n in lines.lengths)) > _FEW_PATHS:
        return None
    order = _row_by_row(lines.rows, _by_fewest_lines(lines.rows, len(lines)), len(lines))
    before = list(accumulate((lines.lengths[line] + 1 for line in order), mul, initial=1))
    cut = min(range(len(before)), key=lambda k: before[k] + paths / before[k])
    cost = Cost(len(lines) * costs.STAGE + paths * costs.ARC, 100 * paths)
    return order, Work(cost, cut, paths, paths, paths)


def _by_fewest_lines(rows: Sequence[Row], count: int) -> list[int]:
    """Rank the rows: next comes the one that is nearest to being finished."""
    rows_of: list[list[int]] = [[] for _ in range(count)]
    for index, row in enumerate(rows):
        for line in row:
            rows_of[line].append(index)
    left = [len(row) for row in rows]
    waiting = sorted((size, 0, index) for index, size in enumerate(left))
    ranking: dict[int, None] = {}
    while waiting:
        if (index := heapq.heappop(waiting)[2]) in ranking:
            continue
        deadline.check()
        ranking[index] = None
        for line in rows[index]:
            for other in rows_of[line]:
                left[other] -= 1
                heapq.heappush(waiting, (left[other], -len(ranking), other))
            rows_of[line] = []
    return list(ranking)


def _row_by_row(rows: Sequence[Row], ranking: Sequence[int], count: int) -> list[int]:
    """The lines of the first row, then the others of the second, and so on within each."""
    keys: list[list[tuple[int, int]]] = [[] for _ in range(count)]
    for rank, index in enumerate(ranking):
        for line, entry in rows[index].items():
            keys[line].append((rank, -entry))
    return sorted(range(count), key=lambda line: [*keys[line], (len(ranking), 0)])
