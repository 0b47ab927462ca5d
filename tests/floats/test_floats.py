"""Float results, and each sum's own error bound."""

import math

import checks
import numpy as np
import problems
import pytest
from hypothesis import assume
from problems import CUBE, CUBE_X, cube_beta, seeded

import ahgm
from ahgm._base.jobs import Job
from ahgm._floats.trapezoid import TrapezoidRule
from ahgm._floats.truncated_sum import TruncatedSum
from ahgm._floats.window import ModeWindow
from ahgm._poisson.fit import PoissonFit


def trapezoid_rule(block):
    return TrapezoidRule(PoissonFit(block), 2).run(Job())


def truncated_sum(block):
    return TruncatedSum(ModeWindow(PoissonFit(block), strided=True), 42).run(Job())


def only_block(d):
    (part,) = d._solution.parts
    return part.block


@seeded
def test_floats_agree_with_exact_values(chance):
    problem = problems.any_problem(chance, signed=False, largest=chance.choice((2, 6, 30)))
    assume(ahgm.distribution(*problem).explain().seconds < 0.1)
    checks.floats_against_exact(chance, *problem)


@seeded
def test_floats_agree_with_draws_in_the_billions(chance):
    checks.floats_against_draws(*problems.any_problem(chance, signed=False, largest=10**9))


@pytest.mark.parametrize("method", [trapezoid_rule, truncated_sum])
@seeded
def test_each_sum_is_within_its_own_bound(method, chance):
    matrix = chance.choice(
        (problems.SQUARE, problems.GAPPED, [[2, 3, 5]], [[1, 0, 1, 2], [0, 1, 1, 1]])
    )
    beta = np.dot(matrix, [chance.randint(3, chance.choice((6, 300))) for _ in matrix[0]])
    x = [chance.choice((1, 1, 2, "1/7", 40)) for _ in matrix[0]]
    block = only_block(ahgm.distribution(matrix, beta, x))
    d, estimate = ahgm.distribution(block.rows, block.values, block.x), method(block)
    for bounded, exact in ((estimate.mean, d.mean(exact=True)), (estimate.cov, d.cov(exact=True))):
        exact = exact.astype(float)
        assert (np.abs(bounded.value - exact) <= bounded.error + 2e-16 * np.abs(exact)).all()
    assert (estimate.mean.error < 1e-6 * (1 + estimate.mean.value)).all()


@pytest.mark.parametrize("odds", [1e-12, 1e-3, 2.5, 1e12])
def test_the_two_sums_agree_in_the_billions(odds):
    block = only_block(
        ahgm.two_way(
            [3 * 10**9, 5 * 10**9], [3 * 10**9, 4 * 10**9, 10**9], [[odds, 1, 2], [1, 1, 1]]
        )
    )
    one, other = trapezoid_rule(block), truncated_sum(block)
    assert abs(one.log_z - other.log_z) < 1e-11
    checks.close(one.mean.value, other.mean.value)
    checks.close(one.cov.value.diagonal(), other.cov.value.diagonal())


@seeded
def test_proportional_lines_merge(chance):
    small = np.reshape(problems.weights(chance, 6, signed=False), (2, 3))
    rows, columns = (
        [chance.randrange(k) for _ in range(chance.randint(4, 5))] for k in small.shape
    )
    grid = small[np.ix_(rows, columns)] * [chance.randint(1, 3) for _ in columns]
    counts = np.array([[chance.randint(0, 3) * bool(w) for w in row] for row in grid])
    checks.floats_against_exact(chance, *problems.flattened(counts.sum(1), counts.sum(0), grid))


def test_one_odds_ratio_in_a_large_table():
    grid = np.ones((12, 12))
    grid[0, 0] = 3
    d, small = (
        ahgm.two_way([10**8] * 12, [10**8] * 12, grid),
        ahgm.two_way(*[[10**8, 11 * 10**8]] * 2, grid[:2, :2]),
    )
    checks.close(d.mean()[0, 0], small.mean()[0, 0])
    checks.close(d.cov()[0, 0, 0, 0], small.cov()[0, 0, 0, 0])


