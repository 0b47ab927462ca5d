"""The jobs that are timed. Each is built before its clock starts, and can be sent to a process."""

import importlib
import json
import random
import time
from dataclasses import dataclass, field
from fractions import Fraction
from pathlib import Path

import gmpy2
import numpy as np

import ahgm

PRIME = 2**61 - 1
REFERENCE = json.loads((Path(__file__).parent.parent / "tests/reference_values.json").read_text())
GENERAL = {case["name"]: case for case in REFERENCE["evaluate"]}
TABLES = {case["name"]: case for case in REFERENCE["two_way"]}
CUBE, CUBE_X = GENERAL["cube-k100"]["A"], GENERAL["cube-k100"]["x"]


def cube(k, x=CUBE_X):
    return CUBE, [3 + 3 * k, 2 + k, 1 + k, 1 + k], x


def general(name):
    return tuple(GENERAL[name][key] for key in ("A", "beta", "x"))


def table(name):
    return tuple(TABLES[name][key] for key in ("rows", "columns", "weights"))


def square_table(size, total):
    """Margins in the ratio 1 : 2 : …, and the weights of the reference table of that size."""
    margins = [total * 2 * (k + 1) // (size * (size + 1)) for k in range(size)]
    return margins, margins, table(f"{size}x{size}-N{1000 if size == 3 else 100}")[2]


def residue(value):
    return int(value.numerator * gmpy2.invert(value.denominator, PRIME) % PRIME)


class Job:
    def digest(self, value):
        """What comes back from the process."""


@dataclass
class Evaluate(Job):
    problem: tuple
    options: dict = field(default_factory=dict)

    def run(self):
        return ahgm.evaluate(*self.problem, **self.options)

    def digest(self, value):
        """Its residue, and the time of one product of two integers of its size."""
        bits = max(value.numerator.bit_length(), value.denominator.bit_length())
        one, other = (gmpy2.mpz(random.getrandbits(bits)) for _ in range(2))
        started = time.perf_counter()
        gmpy2.mul(one, other)
        return {"residue": residue(value), "bits": bits, "product": time.perf_counter() - started}


@dataclass
class Means(Evaluate):
    exact: bool = True

    def run(self):
        law = ahgm.distribution if np.ndim(self.problem[0]) == 2 else ahgm.two_way
        self.law = law(*self.problem, **self.options)
        return self.law.mean(exact=self.exact)

    def digest(self, value):
        if not self.exact:
            return None
        return super().digest(value.flat[1]) | {
            "means": value.astype(float),
            "method": self.law.explain().method,
        }


@dataclass
class Draws(Job):
    problem: tuple
    size: int

    def run(self):
        return ahgm.two_way(*self.problem).rvs(self.size, rng=0)


@dataclass
class Estimate(Job):
    counts: list

    def run(self):
        return ahgm.cmle(self.counts)


@dataclass
class OddsRatio(Job):
    counts: list

    def run(self):
        result = ahgm.odds_ratio(self.counts)
        return result.statistic, result.confidence_interval(), result.pvalue


class SciPyJob(Job):
    def __setstate__(self, state):
        """Import SciPy before the clock starts."""
        vars(self).update(state, stats=importlib.import_module("scipy.stats"))


@dataclass
class SciPyOddsRatio(SciPyJob):
    counts: list

    def run(self):
        result = self.stats.contingency.odds_ratio(self.counts)
        return result.statistic, result.confidence_interval()


@dataclass
class SciPyMean(SciPyJob):
    total: int

    def run(self):
        return self.stats.nchypergeom_fisher(
            self.total, self.total // 3, self.total // 2, 2.5
        ).mean()


@dataclass
class Groebner(Job):
    early_stop: bool = True

    def run(self):
        self.system = ahgm.System(CUBE)
        return self.system.groebner_basis(self.early_stop)

    def digest(self, value):
        """The further time of the symbolic P_1 and P_8."""
        started = time.perf_counter()
        self.system.pfaffian(0), self.system.pfaffian(7)
        return time.perf_counter() - started


LONG_TABLE = [900, 1100], [20] * 100, [[Fraction(j + 2, j + 1) for j in range(100)], [1] * 100]
ZERO_DIAGONAL = [100] * 4, [100] * 4, 1 - np.eye(4, dtype=int)
