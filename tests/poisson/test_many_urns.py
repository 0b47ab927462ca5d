"""Hypergeometric counts from many urns at once follow their laws."""

import numpy as np
import pytest
from scipy import stats

from ahgm._poisson import many_urns
from ahgm._poisson.variates import hypergeometric

DRAWS = 30_000


@pytest.mark.parametrize(
    "urns",
    [
        [(0, 0, 0), (5, 0, 3), (1, 1, 1), (10, 12, 9), (63, 63, 120)],  # small ones
        [(3, 40, 20), (30, 30, 30), (70, 9, 50)],  # mostly small ones
        [(300, 200, 100), (301, 200, 102)],  # large ones that are alike
        [(0, 900, 5), (2, 60_000, 30_000), (90, 70, 157), (5000, 9000, 400)],
    ],
)
def test_the_counts_follow_the_law(urns):
    good, bad, taken = np.tile(np.transpose(urns)[:, None], (1, DRAWS, 1))
    counts = hypergeometric(good, bad, taken, np.random.default_rng(0))
    for (good, bad, taken), drawn in zip(urns, counts.T, strict=True):
        assert max(taken - bad, 0) <= drawn.min() <= drawn.max() <= min(good, taken)
        wanted = stats.hypergeom.cdf(np.arange(drawn.max() + 1), max(good + bad, 1), good, taken)
        # Kolmogorov's distance is past this with a chance below 1e-3.
        assert np.abs(np.bincount(drawn).cumsum() / DRAWS - wanted).max() < 2 / DRAWS**0.5


def test_a_seed_gives_the_same_counts_whatever_was_drawn_before():
    good, bad = np.random.default_rng(0).integers(0, 30, (2, 5000))
    urns = good, bad, (good + bad) // 2
    vars(many_urns._of_this_thread).clear()
    first = hypergeometric(*urns, np.random.default_rng(1))
    vars(many_urns._of_this_thread).clear()
    hypergeometric(good + 30, bad, good, np.random.default_rng(2))
    np.testing.assert_array_equal(hypergeometric(*urns, np.random.default_rng(1)), first)
