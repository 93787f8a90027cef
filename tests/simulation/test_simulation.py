"""Simulation under a constant load, held against the master equation."""

import math

import numpy as np
import pandas as pd
import pytest
from numba import njit
from oracles import CATCH, MIXED, cluster_of
from scipy import stats

import bondlib as bl
from bondlib.simulation import batches, gillespie, variates

# Each statistical test is seeded, and would reject correct code once in 10,000 seeds.
ALPHA = 1e-4


@pytest.fixture(params=["table", "thinning"])
def both_paths(request, monkeypatch):
    if request.param == "thinning":
        monkeypatch.setattr(batches, "_TABLE_LIMIT", 0)


@njit
def draw(state, count):
    words, waits = np.empty(count, np.uint64), np.empty(count)
    generator = (state[0], state[1], state[2], state[3])
    for i in range(count):
        words[i], generator = variates.next_word(generator)
    for i in range(count):
        waits[i], generator = variates.next_wait(generator)
    return words, waits


def test_generator_gives_the_known_outputs_of_sfc64():
    source = np.random.SFC64(0xDEADBEAF)
    words, _ = draw(source.state["state"]["state"], 1000)
    assert words[:2].tolist() == [0xA475F55FBB6BC638, 0xB2D594B6C29D971C]  # NumPy's test vector
    assert words.tolist() == source.random_raw(1000).tolist()


def test_waits_are_exponential_into_the_tail():
    edges, heights = variates._EDGES, variates._HEIGHTS
    np.testing.assert_allclose(edges[1:-1] * np.diff(heights[1:]), edges[0] * heights[1], rtol=1e-9)
    _, waits = draw(np.random.SFC64(1).state["state"]["state"], 10**7)
    bins = np.r_[0, np.geomspace(1e-4, 1, 200), np.arange(1.1, 13, 0.1), np.inf]
    expected = waits.size * np.diff(stats.expon.cdf(bins))
    assert stats.chisquare(np.histogram(waits, bins)[0], expected).pvalue > ALPHA


@pytest.mark.usefixtures("both_paths")
@pytest.mark.parametrize("initial", [None, (0, 2), "equilibrium"])
def test_states_follow_the_master_equation(initial):
    times, runs = [0.1, 0.7, 3], 100_000
    bonds = bl.simulate(MIXED, 2, times, runs=runs, rng=1, initial=initial).bonds
    exact = bl.master_equation(MIXED, 2, times, initial=initial).probability.reshape(3, -1)
    for states, p in zip((bonds @ [5, 1]).T, exact, strict=True):
        counts, common = np.bincount(states, minlength=20), p * runs > 20
        pooled = [np.r_[v[common], v[~common].sum() + 5] for v in (counts, p * runs)]
        assert stats.chisquare(*pooled).pvalue > ALPHA


@pytest.mark.usefixtures("both_paths")
@pytest.mark.parametrize(
    ("cluster", "force"),
    [
        (cluster_of((1, 1)), 0),
        (bl.two_populations(10), 2),
        (cluster_of((3, 4), (2, 2, CATCH, 0.7), (4, 0)), 3),
        (bl.two_populations(rebinding_ratio=2, stiffness_ratio=0.7, law=CATCH), 200),
    ],
)
def test_lifetimes_follow_the_survival_curve(cluster, force):
    times = np.sort(bl.sample_lifetimes(cluster, force, runs=20_000, rng=2).times)
    assert stats.kstest(bl.survival(cluster, force, times), "uniform").pvalue > ALPHA
    error = bl.lifetime_std(cluster, force) / np.sqrt(times.size)
    assert abs(times.mean() - bl.lifetime(cluster, force)) < 4 * error


def test_a_lattice_too_large_to_tabulate():
    cluster, times = cluster_of((1000, 1), (1000, 1, np.exp), (1000, 1, math.exp)), [0.3, 2]
    totals = bl.simulate(cluster, 600, times, runs=200, rng=3).bonds.sum(axis=2)
    exact = bl.mean_bonds(cluster_of((3000, 1)), 600, times)[:, 0]
    assert (abs(totals.mean(axis=0) - exact) < 4 * stats.sem(totals)).all()


