"""Sums of logarithms, against SciPy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy.special import logsumexp

from ahgm._base.logarithms import log_sum_exp


@given(arrays(float, (3, 2), elements=st.floats(-1e4, 1e4) | st.just(-np.inf)))
def test_sums_agree_with_scipy(logs):
    for axis in (None, 0, 1):
        assert log_sum_exp(logs, axis) == pytest.approx(logsumexp(logs, axis))


def test_an_empty_sum_is_zero():
    assert log_sum_exp([]) == -np.inf
