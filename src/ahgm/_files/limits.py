"""How large a table file may be."""

import math

from ahgm._base import inputs
from ahgm._files.source import SourceFile

MOST_IN_FILE = 3_000_000
MOST_IN_TABLE, MOST_AXES = 100_000, 12
CHOOSE_COLUMNS = "; if it has a row for each observation, choose its columns with --factors"
_TABLE_LIMIT = f"the limit is {MOST_IN_TABLE:,} cells and {MOST_AXES} axes"


def require_small(source: SourceFile, shape: tuple[int, ...]) -> None:
    """Refuse a table that is past the limits."""
    if math.prod(shape) > MOST_IN_TABLE or len(shape) > MOST_AXES:
        raise source.error(
            f"a table of shape {inputs.shown(shape)} is too large: {_TABLE_LIMIT}; "
            "--factors chooses the columns of a long file"
        )


def require_readable(source: SourceFile, height: int, width: int, numbers: int) -> None:
    """Refuse, before it is split, a file that no layout could bring within the limits.

    Its rows have about `width` cells, and `numbers` of those are numbers.
    """
    if numbers > MOST_AXES + 2 and height * numbers > 4 * MOST_IN_TABLE:
        raise source.error(
            f"a table of about {height:,} rows and {width:,} columns is too large: "
            f"{_TABLE_LIMIT}{CHOOSE_COLUMNS}"
        )
    if height * width > MOST_IN_FILE:
        raise source.error(
            f"it is too large: the limit is about {MOST_IN_FILE:,} cells{CHOOSE_COLUMNS}"
        )
