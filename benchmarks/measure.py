"""Times a job in a process of its own, so that nothing is cached and peak memory is its own."""

import multiprocessing
import platform
import resource
import statistics
import sys
import time
from pathlib import Path
from typing import NamedTuple

import ahgm


class Timing(NamedTuple):
    seconds: float
    megabytes: float
    result: object

    def __str__(self):
        return seconds_text(self.seconds)


def seconds_text(seconds):
    return f"{1000 * seconds:.3g} ms" if seconds < 0.9995 else f"{seconds:.3g} s"


def _peak_megabytes():
    if sys.platform == "darwin":
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    # On Linux, getrusage would include the peak of the parent.
    return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 1e3


def _child(job, pipe):
    for name in ("distribution", "evaluate", "logistic_regression"):  # they load at first use
        getattr(ahgm, name)
    try:
        started = time.perf_counter()
        value = job.run()
        seconds = time.perf_counter() - started
        pipe.send(Timing(seconds, _peak_megabytes(), job.digest(value)))
    except ahgm.BudgetError:
        pipe.send(None)


def once(job, limit):
    """One timing, after the imports; None if the job is refused or outlasts the limit."""
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe()
    process = context.Process(target=_child, args=(job, theirs))
    process.start()
    theirs.close()
    try:
        return ours.recv() if ours.poll(limit + 3) else None
    finally:
        process.kill()
        process.join()


def timed(job, limit=600, repeats=5):
    """The median of several timings; of three past a second, and of one past twenty."""
    timings = [once(job, limit)]
    if timings[0] is None:
        return None
    wanted = (
        1 if timings[0].seconds > 20 else min(repeats, 3) if timings[0].seconds > 1 else repeats
    )
    timings += filter(None, (once(job, limit) for _ in range(wanted - 1)))
    return timings[0]._replace(seconds=statistics.median(timing.seconds for timing in timings))


def table(header, rows):
    """Print a Markdown table, a row as soon as it is measured."""
    print("\n| " + " | ".join(header) + " |\n|" + " --- |" * len(header))
    for row in rows:
        print("| " + " | ".join(map(str, row)) + " |", flush=True)


def against(seconds, target):
    return seconds_text(target) + (" MISSED" if seconds > target else "")


def machine():
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    name = next(
        (line.split(":")[1].strip() for line in lines if "model name" in line), platform.machine()
    )
    return f"{name}, {multiprocessing.cpu_count()} cores, Python {platform.python_version()}"
