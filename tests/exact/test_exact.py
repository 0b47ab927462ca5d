"""Exact values for any A."""

from decimal import Decimal
from fractions import Fraction

import checks
import gmpy2
import naive
import numpy as np
import problems
import pytest
from problems import CUBE, CUBE_X, GAPPED, cube_beta, seeded

import ahgm
from ahgm._algebra import forms, weyl
from ahgm._exact import binary_splitting


@pytest.mark.parametrize("method", checks.marked("auto", "hgm", "macaulay", "enumerate", "series"))
@seeded
def test_each_method_agrees_with_the_naive_sum(method, chance):
    checks.exact_against_naive(chance, *problems.general(chance), [method])


@pytest.mark.normaliz
@seeded
def test_groebner_agrees_with_the_naive_sum(chance):
    matrix = problems.matrix(chance, widest=4)
    beta, x = problems.beta(chance, matrix, 6), problems.weights(chance, len(matrix[0]))
    checks.exact_against_naive(chance, matrix, beta, x, ["groebner"])


@pytest.mark.normaliz
@seeded
def test_long_paths_agree_with_enumeration(chance):
    matrix = problems.matrix(chance, widest=4)
    problem = matrix, problems.beta(chance, matrix, 25), problems.weights(chance, len(matrix[0]))
    assert ahgm.evaluate(*problem, method="macaulay") == ahgm.evaluate(*problem, method="enumerate")


@pytest.mark.normaliz
@pytest.mark.parametrize("chunk", [1, 8, 32, 64])
def test_stepping_and_splitting_agree(chunk, monkeypatch):
    chunking = binary_splitting.Chunking(chunk, binary_splitting.Cost(0.0))
    monkeypatch.setattr(binary_splitting.RunSize, "cheapest_chunking", lambda size: chunking)
    for matrix, beta, x in (
        (GAPPED, [150, 290], [3, "1/2", -2, 5]),
        problems.flattened([70, 90], [40, 50, 70], [[1, 2, "1/3"], [5, 1, 1]]),
        problems.flattened([40, 70, 80], [60, 60, 70], [[0, 2, 3], [5, 0, 1], [1, 1, 0]]),
    ):
        assert ahgm.evaluate(matrix, beta, x, method="hgm") == ahgm.evaluate(
            matrix, beta, x, method="enumerate"
        )


@pytest.mark.normaliz
def test_the_planner_says_what_it_chose_and_why():
    small, large = (ahgm.distribution(CUBE, cube_beta(k), CUBE_X).explain() for k in (0, 100))
    assert small.method in ("enumerate", "series")
    assert large.method == "macaulay"
    assert "rank 6" in large.reason
    assert "enumerate" in str(large)


@pytest.mark.normaliz
@pytest.mark.parametrize(
    ("method", "cached"),
    [("macaulay", forms.cached_elimination), ("groebner", weyl.cached_groebner_basis)],
)
def test_a_further_beta_reuses_the_algebra(method, cached):
    ahgm.evaluate(GAPPED, [40, 77], [1, 2, 3, 5], method=method)
    misses = cached.cache_info().misses
    assert ahgm.evaluate(GAPPED, [31, 70], [1, 2, 3, 5], method=method) == naive.z(
        GAPPED, [31, 70], [1, 2, 3, 5]
    )
    assert cached.cache_info().misses == misses


@pytest.mark.normaliz
def test_all_moments_come_from_one_pass():
    stages = []
    d = ahgm.distribution(
        CUBE, cube_beta(50), CUBE_X, "macaulay", progress=lambda *now: stages.append(now)
    )
    d.normalizer()
    reports = len(stages)
    d.mean(exact=True), d.cov(exact=True), d.factorial_moment([1, 0, 0, 2, 0, 0, 0, 0], exact=True)
    assert len(stages) == reports > 0


def test_many_beta_give_a_list():
    betas = [[4, 7], [1, 2], [9, 20]]
    assert ahgm.evaluate(GAPPED, betas, [1, 2, 3, 5]) == [
        naive.z(GAPPED, b, [1, 2, 3, 5]) for b in betas
    ]


@pytest.mark.parametrize(
    "tenth",
    [
        0.1,
        "0.1",
        "1/10",
        "1e-1",
        Fraction(1, 10),
        Decimal("0.1"),
        gmpy2.mpq(1, 10),
        np.float32(0.1),
    ],
)
def test_every_way_to_write_a_weight(tenth):
    z = ahgm.evaluate(np.array([[1, 2]]), (2,), [tenth, 1])
    assert isinstance(z, gmpy2.mpq)
    assert z == Fraction(201, 200)


@pytest.mark.parametrize(
    ("scores", "count", "method"),
    [([i * i for i in range(24)], 1, "series"), ([0, 1, 1000, 3001], 300, "enumerate")],
)
def test_each_summation_has_problems_of_a_large_volume_to_itself(scores, count, method):
    matrix = np.array([[1] * len(scores), scores])
    beta = count * matrix.sum(1)
    d = ahgm.distribution(matrix, beta, range(1, len(scores) + 1))
    assert d.explain().method == method
    assert list(matrix @ d.mean(exact=True)) == list(beta)


def test_a_sparse_fibre_of_a_huge_volume_is_summed():
    matrix = [[1, 1, 1], [0, 1, 10**9]]
    assert ahgm.evaluate(matrix, [5, 10**9 + 2], [1, 2, 3]) == 3
    assert ahgm.evaluate([[1, 100]], [350], [2, 3]) == naive.z([[1, 100]], [350], [2, 3])


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (([[1, 1], [1]], [1, 1]), "ragged"),
        (([[1, 0.5]], [1]), r"A\[0, 1\].*not an integer"),
        (([], []), "A must be"),
        (([[1, 1]], [1, 2]), "beta has length 2, but A has 1 rows"),
        (([[1, 1]], [1], [1]), "x has length 1, but A has 2 columns"),
        (([[1, 1]], [1], [1, float("nan")]), r"x\[1\].*NaN"),
        (([[1, 1]], [1], [1, float("inf")]), "infinite"),
        (([[1, 1]], [1], [1, "1/0"]), "zero denominator"),
        (([[1, 1]], [1], [1, "1e999999999"]), "exponent"),
        (([[1, 1]], [1], [1, "__import__('os')"]), "no number"),
        (([[1, -1]], [0]), r"infinite: Au = 0 for u = \(1, 1\)"),
        (([[1, 0]], [1]), "column 1 is zero"),
        (([[1, 1]], [1], None, "fast"), "method"),
    ],
)
def test_bad_input_names_its_cause(arguments, cause):
    with pytest.raises(ahgm.AhgmError, match=cause) as caught:
        ahgm.evaluate(*arguments)
    assert isinstance(caught.value, ValueError)


@pytest.mark.parametrize("exact", [False, True])
def test_an_empty_fibre_has_no_moments(exact):
    d = ahgm.distribution(GAPPED, [1, 2])
    for call in (d.mean, d.cov, lambda exact: d.pmf([1, 0, 0, 0], exact)):
        with pytest.raises(ahgm.InputError, match="empty"):
            call(exact)
