"""The verdict on whether the first row of a table is a header, and the body that results.

Words over columns of numbers are a header. The hard case is a first row of numbers, which may be
*codes* (levels, such as doses) or counts: then the *corner* (its first cell), the row labels and
the pattern of the numbers decide. A *verdict* is True for a header, False for data, and None if
unclear. A *value* is a cell such as "12", "60%" or "12 (60%)", or a faulty cell of a workbook.
"""

import statistics
from collections import Counter
from dataclasses import replace
from itertools import takewhile

from ahgm._base import inputs, vocabulary
from ahgm._base.errors import InputError
from ahgm._files.grid import DateCell, ErrorCell, Grid, Row, used_columns
from ahgm._files.numerals import approximate_value, is_figure, is_missing, is_percentage
from ahgm._files.options import ReadingOptions
from ahgm._files.readings import evidence
from ahgm._files.readings.evidence import are_codes, is_monotone, is_numbering, is_rising
from ahgm._files.readings.layout import Body
from ahgm._files.readings.stacked_header import split_tuple_labels, stacked_body
from ahgm._files.readings.titles import count_titles, drop_footnotes, note_skipped

_LARGEST_USUAL_CODE = 12


def possible_bodies(grid: Grid, options: ReadingOptions) -> tuple[list[Body], InputError | None]:
    """Return the one body of the table, and None.

    If the header is in doubt, return instead the bodies with and without one, and that doubt.
    """
    rows = drop_footnotes(grid)
    if options.header is not False and (body := stacked_body(grid, rows)):
        return [body], None
    n_titles = count_titles(grid, rows)
    note_skipped(grid, rows[:n_titles])
    titles = tuple(cell for row in (*grid.skipped, *rows[:n_titles]) for cell in row.cells)
    first_row = _FirstRow(grid, rows[n_titles:], options)
    verdict = first_row.is_header() if options.header is None else options.header
    bodies = []
    if verdict is not False:
        bodies.append(first_row.body_below())
    if verdict is not True:
        bodies.append(Body(rows[n_titles:], first_row.columns))
    doubts = first_row.doubts(bool(verdict))
    bodies = [replace(split_tuple_labels(body), titles=titles, doubts=doubts) for body in bodies]
    return bodies, first_row.doubt() if verdict is None else None


def _is_value(cell: str) -> bool:
    is_count_as_date = isinstance(cell, DateCell) and cell.is_count
    return is_figure(cell) or isinstance(cell, ErrorCell) or is_count_as_date


