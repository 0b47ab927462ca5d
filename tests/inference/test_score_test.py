"""`score_test` against a listed fibre, reference values and R's coin."""

import json
import math
from fractions import Fraction

import listed_scores
import numpy as np
import pytest
from listed_scores import CASES, figures, law_of_fibre
from problems import seeded

import ahgm
from ahgm._inference.score.quadratic_form import ExactMoments, QuadraticForm

RATINGS = [[3, 1, 0, 1], [1, 2, 2, 0], [0, 1, 2, 3]]


def random_table(chance, shape, total):
    cells = [chance.randrange(math.prod(shape)) for _ in range(total)]
    return np.bincount(cells, minlength=math.prod(shape)).reshape(shape)


def assert_as_listed(test, table, model, design):
    law = law_of_fibre(ahgm.model(np.shape(table), model), table)
    wanted = listed_scores.score_test(law, table, np.reshape(design, (np.size(table), -1)))
    assert test.method == "exact"
    assert figures(test) == pytest.approx(wanted, rel=1e-9, abs=1e-12)


@seeded
def test_general_association_is_that_of_the_listed_fibre(chance):
    shape = chance.randint(1, 3), chance.randint(2, 3), chance.randint(2, 3)
    table = random_table(chance, shape, chance.randint(0, 11))
    design = np.tile(np.eye(shape[1] * shape[2], dtype=int), (shape[0], 1))
    assert_as_listed(ahgm.score_test(table, "general"), table, "conditional-independence", design)


@seeded
def test_row_means_are_those_of_the_listed_fibre(chance):
    shape = chance.randint(1, 2), chance.randint(2, 3), chance.randint(2, 4)
    table = random_table(chance, shape, chance.randint(2, 9))
    scores = chance.choice(["midranks", [chance.choice((0, 1, -2, 0.3)) for _ in range(shape[2])]])
    sums = table.sum(axis=1, keepdims=True)
    used = sums.cumsum(axis=2) - (sums - 1) / 2 if scores == "midranks" else scores
    design = np.broadcast_to(used, shape)[..., None] * np.eye(shape[1])[:, None, :]
    test = ahgm.score_test(table, "row-means", scores=scores)
    assert_as_listed(test, table, "conditional-independence", design)


@seeded
def test_marginal_homogeneity_is_that_of_the_listed_fibre(chance):
    side = chance.randint(2, 4)
    table = random_table(chance, (side, side), chance.randint(0, 12))
    design = np.eye(side, dtype=int).repeat(side, axis=0)
    assert_as_listed(ahgm.score_test(table, "marginal-homogeneity"), table, "symmetry", design)


@seeded
def test_a_design_under_any_model_is_that_of_the_listed_fibre(chance):
    shape, model = chance.choice(
        [
            ((3, 3), "independence"),
            ((2, 2, 2), "independence"),
            ((2, 2, 3), "no-three-way"),
            ((3, 3), "quasi-independence"),
            ((3, 3), "symmetry"),
            ((2, 2), "hardy-weinberg"),
        ]
    )
    table = random_table(chance, shape, chance.randint(3, 12 if len(shape) == 2 else 9))
    width = chance.randint(1, 3)
    design = [[chance.choice((0, 0, 1, -1, 2, 0.5)) for _ in range(width)] for _ in table.flat]
    given = chance.choice([model, ahgm.model(shape, model)])
    assert_as_listed(ahgm.score_test(table, design, given), table, model, design)


@pytest.mark.parametrize("case", CASES["score"] + CASES["coin"], ids=lambda case: case["name"])
def test_reference_values(case):
    method = "monte-carlo" if case["standard_error"] else "auto"
    arguments = case["table"], case["design"], None, case.get("scores")
    test = ahgm.score_test(*arguments, method=method, draws=20_000, rng=1)
    error = math.hypot(case["standard_error"], test.standard_error)
    assert test.pvalue == pytest.approx(case["pvalue"], rel=1e-5, abs=3.5 * error)
    if "statistic" in case:
        assert test.statistic == pytest.approx(case["statistic"], rel=1e-10)


def test_a_truncated_law_keeps_the_accuracy_of_a_tiny_pvalue():
    tables = [[[200, 90], [95, 210]], [[180, 100], [80, 190]], [[300, 200], [210, 290]]]
    test, trend = ahgm.score_test(tables, "general"), ahgm.trend_test(tables)
    assert test.method == "exact" and test.pvalue < 1e-35
    assert test.log_pvalue == pytest.approx(trend.log_pvalue, abs=1e-8)
    assert test.statistic == pytest.approx(trend.z**2)


