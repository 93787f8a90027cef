"""Simulation under ramps and schedules, held against closed forms and a plain ODE solution."""

import math
from itertools import pairwise

import numpy as np
import pytest
from awkward import barrier, bump, noisy, two_states
from oracles import CATCH, MIXED, cluster_of, rescaled, with_user_laws
from scipy import integrate, stats

import bondlib as bl
from bondlib.simulation import batches, thinning

# Each statistical test is seeded, and would reject correct code once in 10,000 seeds.
ALPHA = 1e-4
PULSES = bl.Schedule([0, 0.2, 0.2, 0.5, 0.7], [4, 5, 0, 2, 1], repeat=True)


def table(f):
    return np.interp(f, [0, 10, 20, 30, 40], [0.5, 1.4, 0.9, 10, 27], right=np.inf)


def stairs(f):
    return 0.0 if f < 5 else 1.0 if f < 9 else 6.0


def lifetimes(cluster, load, runs=20_000):
    return bl.sample_lifetimes(cluster, load, runs=runs, rng=1).times


def assert_exponential(risks):
    """The off-rate, integrated over a bond's life, is exponential with mean 1."""
    assert stats.kstest(risks, "expon").pvalue > ALPHA


def plain_master_equation(cluster, load, times, corners):
    """P[time, state] for two populations, by a stiff solver that stops at each corner."""
    first, second = cluster.populations
    n = np.indices((first.sites + 1, second.sites + 1)).reshape(2, -1)
    states, shifts = np.arange(n.shape[1]), (second.sites + 1, 1)

    def generator(t, _=None):
        q = np.zeros((states.size, states.size))
        for p, bonds, shift in zip(cluster.populations, n, shifts, strict=True):
            closed, opened = states[bonds > 0], states[(bonds < p.sites) & (states > 0)]
            x = load(t) / ([first.stiffness, second.stiffness] @ n[:, closed])
            q[closed - shift, closed] = bonds[closed] * np.minimum(p.law(p.stiffness * x), 1e6)
            q[opened + shift, opened] = (p.sites - bonds[opened]) * p.on_rate
        return q - np.diag(q.sum(axis=0))

    found = {0: np.eye(states.size)[-1]}
    for a, b in pairwise(np.union1d([0, *corners], times)):
        found[b] = integrate.solve_ivp(
            lambda t, p: generator(t) @ p, (a + 1e-12, b - 1e-12), found[a], "LSODA",
            jac=generator, rtol=1e-6, atol=1e-9,
        ).y[:, -1]  # fmt: skip
    return np.array([found[t] for t in times])


@pytest.mark.parametrize("rate", [1e-20, 1, 1e4, 1e30, 1e250])
def test_one_slip_bond_follows_bell_and_evans(rate):
    forces = rate * lifetimes(
        cluster_of((1, 0, bl.Slip(2, 3))), bl.Ramp(rate), 20_000 if rate < 1e9 else 999
    )
    assert_exponential(2 * 3 / rate * np.expm1(forces / 3))


@pytest.mark.parametrize(
    ("law", "rate"),
    [
        (CATCH, 8),
        (bl.Dudko(0.5, 10, 10), 300),
        (table, 30),
        (bump, 150),
        (stairs, 7),
        (two_states, 30),
        (barrier, 300),
    ],
)
def test_one_bond_with_any_law(law, rate):
    forces = rate * lifetimes(cluster_of((1, 0, law, 0.3)), bl.Ramp(rate))
    grid = np.linspace(0, forces.max(), 50_000, endpoint=False)
    risk = integrate.cumulative_trapezoid([law(f) for f in grid], grid, initial=0) / rate
    assert_exponential(np.interp(forces, grid, risk))


@pytest.mark.parametrize(("law", "last"), [(table, 40), (bl.Dudko(0.5, 10, 3), None)])
def test_no_bond_outlasts_a_cut_off(law, last):
    last, rate = last or law.max_force, 400
    forces = rate * lifetimes(cluster_of((1, 0, law)), bl.Ramp(rate))
    assert forces.max() == pytest.approx(last, rel=1e-12)
    reached = math.exp(-integrate.quad(law, 0, last, points=[10, 20, 30])[0] / rate)
    assert stats.binomtest((forces > last * (1 - 1e-12)).sum(), forces.size, reached).pvalue > ALPHA


