"""A data frame or a series as JSON, in each `orient` of pandas; R and polars write these too.

    split    {"columns": [...], "index": [...], "data": [[...], ...]}
    table    {"schema": {...}, "data": [{name: value}, ...]}
    records  [{name: value}, ...], or one such object on each line
    values   [[value, ...], ...]
    columns  {name: {row label: value}}, or {name: [value, ...]}
    index    {row label: {name: value}}

Only the last two look alike. A column keeps to one type and the rows may be numbered, which mostly
tells them apart.
"""

import json
import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import chain
from typing import Any

from ahgm._base import inputs
from ahgm._files import limits
from ahgm._files.forms.data_frame import (
    SAMPLE_CELLS,
    StoredColumn,
    StoredFrame,
    frame_cell,
    frame_grid,
)
from ahgm._files.grid import DeclaredLevel, Grid
from ahgm._files.numerals import StoredNumber
from ahgm._files.problem_file import json_errors
from ahgm._files.source import SourceFile

_NOT_SPACE = re.compile(r"\S")
_ROW_NAMES = "_row"  # the key under which R's jsonlite writes them
_MIN_NUMBERED_ROWS = 4  # fewer keys 0, 1, ... may well be the levels of a cross-tabulation


def read_json_frame(source: SourceFile, orient: str | None, may_stream: bool) -> Grid:
    document = _parse(source, may_stream)
    is_values = _is_list_of(list, document)
    frame = StoredFrame(_JsonColumns(source, orient).of(document))
    if may_stream and frame.n_cells > SAMPLE_CELLS and not is_values:
        height = SAMPLE_CELLS // len(frame.columns) + 1
        start = [replace(column, cells=column.cells[:height]) for column in frame.columns]
        grid = frame_grid(source, replace(frame, columns=start), "JSON")
        return replace(grid, whole_columns=lambda chosen: [frame.columns[k].cells for k in chosen])
    grid = frame_grid(source, frame, "JSON")
    return replace(grid, rows=grid.rows[1:], has_header=False) if is_values else grid


