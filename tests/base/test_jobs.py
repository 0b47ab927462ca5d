"""Workers, clusters, progress and Ctrl-C."""

import json
import multiprocessing
import os
import pty
import select
import signal
import socket
import subprocess
import sys
import termios
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial

import distributed
import psutil
import pytest
from problems import CUBE, CUBE_X, GAPPED, cube_beta

import ahgm
from ahgm._base import jobs

JOBS = {
    "product": lambda **options: ahgm.evaluate(CUBE, cube_beta(4000), CUBE_X, **options),
    "interpolation": lambda **options: ahgm.evaluate(
        [[1, 1, 1, 1], [0, 1, 2, 3]], [200, 301], [1, 3, 3, 1], "groebner", **options
    ),
    "enumeration": lambda **options: ahgm.evaluate(
        CUBE, cube_beta(35), CUBE_X, "enumerate", **options
    ),
    "many beta": lambda **options: ahgm.evaluate(
        GAPPED, [[k, 2 * k] for k in range(30)], [1, 2, 3, 5], **options
    ),
    "draws": lambda **options: (
        ahgm.distribution(CUBE, cube_beta(500), CUBE_X, **options).rvs(150_000, rng=0).tobytes()
    ),
}
NAMES = [
    pytest.param(name, marks=[pytest.mark.normaliz] * (name in ("product", "interpolation")))
    for name in JOBS
]
MANY = json.dumps({"A": [[1, 1]], "beta": [[k] for k in range(200)]})
DOOMED_CLUSTER = """
import distributed, os, sys, time
cluster = distributed.LocalCluster(
    n_workers=int(sys.argv[1]), processes=False, protocol="tcp", host="127.0.0.1",
    dashboard_address="127.0.0.1:0",
)
print(cluster.scheduler_address, flush=True)
while not cluster.scheduler.tasks:
    time.sleep(0.001)
os._exit(0)
"""
LONG = json.dumps({"A": CUBE, "beta": cube_beta(400_000), "x": CUBE_X})


@pytest.fixture(scope="module")
def client():
    cluster = distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    )
    with cluster, distributed.Client(cluster) as connected:
        yield connected


@pytest.mark.parametrize("name", NAMES)
def test_results_do_not_depend_on_the_workers(name, monkeypatch):
    monkeypatch.setattr(jobs, "_MIN_SECONDS_FOR_NEW_WORKERS", 0.0)
    with ThreadPoolExecutor(3) as threads:
        shared = JOBS[name](executor=threads)
    assert JOBS[name]() == JOBS[name](workers=2) == shared


@pytest.mark.parametrize("name", NAMES)
def test_progress_is_reported_up_to_its_total(name):
    reports = []
    JOBS[name](progress=lambda done, total: reports.append(done / total))
    assert len(reports) > 1
    assert reports[-1] == max(reports) == 1


@pytest.mark.xdist_group("dask")
class TestDask:
    @pytest.mark.parametrize("name", NAMES)
    def test_a_cluster_gives_the_same(self, client, name):
        assert JOBS[name](executor=client.get_executor()) == JOBS[name]()

    @pytest.mark.normaliz
    def test_the_command_line(self, client, command):
        local, remote = (
            command("eval", "examples/cube.json", "--exact", "--method", "macaulay", *more)
            for more in ((), ("--scheduler", client.scheduler.address))
        )
        assert remote.stdout == local.stdout != ""

    def test_a_large_function_is_sent_once_to_each_worker(self, client):
        def count(ballast, counter):
            return os.getpid(), next(counter), len(ballast)

        function = partial(count, bytes(12_000_000), iter(range(40)))
        answers = jobs.Job(executor=client.get_executor()).map(function, [()] * 40, "", 100.0)
        assert len(set(answers)) == 40  # a copy for each task would count from 0 again
        assert {length for *_, length in answers} == {12_000_000}

    def test_a_worker_is_killed_mid_run(self, client):
        alive = list(client.run(os.getpid).values())[:1]

        def kill_once(done, total):
            if alive and done < total:
                os.kill(alive.pop(), signal.SIGKILL)

        z = ahgm.evaluate(
            CUBE,
            cube_beta(55),
            method="enumerate",
            executor=client.get_executor(),
            progress=kill_once,
        )
        assert not alive
        assert z == ahgm.evaluate(CUBE, cube_beta(55), method="series")


