"""Named columns of data files, and files that are too long to hold."""

import numpy as np
import pandas as pd
import pytest
import styles
from forms import read
from gmpy2 import mpq

import ahgm
from ahgm._files import source as sources
from ahgm._files.data_file import read_columns
from ahgm._files.forms import workbook
from ahgm._files.options import ReadingOptions
from ahgm._files.source import SourceFile
from ahgm._files.table_file import read_table

DATA = pd.DataFrame({"y": [1, 0, 1], "dose": [0.1, 2.0, -1.5], "arm": ["low dose", "b", "b"]})


def columns(text, names, as_text=(), **options):
    source = SourceFile("data", text if isinstance(text, bytes) else text.encode())
    return read_columns(source, ReadingOptions(**options), names, as_text).columns


@pytest.mark.parametrize(
    "data",
    [
        DATA.to_csv(index=False),
        DATA.to_csv(sep=";", decimal=",").encode("utf-16"),
        DATA.to_csv(sep=" ", index_label=False),
        "A trial\n\n" + DATA.to_csv(sep="\t") + "\nSource: a lab",
        DATA.to_string(),
        DATA.to_latex(),
        styles.excel(DATA),
    ],
    ids=range(7),
)
def test_numbers_are_exact_and_text_stays_text(data):
    result = columns(data, ["arm", "Dose", "y"], as_text=["y"])
    assert result == {"arm": [*DATA.arm], "Dose": [mpq(1, 10), 2, mpq(-3, 2)], "y": ["1", "0", "1"]}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("y,x\n1,2\n0,NA\n1,3", "line 3, column 2.*missing.*--empty drop"),
        ("y,x\n1,2\n0,3o\n1,3", "line 3, column 2.*'3o' is not a number"),
        ("y,x\n1,Yes\n0,yes\n1,no", "line 3, column 2.*--spellings"),
        ("y;x\n1;1.234\n0;2", "line 2, column 2.*--decimal"),
        ("y,z\n1,2\n0,3", "'x', but the columns are y, z"),
        ("y,x,x\n1,2,3\n0,3,4", "several columns are named 'x'"),
        ("y,x\n1,2\n0,3,5\n1,1", "line 3, column 3.*beyond the header"),
        ("y x z\n1 2 3\n0 4\n1 1 1", "line 3.*cells"),
    ],
)
def test_a_bad_value_names_its_place(text, message):
    with pytest.raises(ahgm.InputError, match=message):
        columns(text, ["y", "x"])


def test_only_rows_that_lack_a_wanted_value_are_dropped():
    result = columns("y,x,z\n1,2,\n0,,1\n1,3,?!", ["y", "x"], empty="drop")
    assert result == {"y": [1, 1], "x": [2, 3]}


@pytest.fixture
def survey(monkeypatch):
    """With limits so low that it is long."""
    monkeypatch.setattr(sources, "MAX_FILE_BYTES", 10_000)
    monkeypatch.setattr(sources, "_PIECE_BYTES", 4_001)
    monkeypatch.setattr(workbook, "_SAMPLE_ROWS", 50)
    chance = np.random.default_rng(0)
    return pd.DataFrame(
        {
            "id": range(900),
            "sex": chance.choice(["f", "m"], 900),
            "weight": chance.integers(50, 99, 900),
            "remark": chance.choice(["", "süß, or not", "two\nlines"], 900),
            "vote": np.sort(chance.integers(1, 4, 900)),
        }
    )


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "cp1252"])
def test_a_long_file_is_streamed(survey, encoding, tmp_path):
    text = "A survey\n\n" + survey.to_csv(index=False, lineterminator="\r\n") + "\nSource: us\n"
    (path := tmp_path / "survey.csv").write_bytes(text.encode(encoding))
    table = read_table(SourceFile.read(str(path)), ReadingOptions(factors="vote,sex"))
    expected = pd.crosstab(survey.vote, survey.sex)[table.levels[1]]
    assert table.entries.tolist() == expected.to_numpy().tolist()
    result = read_columns(SourceFile.read(str(path)), ReadingOptions(), ["weight"])
    assert result.columns["weight"] == survey.weight.tolist()
    with pytest.raises(ahgm.InputError, match=r"too large.*--factors"):
        read_table(SourceFile.read(str(path)), ReadingOptions())


def test_a_long_workbook_is_streamed(survey):
    table, _ = read(styles.excel(survey[:200].drop(columns="weight")), factors="sex,vote")
    assert table.entries.sum() == 200


def test_a_streamed_file_keeps_its_counts_and_its_line_numbers(survey):
    text = survey.drop(columns=["id", "remark"]).rename(columns={"weight": "count"}).to_csv()
    assert read(text, factors="sex,vote")[0].entries.sum() == survey.weight.sum()
    with pytest.raises(ahgm.InputError, match=r"line 902, column 2.*missing"):
        read(text + "900,,70,3\n", factors="sex,vote")
    with pytest.raises(ahgm.InputError, match=r"line 902.*5 cells"):
        read(text + "900,f,m,70,3\n", factors="sex,vote")


def test_a_vast_grid_is_refused_unread():
    with pytest.raises(ahgm.InputError, match="about 1,001 rows and 1,000 columns is too large"):
        read(("7," * 999 + "7\n") * 1000)
