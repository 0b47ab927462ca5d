"""Differential checks of one problem each, shared by the property tests and the campaign."""

import math
from contextlib import contextmanager
from fractions import Fraction

import gmpy2
import naive
import numpy as np
import pytest
from scipy.optimize import linprog, minimize
from scipy.special import logsumexp, softmax

import ahgm
from ahgm._base.budget import Cost
from ahgm._exact import planner
from ahgm._exact.general import macaulay_recurrence, singular_path

METHODS = ("auto", "hgm", "macaulay", "modular", "groebner", "enumerate", "series")


def marked(*methods):
    """Return methods as parameters of a test, marked where they need Normaliz."""
    recurrences = ("hgm", "macaulay", "modular", "groebner")
    return [pytest.param(m, marks=[pytest.mark.normaliz] * (m in recurrences)) for m in methods]


def exact_against_naive(chance, matrix, beta, x, methods):
    law = naive.Law(matrix, beta, x)
    v = [0] * len(x)
    for _ in range(chance.randint(0, 6)):
        v[chance.randrange(len(x))] += 1
    wanted = law.z and (law.mean(), law.cov(), law.factorial_moment(v))
    for method in methods:
        assert ahgm.evaluate(matrix, beta, x, method=method) == law.z, method
        d = ahgm.distribution(matrix, beta, x, method=method)
        if not wanted:
            with pytest.raises(ahgm.InputError, match="Z = 0"):
                d.mean(exact=True)
            continue
        assert d.mean(exact=True).tolist() == wanted[0], method
        assert d.cov(exact=True).tolist() == wanted[1], method
        assert d.factorial_moment(v, exact=True) == wanted[2], method
        point = chance.choice(list(law.pmf))
        assert d.pmf(point, exact=True) == law.pmf[point], method


def modular_against_enumeration(matrix, beta, x):
    """Assert equal Z and covariances; return whether the weights let "modular" serve."""
    ours, theirs = (ahgm.distribution(matrix, beta, x, m) for m in ("modular", "enumerate"))
    assert ours.normalizer() == theirs.normalizer()
    assert not ours.normalizer() or (ours.cov(exact=True) == theirs.cov(exact=True)).all()
    return ours.explain().method == "modular"


@contextmanager
def structure_first():
    """Small problems take the ways that only large ones take otherwise.

    "auto" has factors and the convolution alone where they apply, paths start on faces, and none is
    cut short by a direct sum.
    """
    ranked, cost = planner.ranked, macaulay_recurrence.route_cost

    def preferring(plans, *limit, **options):
        structural = [plan for plan in plans if plan.name in ("factors", "convolution")]
        return ranked(structural, *limit, **options) or ranked(plans, *limit, **options)

    def costlier(block, route):
        return cost(block, route) + Cost(float(len(route.segments)))

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(planner, "ranked", preferring)
        patch.setattr(macaulay_recurrence, "route_cost", costlier)
        patch.setattr(singular_path, "_FEW_TERMS", 0)
        patch.setattr(singular_path, "_FEW_STEPS", 1)
        yield


def methods_agree(problem, methods, seconds=math.inf):
    """Assert equal Z and means by the methods within `seconds`; return whether there are two."""
    laws = [ahgm.distribution(*problem, method=method) for method in methods]
    laws = [d for d in laws if d.explain().seconds < seconds]
    assert len({d.normalizer() for d in laws}) <= 1
    assert len({tuple(d.mean(exact=True)) for d in laws if d.normalizer()}) <= 1
    return len(laws) > 1


def close(value, exact, accuracy=1e-10):
    np.testing.assert_allclose(
        value, np.array(exact, object).astype(float), rtol=accuracy, atol=1e-300
    )


def _log(value):
    with gmpy2.context(precision=4000):
        return gmpy2.log(gmpy2.mpfr(value))


def floats_against_exact(chance, matrix, beta, x):
    exact, d = ahgm.distribution(matrix, beta, x), ahgm.distribution(matrix, beta, x)
    if not exact.normalizer():
        assert d.log_normalizer() == -math.inf
        return
    close(d.log_normalizer(), _log(exact.normalizer()))
    close(d.mean(), exact.mean(exact=True))
    close(d.cov(), exact.cov(exact=True))
    point = d.rvs(rng=chance.randrange(100))
    assert exact.pmf(point, exact=True) > 0
    close(d.pmf(point), exact.pmf(point, exact=True))
    close(d.logpmf(point), _log(exact.pmf(point, exact=True)))
    v = [chance.randint(0, 1) for _ in x]
    close(d.factorial_moment(v), exact.factorial_moment(v, exact=True))


