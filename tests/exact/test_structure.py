"""Singular weights, factors, strata, and paths from faces."""

import math
import pickle
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from fractions import Fraction

import checks
import naive
import numpy as np
import problems
import pytest
from flint import fmpq_mat, fmpz_mat
from hypothesis import settings
from problems import CUBE, CUBE_X, cube_beta, seeded

import ahgm
from ahgm._algebra import dense, forms
from ahgm._base import deadline
from ahgm._exact.general import plans
from ahgm._geometry import normaliz_backend

PRIMES = [2, 3, 5, 7, 11, 13, 17, 19, 23, 29, 31, 37, 41, 43, 47, 53, 59, 61]


@pytest.mark.normaliz
@seeded
def test_singular_recurrences_agree_with_the_naive_sum(chance):
    with checks.structure_first():
        checks.exact_against_naive(chance, *problems.singular(chance), ["macaulay"])


@pytest.mark.normaliz
@settings(max_examples=20)
@seeded
def test_long_singular_paths_agree_with_the_series(chance):
    assert checks.methods_agree(problems.singular(chance, largest=8), ("macaulay", "series"))


@pytest.mark.normaliz
def test_a_path_turns_at_a_special_hyperplane():
    problem = (
        [[1] * 6, [0, 1, 2, 3, 0, 2], [0, 0, 0, 4, 3, 2]],
        [62, 116, 132],
        [1, 2, 1, -1, 1, -1],
    )
    assert ahgm.distribution(*problem, method="macaulay").explain().method == "macaulay"
    assert checks.methods_agree(problem, ("macaulay", "series"))


@pytest.mark.normaliz
@pytest.mark.parametrize(("x", "rank"), [([1] * 8, 1), ([3] + [1] * 7, 3)])
def test_singular_weights_have_a_lower_rank_and_one_pass(x, rank):
    stages = []
    beta = [800, 400, 400, 400]
    d = ahgm.distribution(CUBE, beta, x, "macaulay", progress=lambda *now: stages.append(now))
    assert f"rank 6, but {rank} at these singular weights" in d.explain().reason
    d.normalizer()
    reports = len(stages)
    assert list(CUBE @ d.mean(exact=True)) == beta
    assert len(stages) == reports > 0


@pytest.mark.normaliz
def test_interpolation_takes_over_where_no_path_is_found(monkeypatch):
    monkeypatch.setattr(plans, "singular_plan", lambda *_: None)
    d = ahgm.distribution(CUBE, cube_beta(3), method="macaulay")
    assert d.explain().method == "macaulay with interpolation"
    assert d.mean(exact=True).tolist() == naive.Law(CUBE, cube_beta(3), [1] * 8).mean()


@pytest.mark.parametrize("family", [problems.singular, problems.stratified, problems.decomposable])
@settings(max_examples=20)
@seeded
def test_factors_and_strata_agree_with_the_naive_sum(family, chance):
    with checks.structure_first():
        checks.exact_against_naive(chance, *family(chance), ["auto"])


def test_a_decomposable_model_has_its_closed_form():
    counts = np.random.default_rng(0).integers(50, 150, (2, 3, 2, 2))
    matrix = ahgm.model(counts.shape, [(0, 1), (1, 2), (2, 3)])
    d = ahgm.distribution(matrix, matrix @ counts.ravel())
    cliques = [counts.sum(axes) for axes in ((2, 3), (0, 3), (0, 1))]
    separators = [counts.sum(axes) for axes in ((0, 2, 3), (0, 1, 3))]
    above, below = (
        math.prod(math.factorial(n) for margin in side for n in margin.flat)
        for side in (separators, cliques)
    )
    assert (d.explain().method, d.normalizer()) == ("factors", Fraction(above, below))


@pytest.mark.parametrize("axes", [(0, 1, 2), (1, 0, 2), (2, 1, 0)])
def test_strata_are_found_in_any_order_of_axes(axes):
    counts = np.full((10, 2, 2), 12).transpose(axes)
    matrix = ahgm.model(counts.shape, "no-three-way")
    d = ahgm.distribution(matrix, matrix @ counts.ravel())
    one = np.array([math.comb(24, k) ** 2 for k in range(25)], object)
    whole = np.polynomial.polynomial.polypow(one, 10)[120]
    assert d.explain().method == "convolution"
    assert d.normalizer() == Fraction(whole, math.factorial(24) ** 20)
    assert set(d.mean(exact=True)) == {12}


def test_strata_are_found_in_a_design_of_contrasts():
    k, i, j = np.indices((8, 2, 2)).reshape(3, -1)
    levels = [k >= 0, *(k == level for level in range(1, 8))]
    design = np.array([level * part for level in levels for part in (1, i, j)] + [i * j])
    counts, x = np.arange(32) % 7 + 5, np.arange(32) % 5 + 1
    d = ahgm.distribution(design, design @ counts, x)
    margins = ahgm.model((8, 2, 2), "no-three-way")
    assert d.explain().method == "convolution"
    assert d.normalizer() == ahgm.evaluate(margins, margins @ counts, x)


