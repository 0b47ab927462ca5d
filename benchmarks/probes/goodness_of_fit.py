"""The listing of a fibre, for the p-value of an exact test."""

import numpy as np

from ahgm._base.counts import Counts
from ahgm._base.jobs import Job
from ahgm._inference.goodness_of_fit.planner import null_hypothesis

MODULE = "ahgm._inference.goodness_of_fit.costs"


def _listing(name, counts, model, statistic):
    null = null_hypothesis(Counts.checked(counts, "counts"), model, None, statistic, Job())
    return name, lambda: null.fibre_sum().seconds, lambda: null.fibre_sum().log_tail(Job())


def probes():
    rng = np.random.default_rng(0)
    for statistic in ("probability", "G2"):
        counts = rng.poisson(80, (4, 4))
        yield _listing(f"4×4, quasi-symmetry, {statistic}", counts, "quasi-symmetry", statistic)
    counts = rng.poisson(10**6, (2, 2, 2))
    yield _listing("2×2×2 of large counts", counts, "no-three-way", "probability")
