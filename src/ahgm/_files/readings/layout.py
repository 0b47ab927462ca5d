"""The parts of a reading: the body of a table, its layout, and the error when several fit.

The *body* is the rows below the header. The *layout* says which of its columns hold factors, and
which hold *values* (counts or weights). A column is given by its number in the grid, from 0.
"""

import shlex
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from ahgm._base import inputs
from ahgm._base.errors import InputError
from ahgm._base.vocabulary import is_total
from ahgm._files.grid import Grid, Row

_MAX_NAMES_IN_SENTENCE = 6
MAX_NAMES_IN_LIST = 40


@dataclass(frozen=True)
class Body:
    """The rows under a header, and what the header says of their columns."""

    rows: list[Row]
    columns: list[int]
    names: dict[int, str] = field(default_factory=dict)  # {2: "F no"}; empty without a header
    levels: dict[int, tuple[str, ...]] = field(default_factory=dict)  # by row: {2: ("F", "no")}
    level_names: tuple[str, ...] = ()  # the factor of each header row, if named: ("sex", "vote")
    n_label_columns: int = 0  # so many of the first columns are known to hold labels
    is_crosstab: bool = False  # a program laid it out as a table, so it is no list of subjects
    titles: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()  # for the user, if this body is the one that gets read
    doubts: tuple[str, ...] = ()  # likewise, but on assumptions that may be wrong

    def with_more_labels(self, rows: list[Row], n_added: int) -> "Body":
        """Return the body for rows that have so many more label columns at their start."""
        added = list(range(self.columns[0], self.columns[0] + n_added))
        names = {column + n_added: name for column, name in self.names.items()}
        return replace(
            self,
            rows=rows,
            columns=added + [column + n_added for column in self.columns],
            names=dict.fromkeys(added, "") | names if names else {},
            levels={column + n_added: labels for column, labels in self.levels.items()},
            n_label_columns=max(self.n_label_columns, 1) + n_added,
        )

    def option_name(self, column: int) -> str:
        """Return the name of a column if that identifies it in an option, and else its number."""
        name = self.names.get(column, "")
        is_unique = [other.lower() for other in self.names.values()].count(name.lower()) == 1
        return name if name and is_unique and "," not in name else str(column + 1)

    def option(self, flag: str, columns: Sequence[int]) -> str:
        """Return an option that names some columns, as it is typed in a shell."""
        return f"{flag} {shlex.quote(','.join(map(self.option_name, columns)))}"

    def describe(self, columns: Sequence[int]) -> str:
        """Return some columns as a phrase for a message, such as "columns 2 to 5"."""
        names = [self.names.get(column) for column in columns]
        if all(names) and len(names) <= _MAX_NAMES_IN_SENTENCE:
            return ", ".join(map(inputs.shown, names))
        numbers = [column + 1 for column in columns]
        if len(numbers) > 2 and numbers == list(range(numbers[0], numbers[-1] + 1)):
            return f"columns {numbers[0]} to {numbers[-1]}"
        return f"column{'s' * (len(numbers) > 1)} {', '.join(map(str, numbers))}"

    def find_column(self, grid: Grid, name: str, option: str) -> int:
        """Return the column that an option gives by its name, or by its number from 1."""
        name = name.strip()
        for fold in (str, str.lower):
            matches = [column for column, label in self.names.items() if fold(label) == fold(name)]
            if len(matches) > 1:
                numbers = " or ".join(str(column + 1) for column in matches)
                message = f"several columns are named {inputs.shown(name)}; write {numbers}"
                raise grid.source.error(message)
            if matches:
                return matches[0]
        if name.isdecimal() and len(name) < 9 and int(name) - 1 in self.columns:
            return int(name) - 1
        names = list(filter(None, self.names.values()))
        listing = ", ".join(names[:MAX_NAMES_IN_LIST]) + ", …" * (len(names) > MAX_NAMES_IN_LIST)
        listing = listing or "numbered from 1"
        raise grid.source.error(
            f"{option}: it names {inputs.shown(name)}, but the columns are {listing}"
        )


class SkippedColumn(NamedTuple):
    column: int
    content: str  # in words for the user, such as "percentages" or "remarks"


@dataclass(frozen=True)
class TableLayout:
    """Each row has a level in each factor column, and its counts in the value columns.

    Without value columns a row is one observation. In a wide table they make further axes.
    """

    body: Body
    factors: list[int]
    values: list[int]
    is_wide: bool
    skipped: tuple[SkippedColumn, ...] = ()
    collapsed: tuple[int, ...] = ()  # factors that are summed over, so that their totals must go
    percentage_base: str | None = None  # names the value column that percentages are taken of
    doubts: tuple[str, ...] = ()  # for the user, on other readings that fit

    def __str__(self) -> str:
        factors, values = self.body.describe(self.factors), self.body.describe(self.values)
        if not self.values:
            return f"a row for each observation of {factors}"
        if not self.is_wide:
            return f"levels in {factors} and counts in {values}"
        labels = f"row labels in {factors}" if self.factors else "no row labels"
        return f"{labels} and counts in {values}"

    def explicit_options(self) -> str:
        """Return the options that ask for this layout by naming its columns."""
        labels = self.body.option("--factors", self.factors) if self.factors else "--no-row-labels"
        if not self.values:
            return f"--layout observations {labels}"
        return f"{labels} {self.body.option('--count', self.values)}"

    def likely_shape(self) -> str:
        """Return the shape for a message: rows F, M, Total by columns a, b, c, All give "2×3".

        It is only likely, since no sums are checked yet: a level is left out just because its
        label is a word for totals, or "All", which is what pandas calls a margin.
        """
        rows = self.body.rows
        axes: list[Collection[str]] = [{row[column] for row in rows} for column in self.factors]
        axes = axes or [[""] * len(rows)]  # without row labels, each row is a level
        if self.is_wide:
            axes.append([self.body.names.get(column, "") for column in self.values])
        lengths = [sum(not is_total(label) and label != "All" for label in axis) for axis in axes]
        return "×".join(map(str, lengths))

    def suggest(self, options: str | None = None) -> "Suggestion":
        description = f"a {self.likely_shape()} table with {self}"
        return Suggestion(description, options or self.explicit_options())


class Suggestion(NamedTuple):
    """A reading that fits, and the options that ask for it."""

    description: str
    options: str

    @property
    def advice(self) -> str:
        return f"for {self.description}, use {self.options}"


class AmbiguityError(InputError):
    """Several readings fit. The message names the cell in doubt, and then each reading."""

    def __init__(self, doubt: InputError, suggestions: Sequence[Suggestion]) -> None:
        advice = (suggestion.advice for suggestion in suggestions)
        super().__init__("; ".join([str(doubt), *advice]))
        self.doubt, self.suggestions = doubt, suggestions
