"""Sums by shifting, and the odds ratio of strata."""

import math

import numpy as np
from gmpy2 import mpq

import ahgm
from ahgm._api.odds_ratio import strata_cost
from ahgm._base.jobs import Job
from ahgm._geometry.blocks import Problem
from ahgm._geometry.reduction import split
from ahgm._partial_sums.shifting import costs, method
from ahgm._partial_sums.shifting.lines import Cells, Lines
from ahgm._partial_sums.shifting.sums import ShiftPlan
from ahgm._partial_sums.shifting.tilts import Tilts
from ahgm._partial_sums.shifting.windows import sum_window

MODULE = costs.__name__


def _moments(name, matrix, beta, order):
    (part,) = split(Problem.checked(matrix, beta, None))
    plan = method.Shifting(part.block, order, 1e-11)
    return (
        f"{name}, order {order}",
        lambda: method.Shifting(part.block, order, 1e-11).cost.seconds,
        lambda: plan.run(Job()),
    )


def _law(name, total, scores, depth):
    """Return the probe of the law of a linear statistic of a multinomial."""
    cells = Cells([dict.fromkeys(range(len(scores)), 1)], [total], [mpq(1)] * len(scores), scores)
    tilts = Tilts(Lines(cells))
    plan = ShiftPlan(tilts, tilts.fit(), depth)
    return (
        name,
        lambda: ShiftPlan(tilts, plan.tilt, depth, plan.order).cost.seconds,
        lambda: sum_window(plan, Job()),
    )


def _odds_ratio(tables):
    sizes = [min(a, d) + min(b, c) for a, b, c, d in tables.reshape(-1, 4).tolist()]
    name = f"odds ratio of {len(tables)} strata"
    return name, lambda: strata_cost(sizes).seconds, lambda: str(ahgm.odds_ratio(tables))


def probes():
    rng = np.random.default_rng(0)
    for shape, mean, order in (((200, 2, 2), 12, 1), ((200, 2, 2), 12, 2), ((20, 2, 3), 6, 0)):
        matrix = ahgm.model(shape, "no-three-way")
        yield _moments(shape, matrix, matrix @ (1 + rng.poisson(mean, matrix.shape[1])), order)
    yield _moments("curve", [[1] * 1000, list(range(1000))], [60, 30_000], 1)
    yield _law("window of a trend", 1000, list(range(8)), 30)
    yield _law("whole trend, in logarithms", 250, list(range(6)), math.inf)
    yield _law("sparse scores", 6, rng.integers(0, 10**12, 24).tolist(), math.inf)
    yield _law("huge scores", 5, [int(s) ** 2 for s in rng.integers(0, 10**12, 24)], math.inf)
    yield _odds_ratio(rng.poisson(300, (100, 2, 2)))
    yield _odds_ratio(rng.poisson(10**8, (1, 2, 2)))
