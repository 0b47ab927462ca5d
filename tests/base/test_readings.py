"""The tables of other libraries are read by their labels, and likely misreadings get a warning."""

import re
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr

import ahgm
from ahgm._base.counts import Counts

pytestmark = pytest.mark.filterwarnings("error::ahgm.ReadingWarning")

COUNTS = [[8, 0], [1, 5]]
FRAME = pd.DataFrame(COUNTS, ["drug", "placebo"], ["cured", "ill"])
NAMED = FRAME.rename_axis(index="arm", columns="state")
CODES = {"x": [0, 0, 1, 1], "y": [0, 1, 0, 1], "n": [12, 5, 7, 9]}
SUBJECTS = {"x": [0, 1, 1] * 20, "y": [0, 0, 1, 1, 1] * 12}


def read(table):
    return Counts.checked(table, "table").array().tolist()


@pytest.mark.parametrize(
    "table",
    [
        ahgm.Table(NAMED),
        xr.DataArray(NAMED),
        pl.from_pandas(NAMED.reset_index()),
        pa.Table.from_pandas(NAMED.reset_index()),
        [FRAME.loc["drug"], FRAME.loc["placebo"][::-1]],
    ],
)
def test_tables_of_any_library_keep_their_labels(table):
    assert ahgm.exact_test(table).pvalue == ahgm.exact_test(COUNTS).pvalue
    assert ahgm.Table(table).labels[1] == ["cured", "ill"]
    assert "column cured" in repr(ahgm.cmle(table))


def test_tables_of_statsmodels_come_without_its_halves():
    tables = pytest.importorskip("statsmodels.stats.contingency_tables")
    assert ahgm.Table(tables.Table(FRAME)) == ahgm.Table(FRAME)
    assert read(tables.Table2x2(np.array(COUNTS))) == COUNTS
    strata = [COUNTS, [[1, 2], [3, 4]], [[5, 6], [7, 8]]]
    assert read(tables.StratifiedTable(strata, shift_zeros=True)) == strata


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (FRAME, FRAME.iloc[::-1]),
        (FRAME, FRAME.iloc[::-1, ::-1].T),
        (NAMED, xr.DataArray(NAMED.T)),
        (ahgm.Table(NAMED), ahgm.Table(NAMED.iloc[:, ::-1])),
        (pd.DataFrame(COUNTS), pd.DataFrame(COUNTS).iloc[::-1]),
        (COUNTS, FRAME),
        (FRAME.set_axis([1.0, None]), FRAME.set_axis([1.0, None]).iloc[::-1]),
        (pd.DataFrame(COUNTS), pd.DataFrame(COUNTS, [2, 3])),
        (pd.concat({"a": FRAME}), pd.concat({"b": FRAME.iloc[::-1]})),
    ],
)
def test_strata_are_aligned_by_label(first, second):
    assert read([first, second]) == read({"one": first, "two": second}) == [COUNTS, COUNTS]


def test_every_function_gets_aligned_strata():
    table, plain = FRAME + 1, [np.add(COUNTS, 1)] * 2
    strata = [table, table.iloc[::-1]]
    assert ahgm.odds_ratio(strata).statistic == ahgm.odds_ratio(plain).statistic
    assert ahgm.trend_test(strata).pvalue == ahgm.trend_test(plain).pvalue
    assert np.array_equal(ahgm.cmle(strata).weights, ahgm.cmle(plain).weights)


def test_a_level_that_a_stratum_lacks_has_counts_of_0():
    assert read([FRAME[["ill"]], FRAME]) == [[[0, 0], [0, 5]], COUNTS]
    with pytest.raises(ahgm.InputError, match="ragged"):
        read([pd.DataFrame(COUNTS), pd.DataFrame(COUNTS[:1])])


def test_strata_with_other_labels_are_matched_by_position_openly():
    with pytest.warns(ahgm.ReadingWarning, match="by position"):
        assert read([FRAME, FRAME.rename({"drug": "pill"})]) == [COUNTS, COUNTS]


