"""What a user can say about a table file to settle what it leaves open."""

from dataclasses import dataclass


@dataclass(frozen=True)
class ReadingOptions:
    """The options of the command line. None leaves the matter to the file."""

    layout: str | None = None  # "wide", "long" or "observations"
    header: bool | None = None
    row_labels: bool | None = None
    count: str | None = None
    factors: str | None = None
    out_of: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    empty: str | None = None  # "zero" or "drop"
    totals: str | None = None  # "drop" or "keep"
    spellings: str | None = None  # "merge" or "keep"
    sheet: str | None = None
    skip: int = 0
    is_weights: bool = False
