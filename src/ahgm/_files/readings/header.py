"""Whether the first row of a table is a header, and what a header says."""

import statistics
from dataclasses import replace
from itertools import takewhile

from ahgm._base import inputs
from ahgm._base.errors import InputError
from ahgm._files import vocabulary
from ahgm._files.grid import Broken, Date, Grid, Row, used_columns
from ahgm._files.numerals import is_figure, is_missing, is_percentage, rough
from ahgm._files.options import ReadingOptions
from ahgm._files.readings import series
from ahgm._files.readings.layout import Body
from ahgm._files.readings.stacked_header import stacked, without_tuples
from ahgm._files.trimming import count_titles, note_skipped, without_notes

_SMALL = 12  # codes are seldom larger


def bodies(grid: Grid, reading: ReadingOptions) -> tuple[list[Body], InputError | None]:
    """The body of the table; or one under a header and one under none, with what is unclear."""
    rows = without_notes(grid)
    if reading.header is not False and (body := stacked(grid, rows)):
        return [body], None
    start = count_titles(grid, rows)
    note_skipped(grid, rows[:start])
    titles = tuple(cell for row in (*grid.skipped, *rows[:start]) for cell in row.cells)
    first = _FirstRow(grid, rows[start:], reading)
    verdict = first.is_header() if reading.header is None else reading.header
    found = [first.as_header()] if verdict is not False else []
    found += [Body(rows[start:], first.columns)] if verdict is not True else []
    found = [replace(without_tuples(own), captions=titles) for own in found]
    return found, first.doubt() if verdict is None else None


def _is_value(text: str) -> bool:
    """Whether a cell is such as stands for a count: a number, or what is left of one."""
    return is_figure(text) or isinstance(text, Broken) or (isinstance(text, Date) and text.is_count)


