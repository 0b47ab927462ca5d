"""The samplers, and the runs of importance sampling."""

from functools import partial

import numpy as np

import ahgm
from ahgm._base.jobs import Job
from ahgm._exact.solution import Solution
from ahgm._geometry.blocks import Problem
from ahgm._inference.goodness_of_fit.log_linear import fitted_counts
from ahgm._poisson.fit import Fit
from ahgm._sampling import costs
from ahgm._sampling.importance.null import Null
from ahgm._sampling.importance.proposal import Proposal
from ahgm._sampling.samplers.decomposable import Decomposable
from ahgm._sampling.samplers.gaussian import Gaussian
from ahgm._sampling.samplers.rejection import Rejection
from ahgm._sampling.samplers.rows import Rows

MODULE = costs.__name__


def _parts(shape, mean, model=None, weighted=False):
    rng, matrix = np.random.default_rng(0), ahgm.model(shape, model)
    weights = rng.integers(1, 10, matrix.shape[1])
    counts = rng.poisson(mean * weights / 5)
    problem = Problem.checked(matrix, matrix @ counts, weights if weighted else None)
    return Solution(problem, "auto", Job()).require_points(), problem.x, counts


def _dealt(side, mean, size):
    make = partial(Decomposable.of, _parts((side, side), mean)[0][0].block)
    draw = partial(make().draw, size, np.random.default_rng(0))
    return f"dealing {side}×{side}, {mean} a cell", lambda: size * make().seconds, draw


def _proposed(name, make, size):
    """An attempt reports its own estimate, from how far its proposals got."""

    def estimate():
        sampler = make()
        return sampler._attempt(size, np.random.default_rng(0))[1] + sampler.overhead

    return name, estimate, partial(make()._attempt, size, np.random.default_rng(0))


def _weighted(side, mean, size):
    parts, x, counts = _parts((side, side), mean)
    fitted = fitted_counts(parts, x)
    proposal = Proposal.for_tail(Null.of_parts(parts, fitted, counts[list(fitted)], "G2")[0])
    name = f"weighing {side}×{side}, {mean} a cell"
    return name, lambda: np.dot(proposal.work, (1, size)), partial(proposal.run, size, [0])


def probes():
    yield from (_dealt(5, 100, 20_000), _dealt(40, 50, 300), _dealt(30, 1, 2000))
    for side, mean, size in ((4, 20, 8000), (10, 1000, 1000), (24, 5, 300)):
        block = _parts((side, side), mean, weighted=True)[0][0].block
        make = partial(Rows, block.table, Fit(block).means, 0.0, False)
        yield _proposed(f"rows {side}×{side}", make, size)
    for side, mean in ((3, 20), (4, 50), (4, 10**6)):
        fit = Fit(_parts((side,) * 3, mean, "no-three-way")[0][0].block)
        yield _proposed(f"Gaussian {side}³, {mean} a cell", partial(Gaussian, fit, 0.0), 8000)
        yield _proposed(f"rejection {side}³, {mean} a cell", partial(Rejection, fit, 0.0), 30_000)
    for side, mean, size in ((3, 300, 8000), (8, 50, 8000), (20, 25, 1000), (4, 10**8, 2000)):
        yield _weighted(side, mean, size)
