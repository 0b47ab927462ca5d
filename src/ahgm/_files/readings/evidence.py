"""Evidence that numbers are no counts, but labels (codes, doses, years) or measurements.

Labels run in regular sequences, which counts seldom do. Measurements keep to ranges of their own,
and may vary less than Poisson counts. The tests of sequences ignore cells such as "Total", and
fail at any other cell that is no number.
"""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

from ahgm._base import inputs, vocabulary
from ahgm._files.numerals import approximate_value, is_percentage
from ahgm._files.readings.columns import BodyColumn, names_of, row_sums

_FIRST_YEAR, _LAST_YEAR = 1850, 2100
MANY_ROWS = 10  # a table of counts with so many rows usually has labels for them
_VERY_MANY_ROWS = 15  # so many rows suggest subjects even if they have labels
_MIN_ROWS_FOR_VARIANCE = 8
_MIN_ROWS_FOR_CODES = 5
_ANSWERS = set("1234567")  # on the usual scales of a questionnaire
_MIN_ONES_BESIDE_NO_ZERO = 8  # counts that are so often 1 would sometimes be 0
_MEAN_OF_RARE_EVENTS = 1 / 3  # counts with a smaller mean may well all be 0 or 1
_BINARY_CODES = ({"0", "1"}, {"1", "2"})
_OVERDISPERSED = 1.5  # row totals with this index of dispersion were not fixed by design
_UNDERDISPERSED = 0.2  # free counts hardly have an index of dispersion below this


class MeasurementSign(NamedTuple):
    reason: str
    column: BodyColumn


def _numbers(cells: Sequence[str]) -> list[float]:
    """Return the numbers in cells, without those such as "Total"; or none if a cell has none."""
    values = [approximate_value(cell) for cell in cells if not vocabulary.may_be_total(cell)]
    return [] if None in values else [value for value in values if value is not None]


def is_monotone(cells: Sequence[str]) -> bool:
    """Return whether two or more numbers strictly rise, or strictly fall."""
    steps = [later - earlier for earlier, later in pairwise(_numbers(cells))]
    return bool(steps) and (min(steps) > 0 or max(steps) < 0)


def is_rising(cells: Sequence[str]) -> bool:
    """Return whether two or more numbers strictly rise, as levels sorted by a program do."""
    return is_monotone(cells) and _numbers(cells)[0] < _numbers(cells)[1]


def are_consecutive(cells: Sequence[str]) -> bool:
    """Return whether numbers go up or down in steps of 1."""
    values = _numbers(cells)
    return is_monotone(cells) and abs(values[-1] - values[0]) == len(values) - 1


def is_numbering(cells: Sequence[str]) -> bool:
    """Return whether cells count up from 0 or 1. Stata and data.table write "1." and "1:"."""
    bare = [cell.rstrip(".:") for cell in cells if not vocabulary.may_be_total(cell)]
    return any(bare == list(map(str, range(first, first + len(bare)))) for first in (0, 1))


def are_years(cells: Sequence[str]) -> bool:
    """Return whether cells are years in order. Just two that fall must lie within a decade."""
    values = _numbers(cells)
    are_in_range = all(_FIRST_YEAR <= value <= _LAST_YEAR for value in values)
    have_four_digits = all(len(cell) == 4 or vocabulary.may_be_total(cell) for cell in cells)
    if not (are_in_range and have_four_digits and is_monotone(cells)):
        return False
    return len(values) > 2 or values[0] - values[1] <= 10


def are_codes(cells: Sequence[str]) -> bool:
    """Return whether distinct numbers run as codes, doses or years do, in either direction.

    Examples are 0, 1 or 3, 6, 9 (equal steps); 5, 10, 25 (round); and 2, 4, 8, 16 (geometric).
    """
    values = _numbers(cells)
    rising = sorted(values)
    steps = {later - earlier for earlier, later in pairwise(rising)}
    if not steps or 0 in steps:
        return False
    if steps == {1} and rising[0] in (0, 1):  # five or more are no accident in any order
        return len(values) > 4 or is_monotone(cells)
    if len(values) < 3 or not is_monotone(cells):
        return are_years(cells)
    doses = [value for value in rising if value]
    min_doses = 4 if doses[-1] < 10 else 3  # 1, 2, 4 may well be counts
    is_geometric = len({b / a for a, b in pairwise(doses)}) == 1 and len(doses) >= min_doses
    are_round = not any(value % 5 for value in values)
    are_close = len(values) > 4 and values == rising and rising[-1] - rising[0] < 2 * len(values)
    return len(steps) == 1 or are_round or is_geometric or are_close or are_years(cells)


def are_ordered_non_counts(cells: Sequence[str]) -> bool:
    """Return whether numbers are in order, and one is negative or has decimals."""
    return is_monotone(cells) and any(value < 0 or value % 1 for value in _numbers(cells))


