"""The range expansion and the exact product that the dynamic programs share."""

import numpy as np
import pytest
from problems import seeded

from ahgm._geometry import integer_arrays
from ahgm._geometry.integer_arrays import expand_ranges, range_pairs, split_ranges


@seeded
def test_chunks_of_ranges_cover_them_once_and_in_order(chance):
    lengths = np.array([chance.choice((0, 0, 1, 3, 20)) for _ in range(chance.randint(1, 8))])
    starts, chunk = np.array([chance.randint(-9, 9) for _ in lengths]), chance.randint(1, 30)
    pairs = [(i, j) for i, length in enumerate(lengths) for j in range(length)]
    chunks = [expand_ranges(*ranges) for _, *ranges in split_ranges(starts, lengths, chunk)]
    assert max(map(len, chunks)) <= chunk
    assert np.concatenate(chunks).tolist() == [starts[i] + j for i, j in pairs]
    listed = [pair for part in range_pairs(lengths, chunk) for pair in zip(*part, strict=True)]
    assert listed == pairs


@seeded
def test_products_are_exact_in_any_chunks(chance):
    top = chance.choice((5, 2**30, 2**80))
    left, right = (
        np.array([[chance.randint(-top, top) for _ in range(3)] for _ in range(rows)], object)
        for rows in (7, 3)
    )
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(integer_arrays, "_PRODUCTS_A_CHUNK", {float: 20, object: 20})
        assert integer_arrays.product(left, right).tolist() == (left @ right).tolist()
