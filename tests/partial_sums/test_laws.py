"""The law of a linear statistic, against the naive sum and against exact polynomials."""

import math
import pickle
from collections import defaultdict
from fractions import Fraction

import naive
import numpy as np
import problems
import pytest
from flint import fmpz_poly
from gmpy2 import mpq
from problems import seeded

import ahgm
from ahgm._base.jobs import Job
from ahgm._partial_sums.shifting import layers, score_law, sums
from ahgm._partial_sums.shifting.lines import Cells, Lines, sparse
from ahgm._partial_sums.shifting.sums import ShiftPlan
from ahgm._partial_sums.shifting.tilts import Tilts
from ahgm._partial_sums.shifting.windows import sum_window


def logs_of(terms):
    total = sum(terms.values())
    shares = [Fraction(terms[value]) / total for value in sorted(terms)]
    return [math.log(share.numerator) - math.log(share.denominator) for share in shares]


def by_windows(patch):
    """Small problems are summed whole, so the path of large ones has to be forced."""
    patch.setattr(score_law, "first_sum", lambda tilts, tilt, *_: ShiftPlan(tilts, tilt, 3.0))
    patch.setattr(layers, "convolution_seconds", lambda size, length: (size > 10**4) - 1e-9)


def random_law(chance):
    matrix, counts = problems.observed(chance)
    powers = chance.choice(((1,), (1, -1), (1, 40, -300)))
    x = [Fraction(chance.randint(1, 9)) ** chance.choice(powers) for _ in counts]
    top = chance.choice((1, 3, 50, 10**13, 10**25))
    scores = [chance.randint(-top, top) for _ in counts]
    beta, terms = naive.times(matrix, counts), defaultdict(Fraction)
    for point, term in naive.terms(matrix, beta, x).items():
        terms[naive.times([scores], point)[0]] += term
    return matrix, beta, x, scores, terms


@pytest.mark.parametrize("windows", [False, True])
@seeded
def test_against_the_naive_sum(windows, chance):
    matrix, beta, x, scores, terms = random_law(chance)
    with pytest.MonkeyPatch.context() as patch:
        if windows:
            by_windows(patch)
        law = ahgm.distribution(matrix, beta, x).law(scores)
    assert law.values.tolist() == sorted(terms)
    np.testing.assert_allclose(law.logpmf, logs_of(terms), rtol=1e-12, atol=1e-10)


@seeded
def test_tails_against_the_naive_sum(chance):
    matrix, beta, x, scores, terms = random_law(chance)
    at_least = chance.choice(list(terms))
    at_most = chance.choice((None, at_least - 1, min(terms) - 5, (min(terms) + at_least - 1) // 2))
    cells = Cells(sparse(matrix), beta, list(map(mpq, x)), scores)
    with pytest.MonkeyPatch.context() as patch:
        by_windows(patch)
        (found,) = score_law.log_tails(cells, [(at_most, at_least)], Job())
    split = defaultdict(Fraction)
    for value, term in terms.items():
        split[value >= at_least or (at_most is not None and value <= at_most)] += term
    assert found == pytest.approx(logs_of(split)[-1], rel=1e-12, abs=1e-9)


@pytest.mark.parametrize("windows", [False, True])
def test_tails_far_below_the_range_of_floats(windows, monkeypatch):
    if windows:
        by_windows(monkeypatch)
    sizes, product = (300, 400, 500), fmpz_poly([1])
    for size in sizes:
        product *= fmpz_poly([math.comb(size, j) ** 2 for j in range(size + 1)])
    matrix = ahgm.model((3, 2, 2), "conditional-independence")
    beta = matrix @ np.repeat(sizes, 4) // 2
    law = ahgm.distribution(matrix, beta).law([3, 0, 0, 0] * 3)
    assert law.values.tolist() == list(range(0, 3601, 3))
    assert law.logpmf[0] < -1600
    wanted = logs_of(dict(enumerate(map(int, product.coeffs()))))
    np.testing.assert_allclose(law.logpmf, wanted, rtol=0, atol=1e-10)


@seeded
def test_tables_whose_lines_merge(chance):
    height, width = chance.choice(((2, 4), (3, 3), (3, 4)))
    counts = np.array([[chance.randint(0, 2) for _ in range(width)] for _ in range(height)])
    sides = [[chance.randint(0, 1) for _ in range(size)] for size in counts.shape]
    x = np.outer(range(1, height + 1), range(2, width + 2)) * chance.choice((1, 3)) ** np.outer(
        *sides
    )
    scores = np.outer(*sides) + np.add.outer(range(height), range(width)) * 3
    scores[0, 0] += chance.randint(0, 1)
    matrix, terms = naive.table_matrix(height, width), defaultdict(Fraction)
    for point, term in naive.terms(
        matrix, naive.times(matrix, counts.ravel()), x.ravel().tolist()
    ).items():
        terms[scores.ravel() @ point] += term
    law = ahgm.two_way(counts.sum(1), counts.sum(0), x).law(scores)
    assert law.values.tolist() == sorted(terms)
    np.testing.assert_allclose(law.logpmf, logs_of(terms), rtol=0, atol=1e-10)


def multinomial_plan(total, scores, depth):
    row = dict.fromkeys(range(len(scores)), 1)
    tilts = Tilts(Lines(Cells([row], [total], [mpq(1)] * len(scores), scores)))
    return ShiftPlan(tilts, tilts.fit(), depth)


def test_a_plan_sums_the_same_after_its_way_to_a_worker():
    plan = multinomial_plan(12, [0, 1, 3, 4], math.inf)
    shipped = sum_window(pickle.loads(pickle.dumps(plan)), Job())
    np.testing.assert_array_equal(shipped.logs, sum_window(plan, Job()).logs)


@pytest.mark.parametrize(
    ("module", "name", "total"),
    [(layers, "convolve_layer", 400), (sums, "_sum_of_convolutions", 100)],
)
def test_a_large_trend_is_summed_by_convolutions(module, name, total, monkeypatch):
    calls, function = [], getattr(module, name)
    monkeypatch.setattr(module, name, lambda *given: calls.append(name) or function(*given))
    window = sum_window(multinomial_plan(total, list(range(8)), 30), Job())
    assert calls
    ways, bulk = (fmpz_poly([1] * 8) ** total).coeffs(), range(13 * total // 4, 15 * total // 4)
    wanted = [math.log(int(ways[value])) - math.lgamma(total + 1) for value in bulk]
    logs = window.logs[window.values.searchsorted(bulk)] + float(window.scale)
    np.testing.assert_allclose(logs, wanted, rtol=0, atol=1e-9)
