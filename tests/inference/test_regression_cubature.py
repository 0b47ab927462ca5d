"""Regression terms by cubature, against the sums, and the choice between the two ways."""

import itertools
import math
import pickle

import numpy as np
import pytest
import regression_campaign
import regression_data as real
from test_regression import FREE, PATIENTS, PATTERNS, figures

import ahgm
from ahgm._base.jobs import Job
from ahgm._inference.regression.data import RegressionData
from ahgm._inference.regression.exact import RegressionTerm
from ahgm._inference.regression.patterns import Patterns
from ahgm._inference.regression.variables import Arguments


def term_of(is_logistic, *arguments, alternative="two-sided"):
    """Return the first term of a model, with both ways to it."""
    data = RegressionData.checked(Arguments(is_logistic, *arguments))
    return RegressionTerm(data, Patterns.of(data), 0, alternative, Job())


def assert_as_the_sums(term, tolerance):
    found = term.by_cubature(tolerance, math.inf)
    assert found.relative_error <= tolerance
    assert regression_campaign.error_ratio(found, term.by_sums(), tolerance) <= 1
    return found


@pytest.mark.parametrize(
    ("is_logistic", "set_size", "risk", "alternative"),
    [
        (False, 20, 0.6, "less"),
        (True, 120, 0.3, "greater"),  # the total has an axis
        (True, 3, 0.5, "two-sided"),  # sets with one case, and with one control
        (True, 6, 0.4, "less"),  # sets that are inverted at each point
    ],
)
def test_each_kind_of_stratum(is_logistic, set_size, risk, alternative):
    rng = np.random.default_rng(set_size)
    X = np.c_[4 * rng.integers(3, size=120), rng.integers(2, size=120)]
    y = 1 * (rng.random(120) < risk + X[:, 0] / 50)
    term = term_of(is_logistic, y, X, None, np.arange(120) // set_size, alternative=alternative)
    assert_as_the_sums(term, 1e-5 if set_size > 6 else 1e-3)


def test_many_strata_with_large_counts():
    rng = np.random.default_rng(0)
    x, strata = np.tile([0, 1], 15), np.arange(30) // 2
    assert_as_the_sums(term_of(True, rng.binomial(300, 0.4 + x / 20), x, 300, strata), 1e-9)


@pytest.mark.parametrize("columns", [[0, 1, 2], [1, 0, 2]], ids=["tested", "given"])
def test_a_covariate_that_separates(columns):
    free, patients = 3 * np.array(FREE), 3 * np.array(PATIENTS)
    found = assert_as_the_sums(term_of(True, free, np.array(PATTERNS)[:, columns], patients), 1e-4)
    assert found.median_unbiased == (columns[0] == 0)


def test_a_law_that_is_one_point_is_said_to_be():
    X = {"site": [0, 0, 0, 0, 1, 0], "dose": [0, 1, 0, 1, 0, 1]}
    arguments = [1, 3, 2, 4, 0, 0], X, 5, list("aabbcc")
    assert not term_of(True, *arguments).by_cubature(1e-2, 1).estimable
    assert "its statistic is a single point" in str(ahgm.logistic_regression(*arguments))


def test_peaks_beside_the_main_one_are_counted():
    # The tumours were measured in steps of 0.161 mm. The main peak alone gives 0.0005435. The exact
    # values come from counting all subsets of the patients by their size and total thickness.
    fit = ahgm.logistic_regression(*real.melanoma(), terms=["sex", "ulcer"], rtol=2e-3)
    errors = np.abs(fit.pvalues / [0.3099992039, 0.00053942027] - 1)
    assert (errors <= fit.relative_errors).all()
    assert (fit.relative_errors <= 2e-3).all()


def test_a_covariate_with_decimals():
    fit = ahgm.poisson_regression(*real.CLOTH)
    assert fit.ways == ["cubature"]
    assert fit.pvalues[0] == pytest.approx(9.6128e-11, rel=2e-5)
    assert str(fit).endswith("By cubature, to a relative error of 1e-10 in the p-values.")


def test_separated_data_past_the_reach_of_the_sums():
    fit = ahgm.logistic_regression(*real.urinary_infection(), terms="dia", rtol=1e-2)
    assert (fit.ways, fit.median_unbiased.tolist()) == (["cubature"], [True])
    assert fit.pvalues[0] == pytest.approx(0.05935, rel=fit.relative_errors[0])
    low, high = pickle.loads(pickle.dumps(fit)).confidence_interval(1 - fit.pvalues[0])
    assert (low[0], high[0]) == (pytest.approx(0, abs=0.02), math.inf)


@pytest.mark.slow
def test_separated_data_by_default():
    fit = ahgm.logistic_regression(*real.urinary_infection())
    assert set(fit.ways) == {"cubature"}
    assert fit.relative_errors.max() <= 1e-2
    wald = ahgm.logistic_regression(*real.urinary_infection(), method="conditional")
    assert 'method="exact" gives finite estimates' in str(wald)


def test_the_way_follows_the_tolerance():
    X = list(itertools.product((0, 1), repeat=4))
    y = np.random.default_rng(0).binomial(14, 0.35, 16)
    default, insisted, loose = (
        ahgm.logistic_regression(y, X, 14, terms=0, rtol=rtol) for rtol in (None, 1e-10, 1e-2)
    )
    assert default.ways + insisted.ways + loose.ways == ["sums", "sums", "cubature"]
    assert default.relative_errors[0] == 1e-10
    np.testing.assert_allclose(figures(loose), figures(default), rtol=1e-2, atol=1e-3)
    longer = ahgm.logistic_regression(20 * y, X, 300, terms=0)
    assert (longer.ways, longer.relative_errors[0] <= 1e-4) == (["cubature"], True)
    with pytest.raises(ahgm.InputError, match="rtol"):
        ahgm.logistic_regression(y, X, 14, rtol=0.5)


def lumpy_data():
    rng = np.random.default_rng(0)
    return rng.integers(2, size=70), rng.normal(size=(70, 4)).round(7)


def test_a_lumpy_law_has_no_stated_error():
    fit = ahgm.logistic_regression(*lumpy_data(), terms=0)
    assert fit.relative_errors[0] == math.inf
    assert "may be a single point" in str(fit)
    wald = ahgm.logistic_regression(*lumpy_data(), terms=0, method="conditional")
    assert fit.pvalues[0] == pytest.approx(wald.pvalues[0], rel=0.15)


def test_rough_limits_are_not_hidden_by_an_accurate_pvalue():
    X = np.random.default_rng(1).normal(size=(300, 3))[:, :2].round(2)
    term = term_of(True, 1 * (X[:, 0] > 0), X)  # at its limit, a few responses hold all the mass
    assert term.by_cubature(0.1, math.inf, main_peak_only=True).relative_error == math.inf


def test_a_message_advises_only_what_works():
    y, X = lumpy_data()
    with pytest.raises(ahgm.BudgetError, match=r'too few responses.*method="conditional"'):
        ahgm.logistic_regression(y, X, terms=0, rtol=1e-2)
    X = np.c_[X, y * (np.arange(70) < 10)]
    with pytest.raises(ahgm.BudgetError) as refusal:
        ahgm.logistic_regression(y, X, terms=0, rtol=1e-2)
    assert "conditional" not in str(refusal.value)
    wald = str(ahgm.logistic_regression(y, X, method="conditional"))
    assert "The data are separated, so the likelihood has no maximum." in wald


def test_unrounded_covariates_do_not_hang_on_their_last_digits():
    rng = np.random.default_rng(0)
    y, X = rng.integers(2, size=200), rng.normal(size=(200, 2))
    fits = [ahgm.logistic_regression(y, x, terms=0, rtol=1e-3) for x in (X, X.round(5))]
    np.testing.assert_allclose(*map(figures, fits), rtol=2e-3)


def test_matched_sets_keep_ten_digits():
    X = np.random.default_rng(0).normal(size=(1000, 2)) > 0
    assert_as_the_sums(term_of(True, [1, 0, 0, 0] * 250, X, None, np.arange(1000) // 4), 1e-10)


@pytest.mark.parametrize("family", regression_campaign.FAMILIES)
@pytest.mark.slow
def test_errors_are_honest_where_the_main_peak_is_not_all(family):
    trials = [regression_campaign.trial(seed, family) or {} for seed in range(30)]
    ratios = [ratio for trial in trials for ratio in trial.values()]
    assert len(ratios) >= 8
    assert max(ratios) <= 1
