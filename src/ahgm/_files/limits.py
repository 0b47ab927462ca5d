"""The limits on the size of a table file, which bound the time and memory of reading it."""

import math

from ahgm._base import inputs
from ahgm._files.source import SourceFile

MAX_UNPACKED_BYTES = 24 * 2**20  # of a workbook that is read whole
MAX_STREAMED_BYTES = 256 * 2**20  # of a binary file, unpacked, if only some columns are wanted
MAX_FILE_CELLS = 3_000_000
MAX_CHOSEN_CELLS = 2 * MAX_FILE_CELLS
MAX_TABLE_CELLS = 100_000
MAX_BATCH_CELLS = 2_000_000  # in all the tables of a file that holds many
MAX_AXES = 12
CHOOSE_COLUMNS = "; if it has a row for each observation, choose its columns with --factors"


def require_small_table(
    source: SourceFile, shape: tuple[int, ...], max_cells: int = MAX_TABLE_CELLS
) -> None:
    if math.prod(shape) > max_cells or len(shape) > MAX_AXES:
        raise source.error(
            f"a table of shape {inputs.shown(shape)} is too large: the limit is {max_cells:,} "
            f"cells and {MAX_AXES} axes; choose the columns of a long file with --factors"
        )


def require_small_grid(source: SourceFile, height: int, width: int, numbers_per_row: int) -> None:
    """Raise, before a file is split, if no layout could bring it within the limits."""
    is_wide = numbers_per_row > MAX_AXES + 2  # too many for the codes and counts of a long table
    if is_wide and height * numbers_per_row > 4 * MAX_TABLE_CELLS:
        raise source.error(
            f"a table of about {height:,} rows and {width:,} columns is too large: "
            f"the limit is {MAX_TABLE_CELLS:,} cells{CHOOSE_COLUMNS}"
        )
    require_few_cells(source, height * width)


def require_few_chosen_cells(source: SourceFile, n_cells: int) -> None:
    if n_cells > MAX_CHOSEN_CELLS:
        raise source.error(
            f"it is too large: the limit is {MAX_CHOSEN_CELLS:,} cells in the chosen columns"
        )


def require_few_cells(source: SourceFile, n_cells: int) -> None:
    if n_cells > MAX_FILE_CELLS:
        raise source.error(
            f"it is too large: the limit is about {MAX_FILE_CELLS:,} cells{CHOOSE_COLUMNS}"
        )
