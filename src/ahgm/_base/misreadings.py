"""Signs that a table means something other than what it is taken for.

Each sign gives a `ReadingWarning` that names the call for the other meaning. Each must be rare in
true tables of counts, so an array, which has no names to go by, needs stronger signs than a frame.
"""

import math
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from itertools import islice, pairwise, product
from typing import Any

import numpy as np

from ahgm._base import inputs, vocabulary
from ahgm._base.containers import LabelledArray, as_series, is_instance
from ahgm._base.errors import InputError, warn_of_reading

# Scales that alphabetical order scrambles.
_SCALES = (
    ("none", "very low", "low", "med", "medium", "mid", "middle", "high", "very high"),
    ("none", "slight", "mild", "some", "moderate", "marked", "severe"),
    ("never", "rarely", "sometimes", "often", "always"),
    ("poor", "fair", "good", "very good", "excellent"),
    ("small", "medium", "large"),
    ("strongly disagree", "disagree", "neutral", "agree", "strongly agree"),
)
_ZERO_WORDS = {"none", "never", "control", "placebo"}  # levels that stand before 1, 2, …
_CODE = re.compile(r"[\d.]+|true|false")
_LEADING_NUMBER = re.compile(r"[<>≤≥=(\[ ]*(-?\d+(?:\.\d+)?)(?![\d,])")
_MOST_CODES = 7  # of a variable that was recorded for each subject
_SUBJECTS_PER_CODE = 4  # at least, on average
_FEWEST_SUBJECTS = 10  # in a frame; fewer rows of small numbers may well be a sparse table
_FEWEST_SUBJECTS_IN_ARRAY = 20
_LEAST_SHARE_OF_CELLS = 0.75  # that a long frame lists, since it may leave out the empty ones
_MOST_FACTORS = 8
_FEWEST_EVEN_STEPS = 3  # counts seldom rise by the same step so often
_LEAST_GRAND_TOTAL = 20  # smaller counts add up to their neighbours by chance
_ENTRIES_SAMPLED = 1000
_AS_IT_IS = "If it is a table of counts as it stands, pass it as ahgm.Table({})."


def is_name_of_counts(name: object) -> bool:
    """Return whether a column is named as the counts of a long table are; "len" is polars' name."""
    return vocabulary.is_usual_count(str(name)) or name == "len"


def unused_counts(data: Mapping[str, Any], used: Collection[str]) -> str | None:
    """Return the name of an unused column that seems to say how many subjects a row stands for.

    It has such a name, or else the other columns list the cells of a table, each once.
    """
    unused = [name for name in data if name not in used]
    for name in filter(is_name_of_counts, unused):
        if are_counts(data[name]):
            return name
    is_small = all(inputs.is_sequence(c) and len(c) <= _ENTRIES_SAMPLED for c in data.values())
    if not is_small or len(data) > _MOST_FACTORS + 2 or len(set(map(len, data.values()))) > 1:
        return None
    texts = {name: list(map(str, _first_entries(column))) for name, column in data.items()}
    recurring = [name for name, column in texts.items() if len(set(column)) < len(column)]
    for name in reversed(unused):
        factors = [texts[other] for other in recurring if other != name]
        are_cells = len(factors) > 1 and _list_cells(factors)
        if are_cells and are_counts(data[name]) and not vocabulary.is_row_number(name):
            return name
    return None


def _first_entries(column: Any) -> Iterable[Any]:
    series = as_series(column)
    return islice(column, _ENTRIES_SAMPLED) if series is None else series.head(_ENTRIES_SAMPLED)


def _list_cells(factors: Sequence[Sequence[Any]]) -> bool:
    """Return whether some columns hold nearly every combination of their levels, each once."""
    height, sizes = len(factors[0]), [len(set(column)) for column in factors]
    is_nearly_full = height >= max(4, _LEAST_SHARE_OF_CELLS * math.prod(sizes))
    return is_nearly_full and min(sizes) > 1 and len(set(zip(*factors, strict=True))) == height


def are_counts(column: Any) -> bool:
    """Return whether a column of any library begins with whole numbers ≥ 0, not all 0 or 1."""
    entries = _first_entries(column)
    try:
        counts = [inputs.count(entry, "") for entry in entries if not inputs.is_missing(entry)]
    except InputError:
        return False
    return max(counts, default=0) > 1


def warn_of_other_readings(table: LabelledArray, name: str) -> None:
    """Warn if a table of checked counts looks like rows of data, or has more than counts in it."""
    if table.entries.ndim == 2 and min(table.entries.shape) > 1:
        columns = table.entries.T.tolist()
        if other := _as_rows_of_data(table, columns) or _as_more_than_counts(table, columns):
            rows, width = table.entries.shape
            warn_of_reading(
                f"{name} is taken as a {rows}×{width} table of counts, but {other} "
                + _AS_IT_IS.format(name)
            )
            return
    warn_of_totals(table, name)


