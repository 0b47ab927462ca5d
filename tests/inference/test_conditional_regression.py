"""Regression given the totals of the strata, against listing and against R's clogit."""

import math
import shutil
import subprocess

import likelihoods
import numpy as np
import pytest
from problems import seeded

import ahgm
from ahgm._base.jobs import Job
from ahgm._inference.regression import conditional
from ahgm._inference.regression.conditional import conditional_regression


def assert_listed(fit, listed):
    assert fit.on_boundary == (not listed.on_face.all())
    wanted = list(map(listed.contrast, np.eye(len(fit.coefficients.values))))
    likelihoods.agree(np.c_[fit.coefficients.values, fit.coefficients.standard_errors], wanted)
    likelihoods.agree(fit.log_likelihood, listed.log_likelihood)


def random_rows(chance):
    size = chance.randint(2, 8)
    strata = np.array([chance.randrange(1 + size // 3) for _ in range(size)])
    members = 1 * (np.unique(strata)[:, None] == strata)
    return np.array(likelihoods.covariates(chance, size)), strata, members


@seeded
def test_logistic_against_listing(chance):
    X, strata, members = random_rows(chance)
    trials = np.array([chance.choice((1, 1, 1, 0, 3)) for _ in X])
    y = np.array([chance.randint(0, n) for n in trials])
    unit = np.eye(len(y), dtype=int)
    matrix = np.block([[members, 0 * members], [unit, unit]]).tolist()
    listed = likelihoods.Listed(matrix, np.r_[y, trials - y].tolist(), np.r_[X, 0 * X])
    assert_listed(conditional_regression(y, X, strata, Job(), trials=trials), listed)


@seeded
def test_poisson_against_listing(chance):
    X, strata, members = random_rows(chance)
    y = np.array([chance.choice((0, 0, 1, 2)) for _ in X])
    exposure = np.array([chance.choice((1, 0.5, 30)) for _ in X])
    listed = likelihoods.Listed(members.tolist(), y.tolist(), X, np.log(exposure))
    assert_listed(conditional_regression(y, X, strata, Job(), exposure=exposure), listed)


def test_a_large_stratum_against_the_recursion():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(400, 2))
    y = 1 * (rng.logistic(size=400) < X @ [1, -2])

    def level(theta):
        sums = np.r_[0, np.full(y.sum(), -np.inf)]
        for logit in X @ theta:
            sums[1:] = np.logaddexp(sums[1:], sums[:-1] + logit)
        return y @ X @ theta - sums[-1]

    fit = conditional_regression(y, X, 0 * y, Job(), trials=1 + 0 * y)
    assert fit.log_likelihood == pytest.approx(level(fit.coefficients.values), rel=1e-12)
    for step in 1e-3 * np.linalg.cholesky(fit.coefficients.covariance).T:
        drops = [
            fit.log_likelihood - level(fit.coefficients.values + sign * step) for sign in (1, -1)
        ]
        assert drops == pytest.approx([0.5e-6] * 2, rel=1e-3)


def test_separation_is_decided_exactly():
    y = np.array([0, 0, 1, 0, 1, 1])
    fits = [
        conditional_regression(y, np.c_[[-2, -1, 0, gap, 1, 2]], 0 * y, Job(), trials=1 + 0 * y)
        for gap in (-1e-12, 0, 1e-12)
    ]
    assert [fit.coefficients.values[0] for fit in fits[:2]] == [math.inf] * 2
    assert [fit.log_likelihood for fit in fits[:2]] == pytest.approx([0, -math.log(2)])
    # The likelihood is about 1 / (1 + exp(gap θ) + 2 exp(−θ)).
    assert fits[2].coefficients.values[0] == pytest.approx(
        math.log(2e12), abs=1e-9 * fits[2].coefficients.standard_errors[0]
    )


def test_a_separating_indicator_leaves_the_other_coefficients():
    rng = np.random.default_rng(1)
    y, X = rng.integers(2, size=120), rng.normal(size=(120, 10))
    X[:, 0] = y * (rng.random(120) < 0.2)
    fit = conditional_regression(y, X, 0 * y, Job(), trials=1 + 0 * y)
    y, X = y[X[:, 0] == 0], X[X[:, 0] == 0, 1:]
    rest = conditional_regression(y, X, 0 * y, Job(), trials=1 + 0 * y)
    likelihoods.agree(fit.coefficients.values, [math.inf, *rest.coefficients.values])


def by_r(script):
    if not shutil.which("Rscript"):
        pytest.skip("R is not installed")
    whole = f"""
        if (!requireNamespace("survival", quietly = TRUE)) quit(status = 9)
        library(survival); {script}
        fit <- clogit(y ~ X + strata(s), method = "exact", control = coxph.control(eps = 1e-11))
        out <- rbind(cbind(y, s, X), c(0, 0, coef(fit)), c(0, fit$loglik[2], sqrt(diag(vcov(fit)))))
        write.table(format(out, digits = 17), quote = FALSE, row.names = FALSE, col.names = FALSE)
    """
    done = subprocess.run(["Rscript", "-"], input=whole, capture_output=True, text=True)
    if done.returncode == 9:
        pytest.skip("R's survival package is not installed")
    assert done.returncode == 0, done.stderr
    return np.loadtxt(done.stdout.splitlines())


@pytest.mark.slow
@pytest.mark.parametrize(
    "script",
    [
        "y <- infert$case; s <- infert$stratum; X <- cbind(infert$spontaneous, infert$induced)",
        *(
            f"""set.seed(1); s <- rep(1:{strata}, length.out = {rows})
            X <- matrix(rnorm(3 * {rows}), ncol = 3)
            y <- rbinom({rows}, 1, plogis(X %*% c(1, -0.5, 0) - 1))"""
            for rows, strata in ((5000, 1000), (600, 12), (500, 1))
        ),
    ],
    ids=["infert", "matched sets", "twelve strata", "one stratum"],
)
def test_against_clogit(script):
    *rows, coefficients, errors = by_r(script)
    y, strata = np.array(rows)[:, :2].astype(int).T
    fit = conditional_regression(y, np.array(rows)[:, 2:], strata, Job(), trials=1 + 0 * y)
    np.testing.assert_allclose(fit.coefficients.values, coefficients[2:], rtol=1e-7)
    np.testing.assert_allclose(fit.coefficients.standard_errors, errors[2:], rtol=1e-7)
    assert fit.log_likelihood == pytest.approx(errors[1], rel=1e-10)


@pytest.mark.parametrize("regression", [ahgm.logistic_regression, ahgm.poisson_regression])
@pytest.mark.parametrize("is_separated", [False, True])
def test_many_rows_give_what_few_would(regression, is_separated, monkeypatch):
    rng = np.random.default_rng(2)
    sizes, strata, X = (
        rng.integers(1, 3, 600),
        rng.integers(150, size=600),
        rng.normal(size=(600, 3)),
    )
    y = rng.binomial(sizes, 0.3)
    X[:, 1], X[:, 2] = 2000 - X[:, 1].round(1), (X[:, 2] > 1) & ((y == 0) | (not is_separated))
    fit = regression(y, X, sizes, strata, method="conditional")
    monkeypatch.setattr(conditional, "_FEW_ROWS", math.inf)
    wanted = regression(y, X, sizes, strata, method="conditional")
    assert np.isinf(fit.coefficients[2]) == is_separated
    np.testing.assert_allclose(fit.coefficients, wanted.coefficients, rtol=1e-10)
    np.testing.assert_allclose(fit.covariance, wanted.covariance, rtol=1e-7, atol=1e-12)
    assert fit.log_likelihood == pytest.approx(wanted.log_likelihood, rel=1e-12)
