"""Matches the levels of one axis across several labelled tables, such as strata."""

from collections.abc import Sequence
from typing import Any

from ahgm._base.errors import InputError, warn_of_reading

_MOST_LISTED = 8
_BY_LABEL = "ahgm.crosstab(data, [stratum, row, column])"


def shared_levels(
    axes: Sequence[Sequence[Any]], name: str
) -> tuple[Sequence[Any], list[Sequence[int]]]:
    """Return the levels that the tables share, and the position of each table's levels in them.

    They match by label where one table has the levels of all: `pandas.crosstab` leaves out a
    level that a stratum lacks. An axis without labels, a `range`, matches by position.
    """
    axes = [_without_constant_parts(axis) for axis in axes]
    labelled = [axis for axis in axes if not isinstance(axis, range)] or axes
    fullest = max(labelled, key=len)
    are_equally_long = len(set(map(len, axes))) == 1
    if all(_is_part_of(fullest, axis) for axis in axes):
        # Even plain row numbers count as labels here, since a reversal or a sort moves them.
        shared = axes[0] if len(axes[0]) == len(fullest) else fullest
        return shared, [_positions(axis, shared) for axis in axes]
    if not are_equally_long:
        other = next(axis for axis in axes if len(axis) != len(fullest))
        raise InputError(
            f"{name} is ragged: one of its tables has the levels {_listed(fullest)}, and another "
            f"{_listed(other)}; {_BY_LABEL} gives all the same"
        )
    if all(_is_part_of(fullest, axis) for axis in labelled):
        return fullest, [
            axis if isinstance(axis, range) else _positions(axis, fullest) for axis in axes
        ]
    others = [axis for axis in labelled if list(axis) != list(fullest)]
    if others and not _are_row_numbers(labelled):
        warn_of_reading(
            f"One table of {name} has the levels {_listed(fullest)}, and another "
            f"{_listed(others[0])}; they are matched by position. To match them by label, use "
            f"{_BY_LABEL}."
        )
    return axes[0], [range(len(fullest))] * len(axes)


def _is_part_of(fullest: Sequence[Any], axis: Sequence[Any]) -> bool:
    """Return whether an axis has distinct levels of the fullest; without labels, all of them."""
    if isinstance(axis, range) and len(axis) != len(fullest):
        return False
    return len(set(axis)) == len(axis) and set(axis) <= set(fullest)


def _positions(axis: Sequence[Any], levels: Sequence[Any]) -> Sequence[int]:
    position_of = {level: position for position, level in enumerate(levels)}
    return [position_of[level] for level in axis]


def _without_constant_parts(axis: Sequence[Any]) -> Sequence[Any]:
    """Drop the stratum from labels such as (A, x), (A, y), which a slice of a MultiIndex has."""
    if len(axis) < 2 or not all(isinstance(level, tuple) for level in axis):
        return axis
    parts = [part for part in zip(*axis, strict=False) if len(set(part)) > 1]
    return list(parts[0] if len(parts) == 1 else zip(*parts, strict=True)) or axis


def _are_row_numbers(axes: Sequence[Sequence[Any]]) -> bool:
    """Return whether the labels are integers that never recur, as in slices of one frame."""
    levels = [level for axis in axes for level in axis]
    return all(type(level) is int for level in levels) and len(set(levels)) == len(levels)


def _listed(levels: Sequence[Any]) -> str:
    shown = list(map(repr, levels[:_MOST_LISTED]))
    return f"[{', '.join(shown + ['…'] * (len(levels) > _MOST_LISTED))}]"
