"""What `ahgm table` says about a table, and its picture."""

import json
from itertools import product

import numpy as np
import pytest
from click.testing import CliRunner

import ahgm
from ahgm._base.text import aligned
from ahgm._cli.main import main
from ahgm._pictures.canvas import shorten_labels
from ahgm._report.residuals import standardized_residuals

DOSES = "outcome,none,low,mid,high\ntumour,0,1,3,6\nfree,50,49,47,44\n"
STRATA = np.array([[[5, 2], [3, 7]], [[4, 4], [1, 6]], [[2, 0], [3, 5]]])


def table(text, *options):
    return CliRunner().invoke(
        main, ["table", "-", *map(str, options)], text, catch_exceptions=False
    )


def report(text, *options):
    return json.loads(table(text, "--json", *options).stdout)


def long_form(counts):
    rows = (f"s{k},r{i},c{j},{counts[k, i, j]}" for k, i, j in np.ndindex(counts.shape))
    return "\n".join(["site,arm,result,count", *rows])


def ratios(part):
    return [ratio["odds_ratio"] for ratio in part["estimates"]]


@pytest.mark.parametrize(
    ("shape", "name"),
    [
        *product([(3, 2, 4)], ["independence", "conditional-independence", "no-three-way"]),
        *product([(4, 4)], ["independence", "symmetry", "quasi-symmetry", "quasi-independence"]),
    ],
)
def test_residuals_are_those_of_the_poisson_regression(shape, name):
    counts, means = np.random.default_rng(0).integers(1, 30, (2, *shape))
    weighted = ahgm.model(shape, name) * np.sqrt(means.ravel())
    free = 1 - (np.linalg.pinv(weighted) @ weighted).diagonal().reshape(shape)
    wanted = (counts - means) / np.sqrt(means * np.where(free > 1e-9, free, np.nan))
    np.testing.assert_allclose(
        standardized_residuals(counts, means * 1.0, name, ahgm.Budget()), wanted
    )


def test_residuals_of_a_two_way_table_are_those_of_r():
    residuals = report("762,327,468\n484,239,477")["residuals"]  # chisq.test(...)$stdres
    assert residuals[0] == pytest.approx([4.5020535, 0.6994517, -5.3159455])


def test_three_factors_get_the_tests_that_bear_on_their_odds_ratio():
    result = report(long_form(STRATA))
    for key, name in (
        ("test", "independence"),
        ("conditional_independence", "conditional-independence"),
        ("common_odds_ratio", "no-three-way"),
    ):
        assert result[key]["pvalue"] == pytest.approx(ahgm.exact_test(STRATA, name, rng=0).pvalue)
    first, second, _ = (ahgm.odds_ratio(stratum).statistic for stratum in STRATA)
    assert ratios(result["strata"]) == pytest.approx([first, second, "inf"])
    assert table(long_form(STRATA), "--model", "no-three-way").stdout.count("Test of") == 2


def test_a_reference_turns_the_odds_ratios():
    wide = np.array([[[5, 2, 4], [3, 7, 2]], [[4, 4, 3], [1, 6, 5]]])
    for counts in (STRATA, wide):
        plain, turned = report(long_form(counts)), report(long_form(counts), "--reference", "c1")
        assert turned["odds_ratios"]["reference"] == {"row": "r0", "column": "c1"}
        for part in ("odds_ratios", "strata"):
            assert ratios(turned[part])[0] == pytest.approx(1 / ratios(plain[part])[0])
    with pytest.raises(ahgm.InputError, match="rows r0, r1 and the columns c0, c1"):
        table(long_form(STRATA), "--reference", "r0,c7")


@pytest.mark.parametrize(
    "options",
    [
        ["0,1,2,3"],
        ["equal"],
        ["columns=1,1.5,2,2.5"],
        ["0,1", "--scores", "0,2,4,6"],
        ["1,0;equal"],
    ],
)
def test_scores_give_the_trend_test(options):
    assert report(DOSES, "--scores", *options)["trend"]["pvalue"] == pytest.approx(0.00443286902)


def test_scores_by_rank_by_label_and_of_the_wrong_length():
    assert report(DOSES, "--scores", "ranks")["trend"]["scores"][1] == [25.5, 75.5, 125.5, 175.5]
    numbered = DOSES.replace("none,low,mid,high", "0,5,10,50")
    assert report(numbered, "--header", "--scores", "labels")["trend"]["scores"][1] == [
        0,
        5,
        10,
        50,
    ]
    with pytest.raises(ahgm.InputError, match="neither the 2 rows nor the 4 columns"):
        table(DOSES, "--scores", "1,2,3")


def test_mcnemar():
    assert report("1434,18\n33,51", "--model", "symmetry")["test"]["pvalue"] == pytest.approx(
        0.0488738923
    )


def test_a_floor_is_called_an_upper_bound():
    text = str((30 + 60 * np.eye(6, dtype=int)).tolist())  # too large to be summed instead
    options = ("--method", "monte-carlo", "--draws", 1)
    assert report(text, *options)["test"]["upper_bound"]
    assert "at most" in table(text, *options).stdout


def test_wide_characters_align():
    assert (
        aligned([["東京", 1], ["Rome", 22], ["e\u0301", 3]]) == "東京   1\nRome  22\ne\u0301      3"
    )


def test_long_labels_stay_distinct():
    stem = "Patients who were treated with the {} regimen in the {} period of the trial"
    labels = [stem.format(*words) for words in product(("old", "new"), ("first", "last"))]
    short = shorten_labels(labels)
    assert len(set(short)) == 4
    assert max(map(len, short)) < 35


def test_a_script_without_a_font_gets_a_warning(tmp_path):
    done = table(DOSES.replace("free", "\U00016fe4\U00018b00"), "--plot", tmp_path / "a.png")
    fonts = pytest.importorskip("matplotlib.font_manager")
    if not any("Khitan" in path for path in fonts.findSystemFonts()):
        assert "no installed font" in done.stderr
    assert table(DOSES.replace("free", "свободен"), "--plot", tmp_path / "b.png").stderr == ""
