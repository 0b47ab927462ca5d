"""Cubature on the contour: its errors, the peaks that it must not miss, and its planning."""

import re
from concurrent.futures import ThreadPoolExecutor

import checks
import float_campaign
import hard_blocks
import numpy as np
import pytest
from float_campaign import OnlyCubature, error_of

import ahgm
from ahgm._base.jobs import Job
from ahgm._exact.solution import BlockSolution
from ahgm._floats import goals
from ahgm._floats.cubature import lattice_rule, method
from ahgm._floats.floats import Floats
from ahgm._floats.planner import BlockFloats
from ahgm._poisson.fit import PoissonFit


def weighted_table(side, each, **options):
    weights = np.random.default_rng(0).integers(1, 9, (side, side))
    return ahgm.two_way([each] * side, [each] * side, weights, **options)


def block_of(d):
    return max((part.block for part in d._solution.parts), key=lambda block: block.kernel_dimension)


def solved(planner, block, goal):
    return planner(BlockSolution(block, "auto", Job()), Job(), 1e-3).meet(goal).estimate


@pytest.mark.parametrize("family", hard_blocks.FAMILIES)
def test_random_blocks_meet_their_tolerance(family):
    found = [float_campaign.trial(seed, family) for seed in range(10**6, 10**6 + 4)]
    ratios = [ratio for ways in found if ways for ratio in ways.values()]
    assert ratios
    assert max(ratios) <= 1


@pytest.mark.parametrize(
    "goal", [goals.AccuracyGoal(1e-4), goals.MeansGoal(1e-5), goals.CovarianceGoal(1e-4)]
)
@pytest.mark.parametrize(
    "make",
    [
        lambda: weighted_table(4, 200),
        lambda: ahgm.distribution(
            matrix := ahgm.model((2, 3, 3), "no-three-way"), matrix @ range(20, 38)
        ),
        lambda: ahgm.distribution([[1, 0, 1, 2], [0, 1, 1, 1]], [900, 700], [1, 2, 3, 1]),
    ],
)
def test_cubature_agrees_with_the_sums(make, goal):
    block = block_of(make())
    known = solved(float_campaign.NoCubature, block, type(goal)(1e-10))
    assert error_of(solved(OnlyCubature, block, goal), known, goal.order) <= goal.tolerance


def ring(length, each):
    band = (np.arange(length) - np.arange(length)[:, None]) % length < 2
    return ahgm.two_way([2 * each] * length, [2 * each] * length, band * 1)


@pytest.mark.parametrize(
    "make",
    [
        lambda: ring(30, 12),
        lambda: ahgm.distribution([[1] * 4, [0, 2, 4, 1]], [900, 1801], [1, 1, 1, "1/500"]),
        lambda: ahgm.distribution([[1] * 4, [0, 100, 201, 299]], [40, 6000]),
    ],
)
def test_another_peak_is_in_the_error(make):
    block = block_of(make())
    known = solved(float_campaign.NoCubature, block, goals.AccuracyGoal(1e-10))
    estimate = method.Cubature(PoissonFit(block)).run(goals.AccuracyGoal(1), 7, Job()).estimate(7)
    assert 1e-3 < error_of(estimate, known, 0) <= estimate.log_z_error
    with pytest.raises(ahgm.AhgmError):
        OnlyCubature(BlockSolution(block, "auto", Job()), Job()).meet(goals.AccuracyGoal(1e-6), 0.1)


def test_a_large_table_agrees_with_its_merged_one():
    lines = np.arange(40) % 3
    weights = np.array([[1, 2, 3], [1, 5, 7], [2, 1, 1]])[np.ix_(lines, lines)]
    block = block_of(ahgm.two_way(range(5, 405, 10), range(395, 0, -10), weights))
    known = solved(BlockFloats, block, goals.MeansGoal(1e-10))
    assert error_of(solved(OnlyCubature, block, goals.MeansGoal(1e-4)), known, 1) <= 1e-4


