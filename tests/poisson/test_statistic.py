"""The scores of cells, and the comparison of tables, against their definitions."""

import math
from fractions import Fraction

import numpy as np
import pytest
from gmpy2 import mpfr
from hypothesis import given
from hypothesis import strategies as st

from ahgm._poisson.statistic import FittedCounts, Statistic

DEFINITIONS = {
    "probability": lambda u, m: math.lgamma(u + 1) - u * math.log(m) + m,
    "G2": lambda u, m: 2 * (u * math.log(max(u, 1) / m) - u + m),
    "X2": lambda u, m: (u - m) ** 2 / m,
}


@pytest.mark.parametrize("name", DEFINITIONS)
@given(count=st.integers(0, 500), mean=st.floats(0.01, 500))
def test_both_ways_to_a_score_meet_its_definition(name, count, mean):
    fitted, counts = FittedCounts.of([mpfr(mean)]), np.array([count])
    expected = pytest.approx([DEFINITIONS[name](count, mean)], abs=1e-10)
    assert fitted.scores(name, counts) == expected
    assert fitted.looked_up_scores(name, counts, 500) == expected


@given(st.lists(st.tuples(*[st.integers(0, 6)] * 3), min_size=2, max_size=30))
def test_ties_are_those_of_exact_arithmetic(tables):
    means = [mpfr(1), mpfr(2), mpfr(4)]
    observed = np.array(tables[0])
    statistic = Statistic("X2", observed, FittedCounts.of(means), np.arange(3), means.__getitem__)
    exact = [sum(Fraction((u - 2**i) ** 2, 2**i) for i, u in enumerate(t)) for t in tables]
    signs = [(value > exact[0]) - (value < exact[0]) for value in exact]
    assert statistic.compare(np.array(tables).T).tolist() == signs