def _as_rows_of_data(table: LabelledArray, columns: list[list[int]]) -> str | None:
    """Return advice if the rows look like the cells of a long table, or like subjects."""
    names = list(table.levels[1])
    are_variables = all(isinstance(name, str) and not _CODE.fullmatch(name) for name in names)
    is_frame = are_variables and not table.factors[1]
    has_row_labels = table.factors[0] or not all(type(row) is int for row in table.levels[0])
    data = "dict(enumerate(np.transpose(data)))" if isinstance(table.levels[1], range) else "data"
    if not has_row_labels and (at := _count_column(names, columns, is_frame)) is not None:
        factors = names[:at] + names[at + 1 :]
        call = f"ahgm.crosstab({data}, {factors}, count={names[at]!r})"
        return f"it looks like codes with a column of counts. For that, use {call}."
    if is_frame and not has_row_labels:
        coded = [name for name, column in zip(names, columns, strict=True) if _are_codes(column)]
    else:
        coded = names if not table.factors[1] and _are_yes_or_no(columns) else []
    if len(coded) > 1 and len(set(map(sum, zip(*columns, strict=True)))) > 1:
        return f"its rows look like subjects. For that, use ahgm.crosstab({data}, {coded})."
    return None


def _count_column(names: list[Any], columns: list[list[int]], is_frame: bool) -> int | None:
    """Return the column of counts, if the others list the cells of a table, each once."""
    if not 3 <= len(columns) <= _MOST_FACTORS + 1:
        return None
    if not is_frame:
        return len(columns) - 1 if _lists_cells_in_order(columns) else None
    height = len(columns[0])
    # One that is named as counts are is tried first, and then the others from the right.
    for at in sorted(range(len(columns)), key=lambda j: (not is_name_of_counts(names[j]), -j)):
        codes = columns[:at] + columns[at + 1 :]
        sizes = [len(set(column)) for column in codes]
        if is_name_of_counts(names[at]) and 1 < min(sizes) <= max(sizes) < height - 1:
            return at
        stands_out = len(set(columns[at])) > 2 or max(columns[at]) > max(map(max, codes))
        if stands_out and _list_cells(codes):
            return at
    return None


def _lists_cells_in_order(columns: list[list[int]]) -> bool:
    """Return whether all columns but the last run through every cell, counting from 0 or 1."""
    *codes, counts = columns
    ranges = [range(min(column), max(column) + 1) for column in codes]
    if any(span.start > 1 or not 1 < span.stop - span.start < len(counts) for span in ranges):
        return False
    if math.prod(map(len, ranges)) != len(counts) or max(counts) <= max(map(max, codes)) + 1:
        return False
    return any(
        list(zip(*codes[::step], strict=True)) == list(product(*ranges[::step])) for step in (1, -1)
    )


def _are_codes(column: list[int]) -> bool:
    """Return whether a column has a few small values that each recur, as a coded variable does."""
    distinct = len(set(column))
    is_long = len(column) >= max(_FEWEST_SUBJECTS, _SUBJECTS_PER_CODE * distinct)
    return is_long and distinct > 1 and max(column) <= _MOST_CODES


def _are_yes_or_no(columns: list[list[int]]) -> bool:
    """Return whether there are many rows, and each column holds just 0 and 1, or 1 and 2."""
    is_long = len(columns[0]) >= max(_FEWEST_SUBJECTS_IN_ARRAY, _SUBJECTS_PER_CODE * len(columns))
    return is_long and all(set(column) in ({0, 1}, {1, 2}) for column in columns)


def _as_more_than_counts(table: LabelledArray, columns: list[list[int]]) -> str | None:
    """Return advice if a column of a frame looks like row labels, or like the trials."""
    names = list(table.levels[1])
    has_no_row_labels = isinstance(table.levels[0], range) and len(columns) > 2
    if has_no_row_labels and _begins_with_labels(names, columns):
        return (
            f"its column {names[0]!r} looks like the labels of its rows. For that, make it the "
            "index, or in a frame without one, text."
        )
    if table.factors[1] or not all(isinstance(name, str) for name in names):
        return None  # the columns are the levels of a factor
    last = names[-1]
    is_largest = all(trials >= max(row) for *row, trials in zip(*columns, strict=True))
    is_named = vocabulary.is_denominator(last) or last == "len"
    is_group_size = names[0] == "sum" and vocabulary.are_sum_and_count(names)
    is_level = last in table.levels[0] or vocabulary.is_group_beside(last, names)
    if is_largest and (is_named or is_group_size) and (not is_level or names == ["y", "n"]):
        return (
            f"its column {last!r} looks like the total of each row. For that, put the count "
            "of the remaining outcome in its place."
        )
    return None