def test_a_few_statistics_agree_with_the_whole_covariance():
    d, rows = weighted_table(8, 400, rtol=1e-4), np.random.default_rng(1).normal(size=(2, 64))
    found = Floats(d._solution).statistics(rows, 1e-4, 1e-4)
    checks.close(found.cov.value, rows @ d.cov().reshape(64, 64) @ rows.T, 1e-3)
    assert (np.abs(found.mean.value - rows @ d.mean().ravel()) < 1e-2).all()


def test_a_loose_result_depends_on_nothing_but_the_problem(monkeypatch):
    first = weighted_table(9, 300, rtol=1e-4)
    means = first.mean()
    assert first.float_method == "cubature"
    monkeypatch.setattr(method, "_WORTH_WORKERS", 0)
    with ThreadPoolExecutor(2) as pool:
        other = weighted_table(9, 300, rtol=1e-4, executor=pool, budget=ahgm.Budget(5))
        other.log_normalizer(), other.cov()
        assert (other.mean() == means).all()


def test_a_refusal_names_a_tolerance_that_works():
    matrix, budget = ahgm.model((3, 3, 3), "no-three-way"), ahgm.Budget(1)
    beta = matrix @ range(30, 57)
    with pytest.raises(ahgm.BudgetError, match="relative 1e-10") as refusal:
        ahgm.distribution(matrix, beta, budget=budget).mean()
    (rtol,) = re.findall(r"rtol=(\S+)", str(refusal.value))
    assert float(rtol) <= 1e-4
    checks.close(matrix @ ahgm.distribution(matrix, beta, rtol=rtol, budget=budget).mean(), beta)


def test_the_bent_points_have_their_stated_density():
    size = lattice_rule.size_at(12)
    points = np.outer(lattice_rule.generator(size, 3), range(size)) / size + [[0.1], [0.2], [0.3]]
    normals, log_density = lattice_rule.normals(points % 1)
    narrower = np.exp(-(normals**2).sum(axis=0) - log_density) / np.pi**1.5
    assert narrower.mean() == pytest.approx(1, abs=1e-5)


def test_rounding_is_in_the_error_of_a_large_cell_that_hardly_varies():
    ways = float_campaign.trial(20301, "table")  # a cell of 12,669 with a variance of 3e-28
    assert max(ways.values()) <= 1


def test_secondary_modes_take_another_peak_into_the_sum():
    d = ahgm.distribution([[1] * 4, [0, 2, 4, 1]], [60, 121], [1, 1, 1, "1/50"])
    known = solved(float_campaign.NoCubature, block := block_of(d), goals.CovarianceGoal(1e-10))
    plain, thorough = (
        method.Cubature(PoissonFit(block), is_thorough)
        .run(goals.CovarianceGoal(1), 11, Job())
        .estimate(11)
        for is_thorough in (False, True)
    )
    assert error_of(plain, known, 0) > 0.1
    assert error_of(thorough, known, 0) <= thorough.log_z_error < 0.01
    assert (np.abs(thorough.cov.value - known.cov.value) <= thorough.cov.error).all()


def test_points_that_stray_from_a_secondary_mode_are_in_the_error():
    block = block_of(ahgm.distribution([[1] * 4, [0, 2, 6, 4]], [20, 50], [4.5, 7.9, 1.9, 5.7]))
    known = solved(float_campaign.NoCubature, block, goals.AccuracyGoal(1e-10))
    estimate = (
        method.Cubature(PoissonFit(block), thorough=True)
        .run(goals.AccuracyGoal(1), 9, Job())
        .estimate(9)
    )
    assert 1e-8 < error_of(estimate, known, 0) <= estimate.log_z_error


def test_ridges_of_a_sparse_table_do_not_stop_the_cubature():
    weights = np.exp(np.random.default_rng(0).normal(0, 0.3, (6, 9)))
    block = block_of(ahgm.two_way([4, 4, 5, 5, 4, 5], [3] * 9, weights))
    goal = goals.CovarianceGoal(2e-4)
    result = method.Cubature(PoissonFit(block)).run(goal, 10, Job())
    assert goal.error_ratio(result.estimate(20)) > 1  # however many points the main peak gets
    known = solved(float_campaign.NoCubature, block, goals.CovarianceGoal(1e-10))
    assert error_of(solved(OnlyCubature, block, goal), known, 2) <= goal.tolerance