def _parse(source: SourceFile, may_stream: bool) -> Any:
    """Return the JSON value, or the list of them if there are several. Numbers stay text."""
    text = source.text()
    require_few = limits.require_few_chosen_cells if may_stream else limits.require_few_cells
    require_few(source, text.count(",") + text.count("[") + text.count("{"))

    def with_unique_keys(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        if len(fields := dict(pairs)) < len(pairs):
            raise source.error("a key appears twice in one object; rename one")
        return fields

    decoder = json.JSONDecoder(
        object_pairs_hook=with_unique_keys,
        parse_int=StoredNumber,
        parse_float=lambda digits: StoredNumber(digits.removesuffix(".0")),
    )
    values = []
    end = 0
    with json_errors(source):
        while (start := _NOT_SPACE.search(text, end)) is not None:
            value, end = decoder.raw_decode(text, start.start())
            values.append(value)
    return values[0] if len(values) == 1 else values


def _is_list_of(item_type: type, value: Any) -> bool:
    return isinstance(value, list) and all(isinstance(item, item_type) for item in value)


def _have_one_type_each(lines: Iterable[Iterable[Any]]) -> bool:
    return all(len(set(map(type, values)) - {type(None)}) < 2 for values in lines)


def _are_row_numbers(keys: Iterable[str]) -> bool:
    labels = list(keys)
    return len(labels) >= _MIN_NUMBERED_ROWS and all(map(str.isdecimal, labels))


class _JsonColumns:
    """The columns of a parsed document, in whichever orient it has."""

    def __init__(self, source: SourceFile, orient: str | None) -> None:
        self._source, self._orient = source, orient

    def of(self, document: Any) -> list[StoredColumn]:
        if _is_list_of(dict, document):
            return self._of_records(document)
        if _is_list_of(list, document):
            return self._of_rows([""] * len(document[0]), document)
        if isinstance(document, dict):
            data, values = document.get("data"), list(document.values())
            if isinstance(document.get("schema"), dict) and _is_list_of(dict, data):
                return self._of_table(document["schema"].get("fields"), document["data"])
            if isinstance(data, list) and document.keys() <= {"columns", "index", "data", "name"}:
                return self._of_split(document)
            if _is_list_of(dict, values):
                return self._of_nested_objects(document)
            if _is_list_of(list, values) and len(set(map(len, values))) == 1:
                return [self._column(name, cells) for name, cells in document.items()]
            if not any(isinstance(value, list | dict) for value in values):  # a series
                return [self._column("", list(document)), self._column("count", values)]
        raise self._source.error(
            'give a data frame, a list of rows, or an object with the key "counts"'
        )

    def _column(self, name: str, values: Sequence[Any]) -> StoredColumn:
        if any(isinstance(value, list | dict) for value in values):
            message = f"the column {inputs.shown(name)} holds lists or objects"
            raise self._source.error(f'{message}; give nested counts under the key "counts"')
        cells = [value if type(value) is StoredNumber else frame_cell(value) for value in values]
        return StoredColumn(name, cells)

    def _of_rows(self, names: Sequence[str], rows: list[Any]) -> list[StoredColumn]:
        for number, row in enumerate(rows, start=1):
            if not isinstance(row, list) or len(row) != len(names):
                raise self._source.error(f"this is no list of {len(names)} cells", f"row {number}")
        return [self._column(name, [row[k] for row in rows]) for k, name in enumerate(names)]

    def _of_records(self, records: list[dict[str, Any]]) -> list[StoredColumn]:
        names = list(dict.fromkeys(chain.from_iterable(records)))
        limits.require_few_chosen_cells(self._source, len(names) * len(records))
        names.sort(key=lambda name: name != _ROW_NAMES)
        return [
            self._column("" if name == _ROW_NAMES else name, [row.get(name) for row in records])
            for name in names
        ]

    def _of_table(self, fields: Any, records: list[dict[str, Any]]) -> list[StoredColumn]:
        """Return the columns of records whose schema lists the categories of each factor."""
        categories = {
            str(field.get("name")): field["constraints"].get("enum")
            for field in (fields if _is_list_of(dict, fields) else ())
            if isinstance(field.get("constraints"), dict)
        }
        columns = self._of_records(records)
        for k, column in enumerate(columns):
            if isinstance(labels := categories.get(column.name), list):
                cells = self._column(column.name, labels).cells
                levels = {cell: DeclaredLevel.at(at, cell) for at, cell in enumerate(cells)}
                declared = [levels.get(cell, cell) for cell in column.cells]
                columns[k] = StoredColumn(column.name, declared, is_factor=True)
            elif k == 0 and column.name == "index":  # as pandas calls one without a name
                columns[k] = replace(column, name="")
        return columns

    def _of_split(self, document: dict[str, Any]) -> list[StoredColumn]:
        """Return the columns of a split frame or series. A label of a MultiIndex is a list."""
        data, labels, index = document["data"], document.get("columns"), document.get("index")
        if isinstance(labels, list):
            names = [str(tuple(name) if isinstance(name, list) else name) for name in labels]
            columns = self._of_rows(names, data)
        else:
            columns = [self._column(str(document.get("name") or "count"), data)]
        if not isinstance(index, list) or not index:
            return columns
        if len(index) != len(data):
            raise self._source.error(f"it has {len(data)} rows, but {len(index)} in its index")
        if isinstance(index[0], list):
            return self._of_rows([""] * len(index[0]), index) + columns
        return [self._column("", index), *columns]

    def _of_nested_objects(self, document: dict[str, dict[str, Any]]) -> list[StoredColumn]:
        objects = list(document.values())
        inner_keys = list(dict.fromkeys(chain.from_iterable(objects)))
        limits.require_few_chosen_cells(self._source, len(inner_keys) * len(objects))
        if (self._orient or self._likely_orient(document, inner_keys)) == "index":
            return [self._column("", list(document)), *self._of_records(objects)]
        columns = [
            self._column(name, [values.get(label) for label in inner_keys])
            for name, values in document.items()
        ]
        return [self._column("", inner_keys), *columns]

    def _likely_orient(self, document: dict[str, dict[str, Any]], inner_keys: list[str]) -> str:
        objects = document.values()
        may_be_columns = _have_one_type_each(values.values() for values in objects)
        may_be_index = _have_one_type_each((row.get(key) for row in objects) for key in inner_keys)
        if may_be_columns != may_be_index:
            return "columns" if may_be_columns else "index"
        if _are_row_numbers(document) and not any(map(str.isdecimal, inner_keys)):
            self._source.doubt(
                "The outer keys are read as rows; if they are columns, use --orient columns."
            )
            return "index"
        if not _are_row_numbers(inner_keys) or any(map(str.isdecimal, document)):
            self._source.doubt(
                "The outer keys are read as columns; if they are rows, use --orient index."
            )
        return "columns"
