"""The entry for reading named variables from a data file with a row for each observation."""

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any

from ahgm._base import inputs
from ahgm._base.errors import InputError
from ahgm._files import numerals, vocabulary
from ahgm._files.cells import choose_decimal_mark, merge_spellings, refuse_error_cells
from ahgm._files.forms.recognition import read_grid
from ahgm._files.grid import Grid
from ahgm._files.options import ReadingOptions
from ahgm._files.problem_file import is_json
from ahgm._files.readings.columns import FEW_LEVELS
from ahgm._files.readings.header import possible_bodies
from ahgm._files.readings.layout import Body
from ahgm._files.readings.tidying import fill_outer_labels
from ahgm._files.source import SourceFile
from ahgm._files.streaming import collect_columns


@dataclass(frozen=True)
class DataFile:
    """Columns of equal length, each all exact numbers (int or mpq) or all text."""

    columns: dict[str, list[Any]]
    lines: list[int]  # the line of the file that each row comes from
    reading: str  # one line on how the file was read


def read_columns(
    source: SourceFile, options: ReadingOptions, names: Sequence[str], as_text: Collection[str] = ()
) -> DataFile:
    """Return the columns with these names. Those in `as_text` stay text even if numeric."""
    if is_json(source):
        raise source.error("this is JSON; save the data as CSV, with a header")
    grid = read_grid(source, options, may_stream=True)
    if options.header is None and not all(name.isdecimal() for name in names):
        options = replace(options, header=True)
    (body, *_), header_doubt = possible_bodies(grid, options)
    if header_doubt:
        raise InputError(f"{header_doubt}; use --header or --no-header")
    if body.n_label_columns and not grid.stream:
        body = fill_outer_labels(body)
    columns = [body.find_column(grid, name, "the model") for name in names]
    _require_observations(grid, body)
    lines, cells = _complete_cases(grid, body, columns, options)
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
    return DataFile(dict(zip(names, values, strict=True)), lines, reading)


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
    grid: Grid, body: Body, columns: list[int], options: ReadingOptions
) -> tuple[list[int], list[list[str]]]:
    """Return the lines, and each column's cells, of the rows that lack no value in the columns."""
    lines, cells_by_column = collect_columns(grid, body.rows, columns)
    is_complete = [True] * len(lines)
    for column, cells in zip(columns, cells_by_column, strict=True):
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
