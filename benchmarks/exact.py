"""Exact values for any A and for tables, against their targets and their peers."""

import shutil
import subprocess
from fractions import Fraction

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
    """The time of one product of the result's size, and the job's in units of it."""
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
