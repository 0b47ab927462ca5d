"""Batches of tables: they give what single calls give, and they are checked and run as jobs."""

import copy
import json
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from problems import seeded

import ahgm
from ahgm._base.jobs import Job
from ahgm._inference.batches import as_counts
from ahgm._inference.goodness_of_fit.planner import GoodnessOfFit, _exact_pvalue
from ahgm._inference.small_tables import costs
from ahgm._inference.trend.planner import Trend

TABLES = np.random.default_rng(0).poisson(4, (6, 2, 2))
HAIR_AND_EYES = [[68, 20, 15, 5], [119, 84, 54, 29], [26, 17, 14, 14], [7, 94, 10, 16]]
SIDES = ("two-sided", "less", "greater")


def random_tables(chance, count, shape, scales):
    """Tables of mixed sizes, half of them near independence."""
    rng, tables = np.random.default_rng(chance.randrange(2**32)), []
    for _ in range(count):
        means = rng.random(shape) if chance.random() < 0.5 else np.ones(shape)
        tables.append(rng.poisson(chance.choice(scales) * means))
    return np.array(tables)


def assert_same(batch, singles, *names):
    for name in names:
        wanted = [getattr(single, name) for single in singles]
        np.testing.assert_allclose(getattr(batch, name), wanted, 1e-10, 1e-10, err_msg=name)


def assert_logs(batch, pvalues):
    found = np.transpose([batch.log_pvalue, batch.log_mid_pvalue])
    np.testing.assert_allclose(found, [pvalue[:2] for pvalue in pvalues], 1e-10, 1e-10)


@seeded
def test_one_free_count_at_any_size(chance):
    shape, *model = chance.choice(
        [
            ((2, 2),),
            ((2, 2), "symmetry"),
            ((2, 2), "hardy-weinberg"),
            ((3,), "hardy-weinberg"),
            ((2,), [[1, 1]], [1, 2]),
            ((2, 2, 2), "no-three-way"),
        ]
    )
    tables = random_tables(chance, 5, shape, [0.5, 3, 30, 3000, 10**6, 10**10, 2**46])
    keywords = {"statistic": chance.choice(["probability", "G2", "X2"])}
    keywords["alternative"] = chance.choice([*SIDES, "two-sided", "two-sided"])
    batch = ahgm.exact_test(
        tables.repeat(40, axis=0), *model, axis=range(1, tables.ndim), **keywords
    )
    singles = [ahgm.exact_test(table, *model, **keywords) for table in tables]
    assert_same(batch, np.repeat(singles, 40), "log_pvalue", "log_mid_pvalue")


@seeded
def test_exact_tests_agree_with_the_network(chance):
    shape, model, scales = chance.choice(
        [
            ((2, 2), "independence", [0.5, 3, 300]),
            ((2, 2), "symmetry", [0.5, 3, 300]),
            ((2, 2), "hardy-weinberg", [0.5, 3, 300]),
            ((2, 3), "independence", [0.5, 3, 20, 200]),
            ((4, 2), "independence", [0.5, 3, 20]),
            ((3, 3), "independence", [0.5, 3, 9]),
            ((2, 7), "independence", [0.5, 2]),
            ((4, 4), "independence", [0.3, 1.5]),
        ]
    )
    tables = random_tables(chance, 3, shape, scales)
    statistic = chance.choice(["probability", "probability", "G2", "X2"])
    batch = ahgm.exact_test(tables, model, statistic=statistic, axis=(1, 2))
    test = GoodnessOfFit(shape, model, None, statistic, "two-sided", "exact", None)
    nulls = [test.null(as_counts(table), Job()) for table in tables]
    fixed = 0, np.log(0.5)
    summed = [
        _exact_pvalue(n, True, Job())[0] if len(n.statistic.observed) else fixed for n in nulls
    ]
    assert_logs(batch, summed)
    np.testing.assert_allclose(batch.expected.reshape(3, -1), [null.expected for null in nulls])
    for position, null in enumerate(nulls):
        if statistic != "probability" and len(null.statistic.observed):
            assert batch.statistic[position] == pytest.approx(null.statistic.value, abs=1e-9)


@seeded
def test_trends_agree_with_the_shift_algorithm(chance):
    shape, scales = chance.choice(
        [((2, 2), [1, 50]), ((2, 3), [0.5, 3, 60]), ((4, 2), [0.5, 4]), ((3, 3), [0.5, 2])]
    )
    tables, alternative = random_tables(chance, 3, shape, scales), chance.choice(SIDES)
    scores = [
        chance.choice(
            [
                None,
                "midranks",
                [chance.randrange(-2, 3) / 3 for _ in range(side)],
                np.log(np.arange(side) + 2),
            ]
        )
        for side in shape
    ]
    batch = ahgm.trend_test(tables, scores, alternative, axis=(1, 2))
    test = Trend.checked(scores, shape, alternative, "exact", None)
    assert_logs(batch, [test.pvalue_alone(as_counts(table), None, Job()) for table in tables])
    singles = [ahgm.trend_test(table, scores, alternative) for table in tables]
    assert_same(batch, singles, "log_pvalue", "statistic", "mean", "z")


