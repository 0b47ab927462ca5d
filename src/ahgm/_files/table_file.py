"""The entry for reading a table of counts, or of weights, from a file in any form."""

from collections.abc import Sequence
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
from ahgm._files.table_builder import LEVEL_JOINER, TableBuilder, TableFile, numbered_levels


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


def read_tables(
    source: SourceFile, options: ReadingOptions, by: Sequence[str]
) -> tuple[dict[str, list[str]], TableFile]:
    """Return the labels of each table in the columns `by`, and the tables along a first axis.

    There is a table for each combination of labels that occurs, in the order of the file.
    """
    grid = read_grid(source, options, may_stream=True)
    if options.header is None and not all(name.isdecimal() for name in by):
        options = replace(options, header=True)
    (body, *_), _ = possible_bodies(grid, options)
    columns = [body.find_column(grid, name, "the choice of tables") for name in by]
    if options.factors:
        chosen = (body.find_column(grid, name, "--factors") for name in options.factors.split(","))
        names = map(body.option_name, dict.fromkeys([*columns, *chosen]))
        options = replace(options, factors=",".join(names))
    grid = replace(grid, quoted_columns=grid.quoted_columns | {*columns})  # even if they are codes
    layout = _layout(grid, options)
    factors = list(dict.fromkeys(columns + layout.factors))
    if set(columns) & set(layout.values) or len(factors) + layout.is_wide < len(columns) + 2:
        raise source.error(
            f"each level of {body.describe(columns)} needs a table of two factors, but the file "
            f"has {layout}; name the factors with --factors, and the counts with --count"
        )
    skipped = tuple(unused for unused in layout.skipped if unused.column not in columns)
    layout = replace(layout, factors=factors, skipped=skipped)
    tables = TableBuilder(grid, layout, replace(options, n_batch_factors=len(by))).build()
    labels = zip(*(level.split(LEVEL_JOINER) for level in tables.levels[0]), strict=True)
    return dict(zip(by, map(list, labels), strict=True)), tables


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
