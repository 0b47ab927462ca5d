"""A distribution as an object: threads, copies, arrays of points, and its tolerance."""

import copy
import math
import pickle
from concurrent.futures import ThreadPoolExecutor

import checks
import gmpy2
import numpy as np
import pandas as pd
import problems
import pytest
from hypothesis import assume
from problems import CUBE, CUBE_X, cube_beta, seeded

import ahgm
from ahgm._floats.floats import Floats

TABLE = [40, 50, 60], [30, 50, 70], [[1, 2, 3], [1, 5, 7], [1, 1, 1]]


def test_threads_share_a_distribution():
    d, alone = (ahgm.two_way(*TABLE) for _ in range(2))
    calls = ["mean", "cov", "log_normalizer", "normalizer"] * 4
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(lambda name: getattr(d, name)(), calls))
    for name, result in zip(calls, results, strict=True):
        checks.close(np.array(result, float), getattr(alone, name)())


@pytest.mark.parametrize(
    "clone", [copy.copy, copy.deepcopy, lambda d: pickle.loads(pickle.dumps(d))]
)
def test_a_used_distribution_copies_with_its_labels(clone):
    weights = pd.DataFrame(TABLE[2], list("abc"), list("xyz"))
    with ThreadPoolExecutor(1) as pool:
        d = ahgm.two_way(*TABLE[:2], weights, rtol=1e-6, executor=pool, progress=lambda *_: None)
        mean, _, z = d.mean(), d.cov(), d.normalizer()
        d.logpmf(d.rvs(20, rng=0)), d.explain()
        other = clone(d)
    assert (other.shape, other.rtol, other.float_method) == ((3, 3), 1e-6, d.float_method)
    assert other.mean().equals(mean)
    assert other.normalizer() == z


@pytest.mark.parametrize("exact", [False, True])
@pytest.mark.parametrize("name", ["mean", "cov"])
def test_a_result_is_the_callers_own(name, exact):
    method = getattr(ahgm.two_way([3, 4], [2, 5], [[1, 2], [3, 1]]), name)
    before = method(exact).copy()
    method(exact)[...] = 0
    assert (method(exact) == before).all()


@seeded
def test_many_points_agree_with_exact_values(chance):
    problem = problems.any_problem(chance, signed=False, largest=chance.choice((2, 6, 30)))
    rtol = chance.choice((1e-10, 1e-10, 1e-4))
    d = ahgm.distribution(*problem, rtol=rtol)
    assume(d.explain().seconds < 0.05 and d.normalizer())
    points = d.rvs(70, rng=0)
    points[::7, 0] += 1
    points[1, -1] = -1
    exact = d.pmf(points, exact=True)
    checks.close(d.pmf(points), exact, rtol)
    with gmpy2.context(precision=2000):
        logs = [float(gmpy2.log(gmpy2.mpfr(p))) for p in exact]
    np.testing.assert_allclose(d.logpmf(points), logs, rtol)


@pytest.mark.parametrize("total", [10**3, 10**9, 10**14])
def test_many_points_agree_with_single_ones_at_any_size(total):
    d = ahgm.two_way([total, 2 * total], [2 * total, total], [["7/3", 1], [1, 1]])
    steps = np.linspace(-30, 30, 41) * math.sqrt(total / 30)
    corner = round(d.mean()[0, 0]) + steps.astype(np.int64)
    points = np.array([[corner, total - corner], [2 * total - corner, corner]]).transpose(2, 0, 1)
    checks.close(d.logpmf(points), [d.logpmf(point) for point in points])
    checks.close(d.pmf(points.astype(float)), [d.pmf(point.tolist()) for point in points])


