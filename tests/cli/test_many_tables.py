"""`ahgm table --by` and `--cells`."""

import csv
import io
import json

import numpy as np
import pytest
from click.testing import CliRunner
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import ahgm
from ahgm._cli.main import main
from ahgm._cli.many_tables import benjamini_hochberg, holm

EVENTS = "drug,code,a,b,c,d\n=cmd(),007,3,21,18,6\nb,,0,5,0,7\nc,3,9000,1,2,9000\n"
CELLS = ("--cells", "a,b,c,d")
WITHIN_STRATA = "conditional-independence"


def run(text, *options):
    return CliRunner().invoke(main, ["table", "-", *options], text, catch_exceptions=False)


def rows(text, *options):
    return list(csv.DictReader(io.StringIO(run(text, *options).stdout)))


def figures(row, *names):
    return [float(row[name]) for name in names]


def long_file(tables):
    lines = (
        ",".join([*(f"l{level}" for level in index), str(count)])
        for index, count in np.ndenumerate(tables)
    )
    names = ["gene", "site", "arm", "result"] if tables.ndim == 4 else ["gene", "arm", "result"]
    return "\n".join([",".join([*names, "count"]), *lines])


def test_each_row_gets_its_labels_estimate_and_adjusted_pvalues():
    first, empty, extreme = rows(EVENTS, *CELLS)
    wanted = ahgm.odds_ratio([[3, 21], [18, 6]])
    assert (first["drug"], first["code"]) == ("'=cmd()", "007")
    assert figures(first, "odds_ratio", "low", "high", "pvalue") == pytest.approx(
        [wanted.statistic, *wanted.confidence_interval(), wanted.pvalue]
    )
    assert figures(first, "pvalue_bh", "pvalue_holm") == pytest.approx(
        [wanted.pvalue * 3 / 2, wanted.pvalue * 2]
    )
    assert (empty["odds_ratio"], empty["pvalue"]) == ("", "1")
    exponent = ahgm.exact_test([[9000, 1], [2, 9000]]).log_pvalue // np.log(10)
    assert extreme["pvalue"].endswith(f"e{exponent:.0f}")


def test_json_and_an_output_file_hold_the_same_figures(tmp_path):
    path = tmp_path / "results.csv"
    assert run(EVENTS, *CELLS, "-o", str(path)).stdout == ""
    written = next(csv.DictReader(io.StringIO(path.read_text())))
    printed = json.loads(run(EVENTS, *CELLS, "--json").stdout)
    assert printed["labels"]["drug"][0] == "=cmd()"
    assert printed["pvalue_bh"][0] == pytest.approx(float(written["pvalue_bh"]))


@pytest.mark.parametrize(
    ("shape", "options", "single"),
    [
        ((2, 2), [], ahgm.exact_test),
        ((2, 3), [], ahgm.exact_test),
        ((3, 3), ["--statistic", "X2"], lambda t: ahgm.exact_test(t, statistic="X2")),
        ((2, 2), ["--alternative", "less"], lambda t: ahgm.odds_ratio(t, alternative="less")),
        ((2, 3), ["--scores", "0,1,5"], lambda t: ahgm.trend_test(t, (None, [0, 1, 5]))),
        ((2, 3), ["--scores", "ranks"], lambda t: ahgm.trend_test(t, "midranks")),
        ((3, 2, 2), ["--model", WITHIN_STRATA], lambda t: ahgm.exact_test(t, WITHIN_STRATA)),
        ((2, 2, 3), [], lambda t: ahgm.exact_test(t, WITHIN_STRATA)),
    ],
)
def test_each_level_gets_the_test_of_its_own_table(shape, options, single):
    tables = np.random.default_rng(1).integers(0, 7, (3, *shape))
    found = rows(long_file(tables), "--by", "gene", *options)
    assert [row["gene"] for row in found] == ["l0", "l1", "l2"]
    wanted = [single(table).pvalue for table in tables]
    assert [float(row["pvalue"]) for row in found] == pytest.approx(wanted)


def test_a_reference_turns_the_ratio_and_the_sentence_about_it():
    text = long_file(np.array([[[8, 2], [3, 7]]] * 2))
    turned = ("--by", "gene", "--reference", "l0,l1")
    ratio = float(rows(text, "--by", "gene")[0]["odds_ratio"])
    assert float(rows(text, *turned)[0]["odds_ratio"]) == pytest.approx(1 / ratio)
    assert "(l0, l1) × (l1, l0) / " in run(text, *turned).stderr


@pytest.mark.parametrize("alternative", ["two-sided", "less", "greater"])
def test_paired_tables_get_mcnemars_test_and_the_discordant_ratio(alternative):
    text = "a,b,c,d\n1434,18,33,51\n"
    (row,) = rows(text, *CELLS, "--model", "symmetry", "--alternative", alternative)
    binomial = stats.binomtest(18, 51, alternative=alternative)
    low, high = (share / (1 - share) if share < 1 else np.inf for share in binomial.proportion_ci())
    wanted = [18 / 33, low, high, binomial.pvalue]
    assert figures(row, "odds_ratio", "low", "high", "pvalue") == pytest.approx(wanted)


def test_estimates_from_draws_are_marked():
    text = long_file(np.full((2, 3, 3), 4) + np.eye(3, dtype=int) * 2)
    (row, _) = rows(text, "--by", "gene", "--method", "monte-carlo", "--draws", "200")
    assert float(row["standard_error"]) > 0
    assert row["upper_bound"] == "false"


@pytest.mark.parametrize(
    "options",
    [[*CELLS, "--by", "drug"], [*CELLS, "--plot", "a.png"], ["--alternative", "less"]],
)
def test_an_option_without_effect_is_refused(options):
    assert run(EVENTS, *options).exit_code == 2


def test_a_bad_count_is_named_by_its_line():
    with pytest.raises(ahgm.InputError, match="line 3"):
        run(EVENTS.replace("0,5", "0,-5"), *CELLS)


@given(st.lists(st.sampled_from([1e-9, 0.001, 0.01, 0.02, 0.3, 1.0]), min_size=1, max_size=9))
def test_adjustments_follow_their_definitions(pvalues):
    logs, ordered = np.log(pvalues), sorted(pvalues)
    np.testing.assert_allclose(
        np.exp(benjamini_hochberg(logs)), stats.false_discovery_control(pvalues)
    )
    steps = [(p, min(1, (len(ordered) - k) * p)) for k, p in enumerate(ordered)]
    wanted = [max(step for smaller, step in steps if smaller <= p) for p in pvalues]
    np.testing.assert_allclose(np.exp(holm(logs)), wanted)


@pytest.mark.parametrize("alternative", ["two-sided", "greater"])
def test_the_pvalue_beside_a_common_odds_ratio_tests_that_it_is_1(alternative):
    opposed, alike = [[[6, 0], [0, 6]], [[0, 6], [6, 0]]], [[[3, 1], [1, 3]], [[4, 2], [1, 5]]]
    tables = np.array([opposed, alike])
    found = rows(long_file(tables), "--by", "gene", "--alternative", alternative)
    wanted = [ahgm.odds_ratio(table, alternative=alternative).pvalue for table in tables]
    assert [float(row["pvalue"]) for row in found] == pytest.approx(wanted)
