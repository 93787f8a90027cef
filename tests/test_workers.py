"""Workers, Ctrl-C and progress bars."""

import io
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from oracles import MIXED

import bondlib as bl
from bondlib import _work


def everything(workers):
    ratios = np.geomspace(0.1, 10, 80)
    return [
        bl.simulate(MIXED, 2, [0.5, 1], runs=101, rng=1, workers=workers).bonds,
        bl.sample_lifetimes(
            MIXED, 2, runs=101, rng=1, initial="equilibrium", workers=workers
        ).times,
        bl.lifetime(MIXED, [0, 1, 2], workers=workers),
        bl.critical_force_map(ratios, ratios, workers=workers).critical_force,
        bl.best_split(MIXED, 2, workers=workers).sites,
    ]


def test_threads_and_executors_change_nothing():
    np.testing.assert_equal(everything(3), everything(1))
    with ThreadPoolExecutor(2) as pool:
        np.testing.assert_equal(everything(pool), everything(1))


def test_a_dask_cluster_changes_nothing():
    from distributed import Client, LocalCluster

    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1"}
    with (
        LocalCluster(dashboard_address="127.0.0.1:0", **options) as cluster,
        Client(cluster) as client,
    ):
        np.testing.assert_equal(everything(client.get_executor()), everything(1))


def test_an_error_in_a_worker_reaches_the_caller():
    cluster = bl.Cluster([bl.Population(3, 1, lambda f: 2 - f)])
    with pytest.raises(ValueError, match="returned the off-rate"):
        bl.lifetime(cluster, [0, 1, 5], workers=2)


@pytest.mark.skipif(os.name == "nt", reason="needs POSIX signals")
@pytest.mark.parametrize(
    "call",
    [
        "bl.sample_lifetimes(paper, 0, max_events=1 + size * 10**15)",
        "bl.sample_lifetimes(paper, 0, max_events=1 + size * 10**15, workers=2)",
        "bl.lifetime(bl.two_populations(200 + 4000 * size, 0.5), [1, 2], log10=True, workers=2)",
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
    monkeypatch.setattr(_work, "_QUIET_SECONDS", -1)
    monkeypatch.setenv("BONDLIB_PROGRESS", setting)
    bl.lifetime(MIXED, [1, 2, 3])
    assert ("lifetimes" in stream.getvalue()) == shown
    assert "elimination" not in stream.getvalue()