def holds_row_labels(
    first: BodyColumn, others: Sequence[BodyColumn], has_header: bool
) -> bool | None:
    """Return whether a first column with numbers holds labels and not counts; None if unclear.

    There are three signs of labels, and two mostly suffice: the name of a factor ("dose"), a name
    unlike the outcomes beside it ("dead", "alive"), and numbers that run as codes (10, 20, 30).
    """
    cells = first.cells
    names = [name for name in names_of(others) if not vocabulary.is_total(name)]
    is_named_factor = vocabulary.is_factor_beside_levels(first.name, names)
    is_named_level = vocabulary.are_levels([first.name]) or vocabulary.form_series(
        [first.name, *names]
    )
    has_trials = any(map(vocabulary.is_denominator, names))
    are_others_outcomes = vocabulary.are_levels(names) or (
        has_trials and any(map(vocabulary.is_events, names))
    )
    is_unlike_others = (
        len(names) > 1
        and are_others_outcomes
        and not (is_named_level or vocabulary.is_denominator(first.name))
    )
    is_corner_empty = has_header and not first.name
    if first.has_counts_as_dates:
        return False
    if first.words:
        if any(map(str.isdigit, "".join(first.words))):  # as in 1O, typed for 10
            return None
        has_codes = has_header and are_codes([cell for cell in cells if cell in first.figures])
        has_most_words = len(first.words) > len(first.figures)
        is_named_as_labels = is_named_factor or is_unlike_others or is_corner_empty
        return True if is_named_as_labels or has_codes or has_most_words else None
    if is_corner_empty:
        return True if is_rising(cells) else None
    if first.repeats:
        return None if is_named_factor and is_unlike_others else False
    if are_ordered_non_counts(cells) or all(map(is_percentage, cells)):
        if any(column.has_non_counts for column in others):
            return False
        return True if has_header else None
    is_ordered = is_monotone(cells)
    if not has_header:
        is_next_ordered = any(is_monotone(column.cells) for column in others[:1])
        has_codes = len(cells) > 3 and is_ordered and not is_next_ordered and are_codes(cells)
        return None if (has_codes or are_years(cells)) and len(others) > 1 else False
    if len(names) < 2:  # as labels, it would leave a table of one column
        is_beside_counts = not any(map(vocabulary.is_measurement, names))
        return None if is_named_factor and is_ordered and is_beside_counts else False
    has_codes = are_codes(cells) or _are_shuffled_years(first)
    are_others_tiny = not max(max(column.numbers) for column in others) > 2
    n_signs = is_named_factor + is_unlike_others + has_codes
    if n_signs > 1 and (is_ordered or has_codes or not are_others_tiny):
        return True
    if is_named_level:
        return None if has_codes and is_rising(cells) else False
    has_weak_sign = is_named_factor or is_unlike_others or has_trials
    has_factor_word = vocabulary.is_factor(first.name, names) or vocabulary.is_subject(first.name)
    if not (has_weak_sign or has_factor_word) and _falls_by_chance(first, others):
        return False
    is_only_non_level = is_unlike_others and all(vocabulary.are_levels([name]) for name in names)
    is_open = has_codes or is_only_non_level or has_factor_word or (has_weak_sign and is_ordered)
    return None if is_open else False


def _are_shuffled_years(column: BodyColumn) -> bool:
    """Return whether three or more years, in any order, are under a decade apart on average."""
    height = len(column.cells)
    span = max(column.numbers) - min(column.numbers)
    return height > 2 and are_years(sorted(column.cells)) and span < 10 * height


def _falls_by_chance(first: BodyColumn, others: Sequence[BodyColumn]) -> bool:
    """Return whether a column runs as 2, 1, 0 does in a sparse table, where counts often do so."""
    counts = [count for column in others for count in column.numbers]
    is_sparse = 3 * sum(count <= first.numbers[0] for count in counts) >= len(counts)
    return first.numbers in ([1, 0], [2, 1], [2, 1, 0], [3, 2, 1]) and is_sparse


def signs_of_measurements(
    labels: Sequence[BodyColumn], values: Sequence[BodyColumn]
) -> Iterator[MeasurementSign]:
    """Yield signs that the rows are subjects and the values measurements, the strongest first."""
    names, height = names_of(values), len(values[0].cells)
    for column in values:
        if vocabulary.is_measurement(column.name):
            yield _unusual_name(column)
    if are_binary_answers(labels, values) or _are_numbered_answers(labels, values):
        yield MeasurementSign("the cells look like codes", values[0])
    if any(names) and vocabulary.are_levels(names):
        return
    for column in values:
        others = [other.name for other in values[:50] if other is not column]
        is_summary = vocabulary.is_summary(column.name)
        if is_summary or vocabulary.is_qualified_measurement(column.name, others):
            yield _unusual_name(column)
    if len(values) < 2:
        return
    are_named = any(names) and not vocabulary.form_series(names)
    if are_named and labels and all(map(vocabulary.is_subject, names_of(labels))):
        yield MeasurementSign("the rows are those of subjects", labels[0])
    is_unlabelled = all(map(_holds_row_numbers, labels))
    min_height = 4 if any(names) else MANY_ROWS
    is_tall = height >= (min_height if is_unlabelled else _VERY_MANY_ROWS)
    if is_tall and any(min(column.numbers) >= 10 for column in values):
        reason = "this column holds two codes, beside one of large numbers"
        for column in values:
            if column.levels in _BINARY_CODES:
                yield MeasurementSign(reason, column)
    has_variance = are_named and height >= _MIN_ROWS_FOR_VARIANCE
    if has_variance and _dispersion_index(row_sums(values)) > _OVERDISPERSED:
        for column in values:
            if min(column.numbers) > 1 and 0 < _dispersion_index(column.numbers) < _UNDERDISPERSED:
                yield MeasurementSign("this column varies less than counts do by chance", column)
    if is_unlabelled and height >= MANY_ROWS and any(names):
        if _levels_of(values) <= _ANSWERS:
            yield MeasurementSign("the cells look like codes", values[0])
        if are_named and height > 2 * len(values):
            reason = f"its {height:,} rows have no labels, and could be subjects"
            yield MeasurementSign(reason, values[0])