def test_a_bad_entry_among_many_points_is_named():
    d, points = ahgm.two_way([2, 2], [2, 2]), np.ones((50, 2, 2))
    assert d.pmf(points[:0]).shape == (0,)
    assert d.pmf([[[10**30, 0], [0, 0]]] * 20).tolist() == [0] * 20
    for bad, message in ((0.5, "not an integer"), (math.nan, "missing"), (math.inf, "infinite")):
        points[31, 1, 0] = bad
        with pytest.raises(ahgm.InputError, match=rf"u\[31, 1, 0\].*{message}"):
            d.logpmf(points)


@pytest.mark.parametrize("method", ["auto", pytest.param("hgm", marks=pytest.mark.normaliz)])
def test_the_precise_logarithm_gives_the_digits_of_z(method):
    d = ahgm.distribution(CUBE, cube_beta(300), CUBE_X, method)
    assert d.float_method is None
    with gmpy2.context(precision=300):
        assert abs(d.log_normalizer(precise=True) - gmpy2.log(d.normalizer())) < 1e-10
    assert (d.float_method == "exact") == (method == "hgm")
    assert ahgm.distribution([[2]], [1]).log_normalizer(precise=True) == -math.inf


def test_an_explanation_marks_a_floor():
    plan = ahgm.distribution(CUBE, cube_beta(10**12), CUBE_X).explain()
    assert pickle.loads(pickle.dumps(plan)).at_least
    assert str(plan).split(":")[0].endswith("or more")
    quick = ahgm.two_way(*TABLE).explain()
    assert str(quick).startswith(f"{quick.method}, about")
    assert len(quick) == 4


@pytest.mark.parametrize("rtol", [0, 1e-11, 0.5, -1, "tight", None, math.nan, "1e999"])
def test_a_tolerance_out_of_range_is_refused(rtol):
    with pytest.raises(ahgm.InputError, match="rtol"):
        ahgm.two_way([1], [1], rtol=rtol)


@seeded
def test_loose_floats_agree_with_exact_values(chance):
    problem = problems.any_problem(chance, signed=False, largest=chance.choice((2, 6, 30)))
    rtol = 10.0 ** -chance.randint(1, 8)
    d = ahgm.distribution(*problem, rtol=rtol)
    assume(d.explain().seconds < 0.05 and d.normalizer())
    checks.close(d.mean(), d.mean(exact=True), rtol)
    checks.close(d.cov(), d.cov(exact=True), rtol)
    v = [chance.randint(0, 1) for _ in problem[2]]
    checks.close(d.factorial_moment(v), d.factorial_moment(v, exact=True), rtol)


@seeded
def test_linear_statistics_agree_with_exact_values(chance):
    problem = problems.any_problem(chance, signed=False, largest=chance.choice((2, 6, 30)))
    d = ahgm.distribution(*problem)
    assume(d.explain().seconds < 0.05 and d.normalizer())
    rows = np.array([[chance.randint(-2, 2) for _ in problem[2]] for _ in range(2)])
    found = Floats(d._solution).statistics(rows.astype(float), 1e-4, 1e-3)
    mean, cov = rows @ d.mean(exact=True), rows @ d.cov(exact=True) @ rows.T
    for ours, exact in ((found.mean, mean), (found.cov, cov), (found.cells, d.mean(exact=True))):
        assert (np.abs(ours.value - exact.astype(float)) <= ours.error + 1e-12).all()
    assert (found.mean.error <= 1e-4 * np.sqrt(cov.diagonal().astype(float)) + 1e-7).all()


def test_the_law_of_a_statistic():
    d = ahgm.two_way([4, 5], [3, 6], [[2, 1], [1, 1]])
    law = d.law([[1, 0], [0, 0]])
    assert law.values.tolist() == [0, 1, 2, 3]
    checks.close(law.pmf, d.pmf([[[k, 4 - k], [3 - k, 2 + k]] for k in range(4)], exact=True))
    for scores, message in (([[0.5, 0], [0, 0]], "integer"), ([[1, 0, 0, 0]] * 3, "one point")):
        with pytest.raises(ahgm.InputError, match=message):
            d.law(scores)
