"""The laws of exact regression by contour sums, against shifting and a list of all responses."""

import pickle

import numpy as np
import pytest
from problems import seeded
from scipy.special import logit, logsumexp
from scipy.stats import binom, binomtest
from test_regression import check_against_listing, figures, random_data

import ahgm
from ahgm._base.budget import Cost
from ahgm._floats.contour_law import ContourWindow
from ahgm._inference.regression import exact, sums


def force_contours(patch):
    """Prefer the trapezoid rule for all but long windows; return a list that collects its sums."""
    plan, run, summed = ContourWindow.__init__, ContourWindow.run, []

    def cheaply(window, *arguments):
        plan(window, *arguments)
        window.cost = Cost(0.0 if window.cost.seconds < 0.5 else 1e9)

    def noting(window, job):
        summed.append(run(window, job))
        return summed[-1]

    patch.setattr(sums, "_SECONDS_FOR_CONTOURS", 0)
    patch.setattr(exact, "_MOST_AXES_AT_FULL_ACCURACY", -1)
    patch.setattr(ContourWindow, "__init__", cheaply)
    patch.setattr(ContourWindow, "run", noting)
    return summed


def moderate_data(rng, is_logistic):
    """Return data with strata, steps that are not 1, strong effects, and at times no events."""
    pools = (0, 1), (0, 1), (0, 1, 2), (-2, 0, 4), (0, 2, 5)
    X = np.transpose([rng.choice(pools[rng.integers(5)], 10) for _ in range(2)])
    strata = rng.integers(1 if is_logistic else 3, size=10)
    X[:3], strata[:3] = X[0] + [[0, 0], [2, 0], [0, 2]], 0  # so that no column is collinear
    risks = np.exp(X @ rng.normal(0, 0.4, 2) - 1) * np.where(X[:, 0] == 1, rng.random() > 0.2, 1)
    sizes = rng.integers(1, rng.choice((6, 40)), 10)
    y = rng.binomial(sizes, risks / (1 + risks)) if is_logistic else rng.poisson(sizes * risks)
    return y, X, sizes, strata


def agrees_with_shifting(seed):
    """Compare both methods, and return how many windows the trapezoid rule summed."""
    is_logistic = seed % 2
    regression = ahgm.logistic_regression if is_logistic else ahgm.poisson_regression
    data = moderate_data(np.random.default_rng(seed), is_logistic)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sums, "_SECONDS_FOR_CONTOURS", np.inf)
        wanted = regression(*data)
        summed = force_contours(patch)
        fit = pickle.loads(pickle.dumps(regression(*data)))
        for level in (0.95, 0.3, 0.99999):
            np.testing.assert_allclose(figures(fit, level), figures(wanted, level), 1e-9, 1e-10)
    for name in ("log_pvalues", "mid_pvalues", "standard_errors", "median_unbiased"):
        np.testing.assert_allclose(getattr(fit, name), getattr(wanted, name), 1e-9, 1e-10)
    return len(summed)


@pytest.mark.parametrize("is_logistic", [True, False])
@seeded
def test_contours_against_all_responses(is_logistic, chance):
    with pytest.MonkeyPatch.context() as patch:
        force_contours(patch)
        check_against_listing(*random_data(chance, is_logistic), is_logistic)


def test_contours_agree_with_shifting():
    assert sum(map(agrees_with_shifting, range(6))) >= 10


@pytest.mark.parametrize(
    "y",
    [
        [42544, 42955, 80887, 81797, 42623, 43189, 80431, 80512],  # a p-value far in the tail
        [1830, 1882, 1872, 1847, 1862, 1891, 1840, 1847],  # θ = 0 lies just off the first window
    ],
)
def test_large_counts_are_within_a_small_budget(y):
    X = np.indices((2, 2, 2)).reshape(3, -1).T
    fit = ahgm.poisson_regression(y, X, budget=ahgm.Budget(3, 1))
    # With equal exposures the covariates are independent, so each statistic is binomial.
    for count, row, log_pvalue in zip(y @ X, figures(fit), fit.log_pvalues, strict=True):
        ends = binomtest(count, sum(y)).proportion_ci()
        np.testing.assert_allclose(row[:3], logit([count / sum(y), *ends]), 1e-8, 1e-10)
        tail = binom.logpmf(np.arange(min(count, sum(y) - count) + 1), sum(y), 0.5)
        assert log_pvalue == pytest.approx(np.log(2) + logsumexp(tail), abs=1e-8)


@pytest.mark.slow
def test_contours_agree_with_shifting_on_many_models():
    assert sum(map(agrees_with_shifting, range(6, 300))) >= 400
