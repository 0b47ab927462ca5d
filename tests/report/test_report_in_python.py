"""`ahgm.report`: what it leads with, which way its sentences run, and its page and picture."""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import ahgm
from ahgm._cli.main import main
from ahgm._report.reference import finite_ratio_counts

ADMISSIONS = Path(__file__).parents[2] / "examples" / "admissions.csv"
TRIAL = ahgm.Table([[8, 2], [3, 7]], ["arm", "result"], [["placebo", "drug"], ["ill", "well"]])
DOSES = ahgm.Table(
    [[0, 20], [0, 18], [6, 14], [11, 9], [20, 0]],
    ["dose", ""],
    [[0, 1, 2, 4, 8], ["dead", "alive"]],
)


@pytest.fixture(scope="module")
def berkeley():
    return ahgm.report(ahgm.read_table(ADMISSIONS))


def titles(report):
    return [paragraph.splitlines()[0] for paragraph in str(report).split("\n\n")]


def test_the_command_prints_the_same_report(berkeley):
    text, printed = (
        CliRunner().invoke(main, ["table", str(ADMISSIONS), *flags]).stdout
        for flags in ([], ["--json"])
    )
    assert text == f"{berkeley}\n"
    assert json.loads(printed) == berkeley.to_dict()


def test_strata_lead_with_the_question_within_them(berkeley):
    tests = [title for title in titles(berkeley) if "est " in title]
    assert tests[0].startswith("Cochran–Mantel–Haenszel test")
    assert tests[-1].startswith("Test of mutual independence")
    # mantelhaen.test(UCBAdmissions, correct = FALSE) in R
    assert berkeley.to_dict()["cochran_mantel_haenszel"]["statistic"] == pytest.approx(1.5246067)


def test_a_common_odds_ratio_is_doubted_where_the_strata_differ(berkeley):
    assert "finds that the strata differ" in str(berkeley)
    assert "finds that the strata differ" not in str(ahgm.report([TRIAL, TRIAL]))


def test_the_picture_shades_the_residuals_within_strata(berkeley):
    shaded = berkeley.plot().axes[0].images[0].get_array()
    assert shaded[0, 0] == pytest.approx(-4.1530728)  # men admitted to A, by R's chisq.test
    assert berkeley.to_frame().loc[("A", "male", "admitted"), "residual"] == shaded[0, 0]
    assert berkeley.to_dict()["residuals"][0][0][0] > 20  # this key is of mutual independence


def test_a_model_that_is_asked_for_comes_first():
    report = ahgm.report(np.arange(1, 9).reshape(2, 2, 2), "independence")
    assert titles(report)[2].startswith("Test of mutual independence")
    assert "Expected counts under mutual independence" in titles(report)


def test_unnamed_axes_go_by_their_levels_or_their_place():
    counts = np.arange(1, 9).reshape(2, 2, 2)
    assert "independence of row and column given the stratum" in str(ahgm.report(counts))
    table = ahgm.Table(counts, ["site", "arm", ""], [["a", "b"], ["c", "d"], ["ill", "well"]])
    assert "independence of arm and ill/well given site" in str(ahgm.report(table))


def test_a_sentence_says_which_way_the_odds_ratio_runs():
    ratio = ahgm.odds_ratio(TRIAL).statistic
    assert ratio > 1
    sentence = "The odds of '{}' rather than '{}' for 'drug' are {:.5g} times those for 'placebo'."
    assert sentence.format("well", "ill", ratio) in str(ahgm.report(TRIAL))
    assert sentence.format("ill", "well", 1 / ratio) in str(ahgm.report(TRIAL, reference="well"))
    assert "are higher for row 1 than for row 0" in str(ahgm.report([[5, 0], [2, 4]]))


@pytest.mark.parametrize(
    ("table", "scores", "sentence"),
    [
        (DOSES, ("labels", None), "From dose = 0 to dose = 8, the share of 'alive' falls"),
        (DOSES, ("labels", [1, 0]), "From dose = 0 to dose = 8, the share of 'dead' rises"),
        (DOSES.margin(1, 0), (None, "labels"), "dose = 8, the share of 'alive' falls"),
        (
            np.eye(3, dtype=int)[::-1],
            "equal",
            "From row 0 to row 2, these data shift toward column 0",
        ),
    ],
)
def test_a_sentence_says_which_way_the_trend_runs(table, scores, sentence):
    assert sentence in str(ahgm.report(table, scores=scores))


def test_scores_on_one_side_give_the_kruskal_wallis_test():
    counts, scores = np.array([[4, 1, 0, 2], [0, 3, 3, 0], [1, 1, 4, 1]]), [3, 1, 2, 3]
    wanted = stats.kruskal(*(np.repeat(scores, row) for row in counts)).statistic
    for table, pair in ((counts, (None, scores)), (counts.T, (scores, None))):
        test = ahgm.report(table, scores=pair).to_dict()["kruskal_wallis"]
        assert (test["statistic"], test["degrees_of_freedom"]) == (pytest.approx(wanted), 2)
    assert ahgm.report(counts, scores="equal").to_dict()["kruskal_wallis"] is None


def test_zeros_in_the_first_row_bring_a_reference_that_works():
    report = ahgm.report(DOSES)
    sections = report.to_dict()
    assert sections["odds_ratios"]["reference"] == {"row": "0", "column": "dead"}
    assert sections["better_reference"] == {"row": "4", "column": "dead"}
    assert "shown as with reference=('4', 'dead')" in str(report)
    advised = ahgm.report(DOSES, reference=("4", "dead")).to_dict()
    assert sections["rebased_odds_ratios"] == advised["odds_ratios"]
    assert advised["better_reference"] is None
    insisted = str(ahgm.report(DOSES, reference=0))
    assert "against row 0 and column dead" in insisted
    assert "reference=('4', 'dead') makes more ratios finite" in insisted


