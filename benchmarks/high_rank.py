"""Exact Z of general A at ranks from 48 to 500, modulo primes, and its share of the BLAS rate."""

import json
import time
from dataclasses import dataclass
from pathlib import Path

import jobs
import numpy as np
from measure import against, table, timed

import ahgm
from ahgm._algebra.residue_arrays import Moduli
from ahgm._base import blas

_FILE = Path(__file__).parent.parent / "tests/exact/high_rank.json"
CASES = {case["name"]: case for case in json.loads(_FILE.read_text())}
TARGETS = {
    "grid-3x3x3": 2,
    "scattered-4x10": 2,
    "scattered-5x12": 15,
    "cube-5": 30,
    "scattered-7x16": 60,
}


def problem(name):
    return tuple(CASES[name][key] for key in ("A", "beta", "x"))


def _with_counts(matrix, total, rng):
    """Return a problem with a total of counts spread evenly at random, and weights up to 60."""
    width = matrix.shape[1]
    beta = matrix @ rng.multinomial(total, [1 / width] * width)
    return matrix.tolist(), beta.tolist(), rng.integers(1, 61, width).tolist()


def scattered(height, width, top, seed):
    """Return a problem with a total of 360, whose columns are random points up to `top`."""
    rng, points = np.random.default_rng(seed), set()
    while len(points) < width:
        points.add((1, *rng.integers(0, top + 1, height - 1).tolist()))
    return _with_counts(np.array(sorted(points)).T, 360, rng)


def binary_factors(margins):
    """Return a problem of a 2×2×2×2 table with about 30 counts a cell."""
    return _with_counts(ahgm.model((2,) * 4, margins), 480, np.random.default_rng(0))


@dataclass
class CountedProducts(jobs.Evaluate):
    """Z, with a count of the multiplications in the matrix products of this process."""

    def run(self):
        self.multiplications, product = 0, Moduli.product

        def counting(moduli, left, right, plus=None):
            result = product(moduli, left, right, plus)
            self.multiplications += result.size * left.shape[-1]
            return result

        Moduli.product = counting
        return super().run()

    def digest(self, value):
        return self.multiplications, value


def _blas_rate():
    """Return the multiplications a second in a product of large matrices, on one core."""
    matrix, seconds = np.ones((1000, 1000)), []
    with blas.one_thread():
        for _ in range(5):
            started = time.perf_counter()
            matrix @ matrix
            seconds.append(time.perf_counter() - started)
    return len(matrix) ** 3 / min(seconds)


def high_rank():
    rate = _blas_rate()

    def row(name, given, target):
        plan, timing = ahgm.distribution(*given).explain(), timed(CountedProducts(given), repeats=3)
        multiplications, z = timing.result
        for prime, expected in CASES.get(name, {}).get("z_modulo", {}).items():
            assert (z.numerator - expected * z.denominator) % int(prime) == 0, name
        return (
            f"{name}, {plan.reason.split(',')[0]}",
            timing,
            against(timing.seconds, target),
            f"{timing.megabytes:.0f}",
            plan.method,
            f"{plan.seconds / timing.seconds:.2g}",
            f"{multiplications / timing.seconds / rate:.0%}",
        )

    cases = [(name, problem(name), target) for name, target in TARGETS.items()]
    cases += [
        ("4-cycle", binary_factors([(0, 1), (1, 2), (2, 3), (0, 3)]), 4),
        ("2×2×2×2, all pairs", binary_factors("no-three-way"), 40),
    ]
    header = ("Z", "time", "target", "MB", "by", "estimate ÷ time", "share of the BLAS rate")
    table(header, (row(*case) for case in cases))
    print(f"\nThe BLAS rate is {2 * rate / 1e9:.0f} GFLOPS.")


def rank_500():
    timing = timed(jobs.Evaluate(scattered(4, 12, 6, seed=2), {"workers": 2}), limit=750)
    cells = (timing, against(timing.seconds, 600)) if timing else ("refused", "")
    table(("Z on two workers", "time", "target"), [("scattered 4×12, rank 503", *cells)])