@pytest.mark.usefixtures("both_paths")
def test_one_seed_is_one_path_however_it_is_recorded(monkeypatch):
    cluster = bl.two_populations(14, 0.5)
    path = bl.simulate_path(cluster, 1, rng=4)
    assert path.ruptured
    assert (abs(np.diff(path.bonds, axis=0)).sum(axis=1) == 1).all()
    assert bl.sample_lifetimes(cluster, 1, runs=3, rng=4).times[0] == path.times[-1]
    monkeypatch.setattr(batches, "_SLICE_SECONDS", 7 * gillespie.tabulate(MIXED, 0).step_seconds)
    for points in (3, 5000):
        times = np.linspace(0, 1.1 * path.times[-1], points)
        expected = path.bonds[np.searchsorted(path.times, times, side="right") - 1]
        assert (bl.simulate(cluster, 1, times, rng=4).bonds[0] == expected).all()


def test_the_first_ten_of_many_runs_are_the_ten_runs():
    few, many = (bl.sample_lifetimes(MIXED, 2, runs=runs, rng=5).times for runs in (10, 20_000))
    assert (few == many[:10]).all()
    assert np.unique(many).size == many.size


@pytest.mark.parametrize("rng", [None, 6, np.random.default_rng(6), np.random.SeedSequence(6)])
def test_the_recorded_seed_repeats_a_result(rng):
    first = bl.sample_lifetimes(MIXED, 2, runs=5, rng=rng)
    assert (bl.sample_lifetimes(MIXED, 2, runs=5, rng=first.seed).times == first.times).all()


def test_runs_cut_short_are_marked_and_spoil_a_mean():
    full = bl.sample_lifetimes(MIXED, 2, rng=7)
    by_time = bl.sample_lifetimes(MIXED, 2, rng=7, max_time=1)
    assert (by_time.ruptured == (full.times < 1)).all()
    assert (by_time.observed == np.minimum(full.times, 1)).all()
    by_events = bl.sample_lifetimes(MIXED, 2, rng=7, max_events=21)
    assert (by_events.ruptured == (full.events <= 21)).all()
    assert np.isnan([by_time.times.mean(), by_events.times.mean()]).all()
    assert (bl.simulate(MIXED, 2, [1], runs=1000, rng=7).ruptured == by_time.ruptured).all()
    with pytest.warns(RuntimeWarning, match="cut short.*lifetime"):
        path = bl.simulate_path(bl.two_populations(), 0, rng=7, max_events=100_000)
    assert (path.ruptured, len(path.times)) == (False, 100_001)


def test_samples_show_how_many_runs_were_cut_short():
    full, cut = (bl.sample_lifetimes(MIXED, 2, rng=7, max_time=limit) for limit in (None, 1))
    assert pd.Series(cut.times).mean() < full.times.mean() / 2  # pandas skips NaN
    assert (full.cut_short, cut.cut_short) == (0, (full.times > 1).sum())
    assert f"{cut.cut_short} of 1000 runs cut short" in repr(cut)


@pytest.mark.usefixtures("both_paths")
def test_instant_rupture_and_an_empty_start():
    assert bl.simulate(MIXED, 1e5, [0, 1e-9], rng=9).bonds.tolist() == [[[3, 4], [0, 0]]]
    assert bl.sample_lifetimes(MIXED, 1, runs=2, initial=[0, 0], rng=9).times.tolist() == [0, 0]


def test_overflowing_rates_keep_their_order():
    path = bl.simulate_path(cluster_of((2, 1), (2, 1, bl.Slip(1, 0.5))), 1e5, rng=9)
    assert path.bonds.tolist() == [[2, 2], [2, 1], [2, 0], [1, 0], [0, 0]]


@pytest.mark.usefixtures("both_paths")
@pytest.mark.parametrize("stiffness", [1, 0.7])
def test_a_bond_at_the_very_end_of_its_table_holds(stiffness):
    def table(f):
        return np.interp(f, [0, 40], [0.5, 27], right=np.inf)

    cluster = cluster_of((4, 0, table, stiffness))  # the first opening overloads the rest
    times = bl.sample_lifetimes(cluster, 160, runs=2000, rng=10).times
    assert times.mean() == pytest.approx(bl.lifetime(cluster, 160), rel=0.09)
