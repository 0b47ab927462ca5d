"""The recurrences modulo primes."""

import json
import math
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction
from itertools import combinations_with_replacement
from pathlib import Path

import checks
import gmpy2
import naive
import numpy as np
import problems
import pytest
from hypothesis import settings
from problems import CUBE, CUBE_X, GAPPED, cube_beta, seeded

import ahgm
from ahgm._algebra import residue_arrays
from ahgm._algebra.border import search
from ahgm._base.budget import Cost
from ahgm._exact.general import modular_path, modular_recurrence
from ahgm._exact.size_bound import size_bound
from ahgm._geometry.blocks import Problem
from ahgm._geometry.reduction import split

pytestmark = pytest.mark.normaliz

HIGH_RANK = json.loads(Path(__file__).with_name("high_rank.json").read_text())


@settings(max_examples=25)
@seeded
def test_it_agrees_with_the_naive_sum(chance):
    checks.exact_against_naive(chance, *problems.general(chance), ["modular"])


@settings(max_examples=10)
@seeded
def test_many_rows_agree_with_enumeration(chance):
    checks.modular_against_enumeration(*problems.scattered(chance))


@pytest.mark.parametrize(
    "margins",
    [
        [(0, 1), (1, 2), (2, 3), (0, 3)],  # its moves of degree 4 start outside the border
        pytest.param("no-three-way", marks=pytest.mark.slow),  # a generator has the level 4
    ],
)
def test_binary_models_agree_with_enumeration(margins):
    matrix = ahgm.model((2, 2, 2, 2), margins)
    x = [3, 14, 15, 9, 26, 5, 35, 8, 97, 93, 23, 84, 6, 2, 64, 33]
    assert checks.modular_against_enumeration(matrix, matrix @ ([1, 2, 1, 1] * 4), x)


@settings(max_examples=15)
@seeded
def test_starts_on_faces_agree_with_enumeration(chance):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(modular_recurrence, "face_cost", lambda block, descent: Cost(-1.0))
        checks.modular_against_enumeration(*problems.general(chance, largest=8))


def test_an_edge_that_is_slow_to_sum_becomes_a_line(monkeypatch):
    monkeypatch.setattr(modular_recurrence, "modular_cost", lambda block, lengths: Cost(0.0))
    assert checks.modular_against_enumeration(GAPPED, [41, 77], [3, 2, "1/7", -5])
    assert (
        "40 steps" in ahgm.distribution(GAPPED, [41, 77], [3, 2, 7, 5], "modular").explain().reason
    )


@pytest.mark.parametrize("k", [0, 1, 37, 1000])
def test_giant_steps_agree_with_the_rational_recurrence(k):
    problem = CUBE, cube_beta(k), CUBE_X
    assert ahgm.evaluate(*problem, "modular") == ahgm.evaluate(*problem, "macaulay")


@pytest.mark.parametrize(
    "case",
    [
        pytest.param(c, id=c["name"], marks=[pytest.mark.slow] * (c["rank"] != 53))
        for c in HIGH_RANK
    ],
)
def test_reference_values_of_high_rank(case):
    d = ahgm.distribution(case["A"], case["beta"], case["x"])
    assert d.explain().method == "modular"
    z = d.normalizer()
    for prime, expected in case["z_modulo"].items():
        assert (z.numerator - expected * z.denominator) % int(prime) == 0
    assert list(case["A"] @ d.mean(exact=True)) == case["beta"]


@pytest.mark.parametrize(
    ("matrix", "beta", "x"),
    [
        (CUBE, cube_beta(12), [7, "1/53", -59, "61/67", 2, 71 * 73, 3, 5]),
        (GAPPED, [40, 77], [101, "-2/103", 3, 107 * 109]),
        ([[2, 3, 5, 1], [1, 0, 2, 3]], [61, 44], [3, "7/2", -5, 11]),
    ],
)
def test_small_unlucky_primes_are_dropped(matrix, beta, x, monkeypatch):
    """The primes from 2 on divide weights, factorials, pivots and the determinants of steps."""
    small_primes = [3001, *filter(gmpy2.is_prime, range(2, 3000))]
    monkeypatch.setattr(residue_arrays, "descending_primes", lambda: iter(small_primes))
    dropped, residues = [], modular_path.ModularPath.residues

    def recording(path, primes):
        result = residues(path, primes)
        dropped.extend(set(primes) - set(result.residues))
        return result

    monkeypatch.setattr(modular_path.ModularPath, "residues", recording)
    assert checks.modular_against_enumeration(matrix, beta, x)
    assert len(dropped) > 5