@pytest.mark.parametrize("function", [ahgm.exact_test, ahgm.trend_test])
@pytest.mark.parametrize("shape", [(2, 4), (2, 5), (3, 3), (3, 4)])
def test_the_two_methods_for_small_tables_agree(function, shape, monkeypatch):
    tables = np.random.default_rng(1).poisson(12 / np.prod(shape) + 0.5, (150, *shape))
    monkeypatch.setattr(costs, "ALONE", 10)
    with monkeypatch.context() as patched:
        patched.setattr(costs, "LINE", 1e3)
        by_halves = function(tables, axis=(1, 2))
    monkeypatch.setattr(costs, "SPLIT", 1e3)
    by_partial_tables = function(tables, axis=(1, 2))
    assert_logs(
        by_halves, np.transpose([by_partial_tables.log_pvalue, by_partial_tables.log_mid_pvalue])
    )


@seeded
def test_odds_ratios_at_any_size_and_with_strata(chance):
    shape, scales = chance.choice([((2, 2), [0.5, 5, 3000, 10**9, 2**49]), ((2, 2, 2), [0.5, 9])])
    tables = random_tables(chance, 3, shape, scales)
    keywords = {
        "alternative": chance.choice(SIDES),
        "method": chance.choice(["probability", "central"]),
    }
    batch = ahgm.odds_ratio(tables, axis=range(1, tables.ndim), **keywords)
    singles = [ahgm.odds_ratio(table, **keywords) for table in tables]
    assert_same(
        batch, singles, "statistic", "median_unbiased_estimate", "log_pvalue", "log_mid_pvalue"
    )
    wanted = [single.confidence_interval(0.9) for single in singles]
    np.testing.assert_allclose(np.transpose(batch.confidence_interval(0.9)), wanted, rtol=1e-10)


def test_a_pvalue_below_the_range_of_floats():
    tables = [[[900, 0, 1], [0, 800, 700]], [[900, 1, 1], [0, 0, 1500]]]
    test = GoodnessOfFit((2, 3), "independence", None, "probability", "two-sided", "exact", None)
    batch = ahgm.exact_test(tables, axis=(1, 2))
    assert_logs(batch, [test.pvalue_alone(as_counts(np.array(t)), None, Job()) for t in tables])
    assert_same(
        ahgm.trend_test(tables, axis=(1, 2)), list(map(ahgm.trend_test, tables)), "log_pvalue"
    )
    assert batch.log_pvalue.max() < -1000


def test_any_axes_make_the_table_in_the_order_given():
    stack = np.random.default_rng(2).poisson(3, (3, 4, 2, 5))
    result = ahgm.exact_test(stack, axis=(2, 0), statistic="X2")
    single = ahgm.exact_test(stack[:, 3, :, 1].T, statistic="X2")
    assert result.pvalue.shape == result.method.shape == result.statistic.shape == (4, 5)
    assert result.pvalue[3, 1] == pytest.approx(single.pvalue)
    np.testing.assert_allclose(result.expected[:, 3, :, 1].T, single.expected)
    assert result.to_frame().loc[(3, 1), "statistic"] == pytest.approx(single.statistic)


@pytest.mark.parametrize("function", [ahgm.exact_test, ahgm.odds_ratio, ahgm.trend_test])
def test_results_of_no_table_one_table_and_many(function):
    for tables, shape in ((TABLES[:0], (0,)), (TABLES[0], ()), (TABLES.repeat(2, 0), (12,))):
        with ThreadPoolExecutor(2) as executor:
            result = function(tables, axis=(-2, -1), executor=executor)
            assert result.pvalue.shape == result.log_mid_pvalue.shape == shape
            assert len(result.to_frame()) == np.prod(shape)
            assert np.shape(json.loads(json.dumps(result.to_dict()))["pvalue"]) == shape
        assert f"{np.prod(shape, dtype=int)} table" in result._repr_html_()
        assert str(pickle.loads(pickle.dumps(result))) == str(copy.deepcopy(result)) == str(result)


def test_labels_name_the_rows_of_the_frame():
    markers = pd.DataFrame([[83, 49, 18], [5, 40, 3]], ["rs1", "rs2"], ["AA", "AB", "BB"])
    frame = ahgm.exact_test(markers, "hardy-weinberg", axis=1).to_frame()
    assert frame.loc["rs2", "pvalue"] == ahgm.exact_test([[5], [40, 3]], "hardy-weinberg").pvalue
    with pytest.raises(ahgm.InputError, match=r"table\[1, 0\] \(rs2, AA\) is -5"):
        ahgm.exact_test(markers.replace(5, -5), "hardy-weinberg", axis=1)


def test_a_result_does_not_follow_later_changes_of_its_input():
    tables = TABLES.astype(np.uint8)
    result = ahgm.odds_ratio(tables, axis=(1, 2))
    tables[:] = 1
    np.testing.assert_array_equal(result.statistic, ahgm.odds_ratio(TABLES, axis=(1, 2)).statistic)


