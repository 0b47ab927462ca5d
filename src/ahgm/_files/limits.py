"""The limits on the size of a table file, which bound the time and memory of reading it."""

import math

from ahgm._base import inputs
from ahgm._files.source import SourceFile

MAX_FILE_CELLS = 3_000_000
MAX_TABLE_CELLS = 100_000
MAX_AXES = 12
CHOOSE_COLUMNS = "; if it has a row for each observation, choose its columns with --factors"
_TABLE_LIMIT = f"the limit is {MAX_TABLE_CELLS:,} cells and {MAX_AXES} axes"


def require_small_table(source: SourceFile, shape: tuple[int, ...]) -> None:
    if math.prod(shape) > MAX_TABLE_CELLS or len(shape) > MAX_AXES:
        raise source.error(
            f"a table of shape {inputs.shown(shape)} is too large: {_TABLE_LIMIT}; "
            "--factors chooses the columns of a long file"
        )


def require_small_grid(source: SourceFile, height: int, width: int, numbers_per_row: int) -> None:
    """Raise, before a file is split, if no layout could bring it within the limits."""
    is_wide = numbers_per_row > MAX_AXES + 2  # too many for the codes and counts of a long table
    if is_wide and height * numbers_per_row > 4 * MAX_TABLE_CELLS:
        raise source.error(
            f"a table of about {height:,} rows and {width:,} columns is too large: "
            f"{_TABLE_LIMIT}{CHOOSE_COLUMNS}"
        )
    require_few_cells(source, height * width)


def require_few_cells(source: SourceFile, n_cells: int) -> None:
    if n_cells > MAX_FILE_CELLS:
        raise source.error(
            f"it is too large: the limit is about {MAX_FILE_CELLS:,} cells{CHOOSE_COLUMNS}"
        )