def _begins_with_labels(names: list[Any], columns: list[list[int]]) -> bool:
    """Return whether the first column is an index, as its name or its even steps may show."""
    first = columns[0]
    if not isinstance(names[0], str) or len(set(first)) < len(first):
        return False
    name, *others = (str(name).casefold() for name in names)
    # A pivot names its first column for a factor, and the others for the codes of another.
    if name.isidentifier() and name not in _ZERO_WORDS and all(map(_CODE.fullmatch, others)):
        return True
    is_level = vocabulary.is_alternative(name, others) or vocabulary.form_series([name, *others])
    if (name and is_level) or first != sorted(first):
        return False
    is_named = name != "x" and (
        vocabulary.is_row_number(name) or vocabulary.is_factor(name, others)
    )
    # In a table that was made up, several columns may well have even steps.
    return is_named or (_has_even_steps(first) and not all(map(_has_even_steps, columns)))


def _has_even_steps(column: list[int]) -> bool:
    steps = {later - earlier for earlier, later in pairwise(column)}
    return len(steps) == 1 and len(column) > _FEWEST_EVEN_STEPS


def warn_of_totals(table: LabelledArray, name: str) -> None:
    """Warn of a level that is the sum of the others, and is named so or is one of two margins."""
    counts = table.entries
    axes_with_sums = set()
    for axis, levels in enumerate(table.levels):
        if isinstance(levels, range) or len(levels) < 3:
            continue
        named = [k for k, level in enumerate(levels) if _may_name_totals(level)]
        for k in named or [len(levels) - 1]:
            if np.all(2 * counts.take([k], axis) == counts.sum(axis, keepdims=True)):
                axes_with_sums.add(axis)
                if named or (len(axes_with_sums) > 1 and counts.flat[-1] >= _LEAST_GRAND_TOTAL):
                    warn_of_reading(
                        f"In {name}, the level {inputs.shown(levels[k])} is the sum of the "
                        "others. If it holds their totals, leave it out."
                    )
                    return


def _may_name_totals(level: object) -> bool:
    return vocabulary.is_total(str(level)) or str(level).casefold() == "all"


def warn_of_unpaired_levels(levels: Sequence[Any], model: str) -> None:
    """Warn if a model that pairs cell (i, j) with (j, i) meets columns in another order."""
    rows, columns = map(list, levels[-2:])
    if rows != columns and set(rows) == set(columns):
        warn_of_reading(
            f"The model {model} pairs rows with columns by position, but the rows are "
            f"{inputs.listed(rows)} and the columns {inputs.listed(columns)}. "
            "Give them one order."
        )


def warn_of_scores_by_position(levels: Sequence[Any], scores: Any) -> None:
    """Warn if a trend scores the last two axes by position, and their labels speak against it.

    `scores` is a user's checked argument: None, a word, or a pair of those or of lists.
    """
    sides = scores if inputs.is_sequence(scores) else (scores, scores)
    for side, axis, given in zip(("rows", "columns"), levels[-2:], sides, strict=False):
        if is_instance(given, "pandas", "Series") and not isinstance(axis, range):
            inputs.require_same_order(given.index, axis, "scores")
        if inputs.is_sequence(given) or len(axis) < 3:
            continue
        if _crosses_factors(axis):
            stacked = "table.stack()" if side == "rows" else "table.T.stack()"
            warn_of_reading(
                f"The {len(axis)} {side} combine several factors, but are scored as one scale. To "
                f"take the outer factor as strata, use ahgm.crosstab({stacked})."
            )
        elif (ranks := _ranks(axis)) and sorted(ranks) not in (ranks, ranks[::-1]):
            warn_of_reading(
                f"The {side} are scored in the order {inputs.listed(axis)}. For another, pass "
                "scores=, or make the factor a categorical before ahgm.crosstab."
            )


def _crosses_factors(levels: Sequence[Any]) -> bool:
    """Return whether labels such as (A, low), (A, high), (B, low) have two parts that recur."""
    if not all(isinstance(level, tuple) for level in levels):
        return False
    return sum(1 < len(set(part)) < len(levels) for part in zip(*levels, strict=False)) > 1


def _ranks(levels: Sequence[Any]) -> list[float] | None:
    """Return the places of labels on a known scale, or the numbers that they begin with."""
    words = [str(level).strip().casefold() for level in levels]
    for scale in _SCALES:
        if set(words) <= set(scale):
            return list(map(scale.index, words))
    matches = [match for word in words if (match := _LEADING_NUMBER.match(word))]
    units = {re.sub(r"[^a-z]", "", word) for word in words} - {""}
    if len(matches) < len(words) or len(units) > 1:  # "6 months" comes before "1 year"
        return None
    # The class "<5" comes just before "5-9".
    return [float(match[1]) - 1e-9 * match[0].startswith("<") for match in matches]