def floats_against_draws(matrix, beta, x):
    """Past the reach of exact values, the sums and the samplers must agree with each other."""
    d = ahgm.distribution(matrix, beta, x, budget=ahgm.Budget(seconds=10))
    if d.log_normalizer() == -math.inf:
        return False
    mean, spread, draws = d.mean(), np.sqrt(d.cov().diagonal()), d.rvs(2000, rng=0)
    assert (np.abs(np.dot(matrix, mean) - beta) <= 1e-10 * np.dot(np.abs(matrix), mean)).all()
    scores = ((draws - mean) / np.maximum(spread, 0.3))[:, spread > 0.3]
    assert (np.abs(scores.mean(axis=0)) < 6 / math.sqrt(len(draws))).all()
    assert (np.abs(scores.std(axis=0) - 1) < 0.25).all()
    assert -math.inf < d.logpmf(draws[0]) <= 0
    return True


def odds_ratio_against_naive(strata):
    law = {0: Fraction(1)}
    for (a, b), (c, d) in strata:
        stratum_law = {
            j: math.comb(a + b, j) * math.comb(c + d, a + c - j)
            for j in range(max(0, a - d), a + min(b, c) + 1)
        }
        sums = {}
        for (s, p), (j, q) in (
            (one, other) for one in law.items() for other in stratum_law.items()
        ):
            sums[s + j] = sums.get(s + j, 0) + p * q
        law = sums
    seen = sum(table[0][0] for table in strata)

    def chance_of(holds, odds=1):
        terms = {s: p * Fraction(odds) ** s for s, p in law.items()}
        return sum(term * holds(s) for s, term in terms.items()) / sum(terms.values())

    result = ahgm.odds_ratio(strata)
    close(result.pvalue, chance_of(lambda s: law[s] <= law[seen]))
    less, greater = chance_of(lambda s: s <= seen), chance_of(lambda s: s >= seen)
    close(ahgm.odds_ratio(strata, alternative="less").pvalue, less)
    close(ahgm.odds_ratio(strata, alternative="greater").pvalue, greater)
    close(ahgm.odds_ratio(strata, method="central").pvalue, min(1, 2 * less, 2 * greater))
    low, high = result.confidence_interval(0.9)
    assert (low == 0, high == math.inf) == (seen == min(law), seen == max(law))
    if low:
        close(0.05, chance_of(lambda s: s >= seen, low))
    if high < math.inf:
        close(0.05, chance_of(lambda s: s <= seen, high))
    if low and high < math.inf:
        close(seen, chance_of(lambda s: s, result.statistic))


def pvalue_against_naive(matrix, counts):
    law = naive.Law(matrix, naive.times(matrix, counts), [1] * len(counts))
    for statistic in ("probability", "G2", "X2"):
        result = ahgm.exact_test(counts, matrix, statistic=statistic)
        fitted = result.expected
        np.testing.assert_allclose(np.dot(matrix, fitted), np.dot(matrix, counts), 1e-9, 1e-9)
        score = {
            "probability": lambda u, m: math.lgamma(u + 1),
            "G2": lambda u, m: 2 * (u * math.log(u / m if u else 1) - u + m),
            "X2": lambda u, m: (u - m) ** 2 / m if m else 0,
        }[statistic]
        observed = sum(map(score, counts, fitted))
        excess = [(sum(map(score, u, fitted)) - observed, p) for u, p in law.pmf.items()]
        assert (result.method, result.standard_error) == ("exact", 0)
        beyond, reached = (sum(p for over, p in excess if over > tie) for tie in (1e-10, -1e-10))
        close(result.pvalue, reached)
        close(result.mid_pvalue, (beyond + reached) / 2)


def cmle_against_naive(matrix, counts, design=None):
    """The estimate solves the score equation, and no θ has a larger likelihood."""
    result = ahgm.cmle(counts, matrix, design=design)
    points = np.array(naive.fibre(matrix, naive.times(matrix, counts)))
    columns = np.eye(len(counts)) if design is None else np.array(design, float)
    steps = (points - counts) @ columns
    base = np.array(
        [
            sum(math.lgamma(n + 1) - math.lgamma(m + 1) for n, m in zip(counts, u, strict=True))
            for u in points
        ]
    )

    def loss(theta):
        logs = base + steps @ theta
        return logsumexp(logs), softmax(logs) @ steps

    best = minimize(
        loss, np.zeros(steps.shape[1]), jac=True, method="BFGS", options={"gtol": 1e-10}
    )
    assert result.log_likelihood == pytest.approx(-best.fun, abs=1e-6)
    np.testing.assert_allclose(result.expected @ columns, np.array(counts) @ columns, 1e-6, 1e-6)
    # The observed statistic is inside the hull exactly when it is a positive mixture of all points.
    mixture = linprog(
        np.zeros(len(steps)), A_eq=steps.T, b_eq=np.zeros(steps.shape[1]), bounds=(1, None)
    )
    assert result.on_boundary == (not mixture.success)
    if np.isfinite(result.log_odds_ratios).all():
        assert not result.on_boundary
        close(
            math.exp(result.log_likelihood),
            naive.Law(matrix, naive.times(matrix, counts), result.weights).pmf[tuple(counts)],
            1e-7,
        )
