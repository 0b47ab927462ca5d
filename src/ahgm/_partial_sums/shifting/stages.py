"""What each stage adds to the state, and the bounds within which a state can still reach β.

A stage is a line at its position in the order of the sum, and rows here are indexed by position.
The coordinates of a state are the partial sums of the independent rows that are open (begun, and
not yet finished), and of the statistic. Dependent rows, and combinations of rows that finish early,
only add bounds.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from ahgm._base import deadline
from ahgm._partial_sums.shifting.lines import Equation, Row

SCORE = -1  # the coordinate of the statistic; those of the rows are their indices
LARGEST_KEY = 2**62
_MOST_ROWS_TO_SHORTEN = 40  # since each is compared with all the others


class StateBound(NamedTuple):
    """The inequalities least ≤ constant + combination · state + entry · j ≤ most."""

    combination: Row
    constant: int
    entry: int
    least: float
    most: float

    def single_coordinate(self) -> int | None:
        """Return the coordinate that this bounds by itself, or None if it bounds a combination."""
        coordinate, times = next(iter(self.combination.items()))
        return coordinate if (len(self.combination), times, self.constant) == (1, 1, 0) else None


class Stage(NamedTuple):
    """A line with the counts 0 ≤ j ≤ length, which adds j · entries to the state."""

    line: int
    length: int
    entries: Row
    bounds: list[StateBound]
    finished_rows: list[int]
    forced: "ForcedStage | None" = None


class ForcedStage(NamedTuple):
    """A stage that is fused with the one before. It finishes a row, whose target sets its count."""

    stage: Stage
    row: int
    target: int


class _CombinedEquation(NamedTuple):
    """The equation row · j = target, whose row is this combination of a state's coordinates."""

    row: Row
    target: int
    combination: Row


def _subtract(row: Row, times: int, other: Row) -> None:
    for key, entry in other.items():
        row[key] = row.get(key, 0) - times * entry
        if not row[key]:
            del row[key]


def equations_by_position(equations: Sequence[Equation], order: Sequence[int]) -> list[Equation]:
    """Index the equations by position, short ones first, and shorten them where that is easy.

    A row that is part of another, and holds its first or last position, is subtracted from it.
    So an intercept becomes the indicator of the reference level, which is open for less long.
    """
    position_of = {line: position for position, line in enumerate(order)}
    result = [
        ({position_of[line]: entry for line, entry in row.items()}, target)
        for row, target in sorted(equations, key=lambda equation: len(equation[0]))
    ]
    for index, (row, target) in enumerate(result[:_MOST_ROWS_TO_SHORTEN]):
        parts = [(part, b) for part, b in result[:index] if part and part.items() <= row.items()]
        while at_an_end := next(((p, b) for p, b in parts if _lies_at_an_end(p, row)), None):
            _subtract(row, 1, at_an_end[0])
            target -= at_an_end[1]
        result[index] = row, target
    return [(row, target) for row, target in result if row]


def _lies_at_an_end(part: Row, row: Row) -> bool:
    return part.items() <= row.items() and (min(row) in part or max(row) in part)


