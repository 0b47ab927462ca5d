"""Calls that go to a worker process."""

import math

import ahgm
from ahgm._algebra.macaulay_matrix import SystemPoint
from ahgm._algebra.polynomials import run_in_time
from ahgm._base import deadline


def test_a_named_tuple_reaches_the_worker():
    with deadline.within(ahgm.Budget(), "It"):
        assert run_in_time(math.inf, tuple, SystemPoint((1,), (2,))) == ((1,), (2,))
