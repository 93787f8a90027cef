"""Trajectories and steady states."""

import math

import mpmath
import numpy as np
import pytest
from oracles import CATCH, MIXED, OSCILLATOR, cluster_of, dense_curve, off_rate, rate_equations
from scipy.integrate import solve_ivp
from scipy.special import exp1

import bondlib as bl


def test_trajectory_matches_an_explicit_integrator():
    times = np.linspace(0, 5, 21)
    truth = solve_ivp(
        rate_equations(MIXED, 1), (0, 5), [0, 3.5], "DOP853", times, rtol=1e-12, atol=1e-12
    )
    assert bl.mean_field(MIXED, 1, times, initial=[0, 3.5]).bonds == pytest.approx(
        truth.y.T, abs=1e-6
    )


@pytest.mark.parametrize("force", [1e-6, 3, 300])
def test_without_rebinding_detachment_follows_the_exponential_integral(force):
    result = bl.mean_field(cluster_of((10, 0)), force, [0, 100])
    assert result.detachment_time == pytest.approx(exp1(force / 10), rel=1e-6, abs=0)
    assert result.bonds.tolist() == [[10], [0]]


def test_a_stiff_population_collapses_while_the_other_holds():
    cluster = bl.two_populations(stiffness_ratio=1000, law=CATCH)
    alone = bl.steady_states(cluster_of((140, 1)), 30).bonds[0, 0]
    assert bl.mean_field(cluster, 30, [1e-3, 1e40]).bonds[1] == pytest.approx([0, alone], abs=1e-6)


def test_an_empty_cluster_stays_empty():
    result = bl.mean_field(MIXED, 0, [0, 1], initial=[0, 0])
    assert not result.bonds.any()
    assert result.detachment_time == 0


def test_mean_field_is_the_limit_of_large_clusters():
    cluster, times = bl.two_populations(100_000, rebinding_ratio=3, stiffness_ratio=2), [0.2, 1, 4]
    simulated = bl.simulate(cluster, 20_000, times, runs=8, rng=1).bonds.mean(axis=0)
    assert simulated == pytest.approx(bl.mean_field(cluster, 20_000, times).bonds, rel=0.01)


@pytest.mark.parametrize(
    ("cluster", "force"),
    [
        (bl.two_populations(stiffness_ratio=20), 18.5),
        (bl.two_populations(), 55.69),
        (bl.two_populations(), 56),
        (bl.two_populations(), 1e-15),
        (OSCILLATOR, 47.2),
    ],
)
def test_steady_states_are_all_the_roots_of_the_rate_equations(cluster, force):
    states = bl.steady_states(cluster, force)
    crossings = np.diff(dense_curve(cluster, np.geomspace(1e-20, 100, 10**6)) > force).sum()
    assert len(states.bonds) == crossings
    for bonds in states.bonds:
        assert rate_equations(cluster, force)(0, bonds) == pytest.approx(0, abs=1e-8)


def test_zero_force_has_one_stable_state():
    states = bl.steady_states(cluster_of((9, 2)), 0)
    assert states.bonds == pytest.approx(np.array([[6]]))
    assert states.stable.all()


def grows(cluster, x):
    """Whether the Jacobian, differentiated and diagonalised in 120 digits, has a growing mode."""
    with mpmath.workdps(120):
        ps, x = cluster.populations, mpmath.mpf(x)

        def off(p, x):
            return off_rate(p.law, p.stiffness * x, mpmath.exp)

        def spring(n):
            return sum(p.stiffness * bonds for p, bonds in zip(ps, n, strict=True))

        def slope(n):
            extension = x * spring(rest) / spring(n)
            return mpmath.matrix(
                [
                    p.on_rate * (p.sites - b) - b * off(p, extension)
                    for p, b in zip(ps, n, strict=True)
                ]
            )

        rest = mpmath.matrix([p.sites * p.on_rate / (p.on_rate + off(p, x)) for p in ps])
        jacobian, step = mpmath.zeros(len(ps)), mpmath.mpf(10) ** -70
        for j in range(len(ps)):
            jacobian[:, j] = (slope(rest + step * mpmath.eye(len(ps))[:, j]) - slope(rest)) / step
        return max(value.real for value in mpmath.eig(jacobian, right=False)) > 0


