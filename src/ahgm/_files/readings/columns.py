"""What a column of a body holds, and how columns relate: as crossed factors, sums or percentages.

A column's *levels* are its distinct cells. Its *figures* are those such as "12", "60%", "12 (60%)"
or a workbook's error, and its *words* are the others that are not missing. *Codes* are numbers that
stand for levels. The numbers here are floats, which serve as evidence and never enter the table.
"""

import math
import operator
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from itertools import accumulate, permutations

from ahgm._base import vocabulary
from ahgm._files import numerals
from ahgm._files.grid import DateCell, ErrorCell
from ahgm._files.numerals import is_figure, is_missing, is_percentage
from ahgm._files.readings.layout import Body

_MIN_SHARE_OF_IDS = 0.9  # distinct cells per row; a few subjects may share a name
FEW_LEVELS = 12  # a factor that mixes numbers with words seldom has more
# Derived columns are sought among pairs of columns, which is slow in a larger table.
_MAX_COLUMNS_COMPARED = 12
_MAX_ROWS_COMPARED = 2000


class BodyColumn:
    """The cells of a column in the rows that hold no totals."""

    def __init__(self, body: Body, index: int, cells: list[str], is_quoted: bool) -> None:
        self.index, self.cells = index, cells
        self.name = body.names.get(index, "")
        self.levels = set(cells)
        self.repeats = len(self.levels) < len(cells)
        self.figures = {c for c in self.levels if is_figure(c) or isinstance(c, ErrorCell)}
        self.words = {cell for cell in self.levels - self.figures if not is_missing(cell)}
        self._headings = body.levels.get(index, (self.name,))
        self._is_quoted = is_quoted
        self._is_last = index == body.columns[-1]

    @cached_property
    def has_counts_as_dates(self) -> bool:
        return any(isinstance(cell, DateCell) and cell.is_count for cell in self.words)

    @cached_property
    def is_text(self) -> bool:
        """Return whether it holds labels and no counts, on the evidence of its own cells."""
        if self.has_counts_as_dates:
            return False
        if self._is_quoted:
            return True
        if not self.words or all(isinstance(cell, ErrorCell) for cell in self.figures):
            return bool(self.words)
        # Numbers among words are either levels (1, 2, "none") or counts with typing errors.
        is_named_count = vocabulary.is_count(self.name) or vocabulary.may_be_count(self.name)
        if is_named_count or any(isinstance(cell, DateCell) for cell in self.words):
            return False
        n_levels, height = len(self.levels), len(self.cells)
        few_recur = n_levels <= FEW_LEVELS and 1.5 * n_levels <= height
        are_real_words = all(len(word) > 3 and word.isalpha() for word in self.words)
        may_be_factor = not self._is_last or height > 4 * n_levels  # counts usually come last
        are_classes = all(map(vocabulary.is_range, self.words))
        return (few_recur and are_real_words and may_be_factor) or are_classes

    @cached_property
    def numbers(self) -> list[float]:
        """Return each cell's number: 12 for "12" or "12 (60%)", but NaN for "60%", "NA" or "a"."""
        values = {
            cell: numerals.approximate_value(numerals.without_percentage(cell))
            for cell in self.figures
        }
        return [math.nan if (value := values.get(cell)) is None else value for cell in self.cells]

    @cached_property
    def has_non_counts(self) -> bool:
        """Return whether it has fractions or negative numbers, beyond a single typing error."""
        n_non_counts = sum(number < 0 or number % 1 > 0 for number in self.numbers)
        return n_non_counts > 1 or (n_non_counts == 1 and vocabulary.is_statistic(self.name))

    @property
    def is_marked_derived(self) -> bool:
        """Return whether its name or its percent signs say that it is computed from counts."""
        if self.words or not self.figures:
            return False
        if all(map(is_percentage, self.figures)):  # unless they are levels, as of a concentration
            return not vocabulary.is_factor(self.name, []) or vocabulary.is_statistic(self.name)
        if any(map(numerals.count_and_percentage, self.figures)):
            return False
        is_statistic = any(map(vocabulary.is_statistic, self._headings)) and self.has_non_counts
        return is_statistic or any(map(vocabulary.is_percentage_or_cumulative, self._headings))

    @property
    def may_identify_subjects(self) -> bool:
        """Return whether nearly every row has a cell of its own, as in a column of ids."""
        return len(self.levels) > _MIN_SHARE_OF_IDS * len(self.cells) and not self.has_non_counts

    @property
    def is_categorical(self) -> bool:
        """Return whether it could be a factor: it is text, or its levels recur about twice."""
        return self.is_text or 2 * len(self.levels) <= len(self.cells) + 1


def names_of(columns: Iterable[BodyColumn]) -> list[str]:
    return [column.name for column in columns]


def count_combinations(columns: Sequence[BodyColumn]) -> int:
    """Return how many different combinations of levels the rows have in these columns."""
    return len(set(zip(*(column.cells for column in columns), strict=True)))


def identify_rows(columns: Sequence[BodyColumn]) -> bool:
    """Return whether no two rows have the same levels in these columns."""
    return bool(columns) and count_combinations(columns) == len(columns[0].cells)


def all_repeat(columns: Iterable[BodyColumn]) -> bool:
    """Return whether some level recurs in each column, as it does in crossed factors."""
    return all(column.repeats for column in columns)


def rows_per_cell(factors: Sequence[BodyColumn]) -> float:
    """Return the number of rows over that of possible combinations: 1 in a full long table."""
    return len(factors[0].cells) / math.prod(len(factor.levels) for factor in factors)


