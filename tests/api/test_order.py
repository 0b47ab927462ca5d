"""No call's reach or answer depends on the order of axes, rows or columns."""

import numpy as np
import pytest
from order_campaign import CALLS, CPU_CLOCK, Problem

from ahgm._base import deadline


def one_large_line(size):
    """A table that is quick only if the large row is left to be implied by the others."""
    counts = np.array([[2, 0, 1, 1], [size] * 4, [2, 1, 0, 0]])
    return Problem(counts, 1 + np.arange(12).reshape(3, 4) ** 2 % 5, "independence")


def strata(size):
    counts = np.array([[[1, 2], [size, size]], [[0, 2], [size, size]], [[2, 1], [size, size]]])
    return Problem(counts, 1 + np.arange(12).reshape(3, 2, 2) ** 2 % 5, "no-three-way")


def one_large_cell(size):
    matrix = np.array([[1, 1, 1, 1, 1, 1], [0, 1, 2, 3, 1, 2], [0, 2, 1, 0, 3, 3]])
    return Problem(np.array([size, 2, 1, 3, 0, 2]), np.arange(1, 7), matrix)


@pytest.mark.parametrize("name", CALLS)
@pytest.mark.parametrize("build", [one_large_line, strata, one_large_cell])
def test_every_order_is_answered_alike(build, name, monkeypatch):
    monkeypatch.setattr(deadline, "time", CPU_CLOCK)
    problem = build(1000 if name == "exact Z" else 10**8)  # the digits of Z grow with the counts
    orders = problem.orders(np.random.default_rng(0))
    first, *others = (float(CALLS[name](ordered)) for ordered in orders)
    assert others == pytest.approx([first] * len(others), rel=1e-6)