def test_a_hard_table_falls_back_with_a_seed_of_its_own():
    tables, seen = [np.eye(4, dtype=int), HAIR_AND_EYES, np.ones((4, 4), int)], []
    keywords = {"axis": (1, 2), "draws": 2000, "rng": 5}
    result = ahgm.trend_test(np.multiply(tables, [[[1]], [[50]], [[1]]]), **keywords)
    assert result.method.tolist() == ["exact", "monte-carlo", "exact"]
    assert (result.relative_error > 0).tolist() == [False, True, False]
    keywords["method"] = "monte-carlo"
    drawn = ahgm.exact_test(TABLES, progress=lambda *pair: seen.append(pair), **keywords)
    with ThreadPoolExecutor(2) as executor:
        assert (ahgm.exact_test(TABLES, executor=executor, **keywords).pvalue == drawn.pvalue).all()
    assert seen[-2:] == [(5, 6), (6, 6)]
    twins = ahgm.exact_test([[[9, 3], [4, 7]]] * 4, **keywords)
    assert len(set(twins.pvalue)) > 1


def test_the_budget_refuses_a_batch_and_names_a_table_past_it():
    with pytest.raises(ahgm.BudgetError, match="600,000 tables"):
        ahgm.exact_test(TABLES.repeat(10**5, axis=0), axis=(1, 2), budget=ahgm.Budget(0.001))
    tables = [np.eye(4, dtype=int), HAIR_AND_EYES]
    with pytest.raises(ahgm.BudgetError, match=r"At table\[1, :, :\]"):
        ahgm.exact_test(tables, method="exact", axis=(1, 2), budget=ahgm.Budget(0.2))


@pytest.mark.parametrize(
    ("entry", "cause"),
    [
        (-1, "is -1, which is negative"),
        (2.5, "is 2.5, which is not an integer"),
        (np.nan, r"is missing \(NaN\)"),
        (np.inf, "is infinite"),
        (None, "is missing"),
        ("x", "is 'x', which is no number"),
        (2**50 + 1, r"is past 2\^50"),
        (10**400, r"is past 2\^50"),
    ],
)
def test_a_bad_entry_is_named(entry, cause):
    tables = TABLES.tolist()
    tables[4][1][0] = entry
    with pytest.raises(ahgm.InputError, match=rf"table\[4, 1, 0\] {cause}"):
        ahgm.odds_ratio(tables, axis=(1, 2))


@pytest.mark.parametrize(
    ("tables", "keywords", "cause"),
    [
        (TABLES, {"axis": (1, 3)}, "table has 3 axes"),
        (TABLES, {"axis": (1, -2)}, "each axis of a table once"),
        (TABLES, {"axis": 1}, "needs a model"),
        (TABLES, {"axis": (0, 1), "alternative": "less"}, "one free count"),
        (
            TABLES,
            {"axis": (1, 2), "weights": [1, 0, 1, 1]},
            r"table\[1, :, :\] has a count in a cell",
        ),
        (
            np.ma.masked_equal([[[1, 2], [3, 4]]], 3),
            {"axis": (1, 2)},
            r"table\[0, 1, 0\] is missing",
        ),
        ([[[1, 2], [3, 4]], [[1, 2]]], {"axis": (1, 2)}, "ragged"),
        ([[[1, 2], [3, 4]], [[2**49] * 2] * 2], {"axis": (1, 2)}, r"table\[1, :, :\] has a total"),
    ],
)
def test_bad_arguments(tables, keywords, cause):
    with pytest.raises(ahgm.InputError, match=cause):
        ahgm.exact_test(tables, **keywords)


def test_a_network_past_its_memory_is_taken_in_parts_or_left_to_single_calls(monkeypatch):
    tables = np.random.default_rng(3).poisson([[[0.3]], [[0.3]], [[3]]] * 3, (9, 3, 4))
    whole = ahgm.exact_test(tables, statistic="G2", axis=(1, 2))
    monkeypatch.setattr("ahgm._inference.small_tables.halves._MOST_BYTES", 2e4)
    test = GoodnessOfFit((3, 4), "independence", None, "G2", "two-sided", "auto", None)
    assert np.isnan(test.log_pvalues_together(tables)[0]).tolist() == [False, False, True] * 3
    in_parts = ahgm.exact_test(tables, statistic="G2", axis=(1, 2))
    np.testing.assert_allclose(in_parts.log_mid_pvalue, whole.log_mid_pvalue, atol=1e-12)


def test_a_trend_in_3_by_3_is_exact_for_hundreds_of_counts(monkeypatch):
    assert ahgm.trend_test([[60, 66, 70], [65, 71, 62], [69, 64, 73]]).method == "exact"
    table = [[30, 21, 12], [18, 25, 20], [9, 22, 31]]
    found = ahgm.trend_test(table).pvalue
    monkeypatch.setattr("ahgm._inference.small_tables.costs.ALONE", 0)
    assert found == pytest.approx(ahgm.trend_test(table, method="exact").pvalue, rel=1e-9)