def are_sorted(columns: Sequence[BodyColumn]) -> bool:
    """Return whether the rows are sorted by these codes, the first or the last changing slowest.

    Under a header, the slowest may run against the others, as years often do.
    """
    for slowest, *faster in (columns, columns[::-1]):
        for sign in (1, -1) if columns[0].name else (1,):
            leading = [sign * number for number in slowest.numbers]
            keys = list(zip(leading, *(column.numbers for column in faster), strict=True))
            if keys in (sorted(keys), sorted(keys, reverse=True)):
                return True
    return False


def row_sums(columns: Sequence[BodyColumn]) -> list[float]:
    return [sum(row) for row in zip(*(column.numbers for column in columns), strict=True)]


def group_sums(counts: BodyColumn, factors: Sequence[BodyColumn]) -> Iterator[list[float]]:
    """Yield lists with a sum for each row: the grand total, then its margin in each factor."""
    yield [sum(counts.numbers)] * len(counts.numbers)
    for factor in factors:
        margin: dict[str, float] = defaultdict(float)
        for level, count in zip(factor.cells, counts.numbers, strict=True):
            margin[level] += count
        yield [margin[level] for level in factor.cells]


def is_running_sum(column: BodyColumn, columns: Sequence[BodyColumn]) -> bool:
    """Return whether a column cumulates an earlier one. Under four levels, that may be chance."""
    if column.words or len(column.levels) < 4 or len(columns) > 20:
        return False
    earlier = (other for other in columns if other.index < column.index and not other.words)
    return any(all(map(operator.eq, accumulate(c.numbers), column.numbers)) for c in earlier)


def find_derived(numeric: Sequence[BodyColumn], factors: Sequence[BodyColumn]) -> list[BodyColumn]:
    """Return the columns whose numbers are percentages or margins of others, whatever their names.

    The columns may run as n₁ %₁ n₂ %₂ or as n₁ n₂ %₁ %₂. Otherwise just one is sought.
    """
    if not _are_few_enough_to_compare(numeric):
        return []
    n_pairs = len(numeric) // 2
    for counts, percents in ((numeric[::2], numeric[1::2]), (numeric[:n_pairs], numeric[n_pairs:])):
        if len(counts) == len(percents) > 1:
            pairs = list(zip(percents, counts, strict=True))
            totals = row_sums(counts)
            if all(_is_ratio(percent, count, totals) for percent, count in pairs):
                return list(percents)
            if all(_is_ratio(p, count, next(group_sums(count, []))) for p, count in pairs):
                return list(percents)
    is_series = vocabulary.form_series(names_of(numeric))
    for column in reversed(numeric):
        # A few whole numbers may agree by chance, so a column that looks like counts needs more.
        if column is not numeric[-1] or is_series or vocabulary.are_levels([column.name]):
            min_positive_cells = 4
        else:
            min_positive_cells = 2 if len(numeric) > 2 else 3
        n_positive = sum(number > 0 for number in column.numbers)
        counts = [other for other in numeric if other is not column]
        is_beyond_chance = column.has_non_counts or n_positive >= min_positive_cells
        if is_beyond_chance and _is_derived_from(column, counts, factors):
            return [column]
    return []


def find_percentage_base(unused: Sequence[BodyColumn], values: Sequence[BodyColumn]) -> str | None:
    """Return the name of a column of denominators: "n", if an unused column is deaths / n."""
    if not _are_few_enough_to_compare(values) or len(unused) > _MAX_COLUMNS_COMPARED:
        return None
    for ratios in unused:
        if not ratios.words and "odds" not in ratios.name.lower():
            for part, whole in permutations(values, 2):
                are_outcomes = vocabulary.are_levels([part.name, whole.name])
                if not are_outcomes and _is_ratio(ratios, part, whole.numbers):
                    return whole.name
    return None


def _are_few_enough_to_compare(numeric: Sequence[BodyColumn]) -> bool:
    return 1 < len(numeric) <= _MAX_COLUMNS_COMPARED and len(numeric[0].cells) <= _MAX_ROWS_COMPARED


def _is_derived_from(
    column: BodyColumn, counts: Sequence[BodyColumn], factors: Sequence[BodyColumn]
) -> bool:
    """Return whether a column is a margin of the counts, or their ratio to some total or count."""
    totals = row_sums(counts)
    for count in counts:
        margins = list(group_sums(count, factors))
        if len(counts) == 1 and column.numbers != count.numbers and column.numbers in margins:
            return True
        bases = [totals, *(other.numbers for other in counts), *margins]
        if any(_is_ratio(column, count, base) for base in bases):
            return True
    return False


def _is_ratio(ratios: BodyColumn, counts: BodyColumn, bases: list[float]) -> bool:
    """Return whether a column is counts / bases, as rounded percentages or proportions."""
    if ratios.numbers == counts.numbers or len(ratios.levels) < 2:
        return False
    rows = list(zip(ratios.numbers, counts.numbers, bases, strict=True))
    # The slack is half a unit of the last digit in 12.3 (%), in 0.12, or in 12 (%).
    scales_and_slacks = ((100, 0.051), (1, 0.0051)) if ratios.has_non_counts else ((100, 0.5),)
    return any(
        all(base > 0 and abs(ratio - scale * count / base) <= slack for ratio, count, base in rows)
        for scale, slack in scales_and_slacks
    )
