"""Worker processes: what reaches them, when they end, and the programs that they must work in."""

import itertools
import math
import os
import pickle
import shutil
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial

import psutil
import pytest

import ahgm
from ahgm._base import deadline
from ahgm._base.isolation import isolated
from ahgm._base.jobs import Job

LONG = 100.0  # an estimate in seconds for which workers pay
TWO = Job(workers=2)

# It has no main guard, its libraries have threads, and it fails if it forks or warns.
THREADED_PROGRAM = """
import os, threading, warnings
import flint, numpy as np, psutil
from scipy.optimize import linprog, milp
import ahgm
from ahgm._base import deadline, isolation, jobs

print("started")
with warnings.catch_warnings(action="ignore"):
    linprog([1, 2], A_eq=[[1, 1]], b_eq=[1], options={"threads": 2})
flint.ctx.threads = 2
warnings.simplefilter("error")
filters = list(warnings.filters)
os.register_at_fork(before=lambda: print("forked"))
budget = ahgm.Budget(100)

def search():
    with deadline.within(budget, "It"):
        rows = ([[3, 5, 7]], 11, 11)
        found = isolation.isolated(lambda: milp([0, 0, 0], constraints=rows, integrality=1))
    print(found.x.round().astype(int).tolist())

thread = threading.Thread(target=search)
thread.start()
power = lambda k: int((flint.fmpz_poly([1, 1]) ** 3000)[k])
with deadline.within(budget, "It"):
    powers = jobs.Job(workers=2).map(power, [(1,), (2,)], "", 100)
thread.join()
print(powers, warnings.filters == filters, psutil.Process().children())
"""


def children():
    return {child.pid for child in psutil.Process().children()}


@pytest.fixture
def call():
    """Runs a test as one public call, and checks that it leaves no process and no thread."""
    processes, threads = children(), set(threading.enumerate())
    with deadline.within(ahgm.Budget(100, 1), "It"):
        yield
    assert children() <= processes
    assert set(threading.enumerate()) <= threads


@pytest.mark.usefixtures("call")
class TestIsolation:
    def test_one_worker_serves_a_whole_call(self):
        assert isolated(os.getpid) == isolated(os.getpid) != os.getpid()

    def test_a_call_that_surely_fits_starts_none(self):
        assert isolated(os.getpid, at_most=50) == os.getpid() != isolated(os.getpid, at_most=500)

    def test_a_worker_loads_only_what_it_needs(self):
        assert not isolated(eval, "'numpy' in __import__('sys').modules")
        assert isolated(repr, ahgm.Budget(1, 2)) == "Budget(seconds=1, gigabytes=2)"

    def test_an_error_comes_back(self):
        with pytest.raises(ValueError, match=r"domain|positive"):
            isolated(math.log, -1)

    def test_the_deadline_ends_it(self):
        isolated(int)
        with pytest.raises(deadline.GaveUp), deadline.attempt(0.05):
            isolated(time.sleep, 1000)
        assert isolated(abs, -2) == 2

    def test_a_death_is_put_down_to_memory(self):
        with pytest.raises(ahgm.BudgetError, match="memory"):
            isolated(os._exit, 1)

    @pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces it")
    def test_it_keeps_to_the_memory(self):
        with pytest.raises(MemoryError):
            isolated(bytes, 2 * 10**9)

    @pytest.mark.parametrize("executable", [None, "", "/usr/lib/R/bin/exec/R"])
    def test_an_embedded_python_finds_its_interpreter(self, executable, monkeypatch):
        monkeypatch.setattr(sys, "executable", executable)
        assert isolated(os.getpid) != os.getpid()

    def test_without_an_interpreter_the_work_stays_here(self, monkeypatch, tmp_path):
        for name in ("executable", "exec_prefix", "base_exec_prefix"):
            monkeypatch.setattr(sys, name, str(tmp_path))
        assert isolated(os.getpid) == os.getpid()
        assert TWO.map(os.getpid, [()] * 3, "", LONG) == [os.getpid()] * 3

    def test_so_it_does_in_a_frozen_application(self, monkeypatch):
        monkeypatch.setattr(sys, "frozen", True, raising=False)
        assert isolated(os.getpid) == os.getpid()

    def test_so_it_does_if_the_interpreter_fails(self, monkeypatch, tmp_path):
        monkeypatch.setenv("PYTHONHOME", str(tmp_path))
        assert isolated(os.getpid) == os.getpid()


