"""The contour sum, the truncated sum and cubature."""

from functools import partial

import numpy as np

import ahgm
from ahgm._base.jobs import Job
from ahgm._floats import goals
from ahgm._floats.cubature.method import Cubature
from ahgm._floats.trapezoid import TrapezoidRule
from ahgm._floats.truncated_sum import TruncatedSum
from ahgm._floats.window import ModeWindow
from ahgm._poisson.fit import PoissonFit

MODULE = "ahgm._floats.costs"
_GOALS = goals.AccuracyGoal(1), goals.MeansGoal(1), goals.CovarianceGoal(1)


def _fit(shape, each):
    matrix = ahgm.model(shape, "no-three-way" if len(shape) > 2 else "independence")
    rng = np.random.default_rng(0)
    counts, weights = rng.poisson(each, matrix.shape[1]), rng.uniform(1, 3, matrix.shape[1])
    (part,) = ahgm.distribution(matrix, matrix @ counts, weights)._solution.parts
    return PoissonFit(part.block)


def _seconds(method, *arguments):
    return (method.cost(*arguments) if arguments else method.cost).seconds


def probes():
    for shape, each in (((5, 5), 100), ((4, 30), 100), ((4, 12), 3)):
        for order in range(3):
            method = TrapezoidRule(_fit(shape, each), order)
            name = f"contour sum, {shape}, order {order}"
            yield name, partial(_seconds, method), partial(method.run, Job())
    for shape, each in (((3, 3), 12), ((3, 3), 10**4), ((3, 4), 4), ((2, 3, 3), 20)):
        region = (method := TruncatedSum(ModeWindow(_fit(shape, each), True), 42))._region
        yield f"truncated sum, {shape}", partial(_seconds, region), partial(method.run, Job())
    for shape, level in (((4, 4), 7), ((4, 4), 12), ((20, 20), 9), ((5, 5, 5), 9), ((3, 80), 8)):
        method = Cubature(_fit(shape, 30))
        for goal in _GOALS:
            name = f"cubature, {shape}, level {level}, order {goal.order}"
            run = partial(method.run, goal, level, Job())
            yield name, partial(_seconds, method, goal, level), run
