"""The options by which a user settles what a file leaves open."""

from dataclasses import dataclass
from typing import Literal

from ahgm._files.limits import MAX_BATCH_CELLS, MAX_TABLE_CELLS

Layout = Literal["wide", "long", "observations"]
Delimiter = Literal["tab", "semicolon", "bar", "comma", "space"]
DecimalMark = Literal["point", "comma"]
Empty = Literal["zero", "drop"]
Totals = Literal["drop", "keep"]
Spellings = Literal["merge", "keep"]
Orient = Literal["columns", "index"]


@dataclass(frozen=True)
class ReadingOptions:
    """Each field but the last two is the option of its name. None leaves it open."""

    layout: str | None = None
    header: bool | None = None
    row_labels: bool | None = None
    count: str | None = None  # names or numbers of columns, as in "a,b"; or rows, as in "a,b/c,d"
    factors: str | None = None  # names or numbers of columns
    out_of: str | None = None  # the label of the row or column with the numbers of trials
    delimiter: str | None = None
    decimal: str | None = None
    empty: str | None = None
    totals: str | None = None
    spellings: str | None = None
    sheet: str | None = None
    skip: int = 0
    orient: str | None = None  # what the outer keys of pandas' JSON are
    is_weights: bool = False  # the file holds weights, which may be fractions and have no totals
    n_batch_factors: int = 0  # so many first factors tell apart the many tables of the file

    @property
    def max_cells(self) -> int:
        return MAX_BATCH_CELLS if self.n_batch_factors else MAX_TABLE_CELLS
