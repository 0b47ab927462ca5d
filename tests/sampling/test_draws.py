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
from ahgm._exact.solution import Solution
from ahgm._floats.window import ModeWindow
from ahgm._geometry.blocks import Problem
from ahgm._poisson import variates
from ahgm._poisson.fit import PoissonFit
from ahgm._sampling import costs
from ahgm._sampling.planner import choose_sampler
from ahgm._sampling.samplers import gaussian, rows
from ahgm._sampling.samplers.decomposable import DecomposableSampler
from ahgm._sampling.samplers.free_cells import FreeCellSampler
from ahgm._sampling.samplers.gaussian import GaussianSampler
from ahgm._sampling.samplers.inversion import ListSampler, ShiftingSampler
from ahgm._sampling.samplers.rows import RowSampler

WEIGHTED = problems.flattened([5, 6, 4], [4, 7, 4], [[1, 2, 3], [2, 1, 1], [1, 1, "1/2"]])
LARGER = problems.flattened([20, 25], [12, 15, 18], [[1, 2, 3], [2, 1, 1]])
HOLLOW = problems.flattened([3, 2, 4, 2], [2, 4, 2, 3], (1 - np.eye(4, dtype=int)).tolist())
STEEP = problems.flattened([9, 40, 7], [38, 8, 10], [[1, 90, 2], [70, 1, 3], [1, "1/50", 40]])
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


def prepared(sampler):
    sampler.prepare(Job())
    return sampler


def only_block(problem):
    (part,) = Solution(Problem.checked(*problem), "auto", Job()).require_points()
    return part.block


def assert_sampler_fits(make, problem, size=30_000):
    block = only_block(problem)
    draws = make(block).draw(size, np.random.default_rng(1))
    assert_fits(draws, (block.rows, block.values, [str(weight) for weight in block.x]))


SAMPLERS = {
    "rejection": lambda block: FreeCellSampler(PoissonFit(block), 0.0),
    "gaussian": lambda block: GaussianSampler(PoissonFit(block), 0.0),
    "listing": lambda block: prepared(ListSampler(ModeWindow(PoissonFit(block), strided=False))),
    "shifted": lambda block: prepared(ShiftingSampler(block)),
    "rows": lambda block: RowSampler(block.table, PoissonFit(block).means, 0.0, transposed=False),
    "columns": lambda block: RowSampler(block.table, PoissonFit(block).means, 0.0, transposed=True),
    "decomposable": DecomposableSampler.of_block,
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
        *(("gaussian", p) for p in (LARGER, CURVE, UNEVEN, WEIGHTED)),
        *((way, p) for way in ("rows", "columns") for p in (WEIGHTED, LARGER, HOLLOW, STEEP)),
        *(("shifted", p) for p in (CURVE, unit_problem((3, 2, 2), "no-three-way", 0))),
        *(("listing", p) for p in (WEIGHTED, CURVE)),
        ("decomposable", (*WEIGHTED[:2], [1] * 9)),
        ("decomposable", unit_problem((2, 2, 2), "independence", 1)),
        ("decomposable", unit_problem((2, 2, 2), [(0, 1), (2,)], 2)),
    ],
)
def test_each_sampler(name, problem):
    assert_sampler_fits(SAMPLERS[name], problem)


@pytest.mark.parametrize(
    ("sampler", "matrix", "counts", "weighted", "size"),
    [
        (DecomposableSampler, ahgm.model((20, 20)), 20, False, 1000),
        (RowSampler, ahgm.model((20, 20)), 20, True, 1000),
        (GaussianSampler, ahgm.model((5, 5, 5), "no-three-way"), 1000, False, 1000),
        (ShiftingSampler, ahgm.model((40, 2, 2), "no-three-way"), 3, False, 1000),
        (ListSampler, ahgm.model((3, 3)), 10, True, 10**8),
        (FreeCellSampler, np.array([[1] * 60, range(60)]), [5000] * 3 + [1] * 57, False, 1000),
    ],
)
def test_each_sampler_is_the_cheapest_for_some_problem(sampler, matrix, counts, weighted, size):
    cells = matrix.shape[1]
    weights = np.random.default_rng(0).integers(1, 10, cells) if weighted else None
    block = only_block((matrix, matrix @ np.broadcast_to(counts, cells), weights))
    assert isinstance(choose_sampler(block, size), sampler)