@given(st.lists(st.integers(0, 2), min_size=12, max_size=12))
def test_finite_ratios_are_counted_as_by_listing_them(values):
    counts = np.reshape(values, (3, 4))
    for (r, c), found in np.ndenumerate(finite_ratio_counts(counts)):
        cells = [(i, j) for i, j in np.ndindex(3, 4) if i != r and j != c]
        assert found == sum(counts[np.ix_([r, i], [c, j])].all() for i, j in cells)


@pytest.mark.parametrize(("above", "below"), [(18, 33), (0, 5), (7, 0), (10**12, 1000)])
def test_paired_data_get_the_ratio_of_discordant_pairs(above, below):
    report = ahgm.report([[1434, above], [below, 51]], "symmetry")
    (ratio,) = report.to_dict()["paired_odds_ratios"]["estimates"]
    low, high = np.exp(ahgm.poisson_regression([above, below], [1, 0]).confidence_interval())
    found = [float(ratio[key]) for key in ("odds_ratio", "low", "high")]
    assert found == pytest.approx([above / below if below else np.inf, *low, *high], rel=1e-9)
    assert [title for title in titles(report) if "Odds" in title] == [
        "Odds ratios of the discordant pairs, with exact intervals"
    ]


def test_labels_stay_text_in_a_page_and_in_a_picture():
    frame = pd.DataFrame([[3, 1], [1, 3]], ["<b>x</b>", r"$\no{$"], ["a&b", "$5 to $9"])
    report = pickle.loads(pickle.dumps(ahgm.report(frame)))
    assert "<b>" not in report._repr_html_()
    assert "&lt;b&gt;x" in report._repr_html_()
    assert report.plot()._repr_png_().startswith(b"\x89PNG")


def test_a_budget_covers_the_whole_report():
    sections = ahgm.report(np.full((3, 9, 9), 4), budget=ahgm.Budget(1e-9)).to_dict()
    assert sections["test"] is None
    assert "budget" in sections["skipped"]["test"]


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"model": "equality"}, "model is 'equality'"),
        ({"scores": [0, 1]}, "must be a pair"),
        ({"scores": (None, [0, 1, 2])}, "3 numbers for the 2 columns"),
        ({"reference": "cured"}, "from the rows placebo, drug"),
        ({"weights": [[1, -1], [1, 1]]}, r"weights\[0, 1\] is negative"),
        ({"rng": -1}, "rng"),
        ({"rtol": 5}, "rtol"),
        ({"statistic": "F"}, "statistic"),
    ],
)
def test_bad_arguments_raise_and_are_not_skipped(keywords, message):
    with pytest.raises(ahgm.InputError, match=message):
        ahgm.report(TRIAL, **keywords)


def test_weights_give_the_conditional_means():
    weights = [[1, 2], [3, 1]]
    expected = ahgm.report(TRIAL, weights=weights).to_dict()["expected"]
    np.testing.assert_allclose(expected, ahgm.two_way([10, 10], [11, 9], weights).mean())


def test_a_square_model_pairs_rows_with_columns_by_label():
    turned = ahgm.Table([[18, 1434], [51, 33]], labels=[["yes", "no"], ["no", "yes"]])
    sections = ahgm.report(turned, "symmetry").to_dict()
    assert (sections["counts"], sections["labels"][1]) == ([[1434, 18], [33, 51]], ["yes", "no"])


def test_residuals_of_genotypes_are_those_of_the_poisson_regression():
    genotypes = np.array([[12, 0, 0], [9, 4, 0], [3, 7, 5]])
    sections = ahgm.report(genotypes, "hardy-weinberg").to_dict()
    cells = np.tril_indices(3)
    means = np.array(sections["expected"])[cells]
    weighted = (np.eye(3)[cells[0]] + np.eye(3)[cells[1]]).T * np.sqrt(means)
    leverages = (np.linalg.pinv(weighted) @ weighted).diagonal()
    wanted = (genotypes[cells] - means) / np.sqrt(means * (1 - leverages))
    np.testing.assert_allclose(np.array(sections["residuals"], float)[cells], wanted)


def test_a_regression_draws_its_ratios():
    fit = ahgm.logistic_regression("result ~ arm", TRIAL, success="well")
    (axes,) = fit.plot().axes
    assert [label.get_text() for label in axes.get_yticklabels()] == fit.terms
    interval, estimate = (line.get_xdata() for line in axes.lines[:2])
    assert estimate == pytest.approx(np.exp(fit.coefficients))
    assert interval == pytest.approx(np.exp(fit.confidence_interval()).ravel())


def test_many_matched_sets_are_tested_but_not_all_listed():
    pairs = [[[1, 0], [0, 1]]] * 12 + [[[0, 1], [1, 0]]] * 4 + [[[1, 0], [1, 0]]] * 400
    report = ahgm.report(ahgm.Table(pairs), draws=200)
    sections, text = report.to_dict(), str(report)
    assert sections["odds_ratios"]["estimates"][0]["odds_ratio"] == pytest.approx(3)
    assert len(sections["strata"]["estimates"]) == 416
    assert "use budget=" in sections["skipped"]["common_odds_ratio"]
    assert len(text.splitlines()) < 120 and text.count("411 more strata are not shown") == 4


@pytest.mark.parametrize("rtol", [1e-10, 0.1])
def test_both_ends_of_the_range_of_rtol_are_taken(rtol):
    sections = ahgm.report(TRIAL, weights=[[1, 2], [3, 1]], rtol=rtol).to_dict()
    assert sections["expected_rtol"] == rtol
