"""Tiny p-values that a few tables carry, from calls that ask for draws."""

import math
from typing import NamedTuple

import numpy as np
from measure import table, timed

import ahgm

WEIGHTS = [1, 1e-30, 1e30, 1, 1e30, 1e30, 1, 1]
SPARSE = np.random.default_rng(0).poisson(1, (8, 8))
SPARSE[0, 0] = 10**6


class Drawn(NamedTuple):
    test: str
    counts: list
    keywords: dict

    def run(self):
        return getattr(ahgm, self.test)(self.counts, method="monte-carlo", rng=0, **self.keywords)

    def digest(self, result):
        return result


def _cases():
    def pearson(counts):
        return Drawn("exact_test", counts, {"statistic": "X2"})

    square = [[1, 2, 1, 1], [0, 3, 2, 0], [1, 1, 2, 2], [0, 0, 1, 10**4]]
    yield "X², 4×4, one cell of 10⁴", pearson(square), 1.732e-19
    yield "X², 2×5, one cell of 10⁷", pearson([[2, 0, 3, 0, 0], [0, 1, 0, 2, 10**7]]), 3.6e-33
    yield "X², 8×8, one cell of 10⁶", pearson(SPARSE.tolist()), None
    weighted = Drawn("exact_test", [[6, 0, 17, 2], [2, 6, 3, 9]], {"weights": WEIGHTS})
    yield "2×4, weights from 1e-30 to 1e30", weighted, 6.678e-267
    doses, scores = [[10**5, 1, 0, 0, 0, 1], [0, 0, 0, 1, 0, 1]], ([0, 1], [5, 40, 5, 6, 5, 40])
    yield "trend, 2×6, uneven scores", Drawn("trend_test", doses, {"scores": scores}), 1.2e-9
    more, fewer = 10**14 + 10**7, 10**14 - 10**7
    huge = Drawn("trend_test", [[more, fewer], [fewer, more]], {})
    yield "trend, 2×2, counts of 10¹⁴", huge, math.erfc(math.sqrt(2))


def rare_events():
    """Tiny p-values of rare events, extreme weights and huge counts, with their stated errors."""

    def row(name, job, reference):
        ours = timed(job, repeats=1)
        result = ours.result
        error = "a bound" if result.upper_bound else f"{result.relative_error:.1%}"
        shown = f"{reference:.4g}" if reference else ""
        return name, f"{result.pvalue:.4g}", shown, result.method, error, ours

    header = ("problem", "p-value", "reference", "method", "relative error", "time")
    table(header, (row(*case) for case in _cases()))