@pytest.mark.parametrize(
    ("data", "counts"),
    [
        (pd.DataFrame(CODES), [[12, 5], [7, 9]]),
        (pl.DataFrame(CODES), [[12, 5], [7, 9]]),
        (pd.DataFrame(CODES)[["n", "x", "y"]].set_axis(list("wab"), axis=1), [[12, 5], [7, 9]]),
        (pd.DataFrame(CODES).to_numpy(), [[12, 5], [7, 9]]),
        (pd.DataFrame(SUBJECTS), [[8, 12], [16, 24]]),
        (pd.DataFrame(SUBJECTS).astype(bool).assign(age=range(60)), [[8, 12], [16, 24]]),
        (pd.DataFrame(SUBJECTS).to_numpy(), [[8, 12], [16, 24]]),
    ],
)
def test_rows_of_data_get_a_call_that_works(data, counts):
    with pytest.warns(ahgm.ReadingWarning) as caught:
        assert read(data) == np.asarray(data).tolist()
    call = re.search(r"use (ahgm.crosstab\(.*?\))\. ", str(caught[0].message))[1]
    assert eval(call).counts.tolist() == counts
    assert read(ahgm.Table(data)) == np.asarray(data).tolist()


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"dose": [0, 5, 20], "dead": [1, 4, 9], "alive": [9, 6, 1]}, "labels of its rows"),
        ({"cyl": [6, 4, 8], "0": [1, 4, 9], "1": [9, 6, 1]}, "labels of its rows"),
        ({"cases": [3, 9], "total": [20, 21]}, "total of each row"),
        ({"sum": [3, 9], "count": [20, 21]}, "total of each row"),
        ({"dead": [3, 9], "tested": [20, 21]}, "total of each row"),
        ({"a": [3, 9, 12], "b": [8, 2, 10], "Summe": [11, 11, 22]}, "is the sum"),
    ],
)
def test_columns_that_are_no_outcomes_are_pointed_out(columns, message):
    index = ["x", "y", "Summe"] if "Summe" in columns else None
    with pytest.warns(ahgm.ReadingWarning, match=message):
        read(pd.DataFrame(columns, index))


@pytest.mark.parametrize("make", [dict, pd.DataFrame, pl.DataFrame, pa.table])
def test_rows_of_text_are_refused_with_the_way_out(make):
    with pytest.raises(ahgm.InputError, match="crosstab"):
        ahgm.exact_test(make({"arm": ["a", "a", "b"], "cured": ["no", "yes", "no"]}))


@pytest.mark.parametrize(
    "columns",
    [
        {"yes": [10, 20, 30, 40], "no": [4, 2, 6, 1], "maybe": [3, 3, 1, 2]},
        {"A": [5, 6, 7, 8], "B": [2, 4, 1, 3], "C": [1, 1, 3, 2]},
        {"red": [10, 20, 30, 40], "blue": [40, 30, 20, 10], "grey": [5, 5, 5, 5]},
        {"controls": [3, 9], "patients": [20, 21]},
    ],
)
def test_names_and_made_up_counts_raise_no_alarm(columns):
    assert read(pd.DataFrame(columns)) == np.transpose(list(columns.values())).tolist()


def test_ordinary_tables_raise_no_alarm():
    rng, alarms = np.random.default_rng(0), 0
    for _ in range(400):
        counts = rng.poisson(rng.choice([2, 5, 30]), rng.integers(2, (13, 6)))
        names = list("abcde")[: counts.shape[1]]
        read(counts)
        read(pd.DataFrame(counts, [f"row {k}" for k in range(len(counts))], names))
        with warnings.catch_warnings(record=True, action="always") as caught:
            read(pd.DataFrame(counts, columns=names))
        alarms += len(caught)
    assert alarms <= 2  # without row labels, small counts can fall as codes do


def test_paired_levels_in_another_order_are_pointed_out():
    table = pd.DataFrame([[9, 2], [7, 4]], ["yes", "no"], ["no", "yes"])
    with pytest.warns(ahgm.ReadingWarning, match="one order"):
        ahgm.exact_test(table, "symmetry")


def test_labelled_margins_and_points_must_keep_their_order():
    table = ahgm.Table(NAMED)
    law = ahgm.two_way(table.margin("arm"), table.margin("state"))
    assert law.pmf(table) == law.pmf(COUNTS)
    with pytest.raises(ahgm.InputError, match="another order"):
        law.pmf(xr.DataArray(NAMED.iloc[::-1]))


DOSES = pd.DataFrame([[9, 1], [6, 4], [2, 8]], ["low", "medium", "high"], ["well", "ill"])


def test_a_multiindex_in_a_trend_gets_a_call_that_works():
    table = pd.concat({"men": DOSES, "women": DOSES + 1})
    with pytest.warns(ahgm.ReadingWarning, match=r"ahgm\.crosstab\(table\.stack\(\)\)"):
        ahgm.trend_test(table)
    by_strata = ahgm.trend_test(ahgm.crosstab(table.stack()))
    assert by_strata.pvalue == pytest.approx(ahgm.trend_test([DOSES, DOSES + 1]).pvalue)


@pytest.mark.parametrize("labels", [DOSES.index, ["2 mg", "5 mg", "10 mg"]])
def test_scrambled_levels_in_a_trend_are_pointed_out(labels):
    table = DOSES.set_axis(labels)
    with pytest.warns(ahgm.ReadingWarning, match="scored in the order"):
        ahgm.trend_test(table.sort_index())
    scored = ahgm.trend_test(table.sort_index(), ([2, 0, 1], None))
    assert scored.pvalue == pytest.approx(ahgm.trend_test(table).pvalue)


def test_labelled_scores_and_weights_must_keep_their_order():
    with pytest.raises(ahgm.InputError, match="another order"):
        ahgm.trend_test(DOSES, (pd.Series([2, 1, 0], DOSES.index[::-1]), None))
    with pytest.raises(ahgm.InputError, match="another order"):
        ahgm.exact_test(ahgm.Table(DOSES), weights=DOSES.iloc[::-1])
