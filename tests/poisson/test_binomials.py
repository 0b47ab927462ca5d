"""Binomials given their total, against a list of all their outcomes."""

import itertools

import numpy as np
import pytest
from scipy.stats import binom, chisquare

from ahgm._poisson.binomials import (
    ConditionalBinomials,
    centring_tilts,
    conditional_moments,
    stage_ends,
)

TRIALS, TOTAL = np.array([2, 3, 4, 5]), 7
LOGITS = np.array([-1.5, 1.0, -0.3, 0.4])
OUTCOMES = np.array(
    [u for u in itertools.product(*(range(n + 1) for n in TRIALS)) if sum(u) == TOTAL]
)
CHANCES = binom.pmf(OUTCOMES, TRIALS, 1 / (1 + np.exp(-LOGITS))).prod(axis=1)


def test_probability_of_the_total():
    binomials = ConditionalBinomials.from_weights(TRIALS[None], np.exp(LOGITS), np.ones(4))
    assert binomials.total_probability(TOTAL) == pytest.approx([CHANCES.sum()], rel=1e-13)
    assert binomials.central_total_probability(TOTAL, 20) == pytest.approx([CHANCES.sum()])
    assert binomials.total_probability(TRIALS.sum() + 1) == [0]


@pytest.mark.parametrize("staged", [False, True])
def test_draws_follow_the_conditional_law(staged):
    rng, trials = np.random.default_rng(1), np.tile(TRIALS, (40_000, 1))
    if staged:
        binomials = ConditionalBinomials.from_logits(trials, LOGITS)
        ends = stage_ends(TRIALS * binomials.trial_variances)
        draws = binomials.draw_in_stages(TOTAL, ends, rng)
    else:
        logits = np.broadcast_to(LOGITS, trials.shape)
        draws = ConditionalBinomials.from_logits(trials, logits).draw(TOTAL, rng)
    frequencies = [(draws == outcome).all(axis=1).sum() for outcome in OUTCOMES]
    assert chisquare(frequencies, CHANCES / CHANCES.sum() * len(draws)).pvalue > 1e-3


def test_draws_of_huge_counts_have_the_hypergeometric_variance():
    trials = np.full((20_000, 2), 10**15)
    binomials = ConditionalBinomials.from_logits(trials, np.zeros(trials.shape))
    draws = binomials.draw(10**15, np.random.default_rng(2))
    assert (draws[:, 0] - 10**15 // 2).var() == pytest.approx(10**15 / 8, rel=0.04)


def test_conditional_moments():
    starts, shares = np.array([0]), CHANCES / CHANCES.sum()
    logits = LOGITS + centring_tilts(LOGITS, TRIALS, np.array([TOTAL]), starts)
    binomials = ConditionalBinomials.from_logits(TRIALS, logits)
    observed = np.array([OUTCOMES[0], TRIALS - OUTCOMES[0]])
    moments = conditional_moments(
        observed, binomials.rare_chances, binomials.flipped, starts, np.eye(4)
    )
    rare = TRIALS * binomials.rare_chances + moments.mean_shifts
    assert np.where(binomials.flipped, TRIALS - rare, rare) == pytest.approx(shares @ OUTCOMES)
    assert moments.covariance == pytest.approx(np.cov(OUTCOMES.T, aweights=shares, ddof=0))
