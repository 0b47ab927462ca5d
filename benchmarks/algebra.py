"""The Gröbner basis of the 4×8 matrix, and the comparison of the three methods as a plot."""

from pathlib import Path

import jobs
from measure import against, seconds_text, table, timed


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