def test_a_truncated_law_is_deepened_without_a_closed_form():
    table, design = [[900, 300], [350, 950]], [1, 0, 0, 0]
    test = ahgm.score_test(table, design, ahgm.model((2, 2)))
    assert figures(test) == pytest.approx(figures(ahgm.score_test(table, design)), rel=1e-8, abs=0)


def test_forms_that_floats_cannot_tell_apart_are_compared_exactly():
    covariance = np.array([[10**20, 0], [0, 10**20 + 1]], object)
    moments = ExactMoments(np.array([-1, 0], object), covariance, 1)
    form = QuadraticForm.of_moments(moments, np.zeros(2))
    assert form.compare(np.array([[0, 0], [-2, 0], [-1, 1], [-1, -1]])).tolist() == [0, 0, -1, -1]


def test_rounded_scores_keep_their_ties():
    def pvalues(scores):
        test = ahgm.score_test(RATINGS, "row-means", scores=scores)
        return test.pvalue, test.mid_pvalue

    assert pvalues(np.arange(4) / 3) == pytest.approx(pvalues(None), rel=1e-12)
    # Both have a + b = c, and too little else in common for any other tie or crossing.
    close = [0, Fraction(693147, 10**6), Fraction(1098612, 10**6), Fraction(1791759, 10**6)]
    assert pvalues(np.log([1, 2, 3, 6])) == pytest.approx(pvalues(close), rel=1e-12)


@pytest.mark.parametrize("model", ["independence", ahgm.model((3, 4))], ids=["name", "matrix"])
def test_a_column_that_others_determine_but_for_rounding_adds_nothing(model):
    one, other = np.random.default_rng(0).normal(size=(2, 12))
    design = np.column_stack((one, other, one / 3 + other, np.log([2, 3, 5]).repeat(4)))
    test = ahgm.score_test(RATINGS, design, model)
    assert figures(test) == pytest.approx(figures(ahgm.score_test(RATINGS, design[:, :2])))


def test_draws_that_estimate_the_moments_are_within_their_error():
    design = np.column_stack((np.outer(range(3), range(4)).ravel(), np.eye(3, 4).ravel()))
    exact = ahgm.score_test(RATINGS, design)
    drawn = ahgm.score_test(
        RATINGS, design, ahgm.model((3, 4)), method="monte-carlo", draws=40_000, rng=0
    )
    assert drawn.pvalue == pytest.approx(exact.pvalue, abs=3.5 * drawn.standard_error)
    assert drawn.statistic == pytest.approx(exact.statistic, rel=0.05)
    assert "2 df (estimated)" in repr(drawn) and drawn.standard_error < 0.1 * drawn.pvalue


def test_no_extreme_draw_gives_a_bound():
    test = ahgm.score_test(CASES["large"][0]["table"], "general", draws=999, rng=0)
    assert test.upper_bound and test.draws == 999 and 0.001 <= test.pvalue < 0.01
    assert (test.statistic, test.degrees_of_freedom) == (pytest.approx(140.2833), 9)


def test_the_result_becomes_json_and_a_frame():
    test = ahgm.score_test(ahgm.Table(RATINGS, labels=[["<a>", "b", "c"], range(4)]), "row-means")
    assert json.loads(json.dumps(test.to_dict()))["degrees_of_freedom"] == 2
    assert test.to_frame()["pvalue"].tolist() == [test.pvalue]
    assert "&lt;a&gt;" in test._repr_html_()


@pytest.mark.parametrize(
    ("table", "design", "keywords", "message"),
    [
        (RATINGS, "rows", {}, "use one of general, row-means"),
        (RATINGS, "marginal-homogeneity", {}, "needs a square table"),
        ([1, 2], "general", {}, "needs an R×C or K×R×C"),
        (RATINGS, "general", {"scores": [1, 2, 3, 4]}, "scores belong to"),
        (RATINGS, "row-means", {"scores": [1, 2, 3]}, "length 3, but table has 4"),
        (RATINGS, "row-means", {"A": "symmetry"}, "leave A out"),
        (RATINGS, [1, 2, 3], {}, "design has shape"),
        (RATINGS, "row-means", {"draws": 0}, "at least 1"),
    ],
)
def test_bad_input_is_named(table, design, keywords, message):
    with pytest.raises(ahgm.InputError, match=message):
        ahgm.score_test(table, design, **keywords)


def test_an_exact_sum_past_the_budget_points_to_draws():
    with pytest.raises(ahgm.BudgetError, match="monte-carlo"):
        ahgm.score_test(CASES["large"][0]["table"], "general", method="exact")


def test_scores_are_never_rounded_coarsely():
    table = np.random.default_rng(0).poisson(1e12, (3, 3))
    with pytest.raises(ahgm.AccuracyError, match="too many digits"):
        ahgm.score_test(table, "row-means", scores="midranks")
