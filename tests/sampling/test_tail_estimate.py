"""The estimator of a p-value, against its formulas."""

import math

import numpy as np
import pytest

from ahgm._sampling.tail_estimate import TailSums, plain_estimate, weighted_estimate


def test_plain_draws_count_the_observed_table():
    sums = TailSums().with_plain(np.array([1, 0, -1, -1])).with_plain(np.array([1, -1, -1, -1, -1]))
    estimate = plain_estimate(sums)
    assert math.exp(estimate.log_pvalue) == pytest.approx(4 / 10)
    assert math.exp(estimate.log_mid_pvalue) == pytest.approx(3 / 10)
    assert plain_estimate(TailSums().with_plain(np.full(9, -1))).is_bound


def test_weights_below_the_range_of_floats_give_their_mean_and_its_error():
    rng = np.random.default_rng(0)
    weights, signs = rng.random(1000), rng.integers(-1, 2, 1000)
    estimate = weighted_estimate([TailSums.of_weighted(signs, np.log(weights) - 900, 1000)], 10)
    terms = weights * (signs >= 0)
    assert estimate.log_pvalue + 900 == pytest.approx(math.log(terms.mean()))
    assert estimate.log_mid_pvalue + 900 == pytest.approx(math.log(weights @ (signs + 1) / 2000))
    assert estimate.relative_error == pytest.approx(terms.std() / terms.mean() / math.sqrt(1000))


def test_the_error_covers_the_spread_of_runs_and_is_never_zero():
    runs = [TailSums.of_weighted(np.ones(50), np.full(50, math.log(w)), 50) for w in (0.1, 0.3)]
    assert weighted_estimate(runs, 10).relative_error == pytest.approx(0.5)
    assert weighted_estimate(runs[:1], 10).relative_error == pytest.approx(1 / 50)


@pytest.mark.parametrize("signs", [np.ones(50), -np.ones(50)], ids=["one heavy draw", "no hit"])
def test_too_few_effective_draws_give_no_estimate(signs):
    assert weighted_estimate([TailSums.of_weighted(signs, -5.0 * np.arange(50), 50)], 10) is None
