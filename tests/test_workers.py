"""Workers, Ctrl-C and progress bars."""

import ctypes
import io
import multiprocessing
import os
import pickle
import signal
import struct
import subprocess
import sys
import threading
import time
from concurrent.futures import CancelledError, ProcessPoolExecutor, ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import psutil
import pytest
from oracles import MIXED

import bondlib as bl
from bondlib._work import limits, oversight, pools
from bondlib.simulation import gillespie


def everything(workers):
    ratios = np.geomspace(0.1, 10, 80)
    return [
        bl.simulate(MIXED, 2, [0.5, 1], runs=101, rng=1, workers=workers).bonds,
        bl.sample_lifetimes(
            MIXED, 2, runs=101, rng=1, initial="equilibrium", workers=workers
        ).times,
        bl.sample_lifetimes(MIXED, bl.Ramp(3), runs=101, rng=1, workers=workers).times,
        bl.lifetime(MIXED, [0, 1, 2], workers=workers),
        bl.critical_force_map(ratios, ratios, workers=workers).critical_force,
        bl.best_split(MIXED, 2, workers=workers).sites,
    ]


def fails_under_load(f):
    return np.where(f > 4, -1.0, 1.0)


FAULTY = bl.Cluster([bl.Population(3, 1, fails_under_load)])


@pytest.fixture(scope="module", params=["threads", "spawned processes", "dask"])
def executor(request):
    if request.param == "threads":
        with ThreadPoolExecutor(2) as pool:
            yield pool
    elif request.param == "spawned processes":
        with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
            yield pool
    else:
        from distributed import Client, LocalCluster

        options = {"n_workers": 2, "threads_per_worker": 1, "processes": True, "host": "127.0.0.1"}
        # Even without a dashboard the scheduler serves HTTP, so let it pick a free port.
        scheduler = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
        with (
            LocalCluster(dashboard_address=None, scheduler_kwargs=scheduler, **options) as cluster,
            Client(cluster) as client,
        ):
            yield client.get_executor()


@pytest.mark.parametrize("workers", [3, -1])
def test_threads_change_nothing(workers):
    np.testing.assert_equal(everything(workers), everything(1))


def test_minus_one_is_every_core_that_the_process_may_use(monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {0, 2, 5}, raising=False)
    assert pools.check_workers(-1) == 3


def test_an_executor_changes_nothing(executor):
    np.testing.assert_equal(everything(executor), everything(1))


def test_an_error_reaches_the_caller_and_does_not_harm_the_next_call(executor):
    for shift in np.linspace(0, 0.1, 8):
        forces = [*np.linspace(shift, 3, 12), 3, 3]
        with pytest.raises(ValueError, match="returned the off-rate"):
            bl.lifetime(FAULTY, [5, *forces], workers=executor)
        assert (bl.lifetime(FAULTY, forces, workers=executor) == bl.lifetime(FAULTY, forces)).all()


class PicklingPool(ThreadPoolExecutor):
    """Sends each task as another process would get it, and notes its size."""

    def __init__(self):
        super().__init__(2)
        self.sizes = []

    def submit(self, *call):
        sent = pickle.dumps(call)
        self.sizes.append(len(sent))
        return super().submit(*pickle.loads(sent))


@pytest.mark.parametrize("initial", [None, "equilibrium"])
@pytest.mark.parametrize("solver", [bl.lifetime, bl.lifetime_std, bl.rupture_force])
def test_a_task_carries_the_cluster_and_no_lattice(solver, initial):
    with PicklingPool() as pool:
        solver(bl.two_populations(60), [1e3, 2e3], initial=initial, workers=pool)
    assert max(pool.sizes) < 2000  # one array over the lattice has 6,500 bytes


def test_the_workers_of_a_simulation_make_their_own_table_once(monkeypatch):
    tables, tabulate = [], gillespie.tabulate
    monkeypatch.setattr(gillespie, "tabulate", lambda *job: tables.append(job) or tabulate(*job))
    with PicklingPool() as pool:
        options = {"runs": 640, "rng": 1, "initial": "equilibrium", "workers": pool}
        bl.sample_lifetimes(bl.two_populations(), 70, **options)
    assert max(pool.sizes) < 10_000  # the table has 275,000 bytes
    assert len(tables) == 2  # the pilot's, and the one that the pool's threads share


def test_a_pool_that_shuts_down_ends_the_call():
    class ClosingPool(ThreadPoolExecutor):
        """Its one thread is busy until the third task is queued; then it shuts down."""

        submitted, free = 0, threading.Event()

        def submit(self, *call):
            if not self.submitted:
                super().submit(self.free.wait)
            future = super().submit(*call)
            self.submitted += 1
            if self.submitted == 3:
                self.shutdown(wait=False, cancel_futures=True)
                self.free.set()
            return future

    with ClosingPool(1) as pool, pytest.raises(CancelledError, match="shut down"):
        bl.lifetime(MIXED, [1, 2, 3], workers=pool)