@contextmanager
def long_job(path, *options, stderr):
    path.write_text(LONG)
    line = [sys.executable, "-m", "ahgm", "eval", str(path), *options]
    process = subprocess.Popen(
        line,
        stderr=stderr,
        stdout=subprocess.DEVNULL,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    try:
        yield process
    finally:
        process.kill()
        process.wait()


@pytest.mark.normaliz
@pytest.mark.parametrize("workers", [1, 2])
def test_ctrl_c_leaves_no_traceback_and_no_worker(workers, tmp_path):
    with long_job(
        tmp_path / "long.json", "--workers", str(workers), stderr=subprocess.PIPE
    ) as process:
        watched = psutil.Process(process.pid)
        while (
            process.poll() is None
            and watched.cpu_times().user < 1.5
            and len(watched.children()) < 2
        ):
            time.sleep(0.05)
        time.sleep(0.2)
        children = watched.children()
        process.send_signal(signal.SIGINT)
        assert process.communicate(timeout=20)[1].strip() == b""
    assert process.returncode in (130, -signal.SIGINT)
    assert not any(child.is_running() for child in children)


@pytest.mark.normaliz
def test_a_terminal_gets_a_progress_bar(tmp_path):
    terminal, child_end = pty.openpty()
    termios.tcsetwinsize(child_end, (24, 80))
    shown = b""
    with long_job(tmp_path / "long.json", stderr=child_end):
        while b"%|" not in shown and select.select([terminal], [], [], 60)[0]:
            shown += os.read(terminal, 1000)
    os.close(terminal), os.close(child_end)
    assert b"recurrences:" in shown


def test_rvs_takes_options_of_its_own():
    d, reports = ahgm.distribution(CUBE, cube_beta(500), CUBE_X, workers=2), []
    with ThreadPoolExecutor(2) as threads:
        draws = d.rvs(1000, 0, executor=threads, progress=lambda *now: reports.append(now))
    assert reports
    assert (draws == d.rvs(1000, 0)).all()


def test_a_failed_job_spares_the_processes_of_the_caller(monkeypatch):
    monkeypatch.setattr(jobs, "_MIN_SECONDS_FOR_NEW_WORKERS", 0.0)
    mine = multiprocessing.get_context("spawn").Process(target=time.sleep, args=(60,))

    def start_and_fail(done, total):
        mine.start()
        raise ZeroDivisionError

    try:
        with pytest.raises(ZeroDivisionError):
            JOBS["many beta"](workers=2, progress=start_and_fail)
        assert multiprocessing.active_children().count(mine) == 1
    finally:
        mine.kill()
        mine.join()


def test_workers_inside_a_pool():
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        answered_by = pool.apply(jobs.Job(workers=2).map, (os.getpid, [()] * 2, "", 100.0))
        assert pool.apply(os.getpid) not in answered_by


def test_a_progress_bar_leaves_tqdm_and_multiprocessing_alone():
    script = (
        "import ahgm, multiprocessing, tqdm; before = dict(vars(tqdm.tqdm));"
        "ahgm.evaluate([[1, 1]], [[1], [2]], progress=True);"
        "assert dict(vars(tqdm.tqdm)) == before; multiprocessing.set_start_method('spawn')"
    )
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0


def test_a_closed_executor_is_named():
    with ThreadPoolExecutor(1) as closed:
        pass
    with pytest.raises(ahgm.AhgmError, match="no more tasks"):
        JOBS["many beta"](executor=closed)


@pytest.mark.normaliz
def test_threads_share_an_executor():
    with ThreadPoolExecutor(2) as shared, ThreadPoolExecutor(2) as callers:
        calls = [callers.submit(JOBS["product"], executor=shared) for _ in range(2)]
        assert [call.result(60) for call in calls] == [JOBS["product"]()] * 2


class TestTroubledCluster:
    def failure(self, command, address, seconds=1):
        done = command("eval", "--scheduler", address, "--max-seconds", seconds, stdin=MANY)
        assert (done.returncode, done.stderr.count("\n")) == (1, 1), done.stderr
        return done.stderr

    def test_one_that_never_answers(self, command):
        with socket.create_server(("127.0.0.1", 0)) as silent:
            assert "cannot reach" in self.failure(command, f"127.0.0.1:{silent.getsockname()[1]}")

    @pytest.mark.parametrize(
        ("workers", "seconds", "cause"), [(0, 1, "has no workers"), (1, 600, "has closed")]
    )
    def test_one_that_is_empty_or_dies(self, command, workers, seconds, cause):
        line = [sys.executable, "-c", DOOMED_CLUSTER, str(workers)]
        with subprocess.Popen(line, stdout=subprocess.PIPE, text=True) as cluster:
            try:
                assert cause in self.failure(command, cluster.stdout.readline().strip(), seconds)
            finally:
                cluster.kill()


@pytest.mark.parametrize(
    "options",
    [{"workers": 0}, {"executor": "dask"}, {"budget": 5}, {"progress": "yes"}, {"worker": 2}],
)
def test_bad_options(options):
    with pytest.raises(ahgm.InputError, match=next(iter(options))):
        ahgm.evaluate([[1]], [1], **options)