def test_wide_gaussians_cover_what_is_past_the_caps(monkeypatch):
    monkeypatch.setattr(gaussian, "_NARROW_DEPTHS", (0.2,))
    assert_sampler_fits(SAMPLERS["gaussian"], LARGER)


@pytest.mark.parametrize("item", [0.0, 1.0], ids=["shuffling", "halving"])
@pytest.mark.parametrize(
    ("shape", "margins"), [((3, 3), None), ((2, 5), None), ((2, 2, 3), "independence")]
)
def test_both_ways_to_deal(shape, margins, item, monkeypatch):
    monkeypatch.setattr(costs, "SHUFFLED_ITEM", item)
    assert_sampler_fits(DecomposableSampler.of_block, unit_problem(shape, margins, 3))


def test_strata_of_several_shapes_are_dealt_from_their_margins():
    rows, columns = (
        [0, 0, 1, 1, 2, 2, 2, 3, 3, 3, 4, 4, 5, 5],
        [0, 1, 0, 1, 2, 3, 4, 2, 3, 4, 5, 6, 5, 6],
    )
    counts = np.random.default_rng(0).integers(1, 3, 14)
    margins = [
        (levels, np.bincount(levels, counts).astype(int))
        for levels in ([0] * 4 + [1] * 6 + [2] * 4, rows, columns)
    ]
    matrix = np.vstack([np.eye(7, dtype=int)[levels].T for levels in (rows, columns)])
    draws = DecomposableSampler.of_margins(margins[1:]).draw(30_000, np.random.default_rng(0))
    assert_fits(draws, (matrix.tolist(), matrix @ counts, [1] * 14))


@seeded
def test_the_bound_of_a_row_is_above_its_recursion(chance):
    weights = np.array([10 ** -chance.uniform(0, 4) for _ in range(6)])
    start = weights * [1, 1.5, 3, 20, 300, 10**5]
    items, bound = chance.choice([1, 32, 33, 40, 700]), start
    for _ in range(items):
        bound = bound * np.exp(weights / bound)
    slack = (start + items * weights + rows._bound_excess(start, weights, items) - bound) / weights
    assert (slack > -1e-8).all()
    assert (slack < 0.002).all()


@pytest.mark.parametrize(("shape", "count"), [((12, 3), 2), ((4, 4), 60), ((2, 40), 10**6)])
def test_rows_of_larger_tables_have_the_right_means(shape, count):
    rng = np.random.default_rng(0)
    weights = rng.integers(1, 20, shape)
    table = rng.poisson(count * weights / 10) + 1
    d = ahgm.two_way(table.sum(1), table.sum(0), weights)
    block = only_block(problems.flattened(table.sum(1), table.sum(0), weights.tolist()))
    draws = SAMPLERS["rows"](block).draw(10_000, rng)
    assert np.abs((draws.mean(0) - d.mean().ravel()) / draws.std(0)).max() < 0.04


def test_a_large_weighted_table_is_drawn():
    weights = np.random.default_rng(0).integers(1, 10, (30, 30))
    draws = ahgm.two_way([60] * 30, [60] * 30, weights).rvs(100, rng=0)
    assert (draws.sum(1) == 60).all()
    assert (draws.sum(2) == 60).all()
    assert np.corrcoef(draws.mean(0).ravel(), weights.ravel())[0, 1] > 0.95


def test_a_model_that_is_not_decomposable_is_not_glued():
    block = only_block(unit_problem((2, 2, 3), "no-three-way", 0))
    assert DecomposableSampler.of_block(block) is None