def test_weights_that_are_singular_modulo_the_first_prime_are_served():
    first = next(residue_arrays.descending_primes())
    x = [1 + first * k for k in (1, 5, 2, 9, 4, 4, 7, 0)]
    assert checks.modular_against_enumeration(CUBE, cube_beta(5), x)


def test_singular_weights_take_the_rational_recurrence():
    d = ahgm.distribution(CUBE, cube_beta(9), method="modular")
    assert d.explain().method == "macaulay"
    assert d.normalizer() == ahgm.evaluate(CUBE, cube_beta(9), method="enumerate")


@seeded
def test_the_size_bound_holds(chance):
    for part in split(Problem.checked(*problems.general(chance))) or ():
        block, bound = part.block, size_bound(part.block, 2)
        x = [Fraction(int(weight.numerator), int(weight.denominator)) for weight in block.x]
        pairs = list(combinations_with_replacement(range(len(x)), 2))
        for shift in ((), (0,), chance.choice(pairs)):
            lowered = np.array(block.beta) - np.array(block.matrix)[:, list(shift)].sum(axis=1)
            scaled = naive.z(block.matrix, lowered, x) * int(bound.denominator)
            assert scaled.denominator == 1
            assert abs(scaled) <= bound.largest


def test_a_list_of_beta():
    betas, x = [[40, 77], [1, 2], [0, 0], [9, 20]], [1, 2, 3, 5]
    assert ahgm.evaluate(GAPPED, betas, x, "modular") == [naive.z(GAPPED, b, x) for b in betas]


def test_an_executor_shares_the_primes_and_progress_counts_them():
    problem, reports = (CUBE, cube_beta(60), CUBE_X), []
    with ThreadPoolExecutor(2) as executor:
        d = ahgm.distribution(
            *problem, "modular", executor=executor, progress=lambda *now: reports.append(now)
        )
        assert d.normalizer() == ahgm.evaluate(*problem, "macaulay")
        count = len(reports)
        d.cov(exact=True)
    done, total = reports[-1]
    assert done == total
    assert f"{total} primes" in d.explain().reason
    assert len(reports) == count > 2


@pytest.mark.slow
def test_two_workers_give_the_same():
    problem = [HIGH_RANK[1][key] for key in ("A", "beta", "x")]
    assert ahgm.evaluate(*problem, "modular", workers=2) == ahgm.evaluate(*problem, "modular")


def test_a_border_past_the_memory_leaves_the_other_methods(monkeypatch):
    monkeypatch.setattr(search, "_BYTES_PER_POINT", 1e12)
    matrix = problems.grid(2, 2, 2, 2)
    d = ahgm.distribution(matrix, [80, 40, 38, 41, 37], range(2, 18), "hgm")
    assert d.explain().method == "macaulay"
    assert "modular: rank 24" in d.explain().reason
    assert "GB or more" in d.explain().reason


def test_it_is_refused_on_the_time_of_its_first_primes(monkeypatch):
    batches, residues = [], modular_path.ModularPath.residues

    def slow(path, primes):
        batches.append(primes)
        return residues(path, primes)._replace(seconds=1000.0)

    monkeypatch.setattr(modular_path.ModularPath, "residues", slow)
    with pytest.raises(ahgm.BudgetError, match="past the budget"):
        ahgm.evaluate(CUBE, cube_beta(60), CUBE_X, "modular")
    assert len(batches) == 1


def test_unlimited_time_does_not_choose_an_endless_enumeration():
    case = next(case for case in HIGH_RANK if case["name"] == "grid-3x3x3")
    budget = ahgm.Budget(seconds=math.inf, gigabytes=1e-4)
    d = ahgm.distribution(case["A"], case["beta"], case["x"], budget=budget)
    assert d.explain().method in ("modular", "macaulay")
    with pytest.raises(ahgm.BudgetError, match="max-memory"):
        d.normalizer()
