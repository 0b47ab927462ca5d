"""Rows and columns of totals: found by their label, checked against the counts, and dropped."""

import re
from typing import Any

import numpy as np

from ahgm._base import inputs
from ahgm._files.source import Source

_SURE = re.compile(
    r"((grand|row|col|column)[ _.]?)?(totals?|sums?)"
    r"|summe|(ins)?gesamt(ergebnis)?|totale?s?|totaal|suma|somme|σ|∑|合計"
)
_POSSIBLE = (
    "all",
    "n",
    "overall",
    "margin",
    "both",
    "combined",
    "ensemble",
)  # ALL is a leukaemia, too
_UNLIKELY_BY_CHANCE = 50  # a total from which one unlabelled line of sums raises a doubt


def is_total(label: str) -> bool:
    """Whether a label says that its line holds totals."""
    return bool(_SURE.fullmatch(label.lower().strip(":*() ")))


def without_totals(
    source: Source, counts: np.ndarray, levels: list[list[str]], choice: str | None
) -> tuple[np.ndarray, list[list[str]]]:
    """The counts and levels without totals. An entry that the file lacks is None."""
    if choice == "keep":
        return counts, levels
    marked = [[k for k, label in enumerate(own) if is_total(label)] for own in levels]
    for axis, own in enumerate(levels):
        if not marked[axis] and len(own) > 2 and _holds_sums(counts, axis, len(own) - 1):  # noqa: SIM102
            if choice == "drop" or own[-1].lower() in _POSSIBLE:
                marked[axis] = [len(own) - 1]
    if choice == "drop" and not any(marked):
        raise source.error("--totals drop was given, but no last row or column holds the sums")
    for axis, places in enumerate(marked):
        for place in places:
            _check(source, counts, levels, axis, place)
            label = inputs.shown(levels[axis][place])
            source.note(f"Checked and dropped the {_line(axis, counts.ndim)} of totals {label}.")
    doubtful = [
        axis
        for axis, own in enumerate(levels)
        if not marked[axis] and len(own) > 2 and _holds_sums(counts, axis, len(own) - 1)
    ]
    for axis in doubtful:
        message = f"the last {_line(axis, counts.ndim)} equals the sum of the others"
        if len(doubtful) > 1 or any(marked) or _known(counts).sum() >= 2 * _UNLIKELY_BY_CHANCE:
            raise source.error(f"{message}; use --totals drop or --totals keep")
        source.note(
            f"{message.capitalize()}, and is read as counts; if it is not, use --totals drop."
        )
    kept = [
        [k for k in range(len(own)) if k not in gone]
        for own, gone in zip(levels, marked, strict=True)
    ]
    if not all(kept):
        raise source.error("it holds only totals; use --totals keep to read them as counts")
    return counts[np.ix_(*kept)], [
        [own[k] for k in ks] for own, ks in zip(levels, kept, strict=True)
    ]


def _line(axis: int, axes: int) -> str:
    return {axes - 1: "column", axes - 2: "row"}.get(axis, "stratum")


def _known(counts: np.ndarray) -> np.ndarray:
    return np.where(np.equal(counts, None), 0, counts)  # type: ignore[call-overload]


def _mismatches(
    counts: np.ndarray, axis: int, place: int
) -> list[tuple[tuple[int, ...], Any, Any]]:
    """Where a line differs from the sum of the others: the index, what it holds, and the sum."""
    line, sums = (
        np.take(counts, [place], axis),
        _known(np.delete(counts, place, axis)).sum(axis, keepdims=True),
    )
    complete = np.delete(np.not_equal(counts, None), place, axis).any(axis, keepdims=True)  # type: ignore[call-overload]
    return [
        (at, line[at], sums[at])
        for at in np.ndindex(line.shape)
        if complete[at] and line[at] not in (None, sums[at])
    ]


def _holds_sums(counts: np.ndarray, axis: int, place: int) -> bool:
    return bool(_known(np.take(counts, [place], axis)).any()) and not _mismatches(
        counts, axis, place
    )


def _check(
    source: Source, counts: np.ndarray, levels: list[list[str]], axis: int, place: int
) -> None:
    for index, stated, actual in _mismatches(counts, axis, place)[:1]:
        names = [
            own[place if k == axis else at]
            for k, (own, at) in enumerate(zip(levels, index, strict=True))
        ]
        raise source.error(
            f"the total at ({', '.join(names)}) is {inputs.shown(stated)}, but the counts add up "
            f"to {inputs.shown(actual)}; correct it, or use --totals keep to read it as a count"
        )
