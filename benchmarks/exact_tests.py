"""Exact tests beside R's fisher.test, tiny p-values, and the frontier of the network."""

import json
import math
import shutil
import statistics
import subprocess
from pathlib import Path
from typing import NamedTuple

import numpy as np
from measure import against, seconds_text, table, timed

import ahgm

TABLES = json.loads((Path(__file__).parent.parent / "tests/tested_tables.json").read_text("utf-8"))
R_LIMIT = 15
# R is warmed up, and only the try with the least workspace that suffices is timed.
R_SCRIPT = """
invisible(fisher.test(matrix(1:6, 2))); m <- matrix(c({counts}), {rows}, byrow = TRUE)
for (w in c(2e5, 2e7, 2e8)) {{
  t <- Sys.time(); r <- try(fisher.test(m, workspace = w), TRUE); t <- Sys.time() - t
  if (!inherits(r, "try-error")) {{ cat(as.numeric(t, units = "secs"), r$p.value); break }}
}}
"""
SHAPES = ((2, 3), (2, 4), (2, 6), (2, 10), (2, 20), (2, 50), (3, 3), (3, 4), (3, 6), (3, 10))
SHAPES += ((4, 4), (4, 6), (5, 5), (6, 6), (8, 8), (10, 10))


class Test(NamedTuple):
    counts: list
    model: str | None = None

    def run(self):
        return ahgm.exact_test(self.counts, self.model, rng=0)

    def digest(self, result):
        return result


def _by_r(counts):
    """Its seconds and p-value, or why there are none."""
    script = R_SCRIPT.format(counts=", ".join(map(str, np.ravel(counts))), rows=len(counts))
    try:
        ran = subprocess.run(
            ["Rscript", "-"], input=script.encode(), capture_output=True, timeout=R_LIMIT
        )
    except subprocess.TimeoutExpired:
        return f"over {R_LIMIT} s"
    return tuple(map(float, ran.stdout.split())) or "error"


def fisher():
    """Each table within 1 s, and at most 20 ms slower than R."""
    if not (with_r := shutil.which("Rscript")):
        print("\nRscript was not found, so R's fisher.test is skipped.")
    ratios = []

    def row(name, counts, pvalue):
        ours, target = timed(Test(counts), repeats=3), 1.0
        assert ours.result.method == "exact"
        assert math.isclose(ours.result.pvalue, pvalue, rel_tol=1e-6)
        theirs = _by_r(counts) if with_r else ""
        if isinstance(theirs, tuple):
            seconds, found = theirs
            right = math.isclose(found, pvalue, rel_tol=1e-4)
            target = min(target, seconds + 0.02) if right else target
            ratios.extend([seconds / ours.seconds] * (right and seconds > 1))
            theirs = seconds_text(seconds) + ("" if right else f", wrong: {found:.3g}")
        return name, f"{pvalue:.3g}", ours, against(ours.seconds, target), theirs

    header = ("table", "p-value", "time", "target", "R")
    table(header, (row(name, *case) for name, case in TABLES["exact"].items()))
    if ratios:
        mean = statistics.geometric_mean(ratios)
        print(
            f"\nOn the {len(ratios)} tables that R answers rightly in over a second, ahgm is"
            f" {mean:.0f} times faster in the geometric mean (target 30{' MISSED' * (mean < 30)})."
        )


def tails():
    """Tiny p-values within 3% in 3 s, and default tests of large tables."""

    def tiny(name, counts, log10_pvalue, _):
        ours = timed(Test(counts), repeats=1)
        found, error = ours.result.log_pvalue / math.log(10), ours.result.relative_error
        shown = f"{error:.1%}{' MISSED' * (error > 0.03)}"
        return name, f"{found:.3f}", log10_pvalue, shown, ours, against(ours.seconds, 3)

    def large(shape, mean, model, target):
        ours = timed(Test(np.random.default_rng(0).poisson(mean, shape), model), repeats=1)
        name = f"{'×'.join(map(str, shape))}, mean {mean}, {model}"
        return name, ours.result.draws, ours, against(ours.seconds, target)

    header = ("table", "log₁₀ p", "reference", "relative error", "time", "target")
    table(header, (tiny(name, *case) for name, case in TABLES["tiny"].items()))
    cases = (
        ((20, 20), 5, "independence", 3),
        ((200, 200), 5, "independence", 6),
        ((100, 3, 3), 5, "conditional-independence", 3),
        ((50, 2, 2), 10, "no-three-way", 3),
        ((5, 5, 5), 5, "no-three-way", 3),
    )
    table(("test", "draws", "time", "target"), (large(*case) for case in cases))


def _typical(shape, total):
    """Of 999 tables from uneven independent margins, the one whose X² has p = 0.05."""
    rng = np.random.default_rng(0)
    chances = np.outer(*(np.linspace(1, 2, side) for side in shape))
    drawn = rng.multinomial(total, chances.ravel() / chances.sum(), 999).reshape(-1, *shape)
    means = drawn.sum(2, keepdims=True) * drawn.sum(1, keepdims=True) / total
    statistic = ((drawn - means) ** 2 / np.maximum(means, 1e-9)).sum((1, 2))
    return drawn[np.argsort(statistic)[950]]


def frontier(shapes=SHAPES):
    """The largest total, to 10%, at which such a table is exact by default."""

    def largest(shape):
        low, high = 20, 10**8 if math.prod(shape) <= 12 else 3000
        while high > 1.1 * low:
            total = round(math.sqrt(low * high))
            exact = ahgm.exact_test(_typical(shape, total), draws=1, rng=0).method == "exact"
            low, high = (total, high) if exact else (low, total)
        return "×".join(map(str, shape)), f"{low:,}", timed(Test(_typical(shape, low)), repeats=1)

    table(("shape", "total", "time"), map(largest, shapes))
