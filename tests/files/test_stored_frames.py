"""The files of Stata, SPSS and SAS, Parquet, xls, ods and pandas' JSON."""

import io
import os
import random
import sys
from contextlib import suppress
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import styles
from forms import damaged, read
from gmpy2 import mpq
from test_advice import followed
from test_table_forms import COUNTS, LEVELS, THREE_WAY, frame, summaries

import ahgm
from ahgm._files import limits
from ahgm._files.data_file import read_columns
from ahgm._files.forms import binary, data_frame, json_frame, parquet
from ahgm._files.options import ReadingOptions
from ahgm._files.source import SourceFile
from ahgm._files.table_file import read_tables

SUBJECTS = pd.DataFrame(
    {
        "id": range(101, 113),
        "arm": pd.Categorical([*"bbbaaaaaabab"], [*"ba"]),
        "sick": [1, 0, 0, 1, 1, 1, 1, 0, 1, 0, 0, 0],
        "dose": np.float32([0.1, 0.2, 0.3] * 4),
    }
)


def stata(data):
    data.to_stata(saved := io.BytesIO(), write_index=False)
    return saved.getvalue()


def columns(data, names, **options):
    source = SourceFile("data", data if isinstance(data, bytes) else data.encode())
    return read_columns(source, ReadingOptions(**options), names)


@pytest.fixture
def in_process(monkeypatch):
    """Spares each reading the start of a worker."""
    monkeypatch.setattr(binary, "isolated", lambda function, *arguments: function(*arguments))


@pytest.mark.usefixtures("in_process")
class TestSoundFiles:
    @pytest.mark.parametrize("kind", LEVELS)
    @pytest.mark.parametrize("style", styles.BINARY, ids=lambda style: style.__name__)
    def test_tables(self, style, kind):
        table, _ = read(style(frame(kind)))
        assert table.entries.tolist() == COUNTS
        assert table.levels == [list(map(str, own)) for own in LEVELS[kind]]

    @pytest.mark.parametrize("name", ["nested rows", "nested columns"])
    def test_the_index_of_pandas_comes_first(self, name):
        table, _ = read(summaries("words")[name].to_parquet())
        assert table.entries.tolist() == THREE_WAY.tolist()

    @pytest.mark.parametrize("is_long", [False, True])
    @pytest.mark.parametrize(
        "write",
        [stata, pd.DataFrame.to_parquet, lambda d: d.to_json(orient="table", double_precision=6)],
    )
    def test_factors_keep_their_order_and_decimals_their_digits(self, write, is_long, monkeypatch):
        for module in (data_frame, json_frame) if is_long else ():
            monkeypatch.setattr(module, "SAMPLE_CELLS", 20)
        data = write(SUBJECTS[::-1].iloc[1:])
        table, _ = read(data, factors="arm,sick")
        assert (table.entries.tolist(), table.levels[0]) == ([[3, 1], [2, 5]], ["b", "a"])
        found = columns(data, ["dose", "arm"])
        assert found.columns["dose"][:2] == [mpq(1, 5), mpq(1, 10)]
        assert (found.first_levels, found.lines) == ({"arm": "b"}, [*range(1, 12)])

    def test_declared_missing_values_are_missing(self):
        data = styles.statistical_file(
            pd.DataFrame({"u": [1, 2, 9, 1, 2], "v": [1, 1, 2, 2, 2]}),
            "sav",
            variable_value_labels={"u": {1: "yes", 2: "no", 9: "refused"}, "v": {1: "a", 2: "a"}},
            missing_ranges={"u": [9]},
        )
        with pytest.raises(ahgm.InputError, match=r"row 3, column 1.*--empty drop"):
            read(data)
        assert read(data, empty="drop")[0].levels == [["yes", "no"], ["a (1)", "a (2)"]]

    def test_a_measurement_with_one_label_stays_numbers(self):
        ages = pd.DataFrame({"age": range(70, 90), "y": [0, 1] * 10})
        data = styles.statistical_file(ages, "dta", variable_value_labels={"age": {89: "89+"}})
        found = columns(data, ["age"])
        assert found.columns["age"] == [*range(70, 90)]
        assert "89 stands for '89+'" in str(found.grid.source.doubts)
        assert columns(data, ["y"]).grid.source.notes == []

    def test_sas_takes_its_labels_from_the_catalog_beside_it(self, tmp_path, monkeypatch):
        data = pd.DataFrame({"u": [2, 1, 2], "v": [0, 1, 1]})
        path = tmp_path / "trial.xpt"
        path.write_bytes(styles.statistical_file(data, "xport", variable_format={"u": "ARM8."}))
        (tmp_path / "formats.sas7bcat").write_bytes(b"damaged")
        with pytest.raises(ahgm.InputError, match="sas7bcat file beside it is not readable"):
            ahgm.read_table(path)
        catalog = SimpleNamespace(value_labels={"ARM": {1.0: "placebo", 2.0: "drug"}})
        monkeypatch.setattr("pyreadstat.read_sas7bcat", lambda *_: ({}, catalog))  # only SAS writes
        assert ahgm.read_table(path, factors="u,v").labels[0] == ["placebo", "drug"]

    @pytest.mark.parametrize("style", styles.BINARY, ids=lambda style: style.__name__)
    def test_the_limits_hold(self, style, monkeypatch):
        monkeypatch.setattr(limits, "MAX_FILE_CELLS", 8)
        with pytest.raises(ahgm.InputError, match="too large"):
            read(style(frame("words")))

    def test_a_small_file_may_unpack_to_too_much(self, monkeypatch):
        monkeypatch.setattr(parquet, "MAX_STREAMED_BYTES", 2**20)
        data = pd.DataFrame({"a": ["x" * 2**21], "b": [1]}).to_parquet(compression="zstd")
        with pytest.raises(ahgm.InputError, match=r"too large.*1 MB unpacked"):
            read(data)

    @pytest.mark.parametrize("style", styles.BINARY, ids=lambda style: style.__name__)
    def test_a_file_that_is_cut_short_is_refused(self, style):
        data = style(frame("words"))
        with pytest.raises(ahgm.InputError, match=r"not a readable|cut short"):
            read(data[: min(len(data) - 50, 1500)])

    def test_a_missing_library_names_the_extra(self, monkeypatch):
        data = stata(SUBJECTS)
        monkeypatch.setitem(sys.modules, "pyreadstat", None)
        with pytest.raises(ahgm.AhgmError, match=r"needs pyreadstat.*\[files\]"):
            read(data)


