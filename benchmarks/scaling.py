"""Growth from N to 10 N, a second core, and the start of the process."""

import statistics
import subprocess
import sys
import time
from pathlib import Path

import high_rank
import jobs
from measure import against, once, seconds_text, table, timed


def growth():
    series = {
        "exact Z, 4×8 matrix, k": [(k, jobs.Evaluate(jobs.cube(k))) for k in (10**3, 10**4, 10**5)],
        "exact means, 3×3, N": [
            (n, jobs.Means(jobs.square_table(3, n))) for n in (6000, 60_000, 600_000)
        ],
        "float means, 4×4, N": [
            (n, jobs.Means(jobs.square_table(4, n), exact=False)) for n in (10**7, 10**8, 10**9)
        ],
    }

    def rows():
        for name, cases in series.items():
            before = None
            for size, job in cases:
                timing = timed(job)
                factor = f"{timing.seconds / before.seconds:.1f}" if before else ""
                yield f"{name} = {size:,}", timing, factor, f"{timing.megabytes:.0f}"
                before = timing

    table(("job", "time", "growth", "MB"), rows())


def workers():
    def row(name, problem, method, target):
        # In turns, since the speed of a shared machine drifts.
        runs = [jobs.Evaluate(problem, {"workers": n, "method": method}) for n in (1, 2)]
        pairs = [[once(job, 600) for job in runs] for _ in range(5)]
        assert all(one.result["residue"] == two.result["residue"] for one, two in pairs)
        gain = statistics.median(one.seconds / two.seconds for one, two in pairs)
        times = (statistics.median(t.seconds for t in side) for side in zip(*pairs, strict=True))
        verdict = f"{target}" + " MISSED" * (gain < target)
        return name, *map(seconds_text, times), f"{gain:.2f}", verdict

    cases = [
        ("cube-k100000", jobs.cube(10**5), "auto", 1.5),
        ("enumeration: cube, k = 80", jobs.cube(80), "enumerate", 1.5),
        ("modular: scattered-7x16", high_rank.problem("scattered-7x16"), "auto", 1.8),
    ]
    table(("job", "1 worker", "2 workers", "gain", "target"), (row(*case) for case in cases))


def _process(*arguments):
    """The time of a whole Python process, and what it printed."""
    started = time.perf_counter()
    done = subprocess.run([sys.executable, *arguments], check=True, capture_output=True)
    return time.perf_counter() - started, done.stdout


def startup():
    script = "import time; t = time.perf_counter(); import ahgm; print(time.perf_counter() - t)"
    cube = str(Path(__file__).parent.parent / "examples/cube.json")
    imports = [_process("-c", script) for _ in range(15)]
    statement = statistics.median(float(printed) for _, printed in imports)
    whole = statistics.median(seconds for seconds, _ in imports)
    command = statistics.median(_process("-m", "ahgm", "eval", cube)[0] for _ in range(15))
    rows = [
        ("`import ahgm`", seconds_text(statement), against(statement, 0.25)),
        ("the same, with Python's start and exit", seconds_text(whole), ""),
        (
            "`ahgm eval examples/cube.json`, whole process",
            seconds_text(command),
            against(command, 0.5),
        ),
    ]
    table(("start-up", "time", "target"), rows)
