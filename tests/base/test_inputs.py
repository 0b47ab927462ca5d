"""Numbers as NumPy holds them."""

from fractions import Fraction

import numpy as np
import pytest

import ahgm


@pytest.mark.parametrize(
    ("given", "meant"),
    [
        (np.float32(123456792), 123456792),
        (np.float16(2050), 2050),
        (np.float16(33344), 33344),
        (2.0**60, 2**60),
        (1e23, 10**23),
    ],
)
def test_a_float_count_keeps_its_value(given, meant):
    for sums in ([given], np.array([given])):
        assert repr(ahgm.two_way(sums, [meant])).endswith(f"total {meant}")


@pytest.mark.parametrize("options", [{"legacy": "1.13"}, {"precision": 2, "suppress": True}])
def test_print_options_change_no_result(options):
    with np.printoptions(**options):
        for dtype, text in ((np.float64, "0.1234567890123456"), (np.float32, "0.12345678")):
            assert ahgm.evaluate([[1]], [1], np.array([text], dtype)) == Fraction(text)
