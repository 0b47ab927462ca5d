"""The entry for reading a table of counts, or of weights, from a file in any form."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from ahgm._base import inputs
from ahgm._base.errors import InputError
from ahgm._files.forms.recognition import read_grid
from ahgm._files.grid import Grid
from ahgm._files.limits import require_small_table
from ahgm._files.options import ReadingOptions
from ahgm._files.problem_file import is_array, read_json
from ahgm._files.readings.choice import choose_layout
from ahgm._files.readings.header import possible_bodies
from ahgm._files.readings.layout import AmbiguityError, TableLayout
from ahgm._files.source import SourceFile
from ahgm._files.table_builder import TableBuilder, TableFile, numbered_levels


def read_table(source: SourceFile, options: ReadingOptions) -> TableFile:
    """Recognise the form of a file, choose the layout that fits, and return the table."""
    if is_array(source) and not (_is_bare(source) and _name_a_layout(options)):
        table = _read_array(source, options)
        is_open = options.layout is None and options.totals is None and not options.is_weights
        if is_open and table.entries.ndim == 2 and _is_bare(source):
            _doubt_bare_rows(source, table)
        return table
    grid = read_grid(source, options, may_stream=options.factors is not None)
    return TableBuilder(grid, _layout(grid, options), options).build()


def read_tables(source: SourceFile, options: ReadingOptions, by: str) -> TableFile:
    """Return the tables of a file as one, whose first axis has the levels of the column `by`."""
    grid = read_grid(source, options, may_stream=True)
    options = replace(options, batch_column=by, header=options.header or not by.isdecimal() or None)
    (body, *_), _ = possible_bodies(grid, options)
    column = body.find_column(grid, by, "the choice of tables")
    if options.factors:
        named = (name.strip() for name in options.factors.split(","))
        others = [name for name in named if name.lower() != body.option_name(column).lower()]
        options = replace(options, factors=",".join([body.option_name(column), *others]))
    grid = replace(grid, quoted_columns=grid.quoted_columns | {column})  # even numbers are labels
    layout = _layout(grid, options)
    factors = [column, *(factor for factor in layout.factors if factor != column)]
    skipped = tuple(unused for unused in layout.skipped if unused.column != column)
    if column in layout.values or len(factors) + layout.is_wide < 3:
        raise source.error(
            f"each level of {body.describe([column])} needs a table of two factors, but the file "
            f"has {layout}; name the columns with --factors, and the counts with --count"
        )
    return TableBuilder(grid, replace(layout, factors=factors, skipped=skipped), options).build()


def _layout(grid: Grid, options: ReadingOptions) -> TableLayout:
    try:
        return choose_layout(grid, options)
    except AmbiguityError as ambiguity:  # callers get the public type, with the same message
        raise InputError(str(ambiguity)) from None


def _is_bare(source: SourceFile) -> bool:
    return source.text().lstrip().startswith("[")


def _name_a_layout(options: ReadingOptions) -> bool:
    """Return whether the options ask for more than that every number be a count."""
    is_list = options.layout in ("long", "observations")
    names = options.factors or options.count or options.out_of
    return is_list or bool(names or options.row_labels or options.totals == "drop")


def _doubt_bare_rows(source: SourceFile, table: TableFile) -> None:
    """Tell the doubts that these rows would raise in CSV, as pandas can write any frame so."""
    copy = replace(source, notes=[], doubts=[])
    options = ReadingOptions(header=False)
    try:
        grid = read_grid(copy, options, may_stream=False)
    except InputError:  # as NumPy prints it, so it is no frame
        return
    with suppress(InputError):
        as_frame = TableBuilder(grid, _layout(grid, options), options).build()
        if as_frame.entries.shape == table.entries.shape:
            for doubt in copy.doubts:
                source.doubt(doubt)
            return
    source.doubt(
        "Every number is read as a count; for a row for each observation, use --layout "
        "observations; for other layouts, name the columns by number with --factors, and --count."
    )


def _read_array(source: SourceFile, options: ReadingOptions) -> TableFile:
    fields = read_json(source)
    key = "weights" if options.is_weights and "weights" in fields else "counts"
    if key not in fields:
        raise source.error('give a list of rows, or an object with the key "counts"')
    convert = inputs.rational if options.is_weights else inputs.count
    shape, entries = inputs.array(fields[key], key, convert)
    if len(shape) < 2 or not entries:
        raise source.error(f"{key} must be a list of rows of numbers")
    require_small_table(source, shape)
    return TableFile(
        entries=np.array(entries, object).reshape(shape),
        factors=[""] * len(shape),
        levels=[numbered_levels(length) for length in shape],
        labelled=[False] * len(shape),
        reading=f"nested lists; a {'×'.join(map(str, shape))} table",
    )
