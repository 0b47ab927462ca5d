"""The samplers, and the runs of importance sampling."""

from functools import partial

import numpy as np

import ahgm
from ahgm._base.jobs import Job
from ahgm._exact.solution import Solution
from ahgm._geometry.blocks import Problem
from ahgm._poisson.fit import PoissonFit
from ahgm._poisson.statistic import FittedCounts, Statistic
from ahgm._sampling import costs
from ahgm._sampling.importance.null_law import NullLaw
from ahgm._sampling.importance.proposal import tail_proposal
from ahgm._sampling.samplers.decomposable import DecomposableSampler
from ahgm._sampling.samplers.free_cells import FreeCellSampler
from ahgm._sampling.samplers.gaussian import GaussianSampler
from ahgm._sampling.samplers.rows import RowSampler

MODULE = costs.__name__


def _parts(shape, mean, model=None, weighted=False):
    rng, matrix = np.random.default_rng(0), ahgm.model(shape, model)
    weights = rng.integers(1, 10, matrix.shape[1])
    counts = rng.poisson(mean * weights / 5)
    problem = Problem.checked(matrix, matrix @ counts, weights if weighted else None)
    return Solution(problem, "auto", Job()).require_points(), counts


def _decomposable(side, mean, size):
    make = partial(DecomposableSampler.of_block, _parts((side, side), mean)[0][0].block)
    draw = partial(make().draw, size, np.random.default_rng(0))
    return (
        f"independence {side}×{side}, {mean} a cell",
        lambda: size * make().seconds_per_draw,
        draw,
    )


def _proposed(name, make, size):
    """A round of proposals reports its own estimate, from how far they got."""

    def estimate():
        sampler = make()
        return sampler.propose(size, np.random.default_rng(0)).seconds + sampler.seconds_per_call

    return name, estimate, partial(make().propose, size, np.random.default_rng(0))


def _weighted(side, mean, size):
    parts, counts = _parts((side, side), mean)
    fit = PoissonFit(parts[0].block)
    fitted, classes = FittedCounts.of(fit.precise_means), np.arange(len(counts))
    statistic = Statistic("G2", counts, fitted, classes, fit.precise_means.__getitem__)
    proposal = tail_proposal(NullLaw.of_parts(parts, statistic))
    return (
        f"weighing {side}×{side}, {mean} a cell",
        lambda: proposal.seconds_per_call + size * proposal.seconds_per_draw,
        partial(proposal.draw, size, np.random.default_rng(0)),
    )


def probes():
    yield from (
        _decomposable(5, 100, 20_000),
        _decomposable(40, 50, 300),
        _decomposable(30, 1, 2000),
    )
    for side, mean, size in ((4, 20, 8000), (10, 1000, 1000), (24, 5, 300)):
        block = _parts((side, side), mean, weighted=True)[0][0].block
        make = partial(RowSampler, block.table, PoissonFit(block).means, 0.0, False)
        yield _proposed(f"rows {side}×{side}", make, size)
    for side, mean in ((3, 20), (4, 50), (4, 10**6)):
        fit = PoissonFit(_parts((side,) * 3, mean, "no-three-way")[0][0].block)
        yield _proposed(
            f"Gaussian {side}³, {mean} a cell", partial(GaussianSampler, fit, 0.0), 8000
        )
        yield _proposed(
            f"rejection {side}³, {mean} a cell", partial(FreeCellSampler, fit, 0.0), 30_000
        )
    for side, mean, size in ((3, 300, 8000), (8, 50, 8000), (20, 25, 1000), (4, 10**8, 2000)):
        yield _weighted(side, mean, size)
