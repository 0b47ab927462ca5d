"""The entry for reading named variables from a data file with a row for each observation."""

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any

from ahgm._base import inputs, vocabulary
from ahgm._base.errors import InputError
from ahgm._files import numerals
from ahgm._files.cells import choose_decimal_mark, merge_spellings, refuse_error_cells
from ahgm._files.forms.recognition import read_grid
from ahgm._files.grid import DeclaredLevel, Grid, declared_order
from ahgm._files.options import ReadingOptions
from ahgm._files.readings.columns import FEW_LEVELS, BodyColumn
from ahgm._files.readings.header import possible_bodies
from ahgm._files.readings.layout import Body
from ahgm._files.readings.tidying import fill_outer_labels
from ahgm._files.source import SourceFile
from ahgm._files.streaming import collect_columns

_SAMPLE_ROWS = 2000  # enough to tell what a column holds


@dataclass(frozen=True)
class DataFile:
    """Columns of equal length, each all exact numbers (int or mpq) or all text."""

    columns: dict[str, list[Any]]
    lines: list[int]  # the line of the file that each row comes from
    reading: str  # one line on how the file was read
    first_levels: dict[str, str]  # of the factors whose levels the file puts in order
    others: dict[str, list[str]]  # if asked for, all the other columns as they are written
    grid: Grid
    body: Body  # of a long file, only its first rows

    def error(self, message: str, row: int) -> InputError:
        return self.grid.source.error(message, self.grid.line_name(self.lines[row]))

    def counts(self, name: str) -> list[int]:
        """Return a column, or raise at its first entry that is no count."""
        entries = self.columns[name]
        for entry in dict.fromkeys(entries):
            try:
                inputs.count(as_written(entry), name)
            except InputError as error:
                raise self.error(str(error), entries.index(entry)) from None
        return list(map(int, entries))

    def column_index(self, name: str) -> int:
        return self.body.find_column(self.grid, name, "the model")

    def sample_columns(self) -> tuple[list[BodyColumn], list[BodyColumn]]:
        """Return the columns of the file that were read, and the others, in their first rows."""
        read = set(map(self.column_index, self.columns))
        rows, quoted = self.body.rows[:_SAMPLE_ROWS], self.grid.quoted_columns
        columns = [
            BodyColumn(self.body, index, [row[index] for row in rows], index in quoted)
            for index in self.body.columns
        ]
        return [c for c in columns if c.index in read], [c for c in columns if c.index not in read]


def as_written(entry: Any) -> Any:
    """Return a rational as a float, so that a message shows the file's 0.5 and not 1/2."""
    return entry if isinstance(entry, int | str) or abs(entry) > 1e15 else float(entry)


def read_columns(
    source: SourceFile,
    options: ReadingOptions,
    names: Sequence[str],
    as_text: Collection[str] = (),
    with_others: bool = False,
) -> DataFile:
    """Return the columns with these names. Those in `as_text` stay text even if numeric."""
    return open_columns(source, options, names).read(names, as_text, with_others)


def open_columns(source: SourceFile, options: ReadingOptions, names: Sequence[str]) -> "OpenFile":
    """Return a file with its header found. It has one if any of the names is no number."""
    grid = read_grid(source, options, may_stream=True)
    if options.header is None and not all(name.isdecimal() for name in names):
        options = replace(options, header=True)
    (body, *_), header_doubt = possible_bodies(grid, options)
    if header_doubt:
        raise InputError(f"{header_doubt}; use --header or --no-header")
    if body.n_label_columns and not grid.is_partial:
        body = fill_outer_labels(body)
    return OpenFile(grid, body, options)


@dataclass(frozen=True)
class OpenFile:
    """A data file whose header is known, and whose columns are still to be chosen."""

    grid: Grid
    body: Body
    options: ReadingOptions

    @property
    def header(self) -> list[str]:
        return list(self.body.names.values())

    def read(
        self, names: Sequence[str], as_text: Collection[str] = (), with_others: bool = False
    ) -> DataFile:
        """Return the columns, as `read_columns` does."""
        grid, body, options = self.grid, self.body, self.options
        columns = [body.find_column(grid, name, "the model") for name in names]
        others = [column for column in body.columns if with_others and column not in columns]
        _require_observations(grid, body)
        lines, cells = _complete_cases(grid, body, columns, others, options)
        variables = [_Variable(grid, column, lines, cells[k]) for k, column in enumerate(columns)]
        numeric = [
            variable
            for variable, name in zip(variables, names, strict=True)
            if name not in as_text and variable.is_numeric()
        ]

        def error(message: str, cell: str) -> InputError:
            holder = next(variable for variable in numeric if cell in variable.frequencies)
            return holder.error(message, cell)

        numbers = [cell for variable in numeric for cell in variable.frequencies]
        decimal = choose_decimal_mark(grid, options, numbers, are_counts=False, error=error)
        values = [
            variable.numbers(decimal) if variable in numeric else variable.levels(options)
            for variable in variables
        ]
        reading = f"{grid.form} with {'a' if body.names else 'no'} header; {len(lines):,} rows"
        orders = (declared_order(variable.frequencies) for variable in variables)
        first_levels = {name: order[0] for name, order in zip(names, orders, strict=True) if order}
        by_name = dict(zip(names, values, strict=True))
        written = dict(zip(map(body.option_name, others), cells[len(columns) :], strict=True))
        return DataFile(by_name, lines, reading, first_levels, written, grid, body)


