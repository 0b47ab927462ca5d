"""The responses of a regression, drawn within strata and by matching."""

import numpy as np
import pytest

import ahgm
from ahgm._sampling.samplers.matching import _Matching
from ahgm._sampling.samplers.responses import FREE, Responses


@pytest.mark.parametrize(("rows", "total"), [(3, 1), (4, 3), (10, 7)])
def test_a_stratum_has_its_conditional_means(rows, total):
    rng = np.random.default_rng(0)
    trials, odds = rng.integers(1, 4, rows), rng.choice([0.5, 1, 3], rows)
    observed = 1 * (np.arange(rows) < total)
    draws = Responses(observed, np.log(odds), trials, np.zeros(rows, int)).draw(20_000, rng)
    law = ahgm.two_way([total, trials.sum() - total], trials, [odds, np.ones(rows)])
    assert (draws.sum(axis=1) == total).all()
    assert draws.mean(axis=0) == pytest.approx(law.mean()[0].astype(float), abs=0.025)


@pytest.mark.parametrize("levels", [1, 2, 3])
def test_matches_have_the_conditional_means(levels):
    rng, rows = np.random.default_rng(levels), 8 * 2**levels
    covariates = np.column_stack((np.ones(rows, int), rng.integers(0, 5, (rows, levels))))
    exposures, observed = rng.integers(1, 4, rows), rng.poisson(1, rows)
    responses = Responses(
        observed, np.log(exposures * observed.sum() / exposures.sum()), None, np.full(rows, FREE)
    )
    matching = _Matching(responses, covariates, length=1000, levels=levels, modulus=30)
    runs = [matching.draw(0, rng) for _ in range(40)]
    assert all((run @ covariates == observed @ covariates).all() for run in runs)
    law = ahgm.distribution(covariates.T, observed @ covariates, exposures, rtol=1e-3)
    excesses = np.array([(run - law.mean()).sum(axis=0) for run in runs])
    errors = np.sqrt(np.square(excesses).sum(axis=0))
    assert (np.abs(excesses.sum(axis=0)) < 4 * errors).all()
    assert (errors < 0.1 * sum(map(len, runs))).all()
