"""`Regression.test` and the tests of a summary's factors."""

from fractions import Fraction

import listed_scores
import numpy as np
import pytest
from hypothesis import assume
from listed_scores import CASES, figures, law_of_fibre
from problems import seeded

import ahgm
from ahgm._inference.score import regression

BIRTHWT = CASES["birthwt"][0]["columns"]


def fitted(y, columns, sizes, strata=None, is_logistic=True):
    fit = ahgm.logistic_regression if is_logistic else ahgm.poisson_regression
    return fit(y, columns, sizes, strata, method="conditional")


@seeded
def test_joint_tests_are_those_of_the_listed_fibre(chance):
    rows, is_logistic = chance.randint(6, 7), chance.random() < 0.5
    sizes = [chance.choice((1, 2) if is_logistic else (1, 2, 0.5)) for _ in range(rows)]
    y = [chance.randint(0, size if is_logistic else 1) for size in sizes]
    levels = chance.sample("abc" * 3, rows)
    x, strata = ([chance.randrange(top) for _ in y] for top in (3, chance.randint(1, 2)))
    try:
        fit = fitted(y, {"f": levels, "x": x}, sizes, strata, is_logistic)
    except ahgm.InputError:  # the columns are collinear
        assume(False)
    matrix = np.vstack((np.equal.outer(list(set(strata)), strata), x))
    design, observed = 1 * np.equal.outer(levels, list("abc")), y
    weights = list(map(Fraction, sizes))
    if is_logistic:
        identity = np.eye(rows, dtype=int)
        matrix = np.block([[matrix, 0 * matrix], [identity, identity]])
        design, weights = np.vstack((design, 0 * design)), None
        observed = [*y, *np.subtract(sizes, y)]
    law = law_of_fibre(matrix, observed, weights)
    for ordering in ("score", "probability"):
        wanted = listed_scores.score_test(law, observed, design, ordering)
        assert figures(fit.test("f", ordering)) == pytest.approx(wanted, rel=1e-9, abs=1e-12)


@pytest.mark.parametrize("ordering", ["score", "probability"])
@pytest.mark.parametrize("case", CASES["joint"], ids=lambda case: case["name"])
def test_reference_values(case, ordering):
    sizes = case.get("trials") or case["exposure"]
    fit = fitted(case["y"], case["X"], sizes, is_logistic="trials" in case)
    assert fit.test(case["tested"], ordering).pvalue == pytest.approx(case[ordering], rel=1e-5)
    drawn = fit.test(case["tested"], ordering, method="monte-carlo", draws=100_000, rng=0)
    assert drawn.pvalue == pytest.approx(case[ordering], abs=3.5 * drawn.standard_error)


@pytest.mark.parametrize(
    ("is_logistic", "strata"), [(True, 1), (False, 1), (True, 10), (False, 10)]
)
def test_draws_by_matching_are_within_their_error(is_logistic, strata, monkeypatch):
    rng, rows = np.random.default_rng(3), 30
    columns = {"f": rng.choice(list("abc"), rows), "x": rng.integers(0, 6, rows)}
    sizes = rng.integers(1, 3, rows)
    fit = fitted(rng.binomial(sizes, 0.4), columns, sizes, np.arange(rows) % strata, is_logistic)
    exact = fit.test("f", method="exact")
    monkeypatch.setattr(regression, "_FEW_PATTERNS", 0)
    drawn = fit.test("f", method="monte-carlo", draws=1, rng=0)
    assert "independent runs" in repr(drawn) and drawn.standard_error < 0.03
    assert drawn.pvalue == pytest.approx(exact.pvalue, abs=3.5 * drawn.standard_error)


def test_one_factor_given_another_is_the_test_of_general_association():
    table = np.random.default_rng(1).poisson(2, (4, 3, 2)) + 1
    centre, arm = np.indices((4, 3)).reshape(2, -1).astype(str)
    fit = fitted(table[..., 0].ravel(), {"centre": centre, "arm": arm}, table.sum(axis=2).ravel())
    assert figures(fit.test("arm")) == pytest.approx(figures(ahgm.score_test(table, "general")))


def test_a_summary_tests_the_factor_of_a_large_model():
    formula = "low ~ age + lwt + C(race) + smoke + ptl + ht + ui + ftv"
    fit = ahgm.logistic_regression(formula, BIRTHWT, method="conditional")
    (test,) = fit.factor_tests.values()
    assert "Score test of race" in repr(fit)
    # Rao's test, in R, has the p-value 0.0241.
    assert test.degrees_of_freedom == 2 and 0.018 < test.pvalue < 0.029
    assert test.standard_error < 0.003


def test_a_summary_survives_a_refused_test():
    rng = np.random.default_rng(0)
    columns = {"f": rng.choice(list("abc"), 200), "x": rng.normal(size=200)}
    fit = ahgm.logistic_regression(
        rng.integers(0, 2, 200), columns, method="conditional", budget=ahgm.Budget(seconds=2)
    )
    assert "Score test of f: left out" in repr(fit)
    with pytest.raises(ahgm.AhgmError):
        fit.test("f")


def test_responses_that_cannot_vary_give_the_pvalue_one():
    test = fitted([0, 0, 0], {"f": list("abc")}, [2, 2, 2]).test("f")
    assert figures(test) == (0, 0, 1, 0.5) and "cannot vary" in repr(test)


def test_bad_input_is_named():
    fit = fitted([0, 1, 2], {"f": list("abc")}, [2, 2, 2])
    with pytest.raises(ahgm.InputError, match="'g'"):
        fit.test("g")
    with pytest.raises(ahgm.InputError, match="use one of score, probability"):
        fit.test("f", statistic="wald")