@pytest.mark.parametrize("speeds", [(1, 1, 1), (1e-1, 1, 1e14), (1e-9, 1e9, 1), (1e18, 1, 1e-3)])
def test_stability_matches_high_precision_eigenvalues(speeds):
    a, b, c = speeds
    cluster = cluster_of(
        (60, a, bl.Catch(0.02 * a, 20 * a, 0.2, 0.2), 0.3),
        (140, b, bl.Slip(b)),
        (10, 3 * c, bl.Slip(c), 0.5),
    )
    x = np.linspace(0.5, math.e, 40)
    assert bl.steady_curve(cluster, x).stable.tolist() == [not grows(cluster, value) for value in x]


def test_a_ramp_and_cycles_match_an_explicit_integrator():
    times = np.linspace(0, 6, 25)
    for load in (bl.Ramp(0.2, 0.1), bl.Schedule([0, 1, 1, 1.5], [0, 2.5, 0.5, 1], repeat=True)):

        def slope(t, n, load=load):
            return rate_equations(MIXED, float(load(t)))(t, n)

        truth = solve_ivp(slope, (0, 6), [3, 4], "DOP853", times, rtol=1e-10, atol=1e-10)
        assert bl.mean_field(MIXED, load, times).bonds == pytest.approx(truth.y.T, abs=1e-6)


@pytest.mark.parametrize("rate", [1e-12, 1e20])
def test_ramps_reach_their_slow_and_fast_limits(rate):
    cluster = cluster_of((10, 1))
    force = rate * bl.mean_field(cluster, bl.Ramp(rate), [1e15]).detachment_time
    expected = bl.critical_force(cluster)
    if rate > 1:  # there is no time to rebind, so follow the load over the number of lost bonds

        def slope(lost, force):
            return rate / (10 - lost) * np.exp(-force / (10 - lost))

        first = 10 * math.log(1e-8 * rate / 100)  # Bell and Evans, while nearly all are closed
        expected = solve_ivp(slope, (1e-8, 9), [first], "DOP853", rtol=1e-10).y[0, -1]
    assert force == pytest.approx(expected, rel=1e-6)


def test_a_short_pulse_is_not_stepped_over():
    pulse = bl.Schedule([0, 1000, 1000, 1000.001, 1000.001], [0, 0, 100, 100, 0])
    end = bl.mean_field(cluster_of((10, 1)), pulse, [1e6]).detachment_time
    assert end - 1000 == pytest.approx(exp1(100 / 5), rel=1e-2)


def test_a_narrow_feature_of_a_law_is_not_stepped_over():
    flat = cluster_of((10, 0, lambda f: np.where(abs(f - 40) < 0.1, 100, 1e-12)))
    # Without rebinding, the bonds lost in the window follow from the time spent there.
    left = bl.mean_field(flat, bl.Ramp(1), [1e4]).bonds[0, 0]
    assert left == pytest.approx(10 * 39.9 / 40.1, rel=1e-4)


def test_a_population_comes_back_when_the_load_falls():
    cluster = cluster_of((10, 1, lambda f: 1.0 if f < 2 else math.inf), (50, 1, bl.Slip(1, 100)))
    result = bl.mean_field(cluster, bl.Schedule([0, 30, 60], [200, 200, 0]), [30, 100])
    assert result.bonds[0, 0] == 0
    assert result.bonds[1] == pytest.approx([5, 25])


def test_endless_cycles_are_refused():
    with pytest.raises(ValueError, match=r"cycles of the load.*hours"):
        bl.mean_field(MIXED, bl.Schedule([0, 1], [0, 1], repeat=True), [1e12])


def test_cycles_that_the_cluster_does_not_live_to_see_cost_nothing():
    phases = np.linspace(0, 1, 200)
    sine = bl.Schedule(phases, 20 + 5 * np.sin(2 * np.pi * phases), repeat=True)
    end = bl.mean_field(MIXED, sine, [1]).detachment_time
    assert 0 < end < 1
    assert bl.mean_field(MIXED, sine, [7200]).detachment_time == pytest.approx(end, rel=1e-6)


@pytest.mark.parametrize("law", [bl.Slip(), bl.Dudko(0.5, 1, 8), np.exp])
@pytest.mark.parametrize("on_rate", [1, 100])
def test_no_state_beyond_the_peak_is_stable_however_far_out(law, on_rate):
    cluster = bl.Cluster([bl.Population(5, on_rate, law)])
    stable = bl.steady_curve(cluster, [0.5, 20, 700, 800, 1e9]).stable
    assert stable.tolist() == [True, False, False, False, False]
