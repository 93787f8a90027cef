"""Hours of simulation are refused at the start, and less is finished."""

import math
import re
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from oracles import CATCH, MIXED, cluster_of

import bondlib as bl
from bondlib.simulation import batches, cost, gillespie

PAPER = bl.two_populations()


def quoted_hours(call):
    with pytest.raises(ValueError, match=r"lifetime\(\).*BONDLIB_MAX_HOURS") as error:
        call()
    return float(re.search(r"about (\S+) hours", str(error.value))[1])


@pytest.mark.parametrize(
    ("cluster", "force", "factor"),
    [
        (PAPER, 0, 1.01),
        (PAPER, 41.6, 1.01),
        (PAPER, 200, 1.01),
        (cluster_of((30, 0)), 10, 1.01),
        (cluster_of((5000, 1)), 1330, 1.5),
        (bl.two_populations(rebinding_ratio=5, stiffness_ratio=2), 60, 10),
        (bl.two_populations(rebinding_ratio=2, stiffness_ratio=0.7, law=CATCH), 50, 10),
    ],
)
def test_the_rough_lifetime_is_near_the_exact_one(cluster, force, factor):
    sites = np.array([p.sites for p in cluster.populations])
    rough = cost.rough_lifetime(cluster, float(force), sites, 0.0)
    assert 1 / factor < rough / bl.lifetime(cluster, force) < factor


def test_the_estimate_does_not_fail_where_only_the_law_does():
    cluster = cluster_of((200, 1, lambda f: math.exp(f) if f < 20 else math.nan))
    rough = cost.rough_lifetime(cluster, 45.0, np.array([200]), 0.0)
    assert rough == pytest.approx(bl.lifetime(PAPER, 45), rel=0.01)


def test_a_run_that_could_never_end_is_refused():
    expected = 200 * gillespie.STEP_SECONDS / 3600  # 200 events per unit of time
    hours = quoted_hours(lambda: bl.sample_lifetimes(PAPER, 0, rng=8))
    assert hours == pytest.approx(1000 * expected * bl.lifetime(PAPER, 0), rel=0.1)
    hours = quoted_hours(lambda: bl.simulate(PAPER, 0, [1e20], rng=8))
    assert hours == pytest.approx(1e20 * expected, rel=0.1)


def test_nothing_is_sent_to_an_executor_before_a_refusal():
    pool = ThreadPoolExecutor(1)
    pool.shutdown()  # any task would now raise a RuntimeError
    assert quoted_hours(lambda: bl.sample_lifetimes(PAPER, 30, rng=8, workers=pool)) > 1e6


@pytest.mark.parametrize(
    ("cluster", "force", "initial"),
    [
        (PAPER, bl.Ramp(1e-20), None),
        (PAPER, bl.Schedule([0, 1e15], [0, 100]), None),
        (PAPER, bl.Schedule([0, 1], [60, 10]), None),
        (PAPER, bl.Schedule([0, 1, 2], [0, 20, 0], repeat=True), None),
        (PAPER, bl.Schedule([0, 1e-3, 1e-3, 1], [100, 100, 0, 0], repeat=True), None),
        (cluster_of((1, 0)), bl.Schedule([0, 1e-12], [0, 1], repeat=True), None),
        (cluster_of((1, 0, lambda f: 0.0), (3, 1)), 1, None),  # an ideal bond
        (
            cluster_of((5, 0, bl.Slip(1e-30)), (3, 1, bl.Slip(1, 99))),
            100,
            None,
        ),  # a very slow population
        (PAPER, 30, [3, 9]),  # most runs fail at once, and the rest never
    ],
)
def test_other_endless_work_is_refused(cluster, force, initial):
    with pytest.raises(ValueError, match=r"(hours|never end).*BONDLIB_MAX_HOURS"):
        bl.sample_lifetimes(cluster, force, initial=initial, rng=8)


def test_long_lives_within_the_limit_are_finished():
    assert bl.sample_lifetimes(PAPER, 41, runs=1, rng=1).events.max() > 4e8


def test_minutes_of_work_are_known_as_such(monkeypatch):
    monkeypatch.setenv("BONDLIB_MAX_HOURS", "1e-4")
    hours = quoted_hours(lambda: bl.sample_lifetimes(PAPER, 41.6, runs=100, rng=1))
    pace = bl.simulate(PAPER, 41.6, [100], rng=1).events[0] / 100
    expected = 100 * pace * bl.lifetime(PAPER, 41.6) * gillespie.STEP_SECONDS / 3600
    assert expected / 10 < hours < 2 * expected  # a lucky first run may end within the pilot


def test_the_limit_is_the_users_to_set(monkeypatch):
    def call():
        return bl.sample_lifetimes(MIXED, 2, runs=100_000, rng=1)

    hours = call().events.sum() * gillespie.STEP_SECONDS / 3600
    monkeypatch.setenv("BONDLIB_MAX_HOURS", str(hours / 2))
    assert quoted_hours(call) == pytest.approx(hours, rel=0.1)
    for setting in (2 * hours, math.inf):
        monkeypatch.setenv("BONDLIB_MAX_HOURS", str(setting))
        assert call().cut_short == 0


def test_work_that_overruns_its_estimate_is_kept(monkeypatch):
    monkeypatch.setenv("BONDLIB_MAX_HOURS", "1e-9")
    monkeypatch.setattr(batches, "_SLICE_SECONDS", 1e-5)
    monkeypatch.setattr(cost, "rough_lifetime", lambda *_: 0.0)
    assert bl.sample_lifetimes(PAPER, 44, runs=3, rng=1).cut_short == 0


def test_with_max_events_the_cost_is_only_a_warning(monkeypatch):
    monkeypatch.setenv("BONDLIB_MAX_HOURS", "1e-9")
    with pytest.warns(RuntimeWarning, match="would take about") as caught:
        assert bl.sample_lifetimes(PAPER, 0, runs=2, max_events=1e6, rng=1).cut_short == 2
    assert caught[0].filename == __file__