def are_binary_answers(labels: Sequence[BodyColumn], values: Sequence[BodyColumn]) -> bool:
    """Return whether many rows with ids hold just 0 and 1, or 1 and 2, as counts hardly do."""
    is_tall = len(values) > 1 and len(values[0].cells) >= MANY_ROWS
    is_binary = is_tall and _levels_of(values) in _BINARY_CODES
    if not is_binary or not _may_be_ids(labels):
        return False
    has_fixed_totals = are_alternatives(values) and len(set(row_sums(values))) == 1
    mean = sum(row_sums(values)) / (len(values) * len(values[0].cells))
    return mean >= _MEAN_OF_RARE_EVENTS and not has_fixed_totals


def _are_numbered_answers(labels: Sequence[BodyColumn], values: Sequence[BodyColumn]) -> bool:
    """Return whether rows with ids hold a few codes each, and half the columns never hold 0.

    One such column among many is no sign, since a sparse table has one by chance.
    """
    if len(values) < 2 or not _may_be_ids(labels) or are_alternatives(values):
        return False
    without_zeros = [column for column in values if "0" not in column.levels]
    has_many_ones = any(c.cells.count("1") >= _MIN_ONES_BESIDE_NO_ZERO for c in without_zeros)
    are_codes = _levels_of(values) <= _ANSWERS | {"0"}
    return are_codes and has_many_ones and 2 * len(without_zeros) >= len(values)


def may_be_subjects(labels: Sequence[BodyColumn], values: Sequence[BodyColumn]) -> bool:
    """Return whether the rows could well be subjects, though no sign is strong enough to ask."""
    names, height = names_of(values), len(values[0].cells)
    if len(values) == 1:  # the measurements of a factorial experiment look like a long table
        is_named = vocabulary.may_be_count(names[0]) or vocabulary.is_events(names[0])
        return bool(names[0]) and not is_named
    if height < _MIN_ROWS_FOR_CODES or not _may_be_ids(labels):
        return False
    if height < 2 * len(values):  # a list of subjects would be taller
        return False
    if are_alternatives(values):  # counts, unless each row pairs a case with a control
        return _levels_of(values) in _BINARY_CODES and len(set(row_sums(values))) > 1
    if all(c.repeats and len(c.levels) <= len(_ANSWERS) and max(c.numbers) < 10 for c in values):
        return True
    has_binary = any(column.levels in _BINARY_CODES for column in values)
    are_numbered = any(is_monotone(c.cells) or vocabulary.form_series(c.cells) for c in labels)
    are_outcomes = any(names) and vocabulary.are_levels(names)
    are_measured = (are_numbered or not labels) and not are_outcomes
    return height >= MANY_ROWS and (has_binary or are_measured)


def _levels_of(columns: Sequence[BodyColumn]) -> set[str]:
    return {level for column in columns for level in column.levels}


def _may_be_ids(labels: Sequence[BodyColumn]) -> bool:
    """Return whether row labels may be ids. Words under an empty corner are levels."""
    return not any(column.words and not column.name for column in labels)


def are_alternatives(values: Sequence[BodyColumn]) -> bool:
    """Return whether some names exclude each other, as the outcomes in a table of counts do."""
    names = names_of(values[:50])
    return any(vocabulary.is_alternative(name, names) for name in names if name)


def _unusual_name(column: BodyColumn) -> MeasurementSign:
    return MeasurementSign(f"{inputs.shown(column.name)} is no usual name for counts", column)


def _dispersion_index(values: list[float]) -> float:
    """Return the variance over the mean: about 1 or more for counts, unless totals are fixed."""
    mean = sum(values) / len(values)
    squares = sum((value - mean) * (value - mean) for value in values)
    return squares / (len(values) - 1) / mean if mean > 0 else 0


def _holds_row_numbers(column: BodyColumn) -> bool:
    return vocabulary.is_row_number(column.name) and (bool(column.name) or not column.words)
