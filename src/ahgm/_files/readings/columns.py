"""What a column holds, and how some columns lie to each other."""

import math
import operator
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import accumulate

from ahgm._files import vocabulary
from ahgm._files.grid import Broken, Date
from ahgm._files.numerals import count_and_share, is_figure, is_missing, is_percentage, rough
from ahgm._files.readings.layout import Body


class Column:
    """The cells of a column in the rows that hold no totals."""

    def __init__(self, body: Body, index: int, cells: list[str], is_quoted: bool) -> None:
        self.index, self.cells, self.name = index, cells, body.names.get(index, "")
        self._names = body.levels.get(index, (self.name,))
        self.levels = set(cells)
        self.repeats = len(self.levels) < len(cells)
        self.figures = {c for c in self.levels if is_figure(c) or isinstance(c, Broken)}
        self.words = {cell for cell in self.levels - self.figures if not is_missing(cell)}
        self._is_quoted, self._is_last = is_quoted, index == body.columns[-1]

    @cached_property
    def is_text(self) -> bool:
        """Whether it holds labels and no counts, on the evidence of its own cells."""
        if any(isinstance(cell, Date) and cell.is_count for cell in self.words):
            return False
        if self._is_quoted or not self.figures:
            return self._is_quoted or bool(self.words)
        if not self.words or all(isinstance(cell, Broken) for cell in self.figures):
            return bool(self.words)
        is_counted = vocabulary.is_count(self.name) or vocabulary.may_be_count(self.name)
        if is_counted or any(isinstance(cell, Date) for cell in self.words):
            return False
        are_few = len(self.levels) <= 12 and 1.5 * len(self.levels) <= len(self.cells)
        is_worded = all(len(word) > 3 and word.isalpha() for word in self.words)
        is_inner = not self._is_last or len(self.cells) > 4 * len(self.levels)
        return (are_few and is_worded and is_inner) or all(map(vocabulary.is_range, self.words))

    @cached_property
    def sizes(self) -> list[float]:
        """Its numbers, roughly; NaN for any other cell."""
        found = {cell: rough((count_and_share(cell) or [cell])[0]) for cell in self.figures}
        return [math.nan if (size := found.get(cell)) is None else size for cell in self.cells]

    @cached_property
    def has_fractions(self) -> bool:
        """Whether more than a slip of the pen keeps its numbers from being counts."""
        odd = sum(size < 0 or size % 1 > 0 for size in self.sizes)
        return odd > 1 or (odd == 1 and vocabulary.is_statistic(self.name))

    @property
    def is_share(self) -> bool:
        """Whether its name or its percent signs say that it is computed from counts."""
        if self.words or not self.figures:
            return False
        if all(map(is_percentage, self.figures)):
            return not vocabulary.is_factor(self.name, []) or vocabulary.is_statistic(self.name)
        if any(map(count_and_share, self.figures)):
            return False
        is_named = any(map(vocabulary.is_statistic, self._names)) and self.has_fractions
        return is_named or any(map(vocabulary.is_share, self._names))

    @property
    def is_coded(self) -> bool:
        """Whether it could be a factor: its levels are few, and recur."""
        return self.is_text or 2 * len(self.levels) <= len(self.cells) + 1


def keys(columns: Sequence[Column]) -> list[tuple[str, ...]]:
    """The levels of each row."""
    return list(zip(*(column.cells for column in columns), strict=True))


def are_unique(columns: Sequence[Column]) -> bool:
    """Whether no two rows have the same levels."""
    return bool(columns) and len(set(keys(columns))) == len(columns[0].cells)


def density(columns: Sequence[Column]) -> float:
    """The rows for each combination of levels."""
    return len(columns[0].cells) / math.prod(len(column.levels) for column in columns)


def are_sorted(columns: Sequence[Column]) -> bool:
    """Whether the rows are in order of their codes, the first or the last changing slowest."""
    orders = ([c.sizes for c in columns], [c.sizes for c in reversed(columns)])
    rows = (
        list(zip([sign * size for size in slowest], *others, strict=True))
        for slowest, *others in orders
        for sign in ((1, -1) if columns[0].name else (1,))
    )
    return any(own in (sorted(own), sorted(own, reverse=True)) for own in rows)


def row_sums(columns: Sequence[Column]) -> list[float]:
    """Those of some columns of numbers."""
    return [sum(sizes) for sizes in zip(*(column.sizes for column in columns), strict=True)]


def is_running_sum(column: Column, columns: Sequence[Column]) -> bool:
    """Whether it cumulates one of the few columns before it."""
    if column.words or len(column.levels) < 4 or len(columns) > 20:
        return False
    before = (own for own in columns if own.index < column.index and not own.words)
    return any(all(map(operator.eq, accumulate(own.sizes), column.sizes)) for own in before)


def group_sums(counts: Column, factors: Sequence[Column]) -> Iterator[list[float]]:
    """For each row the sum of a column, and then its sums within the levels of each factor."""
    yield [sum(counts.sizes)] * len(counts.sizes)
    for factor in factors:
        sums: dict[str, float] = {}
        for level, size in zip(factor.cells, counts.sizes, strict=True):
            sums[level] = sums.get(level, 0) + size
        yield [sums[level] for level in factor.cells]
