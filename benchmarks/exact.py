"""Exact values for any A and for tables, against their targets and their peers."""

import random
import shutil
import subprocess
from fractions import Fraction

import gmpy2
import jobs
import numpy as np
from measure import against, seconds_text, table, timed

import ahgm

TARGETS = {
    "cube-k100": 0.02,
    "cube-k10000": 0.6,
    "cube-k100000": 10,
    "cube-k100-unit-weights": 3,
    "blocks-3x3": 0.3,
    "blocks-5x2": 3,
}
TABLE_TARGETS = {
    "3x3-N1000": 0.03,
    "3x3-N10000": 0.7,
    "4x4-N100": 0.027,
    "5x5-N100": 0.3,
    "6x6-N100": 3,
}
URN = [120, 240, 280, 320, 200, 160], 600, ["1", "1/2", "1/3", "2/3", "3", "5"]
ENUMERATION = {"method": "enumerate", "budget": ahgm.Budget(seconds=30)}


def _products(timing):
    """Return the time of one product of the result's size, and the job's in units of it."""
    product = timing.result["product"]
    return (
        f"{seconds_text(product)} × {timing.seconds / product:.0f}" if timing.seconds > 0.1 else ""
    )


def general():
    def row(name):
        timing = timed(jobs.Evaluate(jobs.general(name)))
        assert timing.result["residue"] == jobs.GENERAL[name]["z_mod"], name
        summed = timed(jobs.Evaluate(jobs.general(name), ENUMERATION), limit=60, repeats=1)
        ratio = f"{summed.seconds / timing.seconds:.3g}" if summed else "-"
        return (
            name,
            timing,
            against(timing.seconds, TARGETS.get(name, 2)),
            f"{timing.megabytes:.0f}",
            ratio,
            _products(timing),
        )

    table(
        ("Z", "time", "target", "MB", "enumeration ÷ time", "one product"), map(row, jobs.GENERAL)
    )


def _estimated(problem, method="auto"):
    """Return the time of Z and the exact means, the method, and its estimate over that time."""
    plan = ahgm.distribution(*problem, method=method).explain()
    timing = timed(jobs.Means(problem, {"method": method}), repeats=3 if plan.seconds < 1 else 1)
    if timing is None:
        return None, ("refused", plan.method, f"{seconds_text(plan.seconds)} or more")
    return timing, (timing, plan.method, f"{plan.seconds / timing.seconds:.2g}")


def singular():
    def row(case, method):
        problem = case["A"], case["beta"], case["x"]
        assert jobs.residue(ahgm.evaluate(*problem, method)) == case["z_mod"]
        timing, cells = _estimated(problem, method)
        return case["name"], method, *cells, against(timing.seconds, 1)

    table(
        ("Z and means", "method=", "time", "by", "estimate ÷ time", "target"),
        (row(case, m) for case in jobs.REFERENCE["singular"] for m in ("auto", "macaulay")),
    )


def _with_primes(matrix, scale=1):
    """Return a problem with 28 to 32 counts a cell, times the scale, and prime weights."""
    chance, primes = random.Random(0), [2]
    while len(primes) < matrix.shape[1]:
        primes.append(int(gmpy2.next_prime(primes[-1])))
    counts = [scale * chance.randint(28, 32) for _ in primes]
    return matrix.tolist(), (matrix @ counts).tolist(), primes


def stratified():
    def row(shape, count, weights, target):
        matrix = ahgm.model(shape, "no-three-way")
        x = _with_primes(matrix)[2] if weights == "prime" else None
        timing, cells = _estimated((matrix.tolist(), (matrix.sum(1) * count).tolist(), x))
        name = f"{'×'.join(map(str, shape))}, {count} a cell, {weights} weights"
        return name, *cells, against(timing.seconds, target) if target else ""

    cases = [
        ((10, 2, 2), 12, "unit", 0.1),
        ((2, 2, 10), 12, "prime", 0.1),
        ((100, 2, 2), 12, "unit", None),
        ((10, 2, 3), 12, "unit", None),
    ]
    table(("no three-way", "time", "by", "estimate ÷ time", "target"), (row(*c) for c in cases))


def higher_rank():
    def row(name, matrix, scale, method, target):
        timing, cells = _estimated(_with_primes(matrix, scale), method)
        shown = against(timing.seconds, target) if target else ""
        return name, f"{28 * scale} to {32 * scale}", method, *cells, shown

    small = "2×3×3, rank 81", ahgm.model((2, 3, 3), "no-three-way")
    large = "2×3×4, rank 432", ahgm.model((2, 3, 4), "no-three-way")
    cycle = "4-cycle, rank 64", ahgm.model((2,) * 4, [(0, 1), (1, 2), (2, 3), (0, 3)])
    cases = [
        (*small, 1, "auto", 5),
        (*small, 1, "macaulay", 5),
        (*small, 10, "auto", 60),
        (*cycle, 1, "auto", None),
        (*large, 1, "auto", None),
    ]
    header = ("Z and means", "a cell", "method=", "time", "by", "estimate ÷ time", "target")
    table(header, (row(*case) for case in cases))


def tables():
    def row(name, problem, target):
        timing = timed(jobs.Means(problem))
        assert (
            name not in jobs.TABLES or timing.result["residue"] == jobs.TABLES[name]["mean_0_1_mod"]
        )
        return (
            name,
            timing,
            against(timing.seconds, target),
            f"{timing.megabytes:.0f}",
            _products(timing),
        )

    cases = [(name, jobs.table(name), target) for name, target in TABLE_TARGETS.items()]
    cases += [
        ("2×100, N = 2000", jobs.LONG_TABLE, 2),
        ("4×4, zero diagonal, N = 400", jobs.ZERO_DIAGONAL, 3),
    ]
    table(("exact means", "time", "target", "MB", "one product"), (row(*case) for case in cases))


def urns():
    probe = ["Rscript", "-e", "library(BiasedUrn)"]
    if not shutil.which("Rscript") or subprocess.run(probe, capture_output=True).returncode:
        print("\nSkipped: R with BiasedUrn is absent (on Debian, install r-cran-biasedurn).")
        return

    def row(divisor):
        colours, taken = [count // divisor for count in URN[0]], URN[1] // divisor
        timing = timed(jobs.Means(([taken, sum(colours) - taken], colours, [URN[2], [1] * 6])))
        odds = tuple(float(Fraction(weight)) for weight in URN[2])
        call = f"meanMFNCHypergeo(c{tuple(colours)}, {taken}, c{odds}, precision = 1e-9)"
        script = (
            f'library(BiasedUrn); t <- system.time(m <- {call})[3]; cat(t, sprintf("%.15g", m))'
        )
        printed = subprocess.run(
            ["Rscript", "-e", script], capture_output=True, text=True, check=True
        )
        seconds, *means = map(float, printed.stdout.split())
        error = np.abs(means / timing.result["means"][0] - 1).max()
        return (
            f"N = {sum(colours)}",
            timing,
            seconds_text(seconds),
            f"{seconds / timing.seconds:.0f}",
            f"{error:.1g}",
        )

    table(
        ("2×6 means", "ahgm, exact", "BiasedUrn", "ratio", "its relative error"),
        map(row, (4, 2, 1)),
    )
