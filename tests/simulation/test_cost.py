"""A simulation is refused only on evidence. Without any, it warns once and goes on."""

import math
import re
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from oracles import CATCH, MIXED, cluster_of

import bondlib as bl
from bondlib.simulation import cost, gillespie

PAPER = bl.two_populations()
HOURS_PER_EVENT = gillespie.tabulate(MIXED, 0).step_seconds / 3600


@pytest.fixture
def impatient(monkeypatch):
    """A run counts as going on and on after 25 million events, in place of 500 million."""
    monkeypatch.setattr(cost, "_PATIENCE", 0.1)


def quoted_hours(call):
    with pytest.raises(ValueError, match=r"lifetime\(\).*BONDLIB_MAX_HOURS") as error:
        call()
    return float(re.search(r"about (\S+) hours", str(error.value))[1])


def test_seconds_of_work_for_catch_bonds_beside_stiff_ones_are_done():
    cluster = cluster_of((59, 3.7, CATCH, 0.135), (11, 13))
    samples = bl.sample_lifetimes(cluster, 11.4, runs=10, rng=1)
    assert samples.times.mean() == pytest.approx(bl.lifetime(cluster, 11.4), rel=3 / math.sqrt(10))


def test_pulses_that_would_take_ages_are_refused():
    cluster = cluster_of((44, 3.08, bl.Slip(1.21, 8.42)))
    pulses = bl.Schedule([0, 0.01, 0.01, 0.6], [120, 120, 0, 0], repeat=True)
    hours = quoted_hours(lambda: bl.sample_lifetimes(cluster, pulses, runs=10, rng=1))
    # The mean lifetime is 2.09e15, with some 80 steps of 25 ns in each unit of time.
    assert hours == pytest.approx(10 * 2.09e15 * 80 * 25e-9 / 3600, rel=0.5)


def test_the_quoted_cost_is_that_of_the_exact_lifetime(impatient):
    pace = bl.simulate(PAPER, 37, [1e4], rng=1).events[0] / 1e4
    hours = quoted_hours(lambda: bl.sample_lifetimes(PAPER, 37, rng=8))
    assert hours == pytest.approx(1000 * pace * bl.lifetime(PAPER, 37) * HOURS_PER_EVENT, rel=0.1)
    hours = quoted_hours(lambda: bl.simulate(PAPER, 0, [1e15], rng=8))
    assert hours == pytest.approx(1e15 * 200 * HOURS_PER_EVENT, rel=0.1)


def test_a_cost_beyond_all_foresight_is_called_a_lower_bound(impatient):
    with pytest.raises(ValueError, match="hours or more"):
        bl.sample_lifetimes(PAPER, 0, rng=8)


def test_nothing_is_sent_to_an_executor_before_a_refusal(impatient):
    pool = ThreadPoolExecutor(1)
    pool.shutdown()  # any task would now raise a RuntimeError
    assert quoted_hours(lambda: bl.sample_lifetimes(PAPER, 30, rng=8, workers=pool)) > 1e6


@pytest.mark.parametrize(
    ("cluster", "force", "initial"),
    [
        (PAPER, bl.Ramp(1e-20), None),
        (PAPER, bl.Schedule([0, 1e15], [0, 100]), None),
        (PAPER, bl.Schedule([0, 1], [60, 10]), None),
        (PAPER, bl.Schedule([0, 1, 2], [0, 20, 0], repeat=True), None),  # by its peak alone
        (cluster_of((1, 0)), bl.Schedule([0, 1e-12], [0, 1], repeat=True), None),
        (cluster_of((1, 0, lambda f: 0.0), (3, 1)), 1, None),  # an ideal bond
        (cluster_of((5, 0, bl.Slip(1e-30)), (3, 1, bl.Slip(1, 99))), 100, None),  # very slow bonds
        (PAPER, 30, [3, 9]),  # most runs fail at once, and the rest never
    ],
)
def test_other_endless_work_is_refused(impatient, cluster, force, initial):
    assert quoted_hours(lambda: bl.sample_lifetimes(cluster, force, initial=initial, rng=8)) > 1


