"""`crosstab` and `Table`: users' rows become the right counts, from every kind of frame."""

import json
import pickle
from collections import Counter

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ahgm

pytestmark = pytest.mark.filterwarnings("error::ahgm.ReadingWarning")

KINDS = {
    "mapping": dict,
    "pandas": pd.DataFrame,
    "polars": pl.DataFrame,
    "lazy polars": pl.LazyFrame,
    "arrow": pa.table,
    "arrow batch": pa.record_batch,
}
DATA = {"arm": ["drug", "Placebo", "drug", "drug"], "dose": [10, 2, 2, 10], "k": [3, 4, 5, 6]}
every_kind = pytest.mark.parametrize("make", KINDS.values(), ids=KINDS)


@every_kind
@settings(max_examples=8, deadline=None, derandomize=True)
@given(
    st.lists(st.tuples(st.sampled_from("abc"), st.integers(0, 2), st.integers(0, 9)), min_size=1)
)
def test_counts_are_those_of_a_naive_tally(make, rows):
    data = make(dict(zip("xyw", map(list, zip(*rows, strict=True)), strict=True)))
    tally = Counter()
    for x, y, w in rows:
        tally[y, x] += w
    table = ahgm.crosstab(data, ["y", "x"], count="w")
    assert table.labels == [sorted({row[k] for row in rows}) for k in (1, 0)]
    assert table.counts.tolist() == [
        [tally[y, x] for x in table.labels[1]] for y in table.labels[0]
    ]


@pytest.mark.parametrize("column", [list, np.array, pd.Series, pl.Series, pa.array, pd.Categorical])
def test_columns_come_without_a_frame(column):
    arm, dose = column(DATA["arm"]), column(DATA["dose"])
    assert ahgm.crosstab([arm, dose]) == ahgm.crosstab(arm, dose)
    table = ahgm.crosstab([DATA["arm"], dose], count=column(DATA["k"]))
    assert table.counts.tolist() == [[5, 9], [4, 0]]
    assert table.labels == [["drug", "Placebo"], [2, 10]]


def test_counts_with_a_multiindex_become_a_table():
    frame = pd.DataFrame(DATA)
    expected = ahgm.crosstab(frame, ["arm", "dose"])
    assert ahgm.crosstab(frame.value_counts(["arm", "dose"])) == expected
    assert ahgm.crosstab(expected.to_frame()["count"]) == expected
    assert ahgm.crosstab(expected.to_frame(), ["arm", "dose"], "count") == expected
    indexed = frame.set_index(["k", "arm"], drop=False)
    assert ahgm.crosstab(indexed.dose, indexed.arm) == expected.margin("dose", "arm")
    assert ahgm.crosstab(expected, "dose") == expected.margin("dose")


GRADES, SCALE = ["high", "low", None, "high"], ["low", "mid", "high"]


@pytest.mark.parametrize(
    "data",
    [
        pd.DataFrame({"grade": pd.Categorical(GRADES, SCALE)}),
        {"grade": pd.Categorical(GRADES, SCALE)},
        pl.DataFrame({"grade": pl.Series(GRADES, dtype=pl.Enum(SCALE))}),
        pa.table({"grade": pa.DictionaryArray.from_arrays([2, 0, None, 2], SCALE)}),
    ],
)
def test_a_categorical_keeps_its_order_and_its_unused_levels(data):
    with pytest.warns(ahgm.ReadingWarning, match="1 of 4"):
        table = ahgm.crosstab(data, "grade")
    assert (table.labels, table.counts.tolist()) == ([SCALE], [1, 0, 2])


def test_a_factor_without_a_name_is_counted_from_1():
    with pytest.warns(ahgm.ReadingWarning, match="missing factor 2 of 2"):
        ahgm.crosstab([1, 2, 1], [1, 2, None])


@every_kind
def test_missing_values_are_left_out_openly(make):
    data = {"a": ["x", None, "y", " ", "y"], "b": [1, 2, 2, 1, None], "n": [1, 2, 3, 4, 5]}
    with pytest.warns(ahgm.ReadingWarning, match="11 of 15 observations: missing a, b") as caught:
        table = ahgm.crosstab(make(data), count="n")
    assert caught[0].filename == __file__
    assert table.notes == [str(caught[0].message)]
    assert (str(table.labels), table.counts.tolist()) == ("[['x', 'y'], [1, 2]]", [[1, 0], [0, 3]])


@every_kind
def test_sums_past_64_bits_are_exact(make):
    table = ahgm.crosstab(make({"a": ["x"] * 3, "n": [2**62 + 1] * 3}), "a", "n")
    assert table.counts.tolist() == [3 * 2**62 + 3]


@every_kind
@pytest.mark.parametrize(
    ("count", "cause"), [(-1.0, "negative"), (0.5, "integer"), (None, "missing")]
)
def test_a_bad_count_is_named(make, count, cause):
    with pytest.raises(ahgm.InputError, match=rf"n of \(y\) .*{cause}"):
        ahgm.crosstab(make({"a": ["x", "y"], "n": [1.0, count]}), "a", "n")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((DATA, ["arm", "does"]), "use one of arm, dose, k"),
        ((DATA, ["arm", "arm"]), "only once"),
        ((DATA, ["arm", "k"], "k"), "only once"),
        ((DATA, []), "at least one factor"),
        (({"a": [1, 2], "b": [1]},), "'a' has 2 rows, but 'b' has 1"),
        (({"a": []},), "no rows"),
        (({"a": [None]},), "every row has a missing value"),
        (({"a": [[1], [2]]},), "single value"),
        (([("a", "x"), ("a", "y"), ("b", "x")],), "list of rows"),
        (([{"a": 1}], "a"), "list of rows"),
        (("data.csv", ["a"]), "is no column"),
        ((pd.Series([1, 2]), pd.Series([1, 2], [1, 0])), "different indexes"),
        ((dict.fromkeys("abc", range(300)),), "300×300×300"),
    ],
)
def test_bad_input_is_explained(arguments, message):
    with pytest.raises(ahgm.InputError, match=message):
        ahgm.crosstab(*arguments)


@pytest.mark.parametrize("name", ["Freq", "Anzahl"])
def test_a_forgotten_count_is_pointed_out(name):
    data = {"a": list("xxyy"), "b": list("uvuv"), name: [5, 1, 2, 7]}
    with pytest.warns(ahgm.ReadingWarning, match=f"count='{name}'"):
        ahgm.crosstab(data, ["a", "b"])


def test_totals_among_the_rows_are_pointed_out():
    data = {"a": ["x", "y", "All"] * 2, "b": list("uuuvvv"), "n": [1, 2, 3, 4, 5, 9]}
    with pytest.warns(ahgm.ReadingWarning, match="'All' is the sum"):
        ahgm.crosstab(data, count="n")


def test_a_table_is_a_value_with_margins():
    counts = np.arange(12).reshape(2, 3, 2)
    table = ahgm.Table(counts, list("abc"), [["p", "q"], [1, 2, 3], ["no", "yes"]])
    np.asarray(table)[:] = table.counts[:] = 0
    assert np.array_equal(table, counts)
    assert pickle.loads(pickle.dumps(table)) == table
    assert ahgm.Table(**json.loads(json.dumps(table.to_dict()))) == table
    margin = table.margin("c", 0)
    assert (margin.factors, margin.counts.tolist()) == (["c", "a"], counts.sum(1).T.tolist())
    assert table.to_frame().loc[("q", 2, "yes"), "count"] == counts[1, 1, 1]
    with pytest.raises(ahgm.InputError, match="levels of each axis"):
        ahgm.Table(counts, labels=[["p"]])
