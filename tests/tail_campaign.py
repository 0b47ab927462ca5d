"""Weighted draws against exact p-values: `python tests/tail_campaign.py [problems] [first seed]`.

A score is an estimate's distance from the truth, in its standard errors. Honest errors give scores
with a mean of 0 and a spread of 1. The draws are judged alone, without the exact sum that may
replace them in a public call. Where they give only a bound, that call is judged too. The run fails
on a score past 5, or on a false bound.
"""

import math
import sys
from collections import Counter, defaultdict
from fractions import Fraction
from functools import partial

import numpy as np

import ahgm
from ahgm._base import inputs
from ahgm._base.counts import Counts
from ahgm._base.jobs import Job
from ahgm._inference.goodness_of_fit.planner import null_hypothesis
from ahgm._inference.trend.monte_carlo import tilted_estimate
from ahgm._inference.trend.scores import row_and_column_scores, whole_scores
from ahgm._inference.trend.strata import TrendStratum, extreme_tails

DRAWS = (2000, 5000, 30_000)  # with more, a smaller part of the tail is enough to spoil an error
TRUTH_BUDGET = ahgm.Budget(0.4)
STATISTICS = ("probability", "G2", "X2")
HARDY_WEINBERG = [[2, 1, 0, 1, 0, 0], [0, 1, 2, 0, 1, 0], [0, 0, 0, 1, 1, 2]]
FAMILIES = {  # shapes with their largest mean count, the model, and whether it has weights
    "two-way": ([((2, 6), 80), ((3, 3), 50), ((3, 5), 8), ((4, 4), 5), ((6, 6), 1)], None, False),
    "strata": (
        [((4, 2, 2), 40), ((15, 2, 2), 3), ((3, 2, 3), 6)],
        "conditional-independence",
        False,
    ),
    "many axes": ([((2, 2, 2), 15), ((2, 2, 3), 4), ((2, 2, 2, 2), 2)], "independence", False),
    "no three-way": ([((5, 2, 2), 40), ((3, 3, 3), 4), ((2, 3, 3), 12)], "no-three-way", False),
    "symmetry": ([((3, 3), 100), ((5, 5), 6)], "symmetry", False),
    "quasi-independence": ([((4, 4), 12)], "quasi-independence", False),
    "weights": ([((3, 3), 30), ((2, 5), 20)], None, True),
    "Hardy–Weinberg": ([((6,), 60)], HARDY_WEINBERG, True),
    "regression": ([((6,), 25)], [[1] * 6, [0, 2, 3, 7, 8, 12]], False),
}


def pick(choices, rng):
    return choices[rng.integers(len(choices))]


def random_test(family, rng):
    """Return the table, the model and the weights of an ordinary test."""
    shapes, model, weighted = FAMILIES[family]
    shape, mean = pick(shapes, rng)
    means = np.exp(rng.uniform(0.3, 2) * rng.standard_normal(shape))
    table = rng.poisson(means / means.mean() * mean * rng.uniform(0.5, 1))
    return table, model, rng.integers(1, 5, shape) if weighted else None


def rare_table(shape, rng):
    """Return a few events beside one large cell, or beside a large row."""
    table = rng.poisson(rng.uniform(0.4, 2), shape)
    large = tuple(rng.integers(shape))
    table[large] = 10 ** rng.uniform(2, 8)
    if rng.random() < 0.3:
        table[large[:-1]] += (10 ** rng.uniform(0, 4, shape[-1])).astype(int)
    return table


def rare_strata(shape, rng):
    """Return a stratum of rare events, and others that are like it or ordinary."""
    others = (
        rare_table(shape[1:], rng) if rng.random() < 0.5 else rng.poisson(15, shape[1:])
        for _ in range(shape[0] - 1)
    )
    return np.array([rare_table(shape[1:], rng), *others])


def extreme_weights(shape, rng):
    large = 10 ** pick((2, 5, 10, 30), rng)
    return rng.choice([Fraction(1, large), 1, large], shape)


def rare_events(rng):
    shape = pick(((2, 3), (2, 5), (2, 7), (3, 3), (3, 4), (4, 4), (3, 7), (4, 6), (5, 5)), rng)
    return rare_table(shape, rng), None, None


def rare_events_in_strata(rng):
    shape = pick(((2, 2, 3), (3, 2, 2), (5, 2, 2), (2, 3, 3), (3, 2, 3)), rng)
    return rare_strata(shape, rng), "conditional-independence", None


def rare_events_in_other_models(rng):
    models = ((2, 2, 3), "independence"), ((3, 2, 3), "no-three-way"), ((6,), HARDY_WEINBERG)
    shape, model = pick(models, rng)
    return rare_table(shape, rng), model, None


def nearly_diagonal(rng):
    side = rng.integers(3, 7)
    return rng.poisson(0.15 + rng.uniform(0.5, 1) * 80 / side**2 * np.eye(side)), None, None


