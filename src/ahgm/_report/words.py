"""A report's words for factors, levels and models, and for the way its ratios and trends run."""

import math
from collections.abc import Sequence

import numpy as np

from ahgm._base.summary import number
from ahgm._report.odds_ratios import Section

ROWS, COLUMNS = -2, -1  # the axes of a table, after any strata
_MAX_LETTERS_OF_LEVELS = 40  # that can stand for the name of their factor


def factor_name(report: Section, axis: int) -> str:
    """Return the name of a factor. An unnamed one goes by its levels, or else by its place."""
    if name := report["factors"][axis]:
        return str(name)
    levels = report["labels"][axis]
    if _are_words(levels) and len(listed := "/".join(levels)) <= _MAX_LETTERS_OF_LEVELS:
        return listed
    return _place(report, axis)


def axis_heading(report: Section, axis: int) -> str:
    """Return what to put before a list of a factor's levels: its name, or else its place."""
    return str(report["factors"][axis] or _place(report, axis))


def stratum_name(report: Section) -> str:
    """Return the word for one stratum, such as "department"."""
    return str(report["factors"][0] or "stratum")


def level_name(report: Section, axis: int, level: str) -> str:
    """Return a row or column as a sentence names it: 'female', dose = 5, or row 2.

    A level stands alone only if it is a word, and if rows and columns share no label.
    """
    rows, columns = report["labels"][-2:]
    is_word = _are_words(report["labels"][axis])
    shown = f"'{level}'" if is_word else level
    if is_word and set(rows).isdisjoint(columns):
        return shown
    factor = report["factors"][axis]
    return f"{factor} = {shown}" if factor else f"{_place(report, axis)} {shown}"


def _place(report: Section, axis: int) -> str:
    axis_count = len(report["factors"])
    layers = ["stratum", *(f"layer {k}" for k in range(1, axis_count - 2))][: axis_count - 2]
    return [*layers, "row", "column"][axis]


def _are_words(levels: Sequence[str]) -> bool:
    """Return whether the levels speak for themselves, as numbers and ranges do not."""
    return any(letter.isalpha() for level in levels for letter in level)


def hypothesis(report: Section, model: str) -> str:
    """Return a model in words, with the names of the table's factors."""
    if report["counts"].ndim == 2:
        return "Hardy–Weinberg proportions" if model == "hardy-weinberg" else model
    _, *middle, last = (factor_name(report, axis) for axis in range(report["counts"].ndim))
    if model == "independence":
        return "mutual independence"
    if model == "conditional-independence":
        given = report["factors"][0] or "the stratum"
        return f"independence of {', '.join(middle)} and {last} given {given}"
    if len(middle) > 1:
        return "no three-way interaction"
    ratios = "a common odds ratio" if report["counts"].shape[1:] == (2, 2) else "common odds ratios"
    return f"{ratios} across {report['factors'][0] or 'the strata'}"


def odds_ratio_sentence(report: Section, section: Section) -> str | None:
    """Return a sentence that says which way the odds ratios run, by the best determined one."""
    ratio = min(section["estimates"], key=_log_width)
    if math.isnan(estimate := ratio["odds_ratio"]):
        return None
    row, reference_row = (
        level_name(report, ROWS, of["row"]) for of in (ratio, section["reference"])
    )
    column, reference_column = (
        level_name(report, COLUMNS, of["column"]) for of in (ratio, section["reference"])
    )
    odds = f"the odds of {column} rather than {reference_column}"
    if 0 < estimate < math.inf:
        clause = f"{odds} for {row} are {number(estimate)} times those for {reference_row}"
    else:
        clause = (
            f"{odds} are {'higher' if estimate else 'lower'} for {row} than for {reference_row}"
        )
    if section["common"]:
        clause = f"within each {stratum_name(report)}, {clause}"
    if len(section["estimates"]) > 1:
        clause = f"for example, {clause}"
    return f"{clause[0].upper()}{clause[1:]}."


def _log_width(ratio: Section) -> tuple[bool, float]:
    """Return a key that puts undetermined ratios last, and otherwise the narrow intervals first."""
    is_bounded = 0 < ratio["low"] <= ratio["high"] < math.inf
    width = math.log(ratio["high"]) - math.log(ratio["low"]) if is_bounded else math.inf
    return math.isnan(ratio["odds_ratio"]), width


def trend_sentence(report: Section, trend: Section) -> str:
    """Return a sentence that says which way the data lean."""
    if math.isnan(trend["z"]) or trend["z"] == 0:
        return "The data lean neither way."
    ends = []
    for axis, scores in zip((ROWS, COLUMNS), trend["scores"], strict=True):
        levels = report["labels"][axis]
        lowest, highest = levels[np.argmin(scores)], levels[np.argmax(scores)]
        ends.append([level_name(report, axis, level) for level in (lowest, highest)])
    # Read along the longer side, as one reads a response along the doses.
    if len(trend["scores"][1]) > len(trend["scores"][0]):
        ends.reverse()
    (start, end), (low, high) = ends
    changes = "rises" if trend["z"] > 0 else "falls"
    if min(map(len, trend["scores"])) == 2:
        return f"From {start} to {end}, the share of {high} {changes} in these data."
    toward, away = (high, low) if trend["z"] > 0 else (low, high)
    return f"From {start} to {end}, these data shift toward {toward} and away from {away}."


def pairs_sentence(report: Section, section: Section) -> str:
    """Return a sentence that says which way the odds ratios of discordant pairs run."""
    ratio = min(section["estimates"], key=_log_width)
    rows, columns = report["labels"]
    i, j = rows.index(ratio["row"]), columns.index(ratio["column"])

    def cell(row: int, column: int) -> str:
        levels = level_name(report, ROWS, rows[row]), level_name(report, COLUMNS, columns[column])
        return " and ".join(levels)

    quotient = (
        f"the {ratio['count']} pairs with {cell(i, j)} "
        f"by the {ratio['mirror_count']} with {cell(j, i)}"
    )
    subject = "The estimate" if len(section["estimates"]) == 1 else "For example, one estimate"
    return f"{subject} divides {quotient}."
