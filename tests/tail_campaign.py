"""Weighted draws against exact p-values: `python tests/tail_campaign.py [tables] [first seed]`.

An honest standard error gives scores with a mean of 0 and a spread of 1.
"""

import math
import sys
from collections import defaultdict

import numpy as np

import ahgm
from ahgm._base import inputs
from ahgm._base.counts import Counts
from ahgm._base.jobs import Job
from ahgm._inference.goodness_of_fit.planner import null_hypothesis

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


def random_test(family, rng):
    shapes, model, weighted = FAMILIES[family]
    shape, mean = shapes[rng.integers(len(shapes))]
    means = np.exp(rng.uniform(0.3, 2) * rng.standard_normal(shape))
    table = rng.poisson(means / means.mean() * mean * rng.uniform(0.5, 1))
    return table, model, rng.integers(1, 5, shape) if weighted else None


def weighted_tail(table, model, weights, statistic, seed, draws=None):
    x = None if weights is None else inputs.array(weights, "x", inputs.rational)[1]
    null = null_hypothesis(Counts.checked(table, "table"), model, x, statistic, Job())
    return null.tail(np.random.default_rng(seed), draws)


def main(count=300, first=0):
    scores, bounds = defaultdict(list), defaultdict(int)
    for seed in range(first, first + count):
        rng = np.random.default_rng(seed)
        family, statistic = (
            list(FAMILIES)[seed % len(FAMILIES)],
            STATISTICS[seed // len(FAMILIES) % 3],
        )
        table, model, weights = random_test(family, rng)
        try:
            exact = ahgm.exact_test(
                table,
                model,
                weights=weights,
                statistic=statistic,
                method="exact",
                budget=ahgm.Budget(0.15),
            ).log_pvalue
        except ahgm.BudgetError:
            continue
        if exact > math.log(0.5):
            continue
        for tail in (
            weighted_tail(table, model, weights, statistic, [seed, n], 16_000) for n in range(2)
        ):
            score = math.expm1(min(tail.log_pvalue - exact, 99)) / (tail.relative_error + 1e-9)
            if tail.is_bound:
                bounds[statistic] += 1
            else:
                scores[statistic].append(score)
            if abs(score) > 4 or (tail.is_bound and tail.log_pvalue < exact):
                print(
                    f"seed {seed}: {family}, {statistic}, log p = {exact:.3f}, {tail}", flush=True
                )
    for statistic, values in scores.items():
        sizes = np.abs(values)
        print(
            f"{statistic}: {len(values)} estimates and {bounds[statistic]} bounds; "
            f"scores have mean {np.mean(values):.2f} and spread {np.std(values):.2f}; "
            f"{np.mean(sizes > 2):.1%} are past 2"
        )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
