"""The tilted draws of the trend test."""

import numpy as np

from ahgm._inference.trend.strata import TrendStratum
from ahgm._inference.trend.tilted import TiltedSampler

MODULE = "ahgm._inference.trend.costs"


def _probe(shape, mean, draws):
    rng = np.random.default_rng(0)
    scores = np.outer(*map(np.arange, shape[1:]))
    sampler = TiltedSampler(TrendStratum.distinct(rng.poisson(mean, shape), scores), 1)
    return (
        f"{draws} draws of {shape}, {mean} in a cell",
        lambda: sampler.seconds_per_call + draws * sampler.seconds_per_draw,
        lambda: sampler.draw(draws, rng),
    )


def probes():
    yield _probe((1, 2, 4), 100, 100_000)
    yield _probe((1, 2, 300), 1, 2000)
    yield _probe((1, 8, 8), 50, 10_000)
    yield _probe((1, 20, 20), 2, 2000)
    yield _probe((1, 20, 20), 50, 1000)
    yield _probe((100, 3, 4), 5, 40)
