"""What each stage adds to the state, and the bounds within which a state can still reach β.

The state holds the partial sums of independent rows that are open: begun, and not yet finished.
Combinations of rows that finish early, and dependent rows, only add bounds.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from ahgm._base import deadline
from ahgm._partial_sums.shifting.lines import Row

SCORE = -1  # the name of the statistic among the rows
LARGEST_KEY = 2**62
_MOST_ROWS_TO_SHORTEN = 40


class Bound(NamedTuple):
    """least ≤ constant + combination · state + entry · j ≤ most."""

    combination: Row
    constant: int
    entry: int
    least: float
    most: float


class Stage(NamedTuple):
    """A line with the options 0 ≤ j ≤ length. It adds j · entries, and finishes the rows `ends`."""

    line: int
    length: int
    entries: Row
    bounds: list[Bound]
    ends: list[int]
    forced: "Forced | None" = None


class Forced(NamedTuple):
    """The next stage, taken along: it finishes a row, which leaves it one option."""

    stage: Stage
    row: int
    target: int


class Equation(NamedTuple):
    """row · j = target, where the row is this combination of those of the state."""

    row: Row
    target: int
    combination: Row


def _subtract(row: Row, times: int, other: Row) -> None:
    for key, entry in other.items():
        row[key] = row.get(key, 0) - times * entry
        if not row[key]:
            del row[key]


def shortened(
    rows: Sequence[Row], targets: Sequence[int], order: Sequence[int]
) -> list[tuple[Row, int]]:
    """The equations by position, short ones first, less any others that lie at their ends.

    So an intercept becomes the indicator of the reference level, which is open for less long.
    """
    place = {line: position for position, line in enumerate(order)}
    equations = [
        ({place[line]: entry for line, entry in row.items()}, target)
        for row, target in sorted(zip(rows, targets, strict=True), key=lambda pair: len(pair[0]))
    ]
    for index, (row, target) in enumerate(equations[:_MOST_ROWS_TO_SHORTEN]):
        parts = [part for part in equations[:index] if part[0] and part[0].items() <= row.items()]
        while part := next((p for p in parts if _lies_at_an_end(p[0], row)), None):
            _subtract(row, 1, part[0])
            target -= part[1]
        equations[index] = row, target
    return [equation for equation in equations if equation[0]]


def _lies_at_an_end(part: Row, row: Row) -> bool:
    return part.items() <= row.items() and (min(row) in part or max(row) in part)


def _echelon(equations: Sequence[tuple[Row, int]]) -> tuple[dict[int, Equation], list[Equation]]:
    """The independent equations by name; and the others, with combinations that finish apart."""
    independent, implied = {}, []
    pivots: dict[int, Equation] = {}
    for name, (own, own_target) in enumerate(equations):
        row, target, combination = dict(own), own_target, {name: 1}
        while row and (pivot := pivots.get(end := max(row))):
            deadline.check()
            common = math.gcd(row[end], pivot.row[end]) * (1 if pivot.row[end] > 0 else -1)
            scale, times = pivot.row[end] // common, row[end] // common
            if scale != 1:
                row, combination = (
                    {k: scale * v for k, v in r.items()} for r in (row, combination)
                )
            _subtract(row, times, pivot.row)
            _subtract(combination, times, pivot.combination)
            target = scale * target - times * pivot.target
            common = math.gcd(*combination.values()) if scale != 1 else 1
            if common > 1:
                row, combination = (
                    {k: v // common for k, v in r.items()} for r in (row, combination)
                )
                target //= common
        if row:
            independent[name] = Equation(own, own_target, {name: 1})
            pivots[max(row)] = Equation(row, target, combination)
            implied += [pivots[max(row)]] * (len(combination) > 1)
        else:
            scale = -combination.pop(name)
            row = {position: scale * entry for position, entry in own.items()}
            implied.append(Equation(row, scale * own_target, combination))
    return independent, implied


def staged(
    equations: Sequence[tuple[Row, int]],
    lines: Sequence[int],
    lengths: Sequence[int],
    count: int,
    score: Row | None = None,
    least: float = -math.inf,
) -> tuple[list[Stage], dict[int, int]]:
    """The first `count` stages, and the targets of the rows of the state. Rows are by position."""
    independent, implied = _echelon(equations) if count else ({}, [])
    stages = [Stage(lines[k], lengths[k], {}, [], []) for k in range(count)]
    sizes = {
        name: sum(abs(entry) * max(1, lengths[k]) for k, entry in equation.row.items())
        for name, equation in independent.items()
    }
    for name, row in [*((n, e.row) for n, e in independent.items()), (SCORE, score or {})]:
        for position, entry in row.items():
            if position < count:
                stages[position].entries[name] = entry
        if name != SCORE and max(row) < count:
            stages[max(row)].ends.append(name)
    ends = {name: max(equation.row) for name, equation in independent.items()}
    for equation in independent.values():
        _add_bounds(stages, lengths, equation, equation.target, [])
    for equation in implied:
        parts = equation.combination.items()
        if sum(abs(times) * sizes[name] for name, times in parts) < LARGEST_KEY // 4:
            closing = [(ends[name], times * independent[name].target) for name, times in parts]
            _add_bounds(stages, lengths, equation, equation.target, sorted(closing, reverse=True))
    if score and least > -math.inf:
        _add_bounds(stages, lengths, Equation(score, int(least), {SCORE: 1}), None, [])
    return stages, {name: equation.target for name, equation in independent.items()}


def _add_bounds(
    stages: list[Stage],
    lengths: Sequence[int],
    equation: Equation,
    most: int | None,
    closing: list[tuple[int, int]],
) -> None:
    """`closing` holds, last first, where each combined row finishes and what it adds by then."""
    deadline.check()
    moves = [(k, entry, entry * lengths[k]) for k, entry in sorted(equation.row.items())]
    rises = sum(move for _, _, move in moves if move > 0)
    falls = sum(move for _, _, move in moves if move < 0)
    constant = 0
    for position, entry, move in moves:
        if position >= len(stages):
            break
        while closing and closing[-1][0] < position:
            constant += closing.pop()[1]
        rises, falls = rises - max(move, 0), falls - min(move, 0)
        limits = equation.target - rises, math.inf if most is None else most - falls
        stages[position].bounds.append(Bound(equation.combination, constant, entry, *limits))


def fused(stages: Sequence[Stage], targets: dict[int, int]) -> list[Stage]:
    """Join each stage that only finishes a row to the one before, so that no layer lies between.

    That layer would be the largest. In a joint stage, the coordinate of the finished row stands for
    the option of the second line.
    """
    result: list[Stage] = []
    for second in stages:
        first = result[-1] if result else second
        if first.ends or len(second.ends) != 1 or first is second:
            result.append(second)
            continue
        (row,), bounds = second.ends, first.bounds + second.bounds
        limits = {own_row(bound): bound for bound in bounds}
        is_decisive = any(b.least == b.most and own_row(b) is None for b in bounds)
        if row not in first.entries or abs(second.entries[row]) != 1 or is_decisive:
            result.append(second)
            continue
        slope = -second.entries[row] * first.entries[row]
        entries = dict(first.entries)
        _subtract(entries, -slope, second.entries)
        bounds = [limits[name]._replace(entry=entries[name]) for name in entries if name in limits]
        bounds.append(Bound({row: 1}, 0, slope, 0, second.length))
        forced = Forced(second, row, targets[row])
        result[-1] = Stage(first.line, first.length, entries | {row: slope}, bounds, [row], forced)
    return result


def own_row(bound: Bound) -> int | None:
    """The coordinate that a bound is on, if it is on a single one."""
    name, times = next(iter(bound.combination.items()))
    return name if (len(bound.combination), times, bound.constant) == (1, 1, 0) else None
