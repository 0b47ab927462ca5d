"""Floats of large models, each from its constructor to its result, with peak memory."""

from dataclasses import dataclass

import numpy as np
from jobs import Job
from measure import against, table, timed

import ahgm


@dataclass
class Call(Job):
    make: object
    arguments: tuple
    rtol: float = 1e-10
    method: str = "mean"
    given: tuple = ()

    def run(self):
        d = self.make(*self.arguments, rtol=self.rtol)
        getattr(d, self.method)(*self.given)
        return d.float_method

    def digest(self, value):
        return value


def _table(side, total, rtol, method="mean"):
    rng = np.random.default_rng(side)
    counts = rng.multinomial(total, rng.dirichlet([20] * side**2)).reshape(side, side)
    weights = rng.lognormal(0, 0.7, counts.shape)
    return Call(ahgm.two_way, (counts.sum(axis=1), counts.sum(axis=0), weights), rtol, method)


def _model(shape, name, each, rtol):
    matrix, rng = ahgm.model(shape, name), np.random.default_rng(0)
    counts, weights = rng.poisson(each, matrix.shape[1]), rng.lognormal(0, 0.3, matrix.shape[1])
    return Call(ahgm.distribution, (matrix, matrix @ counts, weights), rtol)


def _curve(columns, beta):
    return Call(ahgm.distribution, ([[1] * columns, list(range(columns))], beta))


def _cases():
    for side, total, target in ((8, 3500, 0.1), (20, 10**4, 0.5), (100, 10**5, 3)):
        yield f"means, {side}×{side}, N = {total:,}", _table(side, total, 1e-4), target
    yield "means, 20×20, N = 400", _table(20, 400, 1e-3), None
    yield "means, 200×200, N = 1,000,000", _table(200, 10**6, 1e-4), None
    yield "covariance, 20×20, N = 10,000", _table(20, 10**4, 1e-3, "cov"), None
    for shape, each, rtol, target in (
        ((3, 3, 3), 20, 1e-3, 1),
        ((4, 4, 4), 20, 1e-3, 1),
        ((3, 3, 3), 200, 1e-4, 0.5),
        ((100, 2, 2), 12, 1e-10, 0.3),
        ((8, 8, 8), 20, 1e-3, None),
    ):
        name = f"means, {'×'.join(map(str, shape))} without three-way interaction, {each} in a cell"
        yield name, _model(shape, "no-three-way", each, rtol), target
    for name in ("quasi-symmetry", "quasi-independence"):
        yield f"means, 8×8 {name}, N = 3,500", _model((8, 8), name, 3500 / 64, 1e-3), 1
    yield "means, rational normal curve, 65 columns", _curve(65, [16, 64]), 1
    yield "means, rational normal curve, 1,000 columns", _curve(1000, [100, 50_000]), None
    problem = [500, 700], [600, 600], [[2.5, 1], [1, 1]]
    points = ahgm.two_way(*problem).rvs(5000, rng=0)
    yield (
        "logpmf of 5,000 2×2 tables",
        Call(ahgm.two_way, problem, 1e-10, "logpmf", (points,)),
        0.02,
    )


def large_models():
    def row(name, job, target):
        if (timing := timed(job, 60, repeats=3)) is None:
            return name, f"{job.rtol:g}", "refused", "", "", ""
        goal = against(timing.seconds, target) if target else ""
        return name, f"{job.rtol:g}", timing, goal, f"{timing.megabytes:.0f}", timing.result

    table(("job", "rtol", "time", "target", "MB", "method"), (row(*case) for case in _cases()))