@pytest.mark.skipif(os.name == "nt", reason="needs POSIX signals")
@pytest.mark.parametrize(
    "call",
    [
        "bl.sample_lifetimes(paper, 0, max_events=1 + size * 10**15)",
        "bl.sample_lifetimes(paper, 0, max_events=1 + size * 10**15, workers=2)",
        "bl.lifetime(bl.two_populations(200 + 4000 * size, 0.5), [1, 2], log10=True, workers=2)",
        "bl.survival(paper, bl.Schedule(range(10**5), [0, 9] * 50_000), 1e-3 + size * 1e5)",
    ],
)
def test_ctrl_c_stops_endless_work_and_the_session_goes_on(call):
    script = f"""
import signal, bondlib as bl
signal.signal(signal.SIGINT, signal.default_int_handler)
paper = bl.two_populations()
try:
    for size in (0, 1):
        print(size, flush=True)
        {call}
except KeyboardInterrupt:
    print(round(bl.lifetime(paper, 50), 1))  # exit then waits for any worker thread
"""
    with subprocess.Popen(
        [sys.executable, "-c", script], stdout=subprocess.PIPE, text=True
    ) as child:
        try:
            assert [child.stdout.readline() for _ in range(2)] == ["0\n", "1\n"]
            time.sleep(1)
            child.send_signal(signal.SIGINT)
            # The timeout only keeps a failure from hanging the suite.
            assert child.communicate(timeout=120)[0].split() == ["70.5"]
        finally:
            child.kill()


@pytest.mark.parametrize(
    ("terminal", "setting", "shown"), [(True, "1", True), (True, "0", False), (False, "1", False)]
)
def test_a_bar_shows_only_where_someone_watches(monkeypatch, terminal, setting, shown):
    stream = io.StringIO()
    stream.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr(oversight, "_QUIET_SECONDS", -1)
    monkeypatch.setenv("BONDLIB_PROGRESS", setting)
    bl.lifetime(MIXED, [1, 2, 3])
    assert ("lifetimes" in stream.getvalue()) == shown
    assert "elimination" not in stream.getvalue()


def test_any_stderr_will_do(monkeypatch):
    written, closed = [], io.StringIO()
    closed.close()
    expected = bl.lifetime(MIXED, [1, 2])
    monkeypatch.setattr(oversight, "_QUIET_SECONDS", -1)
    monkeypatch.delenv("BONDLIB_PROGRESS", raising=False)
    for stream in (SimpleNamespace(write=written.append, flush=lambda: None), closed, None):
        monkeypatch.setattr(sys, "stderr", stream)
        assert (bl.lifetime(MIXED, [1, 2]) == expected).all()
    assert not written


@pytest.mark.parametrize("setting", ["soon", "nan", "0"])
def test_a_limit_on_hours_must_be_a_number(monkeypatch, setting):
    monkeypatch.setenv("BONDLIB_MAX_HOURS", setting)
    with pytest.raises(ValueError, match=f"BONDLIB_MAX_HOURS='{setting}'"):
        limits.check_duration("the work", 1, "do less")


def test_the_memory_is_the_machines():
    assert limits.machine_memory() == pytest.approx(psutil.virtual_memory().total, rel=0.01)


def test_windows_is_asked_for_its_memory(monkeypatch):
    def fill_in(status):
        """As the documentation of MEMORYSTATUSEX has it: two 32-bit words, then seven of 64."""
        assert struct.unpack_from("I", status) == (ctypes.sizeof(status),) == (64,)
        struct.pack_into("IIQQ", status, 0, 64, 40, 512 * 10**9, 300 * 10**9)
        return 1

    windll = SimpleNamespace(kernel32=SimpleNamespace(GlobalMemoryStatusEx=fill_in))
    monkeypatch.setattr(ctypes, "windll", windll, raising=False)
    monkeypatch.setattr(limits, "sys", SimpleNamespace(platform="win32", float_info=sys.float_info))
    limits.check_memory("the work", 250e9, "do less")
    with pytest.raises(ValueError, match="the limit here is 256 GB"):
        limits.check_memory("the work", 260e9, "do less")


def test_a_warning_in_a_worker_reaches_the_callers_line(executor):
    cluster = bl.Cluster([bl.Population(2, 1, np.exp)])
    with pytest.warns(RuntimeWarning, match="upper bounds") as caught:
        bl.lifetime(cluster, [1, 5000], log10=True, workers=executor)
    assert [warning.filename for warning in caught] == [__file__]
