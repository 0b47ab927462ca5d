"""The data files of Stata, SPSS and SAS, which ReadStat reads, with their value labels.

A variable with value labels is a factor, whose levels follow their codes. Values that the file
declares as missing are missing. SAS keeps its labels in another file, the *catalog* of formats.
"""

import io
from collections import Counter
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ahgm._base import inputs
from ahgm._base.errors import InputError
from ahgm._files.forms.data_frame import MISSING, StoredColumn, StoredFrame, frame_cell, read_frame
from ahgm._files.grid import DeclaredLevel, Grid, clean_text
from ahgm._files.source import MAX_FILE_BYTES, SAS, SAS_TRANSPORT, SPSS, STATA, SourceFile

_FUNCTIONS = {
    STATA: "read_dta",
    SPSS: "read_sav",
    SAS: "read_sas7bdat",
    SAS_TRANSPORT: "read_xport",
}
_MAX_UNLABELLED = 9  # a scale of 0 to 10 may label just its ends; more make it a measurement
_TRANSPORT_RECORD_BYTES = 80


def read_statistical(source: SourceFile, form: str, may_stream: bool) -> Grid:
    catalog = _catalog_beside(source) if form in (SAS, SAS_TRANSPORT) else None
    reader = partial(_read_columns, form, source.encoding, catalog)
    return read_frame(source, "pyreadstat", reader, may_stream)


def _catalog_beside(source: SourceFile) -> bytes | None:
    """Return the catalog with the name of a SAS file, or with SAS's default name, in its folder."""
    path = Path(source.name)
    for catalog in (path.with_suffix(".sas7bcat"), path.with_name("formats.sas7bcat")):
        if path.is_file() and catalog.is_file():
            source.note(f"Read the value labels in {catalog}.")
            return SourceFile.read(str(catalog)).whole_data(MAX_FILE_BYTES)
    return None


def _read_columns(
    form: str,
    encoding: str | None,
    catalog: bytes | None,
    data: bytes,
    columns: Sequence[int] | None,
    max_cells: int,
) -> StoredFrame:
    """Return the chosen columns, or all, down to the first row that passes `max_cells`."""
    import pyreadstat

    def read(**options: Any) -> Any:
        function = getattr(pyreadstat, _FUNCTIONS[form])
        return function(io.BytesIO(data), encoding=encoding, output_format="dict", **options)

    # Such a file does not state its length, so only a broken record shows that a part is missing.
    if form == SAS_TRANSPORT and len(data) % _TRANSPORT_RECORD_BYTES:
        raise InputError(f"this {form} is cut short")
    _, description = read(metadataonly=True)
    names = description.column_names
    if columns is not None:
        names = [names[column] for column in columns]
    if not names:
        return StoredFrame([])
    values, description = read(usecols=names, row_limit=max_cells // len(names) + 1)
    labels, types = description.variable_value_labels, description.readstat_variable_types
    if catalog:
        labels = _labels_in_catalog(catalog, encoding, description.original_variable_types)
    return StoredFrame(
        [_column(name, list(values[name]), labels.get(name, {}), types[name]) for name in names]
    )


def _labels_in_catalog(
    catalog: bytes, encoding: str | None, formats: dict[str, str | None]
) -> dict[str, dict[Any, str]]:
    """Return the value labels of each variable, given its format, which may end in a width."""
    import pyreadstat

    try:
        _, description = pyreadstat.read_sas7bcat(io.BytesIO(catalog), encoding, "dict")
    except pyreadstat.ReadstatError:
        raise InputError("the .sas7bcat file beside it is not readable; move it away") from None
    by_format = {name.upper(): labels for name, labels in description.value_labels.items()}
    return {
        name: by_format.get((format_name or "").upper().rstrip(".0123456789"), {})
        for name, format_name in formats.items()
    }


def _column(
    name: str, values: list[Any], labels: dict[Any, str], storage_type: str
) -> StoredColumn:
    """Return a variable as cells. `labels` maps its codes to their value labels."""
    cells = {value: frame_cell(value) for value in set(values)}
    codes = sorted(value for value, cell in cells.items() if cell != MISSING)
    if storage_type == "float":  # in single precision, where 0.1 would else show as 0.10000000149
        singles = (code for code in codes if isinstance(code, float))
        cells |= {code: frame_cell(float(str(np.float32(code)))) for code in singles}
    names = {code: clean_text(labels[code]) for code in codes if code in labels}
    is_factor = bool(names) and len(codes) - len(names) <= _MAX_UNLABELLED
    doubt = ""
    if is_factor:
        uses = Counter(names.get(code) or cells[code] for code in codes)
        for position, code in enumerate(codes):
            label = names.get(code) or cells[code]
            distinct_label = label if uses[label] == 1 else f"{label} ({cells[code]})"
            cells[code] = DeclaredLevel.at(position, distinct_label)
    elif names:
        code, label = names.popitem()
        doubt = (
            f"The values of {inputs.shown(name)} are read without their few labels, though "
            f"{cells[code]} stands for {inputs.shown(label)}."
        )
    return StoredColumn(name, [cells[value] for value in values], is_factor, doubt)