def _require_observations(grid: Grid, body: Body) -> None:
    """Raise at a row whose cells may have shifted, or at a last row of totals."""
    if grid.is_split_into_words:
        for row in body.rows:
            if len(row.cells) != len(body.rows[0].cells):
                message = "this row has not as many cells as the first; write NA for none"
                raise grid.error(message, row.line)
    if len(body.rows) > 1 and vocabulary.is_total(body.rows[-1][body.columns[0]]):
        raise grid.error("this row holds totals; delete it", body.rows[-1].line, body.columns[0])


def _complete_cases(
    grid: Grid, body: Body, columns: list[int], others: list[int], options: ReadingOptions
) -> tuple[list[int], list[list[str]]]:
    """Return the lines, and each column's cells, of the rows that lack no value in `columns`.

    The cells of the `others` follow, and may be missing.
    """
    lines, cells_by_column = collect_columns(grid, body.rows, columns + others)
    is_complete = [True] * len(lines)
    for column, cells in zip(columns, cells_by_column, strict=False):
        if missing := set(filter(numerals.is_missing, set(cells))):
            incomplete = [row for row, cell in enumerate(cells) if cell in missing]
            if options.empty != "drop":
                message = "the value is missing; fill it in, or use --empty drop"
                raise grid.error(message, lines[incomplete[0]], column)
            for row in incomplete:
                is_complete[row] = False
    if not any(is_complete):
        raise grid.source.error("no row has all its values")
    if not all(is_complete):
        grid.source.note(f"Dropped {is_complete.count(False):,} of the rows, which lack a value.")
    complete_cells = [list(compress(cells, is_complete)) for cells in cells_by_column]
    return list(compress(lines, is_complete)), complete_cells


class _Variable:
    """The cells of one column, and their conversion to numbers or to levels."""

    def __init__(self, grid: Grid, column: int, lines: list[int], cells: list[str]) -> None:
        self._grid, self._column, self._lines, self._cells = grid, column, lines, cells
        self.frequencies = Counter(cells)
        refuse_error_cells(self.frequencies, self.error)

    def error(self, message: str, cell: str) -> InputError:
        return self._grid.error(message, self._lines[self._cells.index(cell)], self._column)

    def is_numeric(self) -> bool:
        """Return whether most cells are numbers, so that any others are typing errors.

        The exception is a factor with a few recurring classes, such as 1, 2 and "3+".
        """
        frequencies = self.frequencies
        if any(isinstance(cell, DeclaredLevel) for cell in frequencies):
            return False
        words = [cell for cell in frequencies if not numerals.is_number(cell)]
        if not words or len(words) == len(frequencies):
            return not words
        are_classes = all(map(vocabulary.is_range, words)) and len(frequencies) <= FEW_LEVELS
        are_words_rare = 2 * sum(frequencies[word] for word in words) <= len(self._cells)
        return are_words_rare and not (are_classes and min(frequencies.values()) > 1)

    def numbers(self, decimal: str) -> list[Any]:
        """Return the exact values: with decimal="comma", "1.200" is 1200 and "0,5" is 1/2."""
        values = {}
        for cell in self.frequencies:
            if (number := numerals.normalize(cell, decimal)) is None:
                message = f"{inputs.shown(cell)} is not a number"
                if numerals.is_number(cell):
                    raise self.error(f"{message} with a decimal {decimal}; see --decimal", cell)
                raise self.error(f"{message}, as others here are", cell)
            try:
                value = inputs.rational(number, "the value")
            except InputError as error:
                raise self.error(str(error), cell) from None
            values[cell] = int(value) if value.denominator == 1 else value
        return [values[cell] for cell in self._cells]

    def levels(self, options: ReadingOptions) -> list[str]:
        return merge_spellings(self._cells, options, self.error)
