"""The floors of a conditional fit."""

from functools import partial

import numpy as np

import ahgm
from ahgm._inference.likelihood import costs
from ahgm._inference.likelihood.fit import least_fit_cost

MODULE = "ahgm._inference.likelihood.costs"


def _simple(shape, width):
    rng = np.random.default_rng(0)
    counts = rng.poisson(4, shape)
    design = rng.integers(3, size=(counts.size, width))
    return (
        f"{shape}, {width} columns",
        lambda: least_fit_cost(counts.size, width).seconds,
        partial(ahgm.cmle, counts, design=design),
    )


def _summed(strata, side):
    counts = np.random.default_rng(0).poisson(40, (strata, side, side))
    width = (side - 1) ** 2

    def estimate():
        per_stratum = costs.SUMMED_STRATUM + costs.SUMMED_PRODUCT * side**2 * width**2
        return least_fit_cost(counts.size, width).seconds + strata * per_stratum

    return f"{strata}×{side}×{side}, common", estimate, partial(ahgm.cmle, counts, design="common")


def probes():
    for shape, width in (((5000, 2, 4), 1), ((1000, 2, 4), 20), ((100, 2, 10), 200)):
        yield _simple(shape, width)
    for strata, side in ((30, 3), (1, 20), (2, 16)):
        yield _summed(strata, side)
