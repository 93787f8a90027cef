"""Critical forces, optima and maps."""

import math
from dataclasses import replace

import mpmath
import numpy as np
import pytest
from oracles import CATCH, OSCILLATOR, REFERENCE, cluster_of, dense_curve, reference_cluster
from scipy.optimize import minimize_scalar

import bondlib as bl


@pytest.mark.parametrize("row", REFERENCE["critical_force"])
def test_critical_forces_match_reference(row):
    cluster = reference_cluster(row)
    assert bl.critical_force(cluster) == pytest.approx(row["exact"], rel=1e-11)
    assert bl.critical_points(cluster).force == pytest.approx(row["alone"], rel=1e-12)
    if "stepwise" in row:
        stepwise = bl.critical_force(cluster, method="stepwise")
        assert stepwise == pytest.approx(row["stepwise"], rel=1e-12)


@pytest.mark.parametrize("gamma", [1e-12, 0.3, 1, 1e12])
def test_slip_bonds_follow_lambert_w(gamma):
    w = float(mpmath.lambertw(gamma / mpmath.e))
    points = bl.critical_points(cluster_of((7.5, 2 * gamma, bl.Slip(2, 3), 5)))
    assert points.force == pytest.approx([7.5 * 3 * w], rel=1e-12, abs=0)
    assert points.bonds == pytest.approx([7.5 * w / (1 + w)], rel=1e-12, abs=0)
    assert points.extension == pytest.approx([3 * (1 + w) / 5], rel=1e-12)


def test_exact_force_is_the_top_of_a_densely_sampled_curve():
    rng, x = np.random.default_rng(1), np.geomspace(1e-3, 1e3, 20_000)
    for _ in range(150):
        draws = 10 ** rng.uniform([0, -2, -1], [3, 5, 1], (rng.integers(2, 5), 3))
        cluster = cluster_of(*((n, on, bl.Slip(), k) for n, on, k in draws))
        top = dense_curve(cluster, x).argmax()
        search = minimize_scalar(
            lambda x, cluster=cluster: -dense_curve(cluster, x),
            bounds=x[[top - 1, top + 1]],
            options={"xatol": 1e-12},
        )
        assert bl.critical_force(cluster) == pytest.approx(-search.fun, rel=1e-10)


@pytest.mark.parametrize("on_rate", [0.1, 1, 30, 1000])
def test_the_higher_of_two_merging_peaks_is_found(on_rate):
    """Around each stiffness, the fractions bracket the one at which the top is flattest."""
    x = np.geomspace(0.05, 12, 4000)[:, None]
    for k in np.geomspace(1.3, 12, 12):
        first, second = k * x * on_rate / (on_rate + np.exp(k * x)), x / (1 + np.exp(x))
        balance = second.max() / first.max()
        odds = balance * np.geomspace(0.3, 3, 300)
        shares = odds / (1 + odds)
        scan = (shares * first + (1 - shares) * second).max(axis=0)
        found = bl.critical_force_curve(shares, sites=1, rebinding_ratio=on_rate, stiffness_ratio=k)
        assert (found.critical_force >= scan * (1 - 1e-12)).all()


@pytest.mark.parametrize("row", REFERENCE["critical_force"][1::2])
def test_rate_equations_hold_just_below_the_exact_force_only(row):
    cluster = reference_cluster(row)
    states = bl.steady_states(cluster, 0.999 * row["exact"])
    start = states.bonds[states.stable][-1]
    below, above = (
        bl.mean_field(cluster, share * row["exact"], [1e4], initial=start * 1.001)
        for share in (0.999, 1.001)
    )
    assert below.bonds[0] == pytest.approx(start, abs=1e-6)
    assert above.detachment_time is not None


