"""The network of exact tests."""

import numpy as np
from exact_tests import TABLES

from ahgm._base.counts import Counts
from ahgm._base.jobs import Job
from ahgm._inference.goodness_of_fit.planner import null_hypothesis
from ahgm._partial_sums.network.pvalue import log_tail
from ahgm._partial_sums.work import WorkCounter

MODULE = "ahgm._partial_sums.network.costs"


def _null(counts, model):
    return null_hypothesis(Counts.checked(counts, "counts"), model, None, "probability", Job())


def _network(name, counts, model=None):
    """The network counts its work as it goes, so the estimate is a run too."""

    def run():
        work = WorkCounter(60, Job())
        log_tail(_null(counts, model).factors(work), work)
        return work.spent

    return name, run, run


def probes():
    for name in ("7x7-a", "3x3-N400", "2x10-a", "3x8-a"):
        yield _network(name, TABLES["exact"][name][0])
    rng = np.random.default_rng(0)
    yield _network("6×2×2, no three-way", rng.poisson(100, (6, 2, 2)), "no-three-way")
    yield _network("McNemar", [[0, 10**7], [10**7 + 8000, 0]], "symmetry")