class _FirstRow:
    """The first row of a table, beside the rows below it."""

    def __init__(self, grid: Grid, rows: list[Row], options: ReadingOptions) -> None:
        self._grid, self._options = grid, options
        self._top, *self._below = rows
        self.columns = used_columns(rows)
        first, *others = self.columns
        self._levels = {column: {row[column] for row in self._below} for column in self.columns}
        self._numeric = [c for c in self.columns if any(map(_is_value, self._levels[c]))]
        self._corner = self._top[first]
        self._row_labels = [row[first] for row in self._below]
        self._are_labels_distinct = len(self._levels[first]) == len(self._below)
        # The cells that stand over numbers, apart from the corner, are words or numbers.
        headings = [self._top[column] for column in self._numeric if column != first or not others]
        self._words = [cell for cell in headings if not _is_value(cell) and not is_missing(cell)]
        self._numbers = list(filter(_is_value, headings))
        # R writes no cell over the row labels, so that its header is one cell short.
        self._ends_early = self._top.width <= self.columns[-1]
        self._is_one_cell_short = (
            bool(self._corner and self._below and others)
            and not self._top[others[-1]]
            and (self._are_labels_distinct or self._ends_early)
        )

    def is_header(self) -> bool | None:
        """Return the verdict. Underlining can turn None into True, and False into None."""
        verdict = self._verdict_of_cells()
        if not self._grid.is_underlined or verdict or not self._below:
            return verdict
        corner = self._corner
        if verdict is None:
            return None if _is_value(corner) else True
        largest = max((approximate_value(cell) or 0 for cell in self._numbers), default=0)
        is_data = self._is_corner_a_level() or _is_value(corner) or largest > _LARGEST_USUAL_CODE
        return None if is_rising(self._numbers) and not is_data and len(self._below) > 1 else False

    def _verdict_of_cells(self) -> bool | None:
        corner, numbers, labels = self._corner, self._numbers, self._row_labels
        has_text_labels = self.columns[0] not in self._numeric
        if not self._below:
            return False
        if self._grid.has_header or self._is_named_by_options():
            return True
        if not self._numeric:
            return self._verdict_on_text()
        if self._is_one_cell_short and _is_value(corner) and has_text_labels:
            return True
        if self._words:
            return True if self._are_words_headings() else None
        if not corner:
            is_sorted = is_rising(numbers) and is_rising(labels)
            has_words = not all(map(_is_value, filter(None, labels)))
            return True if has_words or is_sorted or is_numbering(numbers) else None
        if not numbers and not has_text_labels:  # the counts come first
            return not _is_value(corner)
        if _is_value(corner):
            return (
                self._verdict_on_short_numbers()
                if self._is_one_cell_short
                else self._verdict_on_numbers()
            )
        if self._options.is_weights:
            return False
        if numbers == ["0"] or (self._count_leading_names() and are_codes(numbers)):  # pandas
            text_columns = [column for column in self.columns if column not in self._numeric]
            return not self._are_labels_distinct and self._never_recurs(text_columns)
        if all(_is_value(label) or vocabulary.may_be_total(label) for label in labels):
            return self._verdict_on_word_over_codes()
        return self._verdict_on_word_over_words()

    def _never_recurs(self, columns: list[int]) -> bool:
        """Return whether no cell of the first row in these columns stands again below it."""
        return not any(self._top[column] in self._levels[column] for column in columns)

    def _verdict_on_text(self) -> bool | None:
        """Return the verdict on a list of observations, where a name may be a level as well.

        The first row is an observation if each of its cells recurs or may be a rare level.
        """
        lone = [column for column in self.columns if self._top[column] not in self._levels[column]]
        if len(lone) == len(self.columns):
            return True
        verdicts = set(map(self._is_lone_cell_a_name, lone))
        return True if True in verdicts else None if None in verdicts else False

    def _is_lone_cell_a_name(self, column: int) -> bool | None:
        cell, frequencies = self._top[column], Counter(row[column] for row in self._below)
        levels = list(frequencies)
        if vocabulary.form_series([cell, *levels]) or vocabulary.is_alternative(cell, levels[:50]):
            return False
        are_words_unlike = vocabulary.are_levels(levels) or vocabulary.form_series(levels)
        if are_words_unlike or vocabulary.is_factor(cell, levels) or vocabulary.is_subject(cell):
            return not is_missing(cell)
        return False if is_missing(cell) or min(frequencies.values()) == 1 else None

    def doubts(self, is_header: bool) -> tuple[str, ...]:
        """Return what to tell of a verdict on text, unless no cell of the first row recurs."""
        is_certain = self._numeric or self._grid.has_header or self._is_named_by_options()
        if is_certain or self._options.header is not None or self._never_recurs(self.columns):
            return ()
        if is_header:
            return ("The first row is read as names; if it is an observation, use --no-header.",)
        return ("The first row is read as an observation; if it holds names, use --header.",)

    def _is_corner_a_level(self) -> bool:
        is_in_series = vocabulary.form_series([self._corner, *self._row_labels])
        return is_in_series or vocabulary.are_levels([self._corner])

    def _is_named_by_options(self) -> bool:
        lists = filter(None, (self._options.factors, self._options.count))
        names = {name.strip().lower() for text in lists for name in text.split(",")}
        return any(cell.lower() in names and not cell.isdecimal() for cell in self._top.cells)

    def _count_leading_names(self) -> int:
        """Return how many names of crossed factors precede ordered codes, or 0 unless several."""
        cells = [self._top[column] for column in self.columns]
        n_names = len(list(takewhile(lambda cell: cell and not _is_value(cell), cells)))
        are_ordered = is_monotone(cells[n_names:]) or cells[n_names:] == ["0"]
        are_crossed = all(len(self._levels[c]) < len(self._below) for c in self.columns[:n_names])
        return n_names if n_names > 1 and are_ordered and are_crossed else 0

    def _are_words_headings(self) -> bool:
        """Return whether the words over numbers are labels, and cannot be mistyped counts."""
        if not self._numbers or self._count_leading_names() or not self._corner:
            return True
        if all(vocabulary.is_range(word) or vocabulary.may_be_total(word) for word in self._words):
            return True
        have_digits = any(map(str.isdigit, "".join(self._words)))
        if are_codes(self._numbers) and not have_digits:
            return True
        worded_labels = [label for label in self._row_labels if not _is_value(label)]
        return vocabulary.is_factor_beside_levels(self._corner, worded_labels)

    def _verdict_on_short_numbers(self) -> bool | None:
        """Return whether numbers that are one cell short are R's header, and no incomplete row."""
        codes = [self._corner, *self._numbers]
        if not (self._ends_early and self._are_labels_distinct and len(set(codes)) == len(codes)):
            return False
        return True if is_rising(codes) and is_rising(self._row_labels) else None

    def _typical_count(self) -> float:
        cells = (row[column] for row in self._below[:20] for column in self._numeric[-20:])
        return statistics.median([approximate_value(cell) or 0 for cell in cells])

    def _verdict_on_numbers(self) -> bool | None:
        """Return False for a full row of numbers, but None for years or pandas' 0, 1, 2, ..."""
        if self._options.is_weights or len(self._below) < 2:
            return False
        codes = [self._corner, *self._numbers]
        if self._corner == "0" and is_numbering(codes) and self._typical_count() > 3 * len(codes):
            return None
        return None if evidence.are_years(self._numbers) or evidence.are_years(codes) else False

    def _verdict_on_word_over_codes(self) -> bool | None:
        """Return whether the corner names the codes below it ("dose"), and is no level ("none")."""
        if vocabulary.is_range(self._corner) or vocabulary.are_levels([self._corner]):
            return None if are_codes(self._numbers) else False
        is_named_factor = vocabulary.is_factor(self._corner, []) and is_monotone(self._numbers)
        return True if is_named_factor or are_codes(self._numbers) else None

    def _verdict_on_word_over_words(self) -> bool | None:
        """Return whether the corner names the rows' factor ("arm"), and is no level ("drug")."""
        corner, numbers, labels = self._corner, self._numbers, self._row_labels
        if len(labels) < 2 or corner in labels or len(set(numbers)) < max(len(numbers), 2):
            return False
        is_named_factor = vocabulary.is_factor_beside_levels(corner, labels)
        has_codes = are_codes(numbers) or all(map(is_percentage, numbers))
        if evidence.are_ordered_non_counts(numbers) or (is_named_factor and has_codes):
            return True
        if self._is_corner_a_level():
            return None if has_codes and is_rising(numbers) else False
        are_consecutive = evidence.are_consecutive(numbers)
        if are_consecutive and len(numbers) > 4:
            return True
        last = approximate_value(numbers[-1]) or 0
        is_small_run = are_consecutive and last <= _LARGEST_USUAL_CODE < self._typical_count()
        has_weak_sign = is_rising(numbers) and (is_named_factor or is_small_run)
        return None if has_codes or has_weak_sign or vocabulary.is_factor(corner, labels) else False

    def doubt(self) -> InputError:
        """Return an error at the cell that could be a label or a count."""
        top, columns = self._top, self.columns
        if not self._corner:
            return self._grid.error("the corner is empty, or lacks its count", top.line, columns[0])
        if not self._numeric:
            column = next(c for c in columns if top[c] not in self._levels[c])
            message = f"{inputs.shown(top[column])} could be a name or a rare level"
            return self._grid.error(message, top.line, column)
        second = columns[1] if len(columns) > 1 else columns[0]
        column = next((c for c in self._numeric if top[c] in self._words), second)
        message = f"{inputs.shown(top[column])} could be a label or a count"
        return self._grid.error(message, top.line, column)

    def body_below(self) -> Body:
        """Return the body that has this row as its header."""
        grid, top, rows, columns = self._grid, self._top, self._below, self.columns
        if not rows:
            raise grid.source.error("it has a header but no counts")
        lacks_corner = self._is_one_cell_short and not grid.n_label_columns
        if lacks_corner and not rows[0][columns[-1]]:
            long_row = next(row for row in rows if row[columns[-1]])
            message = "this cell lies beyond the header; is a comma in a number unquoted?"
            raise grid.error(message, long_row.line, columns[-1])
        for column in columns:
            if isinstance(top[column], ErrorCell):
                raise grid.error(f"the cell holds {top[column]}", top.line, column)
        headings = [top[column] for column in columns]
        if lacks_corner:
            headings = ["", *headings[:-1]]
        if self._has_codes_after_row_numbers(headings):
            names = dict(zip(columns[1:], headings[1:], strict=True))
            return Body(rows, columns[1:], names, n_label_columns=1)
        codes = list(filter(_is_value, headings))
        n_label_columns = grid.n_label_columns or self._count_label_columns(headings, codes)
        return Body(
            rows,
            columns,
            dict(zip(columns, headings, strict=True)),
            level_names=(grid.column_factor,),
            n_label_columns=min(n_label_columns, len(columns) - 1),
            is_crosstab=grid.n_label_columns > 0 or len(codes) > 1,
        )

    def _has_codes_after_row_numbers(self, headings: list[str]) -> bool:
        """Return whether row numbers precede a table whose labels are all codes, as in a tibble."""
        if len(headings) < 4 or headings[0] or not is_numbering(self._row_labels):
            return False
        labels = [row[self.columns[1]] for row in self._below]
        is_named = bool(headings[1]) and not vocabulary.are_levels([headings[1]])
        are_distinct_numbers = len(set(labels)) == len(labels) and all(map(is_figure, labels))
        return is_named and is_monotone(headings[2:]) and are_distinct_numbers

    def _count_label_columns(self, headings: list[str], codes: list[str]) -> int:
        """Return how many first columns have no heading, or a name before headings of codes."""
        if self._is_one_cell_short and not (is_rising(codes) or is_rising(self._row_labels)):
            return 0  # the last heading may just be missing
        n_unnamed = len(list(takewhile(lambda heading: not heading, headings)))
        if self._are_labels_distinct:
            n_unnamed = min(n_unnamed, 1)
        is_coded = is_rising(codes) and is_monotone(self._row_labels) and not _is_value(headings[0])
        return self._count_leading_names() or n_unnamed or int(is_coded)