@seeded
def test_rvs_on_any_problem(chance):
    problem = problems.any_problem(chance, signed=False)
    if naive.z(*problem):
        assert_fits(ahgm.distribution(*problem).rvs(3000, rng=chance.randrange(100)), problem)


@pytest.mark.parametrize(
    ("good", "bad", "taken"), [(6, 3 * 10**9, 10**9), (4 * 10**9, 10**9, 5 * 10**9 - 8)]
)
def test_urns_past_the_limit_of_numpy(good, bad, taken):
    draws = variates.hypergeometric(
        *(np.full(20_000, n) for n in (good, bad, taken)), np.random.default_rng(0)
    )
    problem = problems.flattened([good, bad], [taken, good + bad - taken], [[1, 1], [1, 1]])
    d = ahgm.distribution(*problem)
    values, seen = np.unique(draws, return_counts=True)
    chances = d.pmf([[a, good - a, taken - a, bad - taken + a] for a in values.tolist()])
    assert stats.chisquare(seen, chances / chances.sum() * len(draws)).pvalue > 1e-4


HUGE = 10**15


@pytest.mark.parametrize(
    ("draw", "mean", "variance"),
    [
        (lambda n, rng: variates.poisson(float(HUGE), len(n), rng), HUGE, HUGE),
        (lambda n, rng: variates.binomial(n, 0.25, rng), HUGE // 4, HUGE * 3 / 16),
        (lambda n, rng: variates.binomial(n, 2e-13, rng), 200, 200),
        (lambda n, rng: variates.binomial(n, 1e-15, rng), 1, 1),
        (lambda n, rng: variates.hypergeometric(n, n // 4, n, rng), HUGE * 4 // 5, HUGE * 0.032),
    ],
)
def test_huge_counts_are_not_biased(draw, mean, variance):
    scores = (draw(np.full(200_000, HUGE), np.random.default_rng(0)) - mean) / variance**0.5
    assert abs(scores.mean()) < 0.008
    assert abs(scores.var() - 1) < 0.01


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


@pytest.mark.parametrize(
    "problem", [WEIGHTED, STEEP, CURVE, unit_problem((12, 2, 2), "no-three-way", 0)]
)
def test_seeded_draws_ignore_the_budget(problem):
    budgets = ahgm.Budget(3, 0.05), ahgm.Budget(np.inf, np.inf)
    small, large = (ahgm.distribution(*problem, budget=b).rvs(2000, rng=0) for b in budgets)
    assert (small == large).all()


@pytest.mark.parametrize(
    "problem",
    [
        ([[4, 3, 2, 0, 0], [2, 1, 1, 1, 4]], [29, 35], ["1e-3", "1e12", "1e-12", 1, "1e-3"]),
        ([[1, 0, 3, 0, 0], [4, 3, 0, 2, 3]], [13, 7], ["1e-3", "1e12", "1e-3", "1e-12", "1e-3"]),
    ],
)
def test_a_single_draw_where_every_table_is_far_from_the_fit(problem):
    draw = ahgm.distribution(*problem, budget=ahgm.Budget(2)).rvs(rng=0)
    assert naive.Law(*problem).pmf[tuple(draw.tolist())] > 1e-4


def test_quick_draws_of_a_large_table_report_progress():
    seen = []
    d = ahgm.two_way([50] * 50, [50] * 50, progress=lambda done, total: seen.append(done / total))
    d.rvs(1000, rng=0)
    assert len(seen) > 3
    assert seen == sorted(seen)
    assert seen[-1] == 1


def test_a_refusal_offers_fewer_draws_only_where_those_would_fit():
    with pytest.raises(ahgm.BudgetError, match="fewer draws"):
        ahgm.distribution(*WEIGHTED).rvs(10**12)
    with pytest.raises(ahgm.BudgetError) as refusal:
        ahgm.distribution(*unit_problem((6, 6, 6), "no-three-way", 0)).rvs(10)
    assert "fewer" not in str(refusal.value)
