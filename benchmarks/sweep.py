"""The planner against the best forced method, over shapes, sizes and kinds of weights."""

import random
from fractions import Fraction
from itertools import product

import jobs
import numpy as np
from measure import seconds_text, table, timed

import ahgm

MATRICES = {
    **{
        f"{r}×{c}": ahgm.model((r, c)) for r, c in ((2, 2), (2, 5), (2, 20), (3, 3), (3, 6), (4, 4))
    },
    "cube": jobs.CUBE,
    "2×2×2": ahgm.model((2, 2, 2), "no-three-way"),
    **{
        name: jobs.general(name)[0]
        for name in ("not-normal", "not-homogeneous-large", "rational-normal-curve", "blocks-3x3")
    },
}
SIZES = (2, 12, 70)  # the mean count of a cell
WEIGHTS = {
    "generic": lambda chance: Fraction(chance.randint(1, 30), chance.randint(1, 30)),
    "singular": lambda chance: chance.choice((1, 1, 1, 2)),
    "floats": lambda chance: chance.random(),
}
FORCED = ("hgm", "macaulay", "enumerate", "series")


def _row(name, size, weights):
    chance, matrix = random.Random(f"{name} {size} {weights}"), np.array(MATRICES[name])
    counts = [chance.randint(size // 2, size + size // 2) for _ in matrix.T]
    problem = (
        matrix.tolist(),
        (matrix @ counts).tolist(),
        [WEIGHTS[weights](chance) for _ in counts],
    )
    auto = timed(jobs.Means(problem), repeats=3)
    # A method is tried unless its estimate is ten times the time that it has to beat.
    budget = ahgm.Budget(seconds=10 * auto.seconds + 0.05)
    forced = {
        method: timed(
            jobs.Means(problem, {"method": method, "budget": budget}), 2 * auto.seconds, 3
        )
        for method in FORCED
        if ahgm.distribution(*problem, method=method, budget=budget).explain().seconds
        < budget.seconds
    }
    forced = {method: timing for method, timing in forced.items() if timing}
    forced = forced or {"none": auto}  # no forced method comes near a convolution
    best = min(forced, key=lambda method: forced[method].seconds)
    assert all(timing.result["residue"] == auto.result["residue"] for timing in forced.values())
    return (
        auto.seconds / forced[best].seconds,
        f"{name}, {size}, {weights}",
        auto.result["method"],
        auto,
        best,
        seconds_text(forced[best].seconds),
    )


def sweep():
    rows = sorted((_row(*case) for case in product(MATRICES, SIZES, WEIGHTS)), reverse=True)
    header = ("auto ÷ best", "the worst problems", "auto chose", "time", "best forced", "time")
    table(header, ((f"{ratio:.2f}", *rest) for ratio, *rest in rows[:8]))
    beyond, median = sum(row[0] > 2 for row in rows), rows[len(rows) // 2][0]
    print(f"\nOf {len(rows)} problems, {beyond} are past a factor 2; the median is {median:.2f}.")
