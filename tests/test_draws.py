"""Each sampler against the exact law, by seeded goodness-of-fit tests."""

from collections import Counter

import naive
import numpy as np
import problems
import pytest
from problems import CUBE, CUBE_X, GAPPED, cube_beta, seeded
from scipy import stats

import ahgm
from ahgm._base.jobs import Job
from ahgm._draws.decomposable import Decomposable, hypergeometric
from ahgm._draws.gaussian import Gaussian
from ahgm._draws.listing import Listing
from ahgm._draws.rejection import Rejection
from ahgm._draws.sequential import Sequential
from ahgm._numeric.fit import Fit
from ahgm._numeric.window import Window

WEIGHTED = problems.flattened([5, 6, 4], [4, 7, 4], [[1, 2, 3], [2, 1, 1], [1, 1, "1/2"]])
LARGER = problems.flattened([20, 25], [12, 15, 18], [[1, 2, 3], [2, 1, 1]])
CURVE = GAPPED, [30, 61], [1, 2, 1, 1]
UNEVEN = [[1, 2, 3]], [40], [4, 3, 5]


def assert_fits(draws, problem):
    law, seen = naive.Law(*problem).pmf, Counter(map(tuple, draws.tolist()))
    assert set(seen) <= set(law)
    common = [point for point in law if law[point] * len(draws) >= 5]
    observed = [seen[point] for point in common]
    expected = [float(law[point] * len(draws)) for point in common]
    if (rest := len(draws) - sum(expected)) > 1:
        observed, expected = [*observed, len(draws) - sum(observed)], [*expected, rest]
    statistic = sum((o - e) ** 2 / e for o, e in zip(observed, expected, strict=True))
    assert stats.chi2.sf(statistic, max(1, len(observed) - 1)) > 1e-5


def with_pilot_run(kind):
    def make(block):
        sampler = kind(Fit(block))
        for _ in range(5):
            sampler.pilot()
        return sampler

    return make


SAMPLERS = {
    "rejection": with_pilot_run(Rejection),
    "gaussian": with_pilot_run(Gaussian),
    "listing": lambda block: Listing(Window(Fit(block), strided=False)),
    "sequential": lambda block: Sequential(block, 0.0, Job()),
    "decomposable": Decomposable.of,
}


def unit_problem(shape, margins, seed):
    matrix = ahgm.model(shape, margins)
    return (
        matrix.tolist(),
        matrix @ np.random.default_rng(seed).integers(1, 3, matrix.shape[1]),
        [1] * matrix.shape[1],
    )


@pytest.mark.parametrize(
    ("name", "problem"),
    [
        *(("rejection", p) for p in (WEIGHTED, CURVE, UNEVEN, (CUBE, cube_beta(2), CUBE_X))),
        *(("gaussian", p) for p in (LARGER, CURVE, UNEVEN)),
        *(("listing", p) for p in (WEIGHTED, CURVE)),
        *(
            ("sequential", p)
            for p in ((GAPPED, [6, 12], [1, 2, 1, 3]), ([[1, 2, 3]], [12], [2, 1, 5]))
        ),
        ("decomposable", (*WEIGHTED[:2], [1] * 9)),
        ("decomposable", unit_problem((2, 2, 2), "independence", 1)),
        ("decomposable", unit_problem((2, 2, 2), [(0, 1), (2,)], 2)),
    ],
)
def test_each_sampler(name, problem):
    (part,) = ahgm.distribution(*problem)._exact.parts
    block = part.block
    draws = SAMPLERS[name](block).draw(40_000, np.random.default_rng(1))
    assert_fits(draws, (block.rows, block.values, [str(weight) for weight in block.x]))


def test_a_model_that_is_not_decomposable_is_not_glued():
    (part,) = ahgm.distribution(*unit_problem((2, 2, 3), "no-three-way", 0))._exact.parts
    assert Decomposable.of(part.block) is None


@seeded
def test_rvs_on_any_problem(chance):
    problem = problems.any_problem(chance, signed=False)
    if naive.z(*problem):
        assert_fits(ahgm.distribution(*problem).rvs(3000, rng=chance.randrange(100)), problem)


@pytest.mark.parametrize(
    ("good", "bad", "taken"), [(6, 3 * 10**9, 10**9), (4 * 10**9, 10**9, 5 * 10**9 - 8)]
)
def test_urns_past_the_limit_of_numpy(good, bad, taken):
    draws = hypergeometric(
        *(np.full(20_000, n) for n in (good, bad, taken)), np.random.default_rng(0)
    )
    problem = problems.flattened([good, bad], [taken, good + bad - taken], [[1, 1], [1, 1]])
    d = ahgm.distribution(*problem)
    values, seen = np.unique(draws, return_counts=True)
    chances = d.pmf([[a, good - a, taken - a, bad - taken + a] for a in values.tolist()])
    assert stats.chisquare(seen, chances / chances.sum() * len(draws)).pvalue > 1e-4


@pytest.mark.parametrize("shape", [(3, 3), (3, 3, 3)])
def test_large_counts_have_the_right_moments(shape):
    matrix, rng = (
        ahgm.model(shape, "no-three-way" if len(shape) == 3 else None),
        np.random.default_rng(0),
    )
    counts = rng.integers(10**8, 10**9, matrix.shape[1])
    draws = ahgm.distribution(matrix, matrix @ counts, counts).rvs(20_000, rng=0)
    assert (draws @ matrix.T == matrix @ counts).all()
    spread = np.diag(counts) - (matrix * counts).T @ np.linalg.pinv(
        (matrix * counts) @ matrix.T, 1e-10
    ) @ (matrix * counts)
    scores = (draws - counts) / np.sqrt(spread.diagonal())
    assert np.abs(scores.mean(axis=0)).max() < 0.04
    assert np.abs(scores.std(axis=0) - 1).max() < 0.03


def test_shapes_and_seeds():
    d = ahgm.two_way([4, 5], [2, 4, 3], [[1, 2, 3], [1, 1, 1]])
    assert [d.rvs(size).shape for size in (None, 0, 5, (2, 7))] == [
        (2, 3),
        (0, 2, 3),
        (5, 2, 3),
        (2, 7, 2, 3),
    ]
    assert (d.rvs(50, rng=3) == d.rvs(50, rng=np.random.default_rng(3))).all()
    assert (d.rvs(50, rng=3) != d.rvs(50, rng=4)).any()
    for arguments, cause in (((-1,), "negative"), ((1, "seed"), "rng")):
        with pytest.raises(ahgm.InputError, match=cause):
            d.rvs(*arguments)
    with pytest.raises(ahgm.BudgetError):
        d.rvs(10**12)