class _FirstRow:
    """Its verdicts are None where the evidence leaves the matter open."""

    def __init__(self, grid: Grid, rows: list[Row], reading: ReadingOptions) -> None:
        self._grid, self._reading = grid, reading
        self._top, self._below = rows[0], rows[1:]
        self.columns = first, *others = used_columns(rows)
        self._held = {column: {row[column] for row in self._below} for column in self.columns}
        self._counted = [c for c in self.columns if any(map(_is_value, self._held[c]))]
        self._corner, self._labels = self._top[first], [row[first] for row in self._below]
        self._labels_differ = len(self._held[first]) == len(self._below)
        heads = [self._top[column] for column in self._counted if column != first or not others]
        self._words = [text for text in heads if not _is_value(text) and not is_missing(text)]
        self._numbers = list(filter(_is_value, heads))
        # R writes no cell over the row labels.
        self._ends_early = self._top.width <= self.columns[-1]
        self._is_short = (
            bool(self._corner and self._below and others)
            and not self._top[others[-1]]
            and (self._labels_differ or self._ends_early)
        )

    def is_header(self) -> bool | None:
        verdict = self._by_its_cells()
        if not self._grid.is_underlined or verdict or not self._below:
            return verdict
        if verdict is None:
            return not _is_value(self._corner) or None
        is_kin = vocabulary.are_alike([self._corner, *self._labels]) or vocabulary.are_levels(
            [self._corner]
        )
        is_large = any((rough(text) or 0) > _SMALL for text in self._numbers)
        is_open = series.is_rising(self._numbers) and not (
            is_kin or is_large or _is_value(self._corner)
        )
        return None if is_open and len(self._below) > 1 else False

    def _by_its_cells(self) -> bool | None:
        has_text_labels = self.columns[0] not in self._counted
        if not self._below:
            return False
        if self._grid.has_header or self._is_named_by_options():
            return True
        if not self._counted:
            return self._is_unlike_the_rest(self.columns)
        if self._is_short and _is_value(self._corner) and has_text_labels:
            return True
        if self._words:
            return self._has_words_for_labels() or None
        if not self._corner:
            is_sorted = series.is_rising(self._numbers) and series.is_rising(self._labels)
            has_words = not all(map(_is_value, filter(None, self._labels)))
            return has_words or is_sorted or series.is_numbering(self._numbers) or None
        if not self._numbers and not has_text_labels:  # the counts come first
            return not _is_value(self._corner)
        if _is_value(self._corner):
            return self._if_short_numbers() if self._is_short else self._if_all_numbers()
        if self._reading.is_weights:
            return False
        if self._numbers == ["0"] or (self._leading_names() and series.are_codes(self._numbers)):
            texts = [column for column in self.columns if column not in self._counted]
            return not self._labels_differ and self._is_unlike_the_rest(texts)  # pandas
        is_coded = all(_is_value(own) or vocabulary.may_be_total(own) for own in self._labels)
        return self._if_word_over_numbers() if is_coded else self._if_word_over_words()

    def _is_unlike_the_rest(self, columns: list[int]) -> bool:
        return not any(self._top[column] in self._held[column] for column in columns)

    def _is_named_by_options(self) -> bool:
        options = (self._reading.factors, self._reading.count)
        names = {name.strip().lower() for own in filter(None, options) for name in own.split(",")}
        return any(cell.lower() in names and not cell.isdecimal() for cell in self._top.cells)

    def _leading_names(self) -> int:
        """How many names of label columns, if several, stand before levels that are numbers."""
        cells = [self._top[column] for column in self.columns]
        names = len(list(takewhile(lambda text: text and not _is_value(text), cells)))
        is_series = series.is_monotone(cells[names:]) or cells[names:] == ["0"]
        recur = all(len(self._held[c]) < len(self._below) for c in self.columns[:names])
        return names * (names > 1 and is_series and recur)

    def _has_words_for_labels(self) -> bool:
        if not self._numbers or self._leading_names() or not self._corner:
            return True
        if all(vocabulary.is_range(w) or vocabulary.may_be_total(w) for w in self._words):
            return True
        has_slips = any(map(str.isdigit, "".join(self._words)))
        if series.are_codes(self._numbers) and not has_slips:
            return True
        return vocabulary.stands_out(self._corner, [t for t in self._labels if not _is_value(t)])

    def _if_short_numbers(self) -> bool | None:
        levels = [self._corner, *self._numbers]
        if not (self._ends_early and self._labels_differ and len(set(levels)) == len(levels)):
            return False
        return (series.is_rising(levels) and series.is_rising(self._labels)) or None

    def _typical_count(self) -> float:
        cells = (row[column] for row in self._below[:20] for column in self._counted[-20:])
        return statistics.median([rough(cell) or 0 for cell in cells])

    def _if_all_numbers(self) -> bool | None:
        if self._reading.is_weights or len(self._below) < 2:
            return False
        levels = [self._corner, *self._numbers]
        is_numbered = self._corner == "0" and series.is_numbering(levels)  # as pandas does it
        if is_numbered and self._typical_count() > 3 * len(levels):
            return None
        return None if series.are_years(self._numbers) or series.are_years(levels) else False

    def _if_word_over_numbers(self) -> bool | None:
        """The word names a column, or is the one row label that is no number."""
        if vocabulary.is_range(self._corner) or vocabulary.are_levels([self._corner]):
            return None if series.are_codes(self._numbers) else False
        is_named = vocabulary.is_factor(self._corner, []) and series.is_monotone(self._numbers)
        return is_named or series.are_codes(self._numbers) or None

    def _if_word_over_words(self) -> bool | None:
        """The word names the factor of the rows, or is one of its levels."""
        numbers, corner, labels = self._numbers, self._corner, self._labels
        if len(labels) < 2 or corner in labels or len(set(numbers)) < max(len(numbers), 2):
            return False
        stands_out = vocabulary.stands_out(corner, labels)
        are_codes = series.are_codes(numbers) or all(map(is_percentage, numbers))
        if series.are_no_counts(numbers) or (stands_out and are_codes):
            return True
        if vocabulary.are_alike([corner, *labels]) or vocabulary.are_levels([corner]):
            return None if are_codes and series.is_rising(numbers) else False
        if series.is_run(numbers) and len(numbers) > 4:
            return True
        is_small = (rough(numbers[-1]) or 0) <= _SMALL < self._typical_count()
        is_odd = series.is_rising(numbers) and (stands_out or (is_small and series.is_run(numbers)))
        return None if are_codes or is_odd or vocabulary.is_factor(corner, labels) else False

    def doubt(self) -> InputError:
        """The cell that could go either way."""
        top, first = self._top, self.columns[0]
        if not self._corner:
            return self._grid.error("the corner is empty, or lacks its count", top, first)
        second = self.columns[len(self.columns) > 1]
        column = next((c for c in self._counted if top[c] in self._words), second)
        message = f"{inputs.shown(top[column])} could be a label or a count"
        return self._grid.error(message, top, column)

    def as_header(self) -> Body:
        """The body, with the first row as its header."""
        grid, top, rows, columns = self._grid, self._top, self._below, self.columns
        if not rows:
            raise grid.source.error("it has a header but no counts")
        is_short = self._is_short and not grid.label_columns
        if is_short and not rows[0][columns[-1]]:
            row = next(row for row in rows if row[columns[-1]])
            message = "this cell lies beyond the header; is a comma in a number unquoted?"
            raise grid.error(message, row, columns[-1])
        for column in (column for column in columns if isinstance(top[column], Broken)):
            raise grid.error(f"the cell holds {top[column]}", top, column)
        heads = [top[column] for column in columns]
        heads = ["", *heads[:-1]] if is_short else heads
        codes = list(filter(_is_value, heads))
        if self._has_key_after_row_numbers(heads):
            return Body(rows, columns[1:], dict(zip(columns[1:], heads[1:], strict=True)), labels=1)
        return Body(
            rows,
            columns,
            dict(zip(columns, heads, strict=True)),
            level_names=(grid.column_factor,),
            labels=min(grid.label_columns or self._label_columns(heads, codes), len(columns) - 1),
            is_crosstab=grid.label_columns > 0 or len(codes) > 1,
        )

    def _has_key_after_row_numbers(self, heads: list[str]) -> bool:
        """As in a tibble: a name, over labels that are numbers, before levels that are numbers."""
        if len(heads) < 4 or heads[0] or not series.is_numbering(self._labels):
            return False
        keys = [row[self.columns[1]] for row in self._below]
        is_name = bool(heads[1]) and not vocabulary.are_levels(heads[1:2])
        are_keys = len(set(keys)) == len(keys) and all(map(is_figure, keys))
        return is_name and series.is_monotone(heads[2:]) and are_keys

    def _label_columns(self, heads: list[str], codes: list[str]) -> int:
        """How many the header shows: those without a heading, or with a name before the codes."""
        if self._is_short and not (series.is_rising(codes) or series.is_rising(self._labels)):
            return 0  # the last heading may just be missing
        is_keyed = series.is_rising(codes) and series.is_monotone(self._labels)
        bare = len(list(takewhile(lambda text: not text, heads)))
        bare = min(bare, 1) if self._labels_differ else bare
        return self._leading_names() or bare or int(is_keyed and not _is_value(heads[0]))