def extremely_weighted(rng):
    shape, model = pick((((2, 4), None), ((3, 3), None), ((3, 4), None), ((3, 3), "symmetry")), rng)
    if rng.random() < 0.25:
        shape, model = (5,), [[1] * 5, rng.integers(0, 7, 5).tolist()]
    means = rng.uniform(1, 12) * rng.exponential(size=shape)
    return rng.poisson(means), model, extreme_weights(shape, rng)


def weighted_tail(table, model, weights, statistic, seed, draws=None):
    x = None if weights is None else inputs.array(weights, "x", inputs.rational)[1]
    null = null_hypothesis(Counts.checked(table, "table"), model, x, statistic, Job())
    return null.tail(np.random.default_rng(seed), draws)


def tilted_tail(table, scores, alternative, seed, draws=None):
    """Return the estimate of a trend test, for rising scores and strata that can all vary."""
    tables = np.reshape(table, (-1, *np.shape(table)[-2:]))
    cell_scores, tolerance = whole_scores(*row_and_column_scores(scores, tables), int(tables.sum()))
    strata = TrendStratum.distinct(tables, cell_scores)
    tails, _ = extreme_tails(strata, int((tables * cell_scores).sum()), tolerance, alternative)
    return tilted_estimate(strata, tails, draws, np.random.default_rng(seed), Job())[0]


def fit_problem(make_test, rng):
    """Return a public test with its data, and a function of a seed for its draws alone."""
    test, statistic = make_test(rng), pick(STATISTICS, rng)
    public = partial(ahgm.exact_test, *test, statistic=statistic)
    return public, partial(weighted_tail, *test, statistic)


def trend_problem(is_stratified, rng):
    """Return what `fit_problem` does, for a trend in rare events with uneven scores."""
    shape = pick(((2, 3), (2, 4), (2, 6), (3, 3), (3, 4)), rng)
    tables = rare_strata((rng.integers(2, 4) if is_stratified else 1, *shape), rng)
    tables[:, 0, 0] += 1  # so that every stratum can vary
    tables[:, -1, -1] += 1
    scores = [np.cumsum(rng.choice((1, 1, 2, 5, 35), size)).tolist() for size in shape]
    test = tables, scores, pick(("two-sided", "two-sided", "less", "greater"), rng)
    return partial(ahgm.trend_test, *test), partial(tilted_tail, *test)


def ordinary_test(rng):
    return random_test(pick(list(FAMILIES), rng), rng)


KINDS = {
    "ordinary": partial(fit_problem, ordinary_test),
    "rare events": partial(fit_problem, rare_events),
    "rare events in strata": partial(fit_problem, rare_events_in_strata),
    "rare events in other models": partial(fit_problem, rare_events_in_other_models),
    "extreme weights": partial(fit_problem, extremely_weighted),
    "nearly diagonal": partial(fit_problem, nearly_diagonal),
    "trend": partial(trend_problem, False),
    "trend in strata": partial(trend_problem, True),
}


def problem_with_truth(seed):
    """Return a seed's kind, public test, draws and exact log p-value, which is below log ½."""
    rng, kind = np.random.default_rng(seed), list(KINDS)[seed % len(KINDS)]
    while True:
        public, estimate = KINDS[kind](rng)
        try:
            truth = public(method="exact", budget=TRUTH_BUDGET).log_pvalue
        except (ahgm.BudgetError, ahgm.AccuracyError):
            continue
        if truth < math.log(0.5):
            return kind, public, estimate, truth


def score(log_pvalue, relative_error, is_bound, truth):
    """Return an estimate's score; that of a bound is 0 if it holds, and else infinite."""
    rounding = 1e-9 * (1 - truth)
    if is_bound:
        return 0.0 if log_pvalue >= truth - rounding else -math.inf
    return -math.expm1(min(truth - log_pvalue, 99)) / (relative_error + rounding)


def main(count=2000, first=0):
    scores, bounds, public_bounds, failures = defaultdict(list), Counter(), Counter(), 0
    for seed in range(first, first + count):
        kind, public, estimate, truth = problem_with_truth(seed)
        draws = DRAWS[seed % len(DRAWS)]
        tail = estimate(seed, draws)
        distance = score(tail.log_pvalue, tail.relative_error, tail.is_bound, truth)
        if not tail.is_bound:
            scores[kind].append(distance)
        else:
            bounds[kind] += 1
            test = public(method="monte-carlo", draws=draws, rng=seed)
            public_bounds[kind] += test.upper_bound
            in_public = score(test.log_pvalue, test.relative_error, test.upper_bound, truth)
            distance = max(distance, in_public, key=abs)
        if abs(distance) > 4:
            failures += abs(distance) > 5
            print(f"seed {seed}: {kind}, score {distance:.1f}, log p {truth}, {tail}", flush=True)
    for kind, values in scores.items():
        print(
            f"{kind}: {len(values)} estimates; scores have mean {np.mean(values):.2f}, "
            f"spread {np.std(values):.2f} and largest size {np.abs(values).max():.1f}; "
            f"{bounds[kind]} bounds, of which a public call leaves {public_bounds[kind]}"
        )
    return failures > 0


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