def _echelon(
    equations: Sequence[Equation],
) -> tuple[dict[int, _CombinedEquation], list[_CombinedEquation]]:
    """Return the independent equations by index, and the equations that they imply.

    Those are the dependent ones, and what elimination from the last position makes finish earlier.
    """
    independent, implied = {}, []
    finishing_at: dict[int, _CombinedEquation] = {}
    for index, (given_row, given_target) in enumerate(equations):
        row, target, combination = dict(given_row), given_target, {index: 1}
        while row and (pivot := finishing_at.get(end := max(row))):
            deadline.check()
            divisor = math.gcd(row[end], pivot.row[end]) * (1 if pivot.row[end] > 0 else -1)
            scale, times = pivot.row[end] // divisor, row[end] // divisor
            if scale != 1:
                row = {key: scale * entry for key, entry in row.items()}
                combination = {key: scale * entry for key, entry in combination.items()}
            _subtract(row, times, pivot.row)
            _subtract(combination, times, pivot.combination)
            target = scale * target - times * pivot.target
            if scale != 1 and (divisor := math.gcd(*combination.values())) > 1:
                row = {key: entry // divisor for key, entry in row.items()}
                combination = {key: entry // divisor for key, entry in combination.items()}
                target //= divisor
        if row:
            independent[index] = _CombinedEquation(given_row, given_target, {index: 1})
            finishing_at[max(row)] = reduced = _CombinedEquation(row, target, combination)
            if len(combination) > 1:
                implied.append(reduced)
        else:
            scale = -combination.pop(index)
            row = {position: scale * entry for position, entry in given_row.items()}
            implied.append(_CombinedEquation(row, scale * given_target, combination))
    return independent, implied


def build_stages(
    equations: Sequence[Equation],
    lines: Sequence[int],
    lengths: Sequence[int],
    count: int,
    score: Row | None = None,
    least_score: float = -math.inf,
) -> tuple[list[Stage], dict[int, int]]:
    """Return the first `count` stages, and the target of each row that is a coordinate."""
    independent, implied = _echelon(equations) if count else ({}, [])
    stages = [Stage(lines[k], lengths[k], {}, [], []) for k in range(count)]
    rows = {index: equation.row for index, equation in independent.items()}
    for coordinate, row in (rows | {SCORE: score or {}}).items():
        for position, entry in row.items():
            if position < count:
                stages[position].entries[coordinate] = entry
    ends = {index: max(row) for index, row in rows.items()}
    for index, equation in independent.items():
        if ends[index] < count:
            stages[ends[index]].finished_rows.append(index)
        _add_bounds(stages, lengths, equation, [])
    largest_sums = {
        index: sum(abs(entry) * max(1, lengths[k]) for k, entry in row.items())
        for index, row in rows.items()
    }
    for equation in implied:  # they only prune, so those that need long integers are left out
        terms = equation.combination.items()
        if sum(abs(times) * largest_sums[index] for index, times in terms) < LARGEST_KEY // 4:
            finishing = [(ends[index], times * independent[index].target) for index, times in terms]
            _add_bounds(stages, lengths, equation, sorted(finishing, reverse=True))
    if score and least_score > -math.inf:
        inequality = _CombinedEquation(score, int(least_score), {SCORE: 1})
        _add_bounds(stages, lengths, inequality, [], may_exceed=True)
    return stages, {index: equation.target for index, equation in independent.items()}


def _add_bounds(
    stages: list[Stage],
    lengths: Sequence[int],
    equation: _CombinedEquation,
    finishing: list[tuple[int, int]],
    may_exceed: bool = False,
) -> None:
    """Bound an equation's partial sum at each of its stages by what the later ones can still add.

    `finishing` holds, last first, where each combined row leaves the state and what it adds then.
    """
    deadline.check()
    moves = [(k, entry, entry * lengths[k]) for k, entry in sorted(equation.row.items())]
    later_rise = sum(move for _, _, move in moves if move > 0)
    later_fall = sum(move for _, _, move in moves if move < 0)
    constant = 0
    for position, entry, move in moves:
        if position >= len(stages):
            break
        while finishing and finishing[-1][0] < position:
            constant += finishing.pop()[1]
        later_rise -= max(move, 0)
        later_fall -= min(move, 0)
        least = equation.target - later_rise
        most = math.inf if may_exceed else equation.target - later_fall
        bound = StateBound(equation.combination, constant, entry, least, most)
        stages[position].bounds.append(bound)


def fuse_stages(stages: Sequence[Stage], targets: dict[int, int]) -> list[Stage]:
    """Join each stage that only finishes a row to the one before, so that no layer lies between.

    That layer would be the largest. In a fused stage, the coordinate of the finished row stands for
    the count of the second line.
    """
    result = list(stages[:1])
    for second in stages[1:]:
        first = result[-1]
        if not _can_fuse(first, second):
            result.append(second)
            continue
        (row,) = second.finished_rows
        slope = -second.entries[row] * first.entries[row]  # of the second count in the first
        entries = dict(first.entries)
        _subtract(entries, -slope, second.entries)
        bound_on = {bound.single_coordinate(): bound for bound in first.bounds + second.bounds}
        bounds = [bound_on[c]._replace(entry=entries[c]) for c in entries if c in bound_on]
        bounds.append(StateBound({row: 1}, 0, slope, 0, second.length))
        forced = ForcedStage(second, row, targets[row])
        result[-1] = Stage(first.line, first.length, entries | {row: slope}, bounds, [row], forced)
    return result


def _can_fuse(first: Stage, second: Stage) -> bool:
    """Return whether the first count sets the second, through the only row that they finish."""
    if first.finished_rows or len(second.finished_rows) != 1:
        return False
    (row,) = second.finished_rows
    # Fusing drops the bounds on combinations, which is a great loss where one is an equation.
    has_combined_equation = any(
        bound.least == bound.most and bound.single_coordinate() is None
        for bound in first.bounds + second.bounds
    )
    return row in first.entries and abs(second.entries[row]) == 1 and not has_combined_equation
