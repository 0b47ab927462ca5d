"""Parquet files, which Arrow reads. The index that pandas stores last is put first again."""

import io
from collections.abc import Sequence
from typing import Any

import numpy as np

from ahgm._base.errors import InputError
from ahgm._files.forms.data_frame import MISSING, StoredColumn, StoredFrame, frame_cell, read_frame
from ahgm._files.grid import DeclaredLevel, Grid
from ahgm._files.limits import MAX_STREAMED_BYTES
from ahgm._files.source import SourceFile

_UNNAMED_INDEX = "__index_level_"
_BATCH_ROWS = 2**16


def read_parquet(source: SourceFile, may_stream: bool) -> Grid:
    return read_frame(source, "pyarrow.parquet", _read_columns, may_stream)


def _read_columns(data: bytes, columns: Sequence[int] | None, max_cells: int) -> StoredFrame:
    """Return the chosen columns, or all, down to the first row that passes `max_cells`."""
    from pyarrow.parquet import ParquetFile

    file = ParquetFile(io.BytesIO(data), pre_buffer=False, page_checksum_verification=True)
    groups = map(file.metadata.row_group, range(file.metadata.num_row_groups))
    if sum(group.total_byte_size for group in groups) > MAX_STREAMED_BYTES:
        raise InputError(f"it is too large: the limit is {MAX_STREAMED_BYTES >> 20} MB unpacked")
    pandas = file.schema_arrow.pandas_metadata or {}
    # An index is the name of a stored column, or a range that is described by its ends.
    index = [level for level in pandas.get("index_columns", []) if not _is_row_numbers(level)]
    fields = index + [name for name in file.schema_arrow.names if name not in index]
    if columns is not None:
        fields = [fields[column] for column in columns]
    height = min(file.metadata.num_rows, max_cells // max(len(fields), 1) + 1)
    stored = [
        _stored_column(file, field, height) if isinstance(field, str) else _range(field, height)
        for field in fields
    ]
    column_factor = (pandas.get("column_indexes") or [{}])[-1].get("name") or ""
    return StoredFrame(stored, len(index) if column_factor else 0, str(column_factor))


def _is_row_numbers(index: str | dict[str, Any]) -> bool:
    return isinstance(index, dict) and not index.get("name")


def _range(index: dict[str, Any], height: int) -> StoredColumn:
    numbers = range(index["start"], index["stop"], index["step"])[:height]
    return StoredColumn(str(index["name"]), list(map(frame_cell, numbers)))


def _stored_column(file: Any, name: str, height: int) -> StoredColumn:
    from pyarrow import types

    is_factor = types.is_dictionary(file.schema_arrow.field(name).type)
    levels: dict[str, str] | None = {} if is_factor else None
    cells: list[str] = []
    batch_rows = max(min(height, _BATCH_ROWS), 1)
    for batch in file.iter_batches(batch_rows, columns=[name], use_threads=False):
        cells += _cells(batch.column(0), levels)
        if len(cells) >= height:
            break
    if len(cells) < height:
        raise InputError("this Parquet file is damaged: it holds fewer rows than it states")
    return StoredColumn("" if name.startswith(_UNNAMED_INDEX) else name, cells[:height], is_factor)


def _cells(array: Any, levels: dict[str, str] | None) -> list[str]:
    """Return the cells of an Arrow array. Those of a factor are added to its `levels`, in order."""
    from pyarrow import types

    if types.is_nested(array.type):
        return list(map(frame_cell, array.to_pylist()))
    encoded = array.dictionary_encode()
    values = encoded.dictionary.to_pylist()
    if types.is_float32(array.type):  # 0.1 would else show as 0.10000000149
        values = [float(str(np.float32(value))) for value in values]
    texts = list(map(frame_cell, values))
    if levels is not None:
        texts = [levels.setdefault(text, DeclaredLevel.at(len(levels), text)) for text in texts]
    return [MISSING if code is None else texts[code] for code in encoded.indices.to_pylist()]
