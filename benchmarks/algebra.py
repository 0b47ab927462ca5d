"""The algebra: Gröbner bases, symbols, transport, and the three exact methods as a plot."""

from dataclasses import dataclass
from pathlib import Path

import jobs
from measure import against, seconds_text, table, timed

import ahgm

RANK_10 = [
    [1] * 10,
    [1, 1, 0, 1, 2, 2, 1, 0, 1, 0],
    [1, 0, 1, 1, 1, 0, 2, 2, 0, 1],
    [0, 1, 1, 1, 0, 1, 0, 1, 2, 2],
]
GRID = [[1] * 16, [k // 4 for k in range(16)], [k % 4 for k in range(16)]]
PRIMES = [2, 3, 5, 7, 11, 13, 17, 19, 23, 29, 31, 37, 41, 43, 47]
EPSILON = ["1 + eps", "2*eps", "3 - eps", "1/3"]


@dataclass
class Call(jobs.Job):
    """A method of a system that has computed nothing yet."""

    matrix: list
    method: str
    arguments: tuple

    def __post_init__(self):
        self.system = ahgm.System(self.matrix)

    def run(self):
        return getattr(self.system, self.method)(*self.arguments)


def _row(name, job, target=None):
    timing = timed(job, repeats=3 if target else 1)
    return name, timing, against(timing.seconds, target) if target else ""


def symbols():
    cases = [
        ("rank 10: P_10 in ε and z", RANK_10, "pfaffian", (9, EPSILON, [*PRIMES[:9], "z"]), 5),
        ("rank 10: P_1 in ε and z", RANK_10, "pfaffian", (0, EPSILON, ["z", *PRIMES[:9]]), 5),
        ("rank 18: P_16 in ε and z", GRID, "pfaffian", (15, EPSILON[:3], [*PRIMES, "z"]), None),
        ("rank 10: contiguity at numbers x", RANK_10, "contiguity", (9, PRIMES[:10]), None),
        ("the 4×8 matrix: contiguity in c and x", jobs.CUBE, "contiguity", (7,), None),
    ]
    rows = (_row(name, Call(*call), target) for name, *call, target in cases)
    table(("with symbols", "time", "target"), rows)


def transport():
    start, beta = jobs.CUBE_X, ["1/3", "1/5", "2/7", "3/11"]
    pieces = {
        "one weight moves": (start, [*start[:7], "6/5"]),
        "past an apparent singularity": ([*start[:7], "8/5"], [*start[:7], "19/10"]),
        "all weights move": (start, [2, "2/3", "1/2", 1, 3, 4, 5, 2]),
        "all move, to a complex point": (start, [2, 1 + 1j, 0.5, 1 - 1j, 3, 2, 0.5 + 1j, 2]),
        "all move, to floats of 17 digits": (
            start,
            [p**0.5 / 2 for p in (5, 2, 0.7, 3, 7, 6, 8, 11)],
        ),
    }
    rows = (
        _row(name, Call(jobs.CUBE, "transport", (beta, points, [1, 2, 3, 4, 5, 6], 30)), 2)
        for name, points in pieces.items()
    )
    table(("the 4×8 matrix, 30 digits along one piece", "time", "target"), rows)


def groebner():
    early, full = timed(jobs.Groebner()), timed(jobs.Groebner(early_stop=False))
    rows = [
        ("Hilbert-driven basis", early, against(early.seconds, 0.5)),
        ("then symbolic P_1 and P_8", seconds_text(early.result), against(early.result, 0.5)),
        ("the basis without the early stop", full, ""),
    ]
    table(("the 4×8 matrix", "time", "target"), rows)


def plot():
    from matplotlib.figure import Figure

    steps = range(0, 101, 10)
    figure = Figure(figsize=(7, 4.2), layout="constrained")
    axes = figure.subplots()
    names = {
        "macaulay": "Macaulay-type matrix",
        "groebner": "Hilbert-driven Gröbner basis",
        "enumerate": "enumeration",
    }
    for (method, name), marker in zip(names.items(), "sDo", strict=True):
        timings = [timed(jobs.Evaluate(jobs.cube(k), {"method": method}), repeats=3) for k in steps]
        axes.semilogy(steps, [timing.seconds for timing in timings], marker=marker, label=name)
    axes.set(xlabel="k, for β = (3, 2, 1, 1) + k (3, 1, 1, 1)", ylabel="seconds, with all set-up")
    axes.set_title("Exact Z for the 4×8 matrix")
    axes.legend()
    figure.savefig(Path(__file__).parent.parent / "docs/three_methods.png", dpi=110)
    print("\nWrote docs/three_methods.png.")
