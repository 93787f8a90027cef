"""Jumps, against a scan of the steady curve and slow ramps of the rate equations."""

import math
import re

import numpy as np
import pytest
from oracles import OSCILLATOR, cluster_of, off_rate, rescaled, with_user_laws
from scipy.integrate import solve_ivp
from scipy.optimize import minimize_scalar
from scipy.special import lambertw

import bondlib as bl

SLIP = bl.Slip()
THREE = cluster_of((20, 5, SLIP, 100), (60, 5, SLIP, 10), (120, 5))
IN_PN = cluster_of((12, 2, bl.Catch(0.34, 20, 17, 6.6), 30), (28, 2, bl.Slip(0.3, 12)))
STEPS = 1000  # of a ramp; with fewer, a jump across a shallow dip looks like a steep handover
W = lambertw(1 / math.e).real


@pytest.mark.parametrize(
    ("cluster", "loads"),
    [
        (bl.two_populations(stiffness_ratio=5), []),
        (bl.two_populations(stiffness_ratio=8.1), []),
        (bl.two_populations(stiffness_ratio=8.3), [29.31247004]),
        (bl.two_populations(stiffness_ratio=15), [23.2402535]),
        (bl.two_populations(stiffness_ratio=1e20), [60 * W]),
        (bl.two_populations(stiffness_ratio=1 / 30), []),  # the stronger population goes first
        (cluster_of((60, 100, SLIP, 3), (140, 100)), [343.6287274]),
        (THREE, [29.13128574, 68.19428454]),
        (IN_PN, [204.782592]),
        (cluster_of((5, 1)), []),
        (cluster_of((5, 0, SLIP, 30), (50, 0)), []),
        (cluster_of((0, 1, SLIP, 30), (50, 1)), []),
        (OSCILLATOR, []),
    ],
)
def test_jumps_match_a_scan_of_the_curve_in_any_units_and_for_any_form_of_law(cluster, loads):
    assert bl.jumps(cluster) == pytest.approx(loads, rel=3e-9)
    assert bl.jumps(with_user_laws(cluster)) == pytest.approx(loads, rel=3e-9)
    assert bl.jumps(rescaled(cluster, 1e4, 1e-12, 1e-9)) * 1e12 == pytest.approx(loads, rel=3e-9)


def test_a_cluster_jumps_where_a_barrier_vanishes():
    brittle = bl.Dudko(1, 1, 1)
    cluster = cluster_of((5, 10, brittle, 30), (50, 1))
    f = brittle.max_force * (1 - 1e-14)
    load = 5 * f * 10 / (10 + brittle(f)) + 50 * f / 30 / (1 + math.exp(f / 30))
    assert bl.jumps(cluster) == pytest.approx([load], rel=1e-9)


def test_a_cluster_can_jump_onto_bonds_that_never_weaken():
    cluster = cluster_of((5, 1, lambda f: 1.0), (50, 1, SLIP, 100))
    peak = minimize_scalar(lambda f: -5 * f / 200 - 50 * f / (1 + math.exp(f)), (1, 2))
    assert bl.jumps(cluster) == pytest.approx([-peak.fun], rel=1e-9)


def slow_ramp(cluster, top, steps):
    """The loads at which the extension leaps, and the last load that is held."""
    sites, on_rate, k = np.array([(p.sites, p.on_rate, p.stiffness) for p in cluster.populations]).T
    laws, span = [p.law for p in cluster.populations], 1e4 / on_rate.min()

    def capped(exponent):  # at such a rate, the bonds are as good as gone
        return math.exp(min(exponent, 18))

    def off_rates(x):
        return np.array([off_rate(law, f, capped) for law, f in zip(laws, k * x, strict=True)])

    def slopes(t, n, step):
        load = (step + t / span) * top / steps
        return on_rate * (sites - n) - n * off_rates(load / max(k @ n, 1e-9))

    def detached(t, n, step):
        return n.sum() - 1e-4 * sites.sum()

    detached.terminal = True
    n = sites * on_rate / (on_rate + off_rates(0))
    springs, options = [k @ n], {"events": detached, "rtol": 1e-4, "atol": 1e-7}
    for step in range(steps):  # each has its own clock, which can resolve a jump however late
        run = solve_ivp(slopes, (0, span), n, "Radau", args=[step], first_step=span, **options)
        assert run.success
        if run.status:
            break
        n = run.y[:, -1]
        springs.append(k @ n)
    softening, loads = -np.diff(np.log(springs)), np.linspace(0, top, steps + 1)
    # At a jump the cluster softens far more in one step than in the next.
    leaps = (softening[:-1] > 0.1) & (softening[:-1] > 10 * softening[1:])
    return loads[np.flatnonzero(leaps) + 1], loads[len(springs) - 1]


