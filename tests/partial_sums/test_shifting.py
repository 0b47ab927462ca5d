"""Sums by shifting, against the naive sum and against exact values."""

import math
import random
from fractions import Fraction

import naive
import numpy as np
import problems
import pytest
from problems import seeded

import ahgm
from ahgm._base.jobs import Job
from ahgm._geometry.blocks import Problem
from ahgm._geometry.reduction import split
from ahgm._partial_sums.shifting.curves import MonomialCurve
from ahgm._partial_sums.shifting.draws import ShiftedDraws
from ahgm._partial_sums.shifting.method import Shifting


def blocks_of(matrix, counts, x):
    parts = split(Problem.checked(matrix, naive.times(matrix, counts), x))
    return [part.block for part in parts if part.block.kernel_dimension]


def strata(chance, count, shape, top):
    matrix = ahgm.model((count, *shape), "no-three-way").tolist()
    counts = [chance.randint(1, top) for _ in matrix[0]]
    (block,) = blocks_of(matrix, counts, [chance.randint(1, 4) for _ in counts])
    return block


def assert_within_bounds(found, log_z, mean, cov):
    assert abs(found.log_z - log_z) <= found.log_z_error + 1e-15 * abs(log_z)
    for own, wanted in ((found.mean, mean), (found.cov, cov)):
        wanted = np.array(wanted, float)
        assert (np.abs(own.value - wanted) <= own.error + 1e-15 * np.abs(wanted) + 1e-290).all()


@seeded
def test_the_bounds_hold_on_random_problems(chance):
    matrix, counts = problems.observed(chance)
    x = [Fraction(chance.randint(1, 9)) ** chance.choice((1, 1, -1, 9)) for _ in counts]
    for block in blocks_of(matrix, counts, x):
        law = naive.Law(block.rows, block.values, [Fraction(str(weight)) for weight in block.x])
        log_z = math.log(law.z.numerator) - math.log(law.z.denominator)
        for tolerance in (0.05, 1e-11):
            method, error = Shifting(block, 2, tolerance), math.inf
            while error > tolerance:
                found = method.run(Job())
                assert abs(found.log_z - log_z) <= found.log_z_error + 1e-13
                assert_within_bounds(found, found.log_z, law.mean(), law.cov())
                method, error = method.deeper(), found.log_z_error


@pytest.mark.parametrize(("count", "shape", "top"), [(30, (2, 2), 20), (12, (2, 3), 4)])
def test_a_loose_sum_of_many_strata_lies_within_its_bounds(count, shape, top):
    block = strata(random.Random(1), count, shape, top)
    loose, tight = (Shifting(block, 2, tolerance).run(Job()) for tolerance in (0.05, 1e-12))
    assert abs(loose.log_z - tight.log_z) < loose.log_z_error < 0.05
    assert loose.log_z_error > 1e-9  # so states were dropped
    assert_within_bounds(loose, tight.log_z, tight.mean.value, tight.cov.value)
    assert (tight.mean.error < 2e-11 * tight.mean.value).all()
    np.testing.assert_allclose(np.dot(block.rows, tight.mean.value), block.values, rtol=1e-12)


@pytest.mark.parametrize("beta", [(16, 64), (5, 300), (9, 200)])
def test_a_long_curve_against_exact_values(beta):
    matrix, x = [[1] * 65, list(range(65))], [1 + i % 3 for i in range(65)]
    (part,) = split(Problem.checked(matrix, beta, x))
    found = Shifting(part.block, 1, 1e-11).run(Job())
    exact = ahgm.distribution(matrix, beta, x).mean(exact=True).astype(float)
    np.testing.assert_allclose(found.mean.value, exact, rtol=1e-12)
    assert (found.mean.error <= 1e-11 * exact + 1e-300).all()


def test_a_curve_of_a_thousand_points_is_summed_by_squaring():
    (part,) = split(Problem.checked([[1] * 1000, list(range(1000))], [20, 9000], None))
    method = Shifting(part.block, 0, 1e-11)
    assert isinstance(method._plan, MonomialCurve)
    ways = sum((-1) ** k * math.comb(20, k) * math.comb(9019 - 1000 * k, 19) for k in range(10))
    assert abs(method.run(Job()).log_z - (math.log(ways) - math.lgamma(21))) < 1e-11


def test_a_deeper_sum_resolves_a_mean_far_below_its_fit():
    # The last cell can be positive only if the second, which is very unlikely, is too.
    matrix, x = [[2, 1, 4, 3]], [1, Fraction(1, 10**40), 1, 1]
    (block,) = blocks_of(matrix, [10, 0, 10, 0], x)
    wanted = np.array(naive.Law(block.rows, block.values, x).mean(), float)
    method = Shifting(block, 1, 1e-11)
    while ((found := method.run(Job()).mean).error > 1e-11 * found.value).any():
        method = method.deeper()
    np.testing.assert_allclose(found.value, wanted, rtol=1e-11)


def test_draws_follow_the_law():
    block = strata(random.Random(2), 3, (2, 3), 2)
    law = naive.Law(block.rows, block.values, list(map(int, block.x))).pmf
    draws = ShiftedDraws(block).prepare(Job()).draw(100_000, np.random.default_rng(0))
    points, seen = np.unique(draws, axis=0, return_counts=True)
    expected = np.array([100_000 * float(law[tuple(point)]) for point in points.tolist()])
    assert expected.sum() > 99_900
    assert (np.abs(seen - expected) < 5 * np.sqrt(expected) + 3).all()