@pytest.mark.normaliz
@pytest.mark.parametrize(
    "matrix", [problems.no_three_way(2, 4, 2), problems.grid(4, 3), problems.grid(2, 2, 3)]
)
def test_a_path_from_a_face_agrees_with_summation(matrix):
    width = len(matrix[0])
    problem = matrix, naive.times(matrix, [3 + cell % 3 for cell in range(width)]), PRIMES[:width]
    with checks.structure_first():
        assert "from a face" in ahgm.distribution(*problem, method="macaulay").explain().reason
        assert checks.methods_agree(problem, ("macaulay", "auto"))


@pytest.mark.parametrize(
    ("x", "method", "offered"),
    [
        (CUBE_X, "auto", {"Floats"}),
        (CUBE_X, "enumerate", {"Floats", 'method="auto"'}),
        ([-1, *CUBE_X[1:]], "auto", set()),
        ([-1, *CUBE_X[1:]], "series", {'method="auto"'}),
    ],
)
def test_a_refusal_offers_only_ways_out_that_exist(x, method, offered):
    with pytest.raises(ahgm.BudgetError) as refused:
        ahgm.evaluate(CUBE, cube_beta(10**5), x, method, budget=ahgm.Budget(1))
    assert {way for way in ("Floats", 'method="auto"') if way in str(refused.value)} == offered


@pytest.mark.parametrize("count", [1, 30])
def test_quasi_independence_is_refused_by_a_floor(count):
    margins, weights = [7 * count] * 8, 1 - np.eye(8)
    d = ahgm.two_way(margins, margins, weights, budget=ahgm.Budget(2, 1))
    assert "or more" in d.explain().reason.split(";")[0]
    with pytest.raises(ahgm.BudgetError, match=r"would take about .* or more"):
        d.normalizer()


def test_without_normaliz_the_other_methods_remain(monkeypatch):
    def absent(_):
        raise ImportError

    monkeypatch.setattr(normaliz_backend, "import_module", absent)
    matrix, beta, x = [[1] * 5, [0, 1, 3, 4, 9]], [30, 100], [1, 2, 3, 5, 11]
    assert ahgm.evaluate(matrix, beta, x) == naive.z(matrix, beta, x)
    with pytest.raises(ahgm.BudgetError, match="pip install PyNormaliz"):
        ahgm.evaluate(CUBE, cube_beta(10**4), CUBE_X)
    for method in ("hgm", "macaulay", "modular", "groebner"):
        with pytest.raises(ahgm.AhgmError, match="pip install PyNormaliz"):
            ahgm.evaluate(matrix, beta, x, method)


def test_a_long_matrix_operation_gives_the_same_in_a_child(monkeypatch):
    monkeypatch.setattr(dense, "_MULTIPLYING", 1e6)
    monkeypatch.setattr(dense, "_SOLVING", 1e6)
    whole = fmpz_mat([[2, 1], [7, 2**70]])
    square = fmpq_mat(whole) / 3
    with deadline.within(ahgm.Budget(), "It"):
        assert dense.product(whole, whole) == whole * whole
        assert dense.inverse(square) == square.inv()
        assert dense.solve(square, square * square) == square


@pytest.mark.normaliz
def test_threads_share_an_elimination():
    forms.cached_elimination.cache_clear()
    betas = [cube_beta(k) for k in range(20, 26)]

    def z(beta, method="macaulay"):
        return ahgm.evaluate(CUBE, beta, [2] + [1] * 7, method)

    with ThreadPoolExecutor(6) as threads:
        assert list(threads.map(z, betas)) == [z(beta, "series") for beta in betas]


@pytest.mark.normaliz
def test_a_solution_survives_being_stopped_anywhere(monkeypatch):
    problem = CUBE, cube_beta(12), [2] + [1] * 7
    wanted, check = ahgm.evaluate(*problem, "series"), deadline.check
    forms.cached_elimination.cache_clear()
    d, allowed, left = ahgm.distribution(*problem, "macaulay"), 1, 0

    def counting():
        nonlocal left
        check()
        if (left := left - 1) < 0:
            raise ahgm.BudgetError

    monkeypatch.setattr(deadline, "check", counting)
    while left < 1:
        allowed = left = allowed * 5 // 4 + 1
        with suppress(ahgm.BudgetError):
            assert d.normalizer() == wanted
    monkeypatch.undo()
    assert allowed > 100
    assert pickle.loads(pickle.dumps(d)).normalizer() == wanted


@pytest.mark.parametrize("axes", [(0, 1, 2), (2, 0, 1), (1, 2, 0)])
def test_the_best_strata_are_found_in_any_order_of_axes(axes):
    counts = np.random.default_rng(0).integers(1, 4, (3, 3, 3)) + np.array([0, 100, 0])
    matrix = ahgm.model((3, 3, 3), "no-three-way")
    plan = ahgm.distribution(
        matrix, matrix @ counts.transpose(axes).ravel(), range(1, 28)
    ).explain()
    assert plan.method == "convolution"
    assert plan.seconds < 10
