"""Exact regression, laws and sums by shifting, against their targets."""

import itertools
import runpy
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import jobs
import numpy as np
from measure import against, table, timed

import ahgm

PUBLISHED = runpy.run_path(str(Path(__file__).parent.parent / "tests/regression_data.py"))
# Each group is its covariates, one digit each, its successes and its trials.
# Goorin et al.: infiltration, sex and osteoid pathology; free of osteosarcoma after three years.
OSTEOSARCOMA = "000 3 3, 001 2 2, 010 4 4, 011 1 1, 100 5 5, 101 3 5, 110 5 9, 111 6 17"
# Hosmer and Lemeshow: race (two), smoking, hypertension, irritability, premature labours.
BIRTH_WEIGHT = (
    "000000 3 38, 000001 0 1, 000010 1 3, 000012 0 1, 000100 0 1, 001000 8 31, 001001 5 7, "
    "001002 0 1, 001010 1 5, 001011 2 2, 001012 1 1, 001013 0 1, 001100 2 4, 010000 10 39, "
    "010001 2 3, 010002 1 1, 010010 4 6, 010011 0 2, 010100 1 2, 010101 2 2, 011000 1 6, "
    "011001 1 1, 011002 0 1, 011010 1 2, 011011 2 2, 100000 1 9, 100001 1 2, 100010 2 3, "
    "100100 1 2, 101000 4 7, 101001 1 2, 101100 1 1"
)
# Dawson: first, second and third class, female, child; survival.
TITANIC = (
    "00000 192 862, 00010 20 23, 00100 75 462, 00101 13 48, 00110 76 165, 00111 14 31, "
    "01000 14 168, 01001 11 11, 01010 80 93, 01011 13 13, 10000 57 175, 10001 5 5, 10010 140 144, "
    "10011 1 1"
)


@dataclass
class Fit(jobs.Job):
    arguments: tuple
    method: str = "exact"
    rtol: float | None = None
    function: str = "logistic_regression"

    def run(self):
        regression = getattr(ahgm, self.function)
        return regression(*self.arguments, method=self.method, rtol=self.rtol).confidence_interval()


@dataclass
class Rates(jobs.Job):
    """Poisson regression on crossed factors."""

    shape: tuple
    mean: float

    def run(self):
        levels = np.indices(self.shape).reshape(len(self.shape), -1).astype(str)
        rng, X = np.random.default_rng(0), {f"x{k}": column for k, column in enumerate(levels)}
        exposure = rng.integers(5, 16, levels.shape[1])
        return ahgm.poisson_regression(rng.poisson(self.mean * exposure / 10), X, exposure).pvalues


@dataclass
class Call(jobs.Job):
    problem: tuple
    name: str
    arguments: tuple[Any, ...] = ()

    def run(self):
        return getattr(ahgm.distribution(*self.problem), self.name)(*self.arguments)


def _groups(text):
    patterns, y, trials = zip(*(group.split() for group in text.split(",")), strict=True)
    return (
        list(map(int, y)),
        [list(map(int, pattern)) for pattern in patterns],
        list(map(int, trials)),
    )


def _table(shape, margins, mean, rng):
    matrix = ahgm.model(shape, margins)
    cells = matrix.shape[1]
    return matrix, matrix @ rng.poisson(mean, cells), rng.integers(1, 4, cells)


def _by_cubature():
    rng = np.random.default_rng(0)
    yield "cloth, 1 term with decimals", Fit(PUBLISHED["CLOTH"], function="poisson_regression"), 0.5
    yield "melanoma, 3 terms, rtol = 1e-2", Fit(PUBLISHED["melanoma"](), rtol=1e-2), 1.5
    yield "urinary infection (separated), 9 terms", Fit(PUBLISHED["urinary_infection"]()), 15
    X = np.c_[rng.normal(size=(200, 3)).round(2), rng.integers(2, size=(200, 5))]
    y = rng.logistic(size=200) < X @ rng.normal(0, 0.4, 8) - 1
    yield "200 rows, 8 terms, 3 with decimals, rtol = 1e-2", Fit((y, X), rtol=1e-2), 4
    for count, target in ((100, None), (1000, 2), (10_000, None)):
        X, sets = rng.normal(size=(4 * count, 2)) > 0, np.arange(4 * count) // 4
        yield (
            f"{count:,} matched sets, 2 binary terms",
            Fit(([1, 0, 0, 0] * count, X, None, sets)),
            target,
        )


def _many_rows():
    """Yield the jobs whose targets are about the times of R's clogit on the same kind of data."""
    rng = np.random.default_rng(0)
    for rows, target in ((10**5, 0.8), (10**6, 6.7)):
        y, X = np.tile([1, 0, 0, 0], rows // 4), rng.normal(size=(rows, 3))
        job = Fit((y, X, None, np.arange(rows) // 4), "conditional")
        yield f"conditional, {rows:,} rows in sets of 4, 3 terms", job, target


def _cases():
    rng = np.random.default_rng(0)
    yield "osteosarcoma, 3 terms", Fit(_groups(OSTEOSARCOMA)), 0.02
    yield "birth weight, 6 terms", Fit(_groups(BIRTH_WEIGHT)), 1
    yield "Titanic, 5 terms", Fit(_groups(TITANIC)), 3
    patterns = list(itertools.product((0, 1), repeat=3))
    yield "3 binary terms, N = 4,000", Fit((rng.binomial(500, 0.35, 8), patterns, 500)), None
    yield "Poisson, two factors of 4 levels, 3,200 events", Rates((4, 4), 200), None
    y, sets, X = [1, 0, 0, 0] * 1000, np.arange(4000) // 4, rng.normal(size=(4000, 3))
    yield "1,000 matched sets, 1 binary term", Fit((y, X[:, 0] > 0, None, sets)), None
    yield "conditional, 1,000 matched sets, 3 terms", Fit((y, X, None, sets), "conditional"), 1
    yield "conditional, 4,000 rows, 3 terms", Fit((y, X), "conditional"), 1
    yield from _by_cubature()
    yield from _many_rows()
    yield "means, 100×2×2", Call(_table((100, 2, 2), "no-three-way", 12, rng), "mean"), 0.3
    for beta in ([16, 999], [100, 50_000]):
        curve = [[1] * 1000, list(range(1000))], beta, rng.integers(1, 4, 1000)
        yield f"means, curve of 1,000 columns, β = {beta}", Call(curve, "mean"), None
    trend = _table((2, 5), "independence", 500, rng)
    yield "law of a trend, 2×5, N = 5,000", Call(trend, "law", ([*range(5), *[0] * 5],)), None


def regression():
    def row(name, job, target):
        timing = timed(job)
        goal = against(timing.seconds, target) if target else ""
        return name, timing, f"{timing.megabytes:.0f} MB", goal

    table(("job", "time", "memory", "target"), (row(*case) for case in _cases()))