def random_cluster(seed):
    """Two or three populations, of which the stiffer tend to be the weaker."""
    rng, populations = np.random.default_rng(seed), []
    for i in range(2 + seed % 2):
        rate, catch_rate, slip_scale, catch_scale = 10 ** rng.uniform([-1, 0, 0.7, 0], [0, 1, 1, 1])
        catch = bl.Catch(rate, catch_rate, slip_scale, catch_scale)
        law = catch if rng.random() < 0.5 else bl.Slip(rate, slip_scale)
        sites, on_rate = 2.5**i * rng.uniform(10, 30), 10 ** rng.uniform(0, 1.5)
        populations.append((sites, on_rate, law, rng.uniform(0.3, 3) / 12**i))
    return cluster_of(*populations)


@pytest.mark.parametrize("seed", range(6))
def test_jumps_are_those_of_a_slow_ramp(seed):
    cluster = random_cluster(seed)
    top = 0.999 * bl.critical_force(cluster)
    leaps, held = slow_ramp(cluster, top, STEPS)
    assert held == top
    assert bl.jumps(cluster) == pytest.approx(leaps, abs=top / STEPS)


def test_the_random_clusters_make_no_jump_or_one_or_two():
    assert {bl.jumps(random_cluster(seed)).size for seed in range(6)} == {0, 1, 2}


@pytest.mark.parametrize("speed", [1, 1000])
def test_catch_bonds_take_over_only_if_they_close_in_time(speed):
    """Their speed leaves the steady curve as it is."""
    catch = bl.Catch(0.02 * speed, 20 * speed, 15, 2.5)
    cluster = cluster_of((40, 0.75 * speed, catch, 0.7), (56, 1.8, bl.Slip(0.33, 14), 13))
    top = 0.999 * bl.critical_force(cluster)
    leaps, held = slow_ramp(cluster, top, STEPS)
    if speed == 1:
        with pytest.warns(RuntimeWarning, match="detaches the cluster at about") as caught:
            assert bl.jumps(cluster).size == leaps.size == 0
        load = re.search(r"about ([\d.]+)", str(caught[0].message))[1]
        assert float(load) == pytest.approx(held, abs=2 * top / STEPS)
    else:
        assert (held, leaps.size) == (top, 1)
        assert bl.jumps(cluster) == pytest.approx(leaps, abs=top / STEPS)


def test_an_oscillation_starts_a_jump_before_the_peak():
    cluster = bl.Cluster([*OSCILLATOR.populations, bl.Population(400, 1, SLIP, 0.002)])
    with pytest.warns(RuntimeWarning, match="oscillates under loads"):
        (load,) = bl.jumps(cluster)
    assert bl.steady_curve(cluster, np.linspace(0, 4, 400)).force.max() > 1.01 * load
    for share, leaves in (0.998, False), (1.002, True):
        start = bl.steady_states(cluster, share * load).bonds[0]
        (end,) = bl.mean_field(cluster, share * load, [1500], initial=start * 1.001).bonds
        assert (end[1] < 1e-6) == leaves
        assert end[2] > 100


def test_a_jump_takes_the_weaker_population_first():
    rng, jumped = np.random.default_rng(1), 0
    for _ in range(1000):
        sites, on_rate, stiffness = 10 ** rng.uniform([1, -2, -1], [3, 4, 1], (2, 3)).T
        populations = zip(sites, on_rate, stiffness, strict=True)
        cluster = bl.Cluster([bl.Population(n, on, stiffness=k) for n, on, k in populations])
        if bl.jumps(cluster).size:
            w = lambertw(on_rate / np.e).real
            assert np.argmin((1 + w) / stiffness) == np.argmin(sites * w)
            jumped += 1
    assert jumped > 100