def test_an_oscillation_ends_stability_before_the_fold():
    force = bl.critical_force(OSCILLATOR)
    assert dense_curve(OSCILLATOR, np.linspace(1, 3, 1000)).max() > 1.02 * force
    for share, detaches in ((0.998, False), (1.002, True)):
        start = bl.steady_states(OSCILLATOR, share * force).bonds[0] * 1.001
        result = bl.mean_field(OSCILLATOR, share * force, [1500], initial=start)
        assert (result.detachment_time is not None) == detaches


def test_a_peak_at_the_very_end_of_the_catch_regime_can_be_unstable():
    law = bl.Catch(1.308e-6, 0.2088, 1.317, 2.752)
    cluster = cluster_of((19.7851, 0.002285, law, 2.868), (180.215, 1))
    states = bl.steady_curve(cluster, np.linspace(1, 5, 40_001))
    assert states.force.max() > 62
    assert bl.critical_force(cluster) == pytest.approx(states.force[states.stable].max(), rel=1e-4)


def test_the_top_of_a_curve_with_catch_bonds_is_found_wherever_it_is_stable():
    rng, x, k = np.random.default_rng(2), np.geomspace(1e-3, 1e4, 6000), np.geomspace(0.03, 30, 40)
    for rates in 10 ** rng.uniform([-4, -1, -1, -2], [0, 4, 0.5, 1], (30, 4)):
        law, on_rate = bl.Catch(*rates), 100  # so fast a population cannot make a cluster oscillate
        f = np.outer(k, x)
        with np.errstate(over="ignore"):
            scan = 60 * f * on_rate / (on_rate + law(f)) + 140 * x / (1 + np.exp(x))
        (found,) = bl.critical_force_map(k, [on_rate], law=law).critical_force
        assert (found >= scan.max(axis=1) * (1 - 1e-12)).all()
        assert found == pytest.approx(scan.max(axis=1), rel=1e-4)


@pytest.mark.parametrize("method", ["exact", "stepwise"])
def test_limits_of_no_rebinding_and_no_weakening(method):
    assert bl.critical_force(cluster_of((5, 0), (5, 0, CATCH)), method=method) == 0
    one = bl.critical_force(cluster_of((5, 1)))
    for law in (lambda f: 1.0, np.sqrt, bl.Catch(0, 1, 1, 1)):
        assert bl.critical_force(cluster_of((5, 1, law), (5, 1)), method=method) == math.inf
        idle = cluster_of((5, 0, law), (5, 1))
        assert bl.critical_force(idle, method=method) == pytest.approx(one)


def test_peaks_that_are_only_limits():
    idle = cluster_of((5, 0, bl.Slip(2, 3), 4))  # the peak of f / off_rate(f)
    assert bl.critical_points(idle).extension == pytest.approx([3 / 4])
    linear = cluster_of((5, 2, lambda f: 1 + f / 3))  # the load levels off as the force grows
    assert bl.critical_force(linear) == pytest.approx(5 * 2 * 3, rel=1e-10)


def test_the_stiffer_population_ruptures_first():
    steps = bl.rupture_steps(cluster_of((140, 1), (0, 1), (60, 1, bl.Slip(), 5)))
    assert steps.population.tolist() == [2, 0]
    assert steps.force[1] == pytest.approx(38.98503598655033)
    assert steps.force[0] < steps.force[1]


@pytest.mark.parametrize("law", [bl.Slip(), CATCH])
def test_optimal_stiffness_gives_the_sum_and_beats_its_neighbours(law):
    cluster = bl.two_populations(rebinding_ratio=5, law=law)
    best = bl.optimal_stiffnesses(cluster)[0]
    forces = bl.critical_force_map(best * np.array([0.99, 1, 1.01]), [5], law=law).critical_force[0]
    assert forces.argmax() == 1
    assert forces[1] == pytest.approx(bl.critical_points(cluster).force.sum(), rel=1e-11)