@pytest.mark.usefixtures("call")
class TestWorkers:
    def test_a_function_is_sent_once_to_each(self):
        def count(counter):
            print("This is no answer.", flush=True)
            return os.getpid(), next(counter)

        answers = TWO.map(partial(count, iter(range(50))), [()] * 50, "", LONG)
        assert len(set(answers)) == 50  # a second copy would count from 0 again
        assert os.getpid() not in dict(answers)

    def test_a_short_job_starts_none(self):
        assert TWO.map(os.getpid, [()] * 2, "", 0.1) == [os.getpid()] * 2

    def test_an_error_of_the_users_own_class_comes_back(self):
        class Mine(Exception):
            pass

        def fail():
            raise Mine

        with pytest.raises(Mine):
            TWO.map(fail, [()] * 2, "", LONG)

    def test_a_death_is_named(self):
        with pytest.raises(ahgm.AhgmError, match="worker process died"):
            TWO.map(os._exit, [(1,)] * 9, "", LONG)

    def test_what_cannot_be_sent_is_named(self):
        with pytest.raises(ahgm.InputError, match=r"lock.*without workers"):
            TWO.map(partial(print, threading.Lock()), [()] * 2, "", LONG)

    def test_leaving_early_ends_the_running_tasks(self):
        before = children()
        with TWO.results(time.sleep, [(0,), (1000,), (1000,)], LONG) as results:
            next(results)
        assert children() <= before


@pytest.mark.parametrize("kind", ["serial", "workers", "executor"])
def test_tasks_are_taken_only_as_needed(kind):
    numbers = itertools.count()
    with ThreadPoolExecutor(2) as threads:
        job = {"serial": Job(), "workers": TWO, "executor": Job(executor=threads)}[kind]
        with job.results(lambda k: k * k, ((k,) for k in numbers), LONG, ahead=4) as results:
            assert list(itertools.islice(results, 10)) == [k * k for k in range(10)]
    assert next(numbers) <= 14


def test_a_deadline_from_another_clock_starts_anew():
    with deadline.within(ahgm.Budget(100), "It"):
        here = pickle.loads(pickle.dumps(deadline.Carried.now()))
    day_old = replace(here, ends=here.ends - 86_400, sent_at=here.sent_at - 86_400)
    assert day_old.run(deadline.remaining) == 0
    assert 100 < replace(day_old, clock=b"another").run(deadline.remaining) < 151
    with deadline.within(ahgm.Budget(100), "It"):  # so it does in a process of the same machine
        assert isolated(lambda: deadline.Carried.now().clock) != here.clock


def test_a_script_with_threads_and_no_main_guard(tmp_path):
    (tmp_path / "script.py").write_text(THREADED_PROGRAM)
    line = [sys.executable, str(tmp_path / "script.py")]
    done = subprocess.run(line, capture_output=True, text=True, timeout=120)
    assert done.stderr == ""
    assert done.stdout.splitlines() == ["started", "[2, 1, 0]", "[3000, 4498500] True []"]


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("Rscript"), reason="R is not installed")
def test_workers_under_r():
    program = (
        "from ahgm._base.jobs import Job; import os; "
        "print(os.getpid() not in Job(2).map(lambda: os.getpid(), [()] * 2, '', 100), flush=True)"
    )
    script = f'if (requireNamespace("reticulate")) reticulate::py_run_string("{program}")'
    done = subprocess.run(
        ["Rscript", "-e", script],
        env=os.environ | {"RETICULATE_PYTHON": sys.executable},
        capture_output=True,
        text=True,
        check=True,
    )
    if not done.stdout:
        pytest.skip("reticulate is not installed")
    assert done.stdout.strip() == "True"