def test_a_load_that_rises_just_to_a_cut_off_does_not_pass_it():
    cluster = cluster_of((1, 0, table, 0.5))
    held = bl.Schedule([0, 3e-9, 9, 10], [0.1, 40, 40, 50])
    assert_exponential(27 * lifetimes(cluster, held, 2000))
    touched = bl.Schedule([0, 3e-9, 7e-9, 90, 91], [0.1, 40, 0, 0, 50])
    assert_exponential(0.5 * lifetimes(cluster, touched, 2000))


@pytest.mark.parametrize("width", [1e-3, 1e-12])
def test_thousands_of_very_short_pulses(width):
    slow, fast = 2e-4, 3e-4 / width
    load = bl.Schedule([0, width, width, 1], [math.log(fast / slow)] * 2 + [0, 0], repeat=True)
    times = lifetimes(cluster_of((1, 0, bl.Slip(slow))), load, 3000)
    assert_exponential(5e-4 * times)
    assert stats.binomtest((times % 1 <= 2 * width).sum(), times.size, 0.6).pvalue > ALPHA


def test_thousands_of_sawtooth_cycles():
    load = bl.Schedule([0, 0.3e-3, 1e-3], [0, 2, 0], repeat=True)
    assert_exponential(np.expm1(2) / 2 * lifetimes(cluster_of((1, 0)), load, 1000))


@pytest.mark.parametrize("loose", [False, True])
@pytest.mark.parametrize(
    ("cluster", "load", "times", "corners"),
    [
        (MIXED, bl.Ramp(3), [0.3, 1, 1.6], []),
        (with_user_laws(MIXED), PULSES, [0.15, 0.45, 1], [0.2, 0.5, 0.7, 0.9]),
        (cluster_of((3, 0, CATCH, 2), (4, 0)), bl.Schedule([0, 0.3], [6, 0]), [0.2, 0.6], [0.3]),
        (cluster_of((3, 4, table, 2), (4, 1, bump)), bl.Ramp(200, 50), [0.2, 0.5, 0.8], []),
    ],
)
def test_states_follow_the_master_equation(monkeypatch, cluster, load, times, corners, loose):
    if loose:  # the bounds decide only the speed
        monkeypatch.setattr(thinning, "_CELL_RISE", 2)
    runs = 50_000
    bonds = bl.simulate(cluster, load, times, runs=runs, rng=1).bonds
    exact = plain_master_equation(cluster, load, times, corners)
    for states, p in zip((bonds @ [5, 1]).T, exact, strict=True):
        counts, common = np.bincount(states, minlength=20), p * runs > 20
        pooled = [np.r_[v[common], v[~common].sum() + 5] for v in (counts, p / p.sum() * runs)]
        assert stats.chisquare(*pooled).pvalue > ALPHA


def test_a_slow_ramp_meets_the_lifetimes_under_constant_loads():
    cluster, rate = cluster_of((6, 2), (8, 1)), 2e-3
    forces = rate * lifetimes(cluster, bl.Ramp(rate), 1000)
    grid = np.linspace(0, forces.max(), 60)
    risk = integrate.cumulative_trapezoid(1 / bl.lifetime(cluster, grid), grid, initial=0) / rate
    assert_exponential(np.interp(forces, grid, risk))


@pytest.mark.parametrize("units", [(1e-3, 1e-12, 1e-9), (1e30, 1e20, 1e-20)])
def test_any_units_give_one_distribution(units):
    time, force, _ = units
    scaled = lifetimes(with_user_laws(rescaled(MIXED, *units)), bl.Ramp(3 * force / time)) / time
    usual = bl.sample_lifetimes(MIXED, bl.Ramp(3), runs=20_000, rng=2).times
    assert stats.ks_2samp(scaled, usual).pvalue > ALPHA


@pytest.mark.parametrize("load", [PULSES, bl.Ramp(0.5)])
def test_one_seed_is_one_path_however_it_is_recorded(monkeypatch, load):
    cluster = cluster_of((8, 9, CATCH, 0.7), (9, 1, stairs))
    path = bl.simulate_path(cluster, load, rng=4, max_time=300)
    assert (np.diff(path.times) >= 0).all()
    assert (abs(np.diff(path.bonds, axis=0)).sum(axis=1) == 1).all()
    cut = bl.sample_lifetimes(cluster, load, runs=3, rng=4, max_events=50)
    assert (cut.observed[0], cut.cut_short) == (path.times[50], 3)
    monkeypatch.setattr(batches, "_SLICE_SECONDS", 7 * thinning.Thinning.step_seconds)
    for points in (3, 5000):
        times = np.linspace(0, path.times[-1], points, endpoint=False)
        expected = path.bonds[np.searchsorted(path.times, times, side="right") - 1]
        assert (bl.simulate(cluster, load, times, rng=4).bonds[0] == expected).all()