@pytest.mark.parametrize("m", [1, 2, 3, 6])
@pytest.mark.parametrize("method", ["exact", "stepwise"])
def test_m_balanced_populations_have_enhancement_m(m, method):
    cluster = cluster_of(*((1, 2.0**i, CATCH if i == 2 else bl.Slip()) for i in range(m)))
    optima = bl.optimal_fractions(cluster), bl.optimal_stiffnesses(cluster)
    tuned = [
        replace(p, sites=200 * share, stiffness=k)
        for p, share, k in zip(cluster.populations, *optima, strict=True)
    ]
    assert bl.enhancement(bl.Cluster(tuned), method=method) == pytest.approx(m, rel=1e-10)


@pytest.mark.parametrize("fraction", [0.01, 0.1, 0.3, 0.5, 0.99])
def test_optimal_rebinding_ratio_follows_its_closed_form(fraction):
    w = (1 - fraction) / fraction * float(mpmath.lambertw(1 / mpmath.e))
    assert bl.optimal_rebinding_ratio(fraction) == pytest.approx(w * math.exp(w + 1), rel=1e-11)


@pytest.mark.parametrize("law", [bl.Slip(), CATCH, OSCILLATOR.populations[0].law])
@pytest.mark.parametrize("method", ["exact", "stepwise"])
def test_maps_and_curves_equal_single_clusters(law, method):
    k, g, shares = [0.3, 0.9, 20], [0, 0.1, 3, 25], [0, 0.25, 1]
    grid = bl.critical_force_map(k, g, law=law, method=method)
    for i, j in np.ndindex(4, 3):
        cluster = bl.two_populations(rebinding_ratio=g[i], stiffness_ratio=k[j], law=law)
        assert grid.critical_force[i, j] == pytest.approx(bl.critical_force(cluster, method=method))
        assert grid.enhancement[i, j] == pytest.approx(bl.enhancement(cluster, method=method))
        assert grid.optimal_stiffness_ratios[i] == pytest.approx(bl.optimal_stiffnesses(cluster)[0])
    options = {"rebinding_ratio": 0.1, "stiffness_ratio": 0.3, "law": law}
    curve = bl.critical_force_curve(shares, method=method, **options)
    singles = [
        bl.critical_force(bl.two_populations(200, s, **options), method=method) for s in shares
    ]
    assert curve.critical_force == pytest.approx(singles)


@pytest.mark.parametrize(
    "laws",
    [
        (bl.Catch(0.2, 4, 15, 3), bl.Slip(0.5, 10)),
        (bl.Dudko(0.3, 8, 12), bl.Catch(0.002, 0.4, 15, 3)),
        (lambda f: 0.3 * np.exp((f - 14) ** 2 / 150), bl.Slip(0.3, 67)),
    ],
)
@pytest.mark.parametrize("method", ["exact", "stepwise"])
def test_maps_and_curves_of_a_users_cluster_equal_a_loop(laws, method):
    def mine(sites=8, on_rate=0.7, stiffness=0.4):
        return cluster_of((sites, on_rate, laws[0], stiffness), (20 - sites, 0.05, laws[1], 2.5))

    k, g, shares = [0.03, 0.9, 20], [0, 0.1, 3, 25], np.array([0, 0.33, 1])
    grid = bl.critical_force_map(k, g, cluster=mine(), method=method, workers=2)
    for i, j in np.ndindex(4, 3):
        one = mine(on_rate=0.05 * g[i], stiffness=2.5 * k[j])
        assert grid.critical_force[i, j] == pytest.approx(
            bl.critical_force(one, method=method), rel=1e-10
        )
        assert grid.enhancement[i, j] == pytest.approx(bl.enhancement(one, method=method))
        assert grid.optimal_stiffness_ratios[i] == pytest.approx(
            bl.optimal_stiffnesses(one)[0] / 2.5
        )
    singles = [bl.critical_force(mine(20 * share), method=method) for share in shares]
    for sites in 0, 8, 20:
        curve = bl.critical_force_curve(shares, cluster=mine(sites), method=method)
        assert curve.critical_force == pytest.approx(singles, rel=1e-10)
