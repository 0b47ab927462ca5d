"""The report of `ahgm table`, and how long calls that are far too large last on a small budget."""

import subprocess
import sys
import time
from dataclasses import dataclass

import jobs
import numpy as np
from measure import against, once, seconds_text, table

import ahgm


def _counts(shape, mean, association):
    rng = np.random.default_rng(0)
    return rng.poisson(mean * np.exp(association * rng.normal(size=shape)))


def report():
    def row(shape, mean, association):
        counts = _counts(shape, mean, association)
        text = "\n".join(",".join(map(str, line)) for line in counts)
        text = text if len(shape) == 2 else str(counts.tolist())
        started = time.perf_counter()
        line = [sys.executable, "-m", "ahgm", "table", "-"]
        done = subprocess.run(line, input=text, capture_output=True, text=True, check=True)
        seconds = time.perf_counter() - started
        missing = [
            line.split(":")[0] for line in done.stdout.splitlines() if "not computed" in line
        ]
        dependence = "associated" if association else "independent"
        name = f"{'×'.join(map(str, shape))}, N = {counts.sum():,}, {dependence}"
        met = against(seconds, 5 if counts.size <= 400 else 15)
        return name, seconds_text(seconds), ", ".join(missing), met

    sizes = [(4, 40), (6, 3), (8, 50), (12, 2), (20, 1), (20, 25), (50, 10), (200, 10)]
    shapes = [*(((side, side), mean) for side, mean in sizes), ((4, 4, 4), 20)]
    rows = (row(*shape, association) for shape in shapes for association in (0, 0.5))
    table(("table", "whole command", "left out", "target"), rows)


def many_tables():
    """Time the whole command on files of a million rows."""
    counts = np.random.default_rng(0).poisson([5, 45, 200, 19_750], (10**6, 4))
    by_row = (f"set {k},{a},{b},{c},{d}" for k, (a, b, c, d) in enumerate(counts.tolist()))
    by_cell = (
        f"set {k},{'in' if cell < 2 else 'out'},{'no' if cell % 2 else 'yes'},{count}"
        for (k, cell), count in np.ndenumerate(counts[: 10**6 // 4])
    )
    files = {
        "--cells a,b,c,d": "\n".join(["name,a,b,c,d", *by_row]),
        "--by name": "\n".join(["name,member,hit,count", *by_cell]),
    }

    def row(options):
        started = time.perf_counter()
        line = [sys.executable, "-m", "ahgm", "table", "-", *options.split()]
        done = subprocess.run(
            line, input=files[options], capture_output=True, text=True, check=True
        )
        seconds = time.perf_counter() - started
        tables = done.stdout.count("\n") - 1
        return options, f"{tables:,}", seconds_text(seconds), against(seconds, 60)

    table(("a million rows", "tables", "whole command", "target"), map(row, files))


def _law(shape, name, mean, budget):
    matrix, counts = ahgm.model(shape, name), _counts(shape, mean, 0.3)
    weights = np.random.default_rng(1).integers(1, 9, matrix.shape[1]) if mean > 1 else None
    return ahgm.distribution(matrix, matrix @ counts.ravel(), weights, budget=budget)


def _quasi(budget):
    matrix = ahgm.model((8, 8), "quasi-independence")
    return ahgm.distribution(matrix, matrix.sum(axis=1), budget=budget)


CALLS = {
    "means, curve of 65 columns": lambda b: ahgm.distribution(
        [[1] * 65, range(65)], [16, 64], budget=b
    ).mean(),
    "Z, 8×8 quasi-independence, ones": lambda b: _quasi(b).normalizer(),
    "explain, 8×8 quasi-independence": lambda b: _law((8, 8), "quasi-independence", 5, b).explain(),
    "cmle, regression on 40 cells": lambda b: ahgm.cmle(
        [1, 0] * 20, ahgm.model(design=[[1, i] for i in range(40)]), budget=b
    ),
    "symbolic Pfaffian, 4×8": lambda b: ahgm.System(jobs.CUBE, budget=b).pfaffian(
        7, method="macaulay"
    ),
    "toric basis, entries of 1e10": lambda b: ahgm.System(
        [[1] * 4, [0, 1, 10**10, 3 * 10**10 + 7]], budget=b
    ).toric_basis(),
    "covariance, 6×6×6": lambda b: _law((6, 6, 6), "no-three-way", 2, b).cov(),
    "draws, sparse 6×6×6": lambda b: _law((6, 6, 6), "no-three-way", 1, b).rvs(10**4),
    "exact test, 8×8": lambda b: ahgm.exact_test(_counts((8, 8), 9, 0), method="exact", budget=b),
    "cmle, sparse 40×40": lambda b: ahgm.cmle(_counts((40, 40), 1, 0), budget=b),
}


@dataclass
class OnBudget(jobs.Job):
    name: str

    def run(self):
        try:
            CALLS[self.name](ahgm.Budget(2, 1))
        except (ahgm.AccuracyError, ahgm.BudgetError) as error:
            return "stopped" if "was stopped" in str(error) else "refused"
        return "answered"

    def digest(self, value):
        return value


def budgets():
    def row(name):
        timing = once(OnBudget(name), 20)
        return name, timing.result, timing, f"{timing.megabytes:.0f}", against(timing.seconds, 4)

    table(("with Budget(2, 1)", "outcome", "time", "MB", "target"), map(row, CALLS))