def test_independence_in_the_billions_is_hypergeometric():
    nearly, exactly = (
        ahgm.two_way([10**9, 3 * 10**9], [2 * 10**9] * 2, [[w, 1], [1, 1]])
        for w in ("1." + "0" * 29 + "1", 1)
    )
    point = [[5 * 10**8 + 9000, 5 * 10**8 - 9000], [15 * 10**8 - 9000, 15 * 10**8 + 9000]]
    checks.close(nearly.cov(), exactly.cov())
    checks.close(nearly.pmf(point), exactly.pmf(point))
    assert exactly.cov()[0, 0, 0, 0] == pytest.approx(1.875e8)


def test_a_probability_next_to_1_keeps_its_logarithm():
    d = ahgm.two_way([3, 3], [3, 3], [["1e40", 1], [1, 1]])
    assert d.logpmf([[3, 0], [0, 3]]) == pytest.approx(-9e-40, rel=1e-10, abs=0)


def test_a_probability_next_to_1_in_the_millions():
    d = ahgm.two_way([10**8] * 2, [10**8] * 2, [["1e70", 1], [1, 1]])
    assert d.logpmf([[10**8, 0], [0, 10**8]]) == pytest.approx(-1e-54, rel=1e-10, abs=0)


def test_equal_columns_with_one_weight_far_ahead():
    d = ahgm.distribution([[1, 1]], [10**9], [1, "1e-50"])
    assert d.logpmf([10**9, 0]) == pytest.approx(-1e-41, rel=1e-10, abs=0)


def test_points_outside_the_fibre_and_arrays_of_points():
    d = ahgm.two_way([2, 2], [2, 2])
    assert d.pmf([[[2, 0], [0, 2]], [[1, 1], [1, 1]], [[3, -1], [-1, 3]]]) == pytest.approx(
        [1 / 6, 2 / 3, 0]
    )
    assert d.logpmf([[1, 0], [0, 1]]) == -math.inf
    with pytest.raises(ahgm.InputError, match="shape"):
        d.pmf([1, 2, 3])


def test_negative_weights_round_the_exact_values():
    d = ahgm.distribution([[1, 2]], [2], [1, -1])
    assert d.mean().tolist() == [-2, 2]
    with pytest.raises(ahgm.InputError, match="negative"):
        d.log_normalizer()


def test_floats_go_where_exact_values_cannot():
    d = ahgm.distribution(CUBE, cube_beta(10**12), CUBE_X)
    checks.close(np.dot(CUBE, d.mean()), cube_beta(10**12))
    with pytest.raises(ahgm.BudgetError, match="Floats"):
        d.normalizer()


def test_what_no_method_reaches_is_refused():
    weights = np.random.default_rng(0).integers(1, 9, (12, 12))
    with pytest.raises(ahgm.BudgetError, match="1e-10"):
        ahgm.two_way([100] * 12, [100] * 12, weights).mean()
    with pytest.raises(ahgm.AccuracyError, match="2\\^50"):
        ahgm.two_way([10**20] * 2, [10**20] * 2, [[2, 1], [1, 1]]).mean()


def varied_weights(*shape):
    return np.random.default_rng(0).integers(1, 9, shape)


def stratified_tables(strata):
    matrix = ahgm.model((2, 2, strata), "no-three-way")
    return ahgm.distribution(
        matrix, matrix @ (3 * varied_weights(4 * strata)), varied_weights(4 * strata)
    )


@pytest.mark.parametrize(
    ("method", "make"),
    [
        ("formula", lambda: ahgm.two_way([10**9] * 30, [10**9] * 30)),
        ("merged table", lambda: ahgm.two_way(*[[10**6] * 9] * 2, 1 + np.diag([2] + [0] * 8))),
        ("contour sum", lambda: ahgm.two_way(*[[500] * 4] * 2, varied_weights(4, 4))),
        (
            "truncated sum",
            lambda: ahgm.distribution([[1] * 3, [0, 5003, 10007]], [10**9, 5 * 10**12]),
        ),
        ("shifting", lambda: stratified_tables(60)),
        ("cubature", lambda: ahgm.two_way(*[[900] * 15] * 2, varied_weights(15, 15), rtol=1e-3)),
        ("exact", lambda: ahgm.two_way(*[[1] * 9] * 2, varied_weights(9, 9))),
    ],
)
def test_each_method_has_a_problem_of_its_own(method, make):
    d = make()
    d.log_normalizer()
    assert d.float_method.startswith(method)
