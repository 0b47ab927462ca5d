"""Decides which cells of a table file are labels and which are counts, or says what is unclear."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

from ahgm._base import inputs
from ahgm._base.errors import InputError
from ahgm._files import totals
from ahgm._files.grid import Grid, Row
from ahgm._files.numerals import is_missing, is_number, plain
from ahgm._files.reading import Reading

_COUNT_NAMES = {"count", "counts", "freq", "frequency", "weight", "weights", "anzahl", "häufigkeit"}
_WEAK_COUNT_NAMES = {"n", "number", "value", "cases", "total", "size", "effectif"}
_ROW_NUMBER_NAMES = {"", "id", "index", "obs", "subject", "patient", "unnamed: 0", "#", "no."}
_FACTOR_NAMES = re.compile(
    r"\b(age|class|day|dose|grade|group|id|level|month|rating|row|score|stage|time|week|year)s?$|.[/\\]."
)
_RANGE = re.compile(r"[<>≤≥].*\d|\d+ ?(\+|[-–] ?\d+|or .*)")
_WHICH_LAYOUT = "use --layout observations, --layout wide, or --count COLUMN"


@dataclass(frozen=True)
class Layout:
    """Each row has a level in each factor column, and its counts in the value columns.

    Without value columns a row is one observation. In a wide table they are one more axis.
    """

    rows: list[Row]
    names: dict[int, str]
    factors: list[int]
    values: list[int]
    is_wide: bool


def layout_of(grid: Grid, rows: list[Row], columns: list[int], reading: Reading) -> Layout:
    """The layout of the rows and columns of a table."""
    return _Detector(grid, rows, columns, reading).layout()


def _looks_like_labels(texts: Sequence[str], years_only: bool = False) -> bool:
    """Whether numbers rise as codes, doses or years do."""
    texts = [text for text in texts if not totals.is_total(text)]
    digits = [plain(text, "point") or "" for text in texts]
    if len(digits) < 2 or not all(re.fullmatch(r"\d{1,9}", text) for text in digits):
        return False
    values = list(map(int, digits))
    steps = {later - earlier for earlier, later in pairwise(values)}
    if min(steps) > 0 and values[0] >= 1900 and values[-1] <= 2100 and digits == texts:
        return len(steps) == 1 or len(values) > 2
    if years_only or min(steps) <= 0:
        return False
    regular = len(steps) == 1 or not any(value % 5 for value in values)
    return (steps == {1} and values[0] <= 1) or (len(values) > 2 and regular)


def _is_numbering(texts: Sequence[str]) -> bool:
    return any(list(texts) == list(map(str, range(k, k + len(texts)))) for k in (0, 1))


class _Detector:
    def __init__(self, grid: Grid, rows: list[Row], columns: list[int], reading: Reading) -> None:
        self._grid, self._columns, self._reading = grid, columns, reading
        self._top, self._rows = rows[0], rows
        self._names: dict[int, str] = {}
        self._is_short = False

    def _error(self, message: str, row: Row, column: int) -> InputError:
        return self._grid.source.error(message, self._grid.place(row, column))

    def _cells(self, column: int) -> list[str]:
        return [row[column] for row in self._rows]

    def _is_text(self, column: int) -> bool:
        cells = set(self._cells(column))
        return not any(map(is_number, cells)) and not all(map(is_missing, cells))

    def _repeats(self, *columns: int) -> bool:
        return len(set(zip(*map(self._cells, columns), strict=True))) < len(self._rows)

    def layout(self) -> Layout:
        if self._has_header():
            self._take_header()
        reading, texts = self._reading, list(filter(self._is_text, self._columns))
        numeric = [column for column in self._columns if column not in texts]
        if reading.layout == "observations":
            return self._long(None)
        if reading.count is not None:
            return self._long(self._named(reading.count, "--count"))
        if reading.layout != "wide" and reading.row_labels is None:
            if (count := self._count_column(texts, numeric)) is not None:
                return self._long(count)
            if reading.layout == "long":
                raise self._grid.source.error("name the column of counts with --count")
            if reading.factors or all(self._is_row_number(column) for column in numeric):
                return self._observations()
        return self._wide(texts)

    def _has_header(self) -> bool:
        top, (first, *others), below = self._top, self._columns, self._rows[1:]
        if self._reading.header is not None or not below:
            return bool(self._reading.header)
        held = {column: {row[column] for row in below} for column in self._columns}
        counted = [column for column in self._columns if any(map(is_number, held[column]))]
        if not counted:
            return not any(top[column] in held[column] for column in self._columns)
        heads = [top[column] for column in counted if column != first or not others]
        words = [text for text in heads if not is_number(text) and not is_missing(text)]
        if words and (len(words) == len(heads) or not any(map(is_number, heads))):
            return True
        labelled = first not in counted or not is_number(top[first])
        short = (
            len(top.cells) + 1 == len(below[0].cells)
            and first not in counted
            and is_number(top[first])
        )
        if short or (not top[first] and (first not in counted or _is_numbering(heads))):
            return True
        if words and all(_RANGE.fullmatch(word) or totals.is_total(word) for word in words):
            return True
        if not heads and first in counted:  # the counts come first, under a name or not
            return not is_number(top[first])
        named = bool(_FACTOR_NAMES.search(top[first].lower())) and len(heads) > 1
        doubtful = (_looks_like_labels(heads, years_only=not labelled) or named) and len(below) > 1
        if (words or doubtful or not top[first]) and not (self._reading.is_weights and not words):
            column = next(
                (c for c in counted if top[c] in words),
                others[0] if top[first] and others else first,
            )
            what = (
                f"{inputs.shown(top[column])} could be a label or a count"
                if top[column]
                else "the cell is empty"
            )
            raise self._error(
                f"{what}; use --header, or --no-header{'' if top[column] else ' --empty zero'}",
                top,
                column,
            )
        if labelled:
            self._grid.source.note(
                "The first row is read as counts; if it holds labels, use --header."
            )
        return False

    def _take_header(self) -> None:
        top, self._rows = self._top, self._rows[1:]
        if not self._rows:
            raise self._grid.source.error("it has a header but no counts")
        first, last = self._columns[0], self._columns[-1]
        self._is_short = bool(top[first]) and not top[last] and len(self._columns) > 1
        heads = [top[column] for column in self._columns]
        if self._is_short and not all(row[last] for row in self._rows[:1]):
            row = next(row for row in self._rows if row[last])
            raise self._error(
                "this cell lies beyond the header; is a comma in a number unquoted?", row, last
            )
        self._names = dict(
            zip(self._columns, ["", *heads[:-1]] if self._is_short else heads, strict=True)
        )

    def _named(self, name: str, option: str) -> int:
        for column, own in self._names.items():
            if own.lower() == name.strip().lower():
                return column
        if name.strip().isdecimal() and len(name) < 9 and int(name) - 1 in self._columns:
            return int(name) - 1
        known = ", ".join(filter(None, self._names.values())) or "numbered from 1"
        raise self._grid.source.error(
            f"{option} names {inputs.shown(name)}, but the columns are {known}"
        )

    def _is_row_number(self, column: int) -> bool:
        named = self._names.get(column, "?").lower() in _ROW_NUMBER_NAMES
        return (
            named
            and column == self._columns[0]
            and len(self._columns) > 2
            and not self._repeats(column)
        )

    def _count_column(self, texts: list[int], numeric: list[int]) -> int | None:
        columns = [column for column in self._columns if not self._is_row_number(column)]
        for column in reversed([column for column in numeric if column in columns]):
            name, factors = self._names.get(column, "").lower(), [c for c in columns if c != column]
            crossed = len(factors) > 1 and all(map(self._repeats, factors))
            only = len(factors) > 1 and set(factors) <= set(texts)
            if name in _COUNT_NAMES and (crossed or only):
                return column
            levels = [set(self._cells(factor)) for factor in factors]
            complete = crossed and math.prod(map(len, levels)) == len(self._rows)
            if name in _WEAK_COUNT_NAMES and (only or (complete and not self._repeats(*factors))):
                return column
            if only and self._repeats(*factors):
                raise self._error(
                    f"this column could hold counts or levels; {_WHICH_LAYOUT}", self._top, column
                )
            if only:
                return column
        return None

    def _long(self, count: int | None) -> Layout:
        if self._reading.factors:
            factors = [self._named(name, "--factors") for name in self._reading.factors.split(",")]
        else:
            factors = [c for c in self._columns if c != count and not self._is_row_number(c)]
            varying = [column for column in factors if len(set(self._cells(column))) > 1]
            if len(varying) > 1:
                factors = self._without(factors, varying, "one value only")
        if len(factors) < 2 or count in factors or len(set(factors)) < len(factors):
            raise self._grid.source.error("a long table needs two or more different factor columns")
        name = inputs.shown(self._names.get(count or 0) or (count or 0) + 1)
        how = "each row as one observation" if count is None else f"the counts from column {name}"
        self._grid.source.note(f"Read as a long table, with {how}.")
        return Layout(self._rows, self._names, factors, [] if count is None else [count], False)

    def _without(self, columns: list[int], kept: list[int], reason: str) -> list[int]:
        for column in sorted(set(columns).difference(kept)):
            self._grid.source.note(f"Skipped column {column + 1}, which holds {reason}.")
        return kept

    def _observations(self) -> Layout:
        layout = self._long(None)
        for column in layout.factors if not self._reading.factors else ():
            if not self._repeats(column):
                raise self._error(
                    "there are no counts, and this column is no factor, as nothing repeats in it; "
                    "use --delimiter, --factors or --layout observations",
                    self._rows[0],
                    column,
                )
        return layout

    def _wide(self, texts: list[int]) -> Layout:
        labels = 0
        while labels < len(self._columns) - 1 and self._columns[labels] in texts:
            labels += 1
        if self._reading.row_labels is not None:
            labels = max(labels, 1) if self._reading.row_labels else 0
        elif not texts and len(self._columns) > 1:
            labels = int(self._has_numeric_labels())
        factors, values = self._columns[:labels], self._columns[labels:]
        words = [c for c in values if c in texts and not re.search(r"\d", "".join(self._cells(c)))]
        if words and len(words) < len(values) and self._reading.row_labels is None:
            counts = [column for column in values if column not in words]
            values = self._without(values, counts, "remarks") if factors else counts
            factors = factors or words
        if not values:
            raise self._grid.source.error("it has labels but no counts")
        if self._reading.layout is None and not self._reading.is_weights:
            self._require_no_observations(factors, values)
        return Layout(self._rows, self._names, factors, values, True)

    def _require_no_observations(self, factors: list[int], values: list[int]) -> None:
        if factors and self._repeats(*factors):
            return  # its repeated labels get an error of their own
        levels = [set(self._cells(column)) for column in values]
        distinct = len(set(zip(*map(self._cells, values), strict=True)))
        coded = all(len(cell) == 1 for own in levels for cell in own)
        if coded and len(values) > 1 and len(self._rows) >= max(8, 2 * distinct):
            message = (
                f"the rows could be counts, or observations with coded levels; {_WHICH_LAYOUT}"
            )
            raise self._error(message, self._rows[0], values[0])
        crossed = (
            math.prod(map(len, levels[:-1])) == len(self._rows)
            and len(values) > 2
            and min(map(len, levels[:-1])) > 1
        )
        if crossed and not factors and not self._repeats(*values[:-1]):
            message = (
                f"the first columns could be counts, or the levels of a long table; {_WHICH_LAYOUT}"
            )
            raise self._error(message, self._rows[0], values[0])

    def _has_numeric_labels(self) -> bool:
        first = self._columns[0]
        cells, name = self._cells(first), self._names.get(first)
        words = [cell for cell in cells if not is_number(cell) and not is_missing(cell)]
        if name == "" and (not self._is_short or _is_numbering(cells) or words):
            return True
        if words and all(_RANGE.fullmatch(word) or totals.is_total(word) for word in words):
            return True
        named = bool(_FACTOR_NAMES.search((name or "").lower())) and not self._repeats(first)
        numeric_header = (
            bool(self._names)
            and any(map(is_number, self._names.values()))
            and not is_number(name or "0")
        )
        doubtful = _looks_like_labels(cells, years_only=not self._names) or named or numeric_header
        if (
            words
            or self._is_short
            or (doubtful and len(self._columns) > 2 and not self._reading.is_weights)
        ):
            row = self._rows[cells.index(words[0])] if words else self._rows[0]
            message = f"{inputs.shown(row[first])} could be a row label or a count"
            raise self._error(f"{message}; use --row-labels or --no-row-labels", row, first)
        if self._names:
            self._grid.source.note(
                "The first column is read as counts; if it holds labels, use --row-labels."
            )
        return False
