"""The part of the float campaign that checks the errors of regression terms by cubature.

Each family has few rows, so that the sums are known, and a trait that puts mass off the main peak.
"""

import math

import numpy as np

import ahgm
from ahgm._base import deadline
from ahgm._base.jobs import Job
from ahgm._inference.regression.data import RegressionData
from ahgm._inference.regression.exact import RegressionTerm
from ahgm._inference.regression.patterns import Patterns
from ahgm._inference.regression.variables import Arguments

BUDGET = ahgm.Budget(1.5, 0.5)


def _binary(rng, rows):
    return (rng.random(rows) < rng.uniform(0.25, 0.6)).astype(int)


def _rare(rng, rows):
    return (rng.permutation(rows) < rng.integers(1, 7)).astype(int)


def _graded(rng, rows):
    return rng.integers(0, rng.integers(3, 8), rows)


def _spread(rng, rows):
    return np.round(rng.normal(0, 10 ** rng.uniform(0.5, 2.5), rows)).astype(int)


def _skewed(rng, rows):
    return np.round(rng.lognormal(1, rng.uniform(0.7, 1.6), rows)).astype(int)


def _heaped(rng, rows):
    """Return values of which nearly all are round."""
    step = rng.choice((2, 5, 10, 16.1))
    off = (rng.random(rows) < rng.uniform(0.02, 0.3)) * rng.integers(1, step, rows)
    return np.round(step * rng.integers(0, 7, rows) + off).astype(int)


def _doses(rng, rows):
    """Return a few values that are far apart and unevenly spaced."""
    return rng.choice(rng.integers(0, 10 ** rng.integers(1, 7), rng.integers(3, 7)), rows)


def _sparse(rng, rows):
    return _spread(rng, rows) * (rng.permutation(rows) < rng.integers(3, 20))


# The first column of a family comes with some of the others.
FAMILIES = {
    "regression, few rows": (_binary, _binary, _graded, _binary, _graded),
    "regression, rare levels": (_rare, _rare, _binary, _graded),
    "regression, spread": (_spread, _binary, _spread, _rare),
    "regression, skewed": (_skewed, _binary, _graded),
    "regression, heaped": (_heaped, _binary, _heaped),
    "regression, doses": (_doses, _binary, _graded),
    "regression, sparse": (_sparse, _binary, _graded),
}


def random_term(family, rng):
    """Return a term of a random model of the family, or None if its columns are collinear."""
    rows, is_logistic = int(rng.integers(12, 90)), rng.random() < 0.7
    first, *others = FAMILIES[family]
    X = np.transpose([first(rng, rows), *(o(rng, rows) for o in others if rng.random() < 0.55)])
    if X.shape[1] > 1 and rng.random() < 0.15:
        X = np.c_[X, X[:, 0] * (X[:, 1] != X[0, 1])]
    effects = rng.normal(0, rng.choice((0.2, 0.7)), X.shape[1]) / (X.std(axis=0) + 0.5)
    risks = np.exp(np.clip((X - X.mean(axis=0)) @ effects + rng.uniform(-1.3, 0.3), -6, 2.5))
    sizes = rng.integers(1, rng.choice((2, 2, 2, 5)), rows)
    y = rng.binomial(sizes, risks / (1 + risks)) if is_logistic else rng.poisson(sizes * risks)
    strata = np.arange(rows) // rng.choice((rows, rows, rows, rows // 2 + 1, 8, 3))
    try:
        data = RegressionData.checked(Arguments(is_logistic, y, X, sizes, strata))
    except ahgm.InputError:
        return None
    index = int(rng.integers(X.shape[1]))
    return RegressionTerm(data, Patterns.of(data), index, "two-sided", Job(budget=BUDGET))


def error_ratio(found, known, tolerance):
    """Return the worst error of the p-values over the stated one, or of the rest over `tolerance`.

    The estimate's error is in standard errors, and a limit's is that of its tail probability.
    """
    if (found.estimable, found.median_unbiased) != (known.estimable, known.median_unbiased):
        return 0.0 if found.relative_error == math.inf else math.inf
    if not known.estimable:
        return 0.0
    pvalues = np.abs(np.expm1(np.subtract(found.log_pvalues, known.log_pvalues))).max()
    ratios = [pvalues / (found.relative_error + 2e-10)]
    if tolerance is None:
        return ratios[0]
    if not known.median_unbiased:
        ratios.append(abs(found.estimate - known.estimate) / known.standard_error / tolerance)
    limits = found.interval((0.025, 0.025))
    for side, limit in enumerate(limits):
        tails = [np.roll((0.025 * (1 + sign * tolerance), 0.025), side) for sign in (0, 1)]
        exact, allowed = (known.interval(tuple(pair))[side] for pair in tails)
        if math.isfinite(exact):
            ratios.append(abs(limit - exact) / abs(allowed - exact))
    return max(ratios)


def trial(seed, family):
    """Return the error ratio of each way that answers; None where the sums are not known."""
    rng = np.random.default_rng(seed)
    if (term := random_term(family, rng)) is None:
        return None
    try:
        with deadline.within(ahgm.Budget(20, BUDGET.gigabytes), "The sums"):
            known = term.by_sums()
    except ahgm.BudgetError:
        return None
    ways = {
        "forced": (10 ** -rng.uniform(2, 7), False),
        "at the edge": (10 ** -rng.uniform(1, 2), False),
        "main peak only": (0.1, True),
    }
    ratios = {}
    for way, (tolerance, main_peak_only) in ways.items():
        try:
            found = term.by_cubature(tolerance, 0.3, main_peak_only)
        except ahgm.AccuracyError:
            continue
        ratios[way] = error_ratio(found, known, None if main_peak_only else tolerance)
    return ratios