@pytest.mark.parametrize(
    "law",
    [
        *(bl.Catch(1, 20, 3, 2), bl.Dudko(0.5, 6, 10), table, noisy, bump, stairs, barrier),
        lambda f: 1 + np.sqrt(f),
        lambda f: np.where(f <= 50, 9 + f, np.nan),
        lambda f: np.where(abs(f - 30) < 1, np.inf, 2 + f),
    ],
)
def test_the_bounds_enclose_the_law(law):
    cluster, x = cluster_of((1, 1, law, 0.7), (1, 1, bl.Slip(1, 9))), np.linspace(1e-6, 250, 9973)
    found = thinning.Thinning(cluster, bl.Ramp(1)).bounds
    cell = np.searchsorted(found.edges, x, side="right") - 1
    rates, lower, upper = np.vectorize(law)(0.7 * x), found.lower[cell, 0], found.upper[cell, 0]
    usual = rates < thinning._NO_BOUND
    assert (upper[~usual] >= thinning._NO_BOUND).all()
    assert (lower <= rates * (1 + 1e-9))[usual].all()
    assert (rates <= upper * (1 + 1e-9))[usual].all()
    assert (upper <= 1.2 * lower)[usual].all()


@pytest.mark.parametrize("load", [bl.Ramp(5), bl.Schedule([0, 1, 1, 2], [20, 40, 0, 9], True)])
def test_lifetimes_follow_the_exact_survival(load):
    cluster = cluster_of((15, 3, CATCH, 0.7), (25, 1, bl.Dudko(1, 1, 12)))
    times = np.sort(lifetimes(cluster, load))
    assert stats.kstest(bl.survival(cluster, load, times), "uniform").pvalue > ALPHA
    assert abs(times.mean() - bl.lifetime(cluster, load)) < 4 * stats.sem(times)


@pytest.mark.parametrize("law", [bl.Slip(0.5, 8), bl.Dudko(0.5, 8, 9)])
def test_simulated_rupture_forces_give_back_their_law(law):
    rates, bond = [30, 300, 3000], cluster_of((1, 0, law))
    times = [bl.sample_lifetimes(bond, bl.Ramp(rate), rng=rate).times for rate in rates]
    rates = np.repeat(rates, 1000)
    fit = bl.fit_rupture_forces(type(law), rates * np.concatenate(times), rates)
    for name, (low, high) in fit.intervals(level=1 - ALPHA).items():
        assert low < getattr(law, name) < high < 2.5 * low


def test_a_law_fails_only_at_forces_that_a_bond_reaches():
    cluster = cluster_of((3, 1, lambda f: math.exp(f) + math.sqrt(60 - f)))
    assert np.isfinite(lifetimes(cluster, bl.Ramp(1), 100)).all()
    with pytest.raises(ValueError, match=r"population 1.*raised.* at force 60"):
        lifetimes(cluster, bl.Ramp(1e40), 100)


def test_a_rough_law_gets_a_warning():
    cluster = cluster_of((3, 1, lambda f: np.exp(f) * (1 + 0.1 * np.sin(1e9 * f))))
    with pytest.warns(RuntimeWarning, match="too rough"):
        lifetimes(cluster, bl.Ramp(1), 10)


def test_a_jump_that_breaks_everything_at_once():
    load = bl.Schedule([0, 1e-6, 1e-6], [0, 0, 1e6])
    assert lifetimes(MIXED, load, 5).tolist() == [1e-6] * 5


@pytest.mark.parametrize(("rate", "scale"), [(2, 3), (1, 1)])
def test_a_bond_that_only_catches_may_hold_for_ever(rate, scale):
    cluster = cluster_of((1, 0, bl.Catch(0, rate, 1, scale)))
    samples = bl.sample_lifetimes(cluster, bl.Ramp(5), runs=500, rng=6)
    assert stats.binomtest(samples.cut_short, 500, math.exp(-rate * scale / 5)).pvalue > ALPHA
    assert (samples.observed[~samples.ruptured] == math.inf).all()


def test_a_load_that_never_changes_is_a_constant():
    for load in (bl.Ramp(0, 2), bl.Schedule([0, 1], [2, 2], repeat=True)):
        assert (lifetimes(MIXED, load, 20) == lifetimes(MIXED, 2, 20)).all()
