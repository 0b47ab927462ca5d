"""`read_table`: the table in a file, with the command's options as keywords."""

import os
import re
import shlex
from collections.abc import Iterable, Sequence
from typing import get_args

from ahgm._base import inputs
from ahgm._base.errors import InputError, warn_of_reading
from ahgm._base.table import Table
from ahgm._files import table_file
from ahgm._files.options import (
    DecimalMark,
    Delimiter,
    Empty,
    Layout,
    Orient,
    ReadingOptions,
    Spellings,
    Totals,
)
from ahgm._files.source import SourceFile

READ_AS = "Read as "  # begins the first note of a table, which its report shows as the reading
Columns = str | int | Sequence[str | int]

_SWITCH = r"--(?P<no>no-)?(?P<switch>header|row-labels)\b"
_OPTION = (
    r"--(?P<name>layout|count|factors|out-of|delimiter|decimal|empty|totals|spellings|sheet|skip"
    r"|orient|encoding)\b(?: (?P<value>(?:'[^']*'|\"'\")+|[^\s;]*[^\s;,]))?"
)
_FLAG = re.compile(rf"(?<![^\s])(?:{_SWITCH}|{_OPTION})(?P<gap> (?=--))?")


def read_table(
    path: str | os.PathLike[str],
    *,
    layout: Layout | None = None,
    header: bool | None = None,
    row_labels: bool | None = None,
    count: Columns | Sequence[Sequence[str | int]] | None = None,
    factors: Columns | None = None,
    out_of: str | int | None = None,
    empty: Empty | None = None,
    totals: Totals | None = None,
    delimiter: Delimiter | None = None,
    decimal: DecimalMark | None = None,
    spellings: Spellings | None = None,
    sheet: str | None = None,
    skip: int = 0,
    orient: Orient | None = None,
    encoding: str | None = None,
) -> Table:
    """Read the table of counts in a file, as `ahgm table` does.

    The file is delimited or printed text, a workbook, JSON, Parquet, or a data file of Stata, SPSS
    or SAS. Most files need no keyword. Where several readings fit, the `InputError` lists the
    keywords of each; where another is just possible, a `ReadingWarning` names them.

    Parameters
    ----------
    path : str or path
    layout : {"wide", "long", "observations"}, optional
        A grid of counts, a row for each cell, or a row for each observation.
    header, row_labels : bool, optional
        Whether the first row, and the first column, hold labels.
    count, factors : column or list of columns, optional
        The columns of counts and of labels, by name or by number from 1. With
        `count=[["a", "b"], ["c", "d"]]`, each row holds a 2×2 table.
    out_of : str, optional
        The label of the column or row that counts all the trials.
    empty : {"zero", "drop"}, optional
        Read an empty count as 0, or drop the rows that lack a level.
    totals : {"drop", "keep"}, optional
        Whether a row or column that may be totals or trials is such, or holds counts.
    delimiter : {"tab", "semicolon", "bar", "comma", "space"}, optional
    decimal : {"point", "comma"}, optional
    spellings : {"merge", "keep"}, optional
        Whether levels such as Yes and yes are one.
    sheet : str, optional
    skip : int, optional
        The number of lines before the table.
    orient : {"columns", "index"}, optional
        What the outer keys of pandas' JSON are.
    encoding : str, optional

    Returns
    -------
    Table
        Its `notes` say how the file was read.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError("path must name a file; for data in memory, use ahgm.crosstab")
    options = ReadingOptions(
        layout=_choice(layout, "layout", Layout),
        header=_switch(header, "header"),
        row_labels=_switch(row_labels, "row_labels"),
        count=_column_list(count),
        factors=_column_list(factors),
        out_of=_text(out_of),
        empty=_choice(empty, "empty", Empty),
        totals=_choice(totals, "totals", Totals),
        delimiter=_choice(delimiter, "delimiter", Delimiter),
        decimal=_choice(decimal, "decimal", DecimalMark),
        spellings=_choice(spellings, "spellings", Spellings),
        sheet=_text(sheet),
        skip=inputs.count(skip, "skip"),
        orient=_choice(orient, "orient", Orient),
    )
    return _read(os.path.expanduser(path), _text(encoding), options)


def _read(path: str, encoding: str | None, options: ReadingOptions) -> Table:
    try:
        source = SourceFile.read(path, encoding)
        table = table_file.read_table(source, options)
    except InputError as error:
        raise InputError(_with_keywords(str(error))) from None
    notes = {note: _with_keywords(note.removesuffix(".")) + "." for note in source.notes}
    for doubt in source.doubts:
        warn_of_reading(f"{source.name}: {notes[doubt]}")
    labels = [
        levels if is_labelled else range(len(levels))
        for levels, is_labelled in zip(table.levels, table.labelled, strict=True)
    ]
    return Table(
        table.entries, table.factors, labels, [f"{READ_AS}{table.reading}.", *notes.values()]
    )


def _choice(value: str | None, name: str, choices: object) -> str | None:
    return None if value is None else inputs.choice(value, name, get_args(choices))


def _switch(value: bool | None, name: str) -> bool | None:
    """Return a truth value. pandas' header=0 means the first row, so no number stands for one."""
    if value is None or isinstance(value, bool):
        return value
    raise InputError(f"{name} must be True, False or None, not {inputs.shown(value)}")


def _text(value: object) -> str | None:
    """Return a label or the number of a column as text. R passes 2 as the float 2.0."""
    is_whole_float = isinstance(value, float) and value.is_integer()
    return None if value is None else str(value).removesuffix(".0" * is_whole_float)


def _column_list(columns: object) -> str | None:
    """Return columns as the command takes them: "a,b" for a list, and "a,b/c,d" for two rows."""
    if not isinstance(columns, Iterable) or isinstance(columns, str):
        return _text(columns)
    parts = list(columns)
    separator = "/" if any(map(inputs.is_sequence, parts)) else ","
    return separator.join(str(_column_list(part)) for part in parts)


def _with_keywords(message: str) -> str:
    """Return a message with `--out-of n --no-header` spelled as `out_of='n', header=False`.

    The readers word their advice for the command, and put no word after a flag but its value.
    """

    def keyword(flag: re.Match[str]) -> str:
        name = (flag["switch"] or flag["name"]).replace("-", "_")
        if flag["switch"]:
            value = str(not flag["no"])
        elif flag["value"] is None or name == "skip":
            value = flag["value"] or ""
        else:
            value = repr(
                shlex.split(flag["value"])[0] if flag["value"][0] == "'" else flag["value"]
            )
        return f"{name}={value}{', ' if flag['gap'] else ''}"

    return _FLAG.sub(keyword, message)
