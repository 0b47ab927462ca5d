"""A reading of a grid: which of its cells are labels, and which are counts."""

import shlex
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace

from ahgm._base import inputs
from ahgm._base.errors import InputError
from ahgm._files.grid import Grid, Row
from ahgm._files.vocabulary import is_total

_MOST_NAMED = 6


@dataclass(frozen=True)
class Body:
    """The rows under a header, and what the header says of their columns."""

    rows: list[Row]
    columns: list[int]
    names: dict[int, str] = field(default_factory=dict)  # empty where there is no header
    levels: dict[int, tuple[str, ...]] = field(default_factory=dict)  # under several header rows
    level_names: tuple[str, ...] = ()  # the factor of each header row, where the file names it
    labels: int = 0  # so many of the first columns are known to hold labels
    is_crosstab: bool = False  # a program laid it out as a table, so it is no list of subjects
    captions: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()

    def with_more_labels(self, rows: list[Row], more: int) -> "Body":
        """The body of rows that have so many more label columns at their start."""
        added = list(range(self.columns[0], self.columns[0] + more))
        names = {column + more: name for column, name in self.names.items()}
        return replace(
            self,
            rows=rows,
            columns=added + [column + more for column in self.columns],
            names=dict.fromkeys(added, "") | names if names else {},
            levels={column + more: own for column, own in self.levels.items()},
            labels=max(self.labels, 1) + more,
        )

    def handle(self, column: int) -> str:
        """How an option names a column."""
        name = self.names.get(column, "")
        is_unique = [own.lower() for own in self.names.values()].count(name.lower()) == 1
        return name if name and is_unique and "," not in name else str(column + 1)

    def option(self, flag: str, columns: Sequence[int]) -> str:
        """An option that names some columns, as it is typed."""
        return f"{flag} {shlex.quote(','.join(map(self.handle, columns)))}"

    def listed(self, columns: Sequence[int]) -> str:
        """Some columns in a sentence."""
        names = [self.names.get(column) for column in columns]
        if all(names) and len(names) <= _MOST_NAMED:
            return ", ".join(map(inputs.shown, names))
        numbers = [column + 1 for column in columns]
        if len(numbers) > 2 and numbers == list(range(numbers[0], numbers[-1] + 1)):
            return f"columns {numbers[0]} to {numbers[-1]}"
        return f"column{'s' * (len(numbers) > 1)} {', '.join(map(str, numbers))}"

    def named(self, grid: Grid, name: str, option: str) -> int:
        """The column with a name, or with a number from 1."""
        name = name.strip()
        for fold in (str, str.lower):
            if found := [c for c, own in self.names.items() if fold(own) == fold(name)]:
                if len(found) > 1:
                    numbers = " or ".join(str(column + 1) for column in found)
                    message = f"several columns are named {inputs.shown(name)}; write {numbers}"
                    raise grid.source.error(message)
                return found[0]
        if name.isdecimal() and len(name) < 9 and int(name) - 1 in self.columns:
            return int(name) - 1
        raise grid.source.error(
            f"{option} names {inputs.shown(name)}, but the columns are {self.known()}"
        )

    def known(self) -> str:
        """The names of the columns."""
        names = list(filter(None, self.names.values()))
        return ", ".join(names[:40]) + ", …" * (len(names) > 40) or "numbered from 1"


@dataclass(frozen=True)
class Layout:
    """Each row has a level in each factor column, and its counts in the value columns.

    Without value columns a row is one observation. In a wide table they are further axes.
    """

    body: Body
    factors: list[int]
    values: list[int]
    is_wide: bool
    skipped: tuple[tuple[int, str], ...] = ()  # columns, and what they hold
    summed: tuple[int, ...] = ()  # factors that are not wanted, so that their totals must go
    base: str | None = None  # the name of a value column that percentages in the file are taken of

    def __str__(self) -> str:
        listed = self.body.listed
        if not self.values:
            return f"a row for each observation of {listed(self.factors)}"
        if not self.is_wide:
            return f"levels in {listed(self.factors)} and counts in {listed(self.values)}"
        labels = f"row labels in {listed(self.factors)}" if self.factors else "no row labels"
        return f"{labels} and counts in {listed(self.values)}"

    def named_options(self) -> str:
        """The options that ask for it by naming its columns."""
        option = self.body.option
        labels = option("--factors", self.factors) if self.factors else "--no-row-labels"
        if not self.values:
            return f"--layout observations {labels}"
        return f"{labels} {option('--count', self.values)}"

    def shape(self) -> str:
        """About what the table's will be."""
        rows = self.body.rows
        axes: list[Collection[str]] = [{row[column] for row in rows} for column in self.factors]
        axes = axes or [[""] * len(rows)]
        axes += [[self.body.names.get(column, "") for column in self.values]] * self.is_wide
        sizes = [sum(not is_total(own) and own != "All" for own in axis) for axis in axes]
        return "×".join(map(str, sizes))


@dataclass(frozen=True)
class Candidate:
    """A reading that fits, and the options that ask for it."""

    what: str
    options: str

    @classmethod
    def of(cls, layout: Layout, options: str) -> "Candidate":
        """That of a layout."""
        return cls(f"a {layout.shape()} table with {layout}", options)


class Doubt(InputError):
    """The evidence singles out none of the readings that fit."""

    def __init__(self, place: InputError, candidates: Sequence[Candidate]) -> None:
        choices = (f"for {own.what}, use {own.options}" for own in candidates)
        super().__init__("; ".join([str(place), *choices]))
        self.candidates = candidates