def test_a_library_that_crashes_gives_an_error():
    with pytest.raises(ahgm.InputError, match="not a readable Stata file: it is damaged"):
        binary.read_guarded(SourceFile("data", b"<stata_dta>"), "os", os.abort)


def test_repeated_cells_cannot_exhaust_the_memory():
    with pytest.raises(ahgm.InputError, match=r"too large|damaged"):
        read(styles.ods(frame("words"), times=500))


@pytest.mark.slow
@pytest.mark.parametrize("style", styles.BINARY, ids=lambda style: style.__name__)
def test_damaged_files_raise_nothing_but_our_error(style):
    chance, data = random.Random(0), style(frame("words"))
    assert read(data)[0].entries.tolist() == COUNTS
    for _ in range(20):
        with suppress(ahgm.InputError):
            read(damaged(chance, data))


ORIENTS = ["split", "records", "index", "columns", "values", "table", "lines"]


def as_json(data, orient):
    if orient == "lines":
        return data.to_json(orient="records", lines=True)
    return data.to_json(orient=orient)


@pytest.mark.parametrize("orient", ORIENTS)
@pytest.mark.parametrize("kind", ["words", "codes"])
def test_a_long_frame_in_each_orient(orient, kind):
    text = as_json(summaries(kind)["numbered sizes"], orient)
    options = "--count 4" if orient == "values" else ""
    assert followed(text, options) == [THREE_WAY.tolist()]


@pytest.mark.parametrize("orient", ["split", "index", "columns", "table"])
@pytest.mark.parametrize("name", ["nested rows", "sizes"])
def test_a_nested_index_in_each_orient(orient, name):
    text = as_json(summaries("words")[name], orient)
    assert THREE_WAY.tolist() in followed(text, notes_too=True)


def test_outer_keys_are_columns_unless_told_otherwise():
    text = frame("words").to_json(orient="index")
    table, notes = read(text)
    assert table.entries.T.tolist() == COUNTS
    assert "--orient index" in str(notes)
    assert read(text, orient="index")[0].entries.tolist() == COUNTS


def test_many_bare_rows_may_be_measurements():
    text = pd.DataFrame([[k * k % 31, 20 + k * k % 17] for k in range(12)]).to_json(orient="values")
    assert "--layout observations" in str(read(text)[1])


def test_bare_rows_of_subjects_are_doubted():
    text = pd.DataFrame([[0, 0], [0, 1], [1, 1]] * 10).to_json(orient="values")
    assert [[10, 10], [0, 10]] in followed(text, notes_too=True)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{"columns": ["a", "b"], "data": [[1, 2], [3]]}', "row 2: this is no list of 2"),
        ('{"columns": ["a"], "index": [1], "data": [[1], [3]]}', "2 rows, but 1 in its index"),
        ('[{"a": 1, "a": 2}]', "twice"),
        ('[{"a": [1], "b": 2}]', "holds lists"),
        ('{"count": [[1, 2], [3, 4]]}', 'key "counts"'),
        ('[{"a": 1}, {"a": ', "not valid JSON"),
        ("{}", "no rows"),
    ],
)
def test_bad_frames(text, message):
    with pytest.raises(ahgm.InputError, match=message):
        read(text)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("g,h,a,b,n\n7,p,x,u,1\n7,p,x,v,2\n7,p,y,v,4\n3,q,y,u,5", {}),
        ("g,h,a,u,v\n7,p,x,1,2\n7,p,y,0,4\n3,q,x,0,0\n3,q,y,5,0", {}),
        (
            "a,b,g,h\nx,u,7,p\n" + "x,v,7,p\n" * 2 + "y,v,7,p\n" * 4 + "y,u,3,q\n" * 5,
            {"factors": "a,b"},
        ),
    ],
    ids=["long", "wide", "observations"],
)
def test_a_table_for_each_combination_that_occurs(text, options):
    labels, tables = read_tables(SourceFile("f", text.encode()), ReadingOptions(**options), [*"gh"])
    assert labels == {"g": ["7", "3"], "h": ["p", "q"]}
    assert tables.entries.tolist() == [[[1, 2], [0, 4]], [[0, 0], [5, 0]]]