@pytest.mark.parametrize("workers", [1, 2])
def test_a_rare_endless_run_is_found_when_it_comes(impatient, workers):
    start = np.zeros((61, 141))
    start[0, 1], start[-1, -1] = 1 - 2e-5, 2e-5
    options = {"rng": 1, "initial": start, "workers": workers}
    assert bl.sample_lifetimes(PAPER, 30, runs=10_000, **options).cut_short == 0  # the pilot's runs
    assert quoted_hours(lambda: bl.sample_lifetimes(PAPER, 30, runs=300_000, **options)) > 1


def test_a_mean_that_rests_on_runs_too_rare_to_meet_is_no_reason_to_refuse(impatient):
    cluster = cluster_of((1, 0, lambda f: 1e-30), (1, 0, bl.Slip(1e-8)), (1, 1))
    start = np.zeros((2, 2, 2))
    start[0, 1, 1], start[1, 1, 1] = 1 - 1e-9, 1e-9
    assert bl.lifetime(cluster, 0, initial=start) > 1e20
    samples = bl.sample_lifetimes(cluster, 0, runs=3, rng=1, initial=start)
    assert samples.events.max() * HOURS_PER_EVENT * 3600 > cost._PATIENCE


def test_the_pace_before_a_corner_is_no_evidence_for_the_time_after_it(impatient):
    # Under load, one bond flickers for a while. Without load it stays closed, and nothing happens.
    flickering = (1, 1, lambda f: 1.0 if f > 0.1 else 1e-20)
    cluster = cluster_of(flickering, (1, 0, bl.Slip(1e-20)))
    load = bl.Schedule([0, 1e7, 1e7], [1, 1, 0])
    with pytest.warns(RuntimeWarning, match="may never end"):
        assert bl.sample_lifetimes(cluster, load, runs=1, rng=1).times[0] > 1e15


def test_the_pace_of_catch_bonds_is_no_evidence_for_later_in_a_ramp(impatient):
    cluster = cluster_of((10, 1e4, bl.Catch(1e-6, 100, 1e6, 1)))
    with pytest.warns(RuntimeWarning, match="may never end"):
        samples = bl.sample_lifetimes(cluster, bl.Ramp(1.5e-3), runs=1, rng=0, max_time=1e9)
    assert samples.observed[0] == 1e9


@pytest.mark.parametrize("workers", [1, 2])
def test_without_evidence_it_warns_once_and_goes_on(impatient, workers):
    large = bl.two_populations(6000, 0.5)  # the master equation would take minutes
    with pytest.warns(RuntimeWarning, match="may never end.*max_time or max_events") as caught:
        samples = bl.sample_lifetimes(large, bl.Ramp(1), runs=3, rng=1, workers=workers)
    assert [warning.filename for warning in caught] == [__file__]
    assert samples.times == pytest.approx(bl.critical_force(large), rel=0.05)


def test_a_solver_that_overruns_is_stopped(impatient, monkeypatch):
    monkeypatch.setattr(cost, "_SOLVER_DEADLINE", -1)
    with pytest.warns(RuntimeWarning, match="may never end"):
        assert bl.sample_lifetimes(PAPER, 41, runs=1, rng=1).cut_short == 0


def test_long_lives_within_the_limit_are_finished_in_silence(impatient):
    assert bl.sample_lifetimes(PAPER, 41, runs=1, rng=1).events.max() > 4e8


def test_the_limit_is_the_users_to_set(monkeypatch):
    def call():
        return bl.sample_lifetimes(MIXED, 2, runs=100_000, rng=1)

    hours = call().events.sum() * HOURS_PER_EVENT
    monkeypatch.setenv("BONDLIB_MAX_HOURS", str(hours / 2))
    assert quoted_hours(call) == pytest.approx(hours, rel=0.1)
    for setting in (2 * hours, math.inf):
        monkeypatch.setenv("BONDLIB_MAX_HOURS", str(setting))
        assert call().cut_short == 0


def test_with_max_events_the_cost_is_only_a_warning(impatient, monkeypatch):
    monkeypatch.setenv("BONDLIB_MAX_HOURS", "1e-9")
    for events in 1e6, 5e7:  # the pilot counts the first, and the master equation judges the second
        with pytest.warns(RuntimeWarning, match="would take about") as caught:
            assert bl.sample_lifetimes(PAPER, 0, runs=2, max_events=events, rng=1).cut_short == 2
        assert [warning.filename for warning in caught] == [__file__]
