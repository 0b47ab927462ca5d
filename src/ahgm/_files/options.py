"""The options by which a user settles what a file leaves open."""

from dataclasses import dataclass

from ahgm._files.limits import MAX_BATCH_CELLS, MAX_TABLE_CELLS


@dataclass(frozen=True)
class ReadingOptions:
    """Each field but the last two is the option of its name. None leaves it open."""

    layout: str | None = None  # "wide", "long" or "observations"
    header: bool | None = None
    row_labels: bool | None = None
    count: str | None = None  # names or numbers of columns, separated by commas
    factors: str | None = None  # likewise
    out_of: str | None = None  # the label of the row or column with the numbers of trials
    delimiter: str | None = None
    decimal: str | None = None  # "point" or "comma"
    empty: str | None = None  # "zero" or "drop"
    totals: str | None = None  # "drop" or "keep"
    spellings: str | None = None  # "merge" or "keep"
    sheet: str | None = None
    skip: int = 0
    orient: str | None = None  # "columns" or "index": what the outer keys of pandas' JSON are
    is_weights: bool = False  # the file holds weights, which may be fractions and have no totals
    n_batch_factors: int = 0  # so many first factors tell apart the many tables of the file

    @property
    def max_cells(self) -> int:
        return MAX_BATCH_CELLS if self.n_batch_factors else MAX_TABLE_CELLS
