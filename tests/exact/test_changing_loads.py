"""The master equation, mean times and rupture forces under ramps, schedules and cycles."""

import math
import pickle

import mpmath
import numpy as np
import pytest
from oracles import (
    CATCH,
    MIXED,
    cluster_of,
    generator,
    moves,
    off_rate,
    rescaled,
    shape_of,
    with_user_laws,
)
from scipy.integrate import cumulative_trapezoid, solve_ivp
from scipy.special import exp1
from scipy.stats import binom

import bondlib as bl

ONE = cluster_of((1, 0))
SLIPS = cluster_of((3, 5, bl.Slip(), 3), (7, 1))
CATCHES = cluster_of((4, 2, CATCH, 0.7), (6, 1))
FIVE = cluster_of((2, 5, bl.Slip(), 3), (3, 1))
STRONG = cluster_of((10, 40))  # lives for 1e13 without load
DUDKO = bl.Dudko(0.5, 10, 10)


def square(high, low, first, second):
    times = [0, first, first, first + second]
    return bl.Schedule(times, [high, high, low, low], repeat=True)


# Cluster, load, times, survival and mean time. They come from Radau steps on the dense master
# equation, and the last row from the limit of slow ramps.
ROWS = [
    (ONE, bl.Ramp(100), [0.0122, 0.0285, 0.0408, 0.0489, 0.0653],
     [0.976410802, 0.849694999, 0.559084475, 0.267259351, 0.001065851], 0.0407851144),
    (SLIPS, bl.Ramp(0.01), [41.2, 96.2, 137, 165, 220],
     [0.952580811, 0.787739479, 0.541279974, 0.325100474, 0.032652362], 137.370386),
    (SLIPS, bl.Ramp(1), [1.24, 2.89, 4.12, 4.95, 6.6],
     [0.998658696, 0.906804932, 0.514937452, 0.184241748, 0.001472278], 4.12304947),
    (SLIPS, bl.Ramp(1e4), [0.00127, 0.00296, 0.00423, 0.00507, 0.00676],
     [1, 0.999869795, 0.501030572, 0.004104482, 0], 0.00422644983),
    (CATCHES, bl.Ramp(3, 2), [0.277, 0.646, 0.923, 1.11, 1.48],
     [0.996916908, 0.809094513, 0.468499891, 0.261291519, 0.045527208], 0.923093068),
    (CATCHES, bl.Schedule([0, 2, 2, 3], [0, 6, 1, 3]), [0.451, 1.05, 1.5, 1.8, 2.4],
     [0.997220454, 0.81493279, 0.391929332, 0.153591818, 0.06002774], 1.50284974),
    (SLIPS, square(7, 1, 0.5, 0.5), [0.228, 0.533, 0.762, 0.914, 1.22],
     [0.932703417, 0.436334707, 0.435323821, 0.434932912, 0.18323706], 0.761631581),
    (bl.two_populations(), bl.Ramp(1e-20), [2.2e21, 2.3e21, 2.4e21, 2.5e21, 2.6e21],
     [0.996907653, 0.961045481, 0.621706729, 0.004939643, 0], 2.40719471e21),
]  # fmt: skip


@pytest.mark.parametrize(("cluster", "load", "times", "alive", "mean"), ROWS)
def test_changing_loads_match_reference(cluster, load, times, alive, mean):
    assert bl.survival(cluster, load, times) == pytest.approx(alive, abs=1e-6)
    assert bl.lifetime(cluster, load) == pytest.approx(mean, rel=1e-5)


@pytest.mark.parametrize("rate", [0.01, 1, 1e30])
def test_one_bond_follows_bell_and_evans(rate):
    result = bl.rupture_force_distribution(ONE, rate)
    alive = np.exp(-np.expm1(result.forces) / rate)
    density = alive * np.exp(result.forces) / rate
    assert result.survival == pytest.approx(alive, abs=1e-6)
    assert result.density == pytest.approx(density, abs=1e-4 * density.max())
    assert alive[0] - alive[-1] > 1 - 1e-5
    mean = math.exp(1 / rate) * exp1(1 / rate)
    assert [result.mean, bl.rupture_force(ONE, rate)] == pytest.approx([mean] * 2, rel=1e-5)


@pytest.mark.parametrize("stiffness", [3, 49, 98])
def test_a_lone_bond_is_not_mistaken_for_many_softer_ones(stiffness):
    """Both have the same total stiffness, and 49 * (1 / 49) is a little below 1."""
    cluster = cluster_of((1, 0, bl.Slip(), stiffness), (stiffness, 0))
    mean = bl.rupture_force(cluster, 1, initial=[1, 0])
    assert mean == pytest.approx(math.e * exp1(1), rel=1e-5)


def test_clusters_that_start_detached_add_nothing_to_the_density():
    forces = np.linspace(0, 2, 5)
    result = bl.rupture_force_distribution(ONE, 1, forces, initial=[0.75, 0.25])
    assert result.density == pytest.approx(0.25 * np.exp(forces - np.expm1(forces)), abs=1e-4)


def test_a_slow_ramp_follows_the_constant_load_lifetimes():
    sites, rate, forces = 120, 1e-18, np.linspace(0, 25, 50_001)
    lifetimes = down = 0
    for n in range(sites, 0, -1):  # the mean time from n bonds to n - 1
        down = (1 + (sites - n) * down) / (n * np.exp(forces / n))
        lifetimes = lifetimes + down
    alive = np.exp(-cumulative_trapezoid(1 / (rate * lifetimes), forces, initial=0))
    result = bl.rupture_force_distribution(cluster_of((sites, 1)), rate, forces)
    assert result.survival == pytest.approx(alive, abs=1e-6)
    assert result.mean == pytest.approx(np.trapezoid(alive, forces), rel=1e-5)


def test_every_state_matches_radau_steps():
    load, times = bl.Schedule([0, 1, 2], [0, 5, 1], repeat=True), [0, 0.3, 1, 1, 2, 2.5, 4.7]
    start, (a, b) = np.eye(20)[13], np.indices((4, 5)).reshape(2, -1)[:, 1:]
    closing = np.triu(generator(MIXED, 0), 1)

    def transposed(t, _):
        x, q = float(load(t)) / (0.7 * a + b), closing.copy()
        q[5 * a + b, 5 * a + b - 5] += a * off_rate(CATCH, 0.7 * x)
        q[5 * a + b, 5 * a + b - 1] += b * 0.8 * np.exp(x / 1.3)
        return (q - np.diag(q.sum(axis=1))).T

    truth = solve_ivp(
        lambda t, p: transposed(t, p) @ p, (0, 4.7), start, "Radau",
        jac=transposed, rtol=1e-7, atol=1e-9, dense_output=True,
    ).sol(times).T  # fmt: skip
    p = bl.master_equation(MIXED, load, times, initial=[2, 3]).probability
    assert p.reshape(-1, 20) == pytest.approx(truth, abs=1e-6)
    bonds = truth @ list(np.ndindex(4, 5))
    assert bl.mean_bonds(MIXED, load, times, initial=[2, 3]) == pytest.approx(bonds, abs=3e-6)


def test_states_that_are_left_out_hold_nothing():
    """Under a load too small to matter the bonds are independent, so they relax binomially."""
    times = np.array([0.01, 0.2, 1, 30])
    closed = (1 + np.exp(-2 * times[:, None])) / 2
    first, second = binom.pmf(range(31), 30, closed), binom.pmf(range(71), 70, closed)
    p = bl.master_equation(bl.two_populations(100), bl.Ramp(1e-12), times).probability
    assert abs(p - first[:, :, None] * second[:, None, :]).sum(axis=(1, 2)).max() < 1e-6


def propagator(cluster, force, time):
    """exp(t Q), with one more column for the area under the survival curve."""
    size = math.prod(shape_of(cluster))
    q = mpmath.zeros(size + 1)
    for i, j, rate in moves(cluster, force):
        q[i, j], q[i, i], q[i, size] = rate, q[i, i] - rate, 1
    return mpmath.expm(q * time)


@pytest.mark.parametrize(
    ("cluster", "high", "low", "first", "second"),
    [
        (FIVE, 3, 0, 1e-4, 1e-4),  # thousands of cycles, each far shorter than a bond's life
        (FIVE, 8, 0, 1e-3, 1),  # a short pulse
        (cluster_of((2, 2, CATCH, 0.7), (3, 1)), 1, 0, 0.01, 0.01),
        (STRONG, 2, 0, 0.2, 0.3),  # a cycle loses 1e-11
    ],
)
def test_cycles_match_powers_of_the_matrix_exponential(cluster, high, low, first, second):
    load, period, size = square(high, low, first, second), first + second, shape_of(cluster)
    full = math.prod(size) - 1
    with mpmath.workdps(40):
        pulse = propagator(cluster, high, first)
        cycle = pulse * propagator(cluster, low, second)
        attached = cycle[1 : full + 1, 1 : full + 1]
        mean = float(
            mpmath.lu_solve(mpmath.eye(full) - attached, cycle[1 : full + 1, full + 1])[full - 1]
        )
        counts = [0, *(math.ceil(share * mean / period) for share in (0.1, 1, 3))]
        alive = [float(1 - (cycle**count * pulse)[full, 0]) for count in counts]
    times = np.multiply(counts, period) + first
    assert bl.survival(cluster, load, times) == pytest.approx(alive, abs=1e-6)
    assert bl.lifetime(cluster, load) == pytest.approx(mean, rel=1e-5)


def test_a_weak_start_does_not_hide_the_loss_of_later_cycles():
    """The pulses are too small to matter, so the constant load has the same results."""
    load, times = square(1 + 1e-9, 1, 1e-3, 1e-3), np.geomspace(0.1, 1e13, 8)
    alive = bl.survival(STRONG, 1, times, initial=[1])
    assert bl.survival(STRONG, load, times, initial=[1]) == pytest.approx(alive, abs=1e-6)
    mean, steady = bl.lifetime(STRONG, [load, 1], initial=[1])
    assert mean == pytest.approx(steady, rel=1e-5)


def test_cycles_ignore_states_that_cannot_be_reached():
    load, rebinding = bl.Schedule([0, 0.01, 0.03], [3, 2, 0], True), [(1, 2.5), (1, 2, CATCH)]
    mean = bl.lifetime(cluster_of(*rebinding, (1, 0)), load, initial=[1, 0, 0])
    assert mean == pytest.approx(bl.lifetime(cluster_of(*rebinding), load, initial=[1, 0]), 1e-5)


def test_the_density_shows_narrow_peaks_and_warns_of_jumps():
    result = bl.rupture_force_distribution(cluster_of((4, 1, bl.Catch(1e-6, 20, 1, 0.2))), 0.5)
    assert np.trapezoid(result.density, result.forces) == pytest.approx(1, abs=1e-3)
    law = bl.Dudko(1, 1, 5)
    forces = np.linspace(0, law.max_force * (1 - 1e-12), 10_001)
    sudden = math.exp(-np.trapezoid(law(forces), forces) / 1e3)
    with pytest.warns(RuntimeWarning, match=f"{sudden:.2%} of the clusters"):
        result = bl.rupture_force_distribution(cluster_of((1, 0, law)), 1e3)
    assert np.trapezoid(result.density, result.forces) == pytest.approx(1 - sudden, abs=1e-3)


def test_repeating_is_the_same_as_writing_the_cycles_out():
    times, triangle = np.linspace(0, 6, 13) + 0.01, bl.Schedule([0, 0.1, 0.2], [0, 3, 0], True)
    written = bl.Schedule(np.arange(63) / 10, np.arange(63) % 2 * 3)
    bonds = bl.mean_bonds(FIVE, triangle, times)
    assert bonds == pytest.approx(bl.mean_bonds(FIVE, written, times), abs=2e-6)


def test_one_bond_under_a_long_noisy_trace_follows_the_integral_of_its_rate():
    times, forces = np.arange(5001) / 5000, np.random.default_rng(1).uniform(0, 2, 5001)
    alive = np.exp(-np.cumsum(np.diff(np.exp(forces)) / np.diff(forces)) / 5000)
    assert bl.survival(ONE, bl.Schedule(times, forces), times[1:]) == pytest.approx(alive, abs=1e-6)


@pytest.mark.parametrize("count", [5, 3000])
def test_errors_do_not_add_up_over_written_out_triangles(count):
    bond, times = cluster_of((1, 0, bl.Slip(3 / count / math.e**20))), np.arange(2 * count + 1)
    alive = bl.survival(bond, bl.Schedule(times, times % 2 * 20), times[-1])
    assert alive == pytest.approx(math.exp(0.3 * math.expm1(-20)), abs=1e-6)


def test_many_sites_of_one_population_are_not_refused():
    """The estimate of the cost is that of the whole ramp, so an early time tests it as well."""
    assert bl.survival(cluster_of((70_000, 1)), bl.Ramp(3500), 0.001) == pytest.approx(1, abs=1e-6)


def test_a_short_pulse_is_not_stepped_over():
    load = bl.Schedule([0, 500, 500, 500.001, 500.001], [0, 0, 50, 50, 0])
    with mpmath.workdps(40):
        path = propagator(STRONG, 0, 500) * propagator(STRONG, 50, mpmath.mpf(500.001) - 500)
        alive = float(1 - (path * propagator(STRONG, 0, 500))[10, 0])
    assert 1e-3 < alive < 0.9
    assert bl.survival(STRONG, load, 1000.001) == pytest.approx(alive, abs=1e-6)


def test_rare_survivors_that_live_long_count_in_the_mean():
    with mpmath.workdps(60):
        after = np.array(propagator(STRONG, 50, 0.025)[10, :].tolist()[0], float)
    ahead = after[:-1] @ bl.lifetime_matrix(STRONG, 0)
    assert after[1:-1].sum() < 1e-10 and ahead > after[-1]
    mean = bl.lifetime(STRONG, bl.Schedule([0, 0.025, 0.025], [50, 50, 0]))
    assert mean == pytest.approx(after[-1] + ahead, rel=1e-5)


def test_units_do_not_matter():
    other = rescaled(SLIPS, time=1e-9, force=1e-12, length=1e-9)
    assert bl.rupture_force(other, 1e-3) == pytest.approx(4.12304947e-12, rel=1e-5, abs=0)
    load = square(7e-12, 1e-12, 0.5e-9, 0.5e-9)
    assert bl.lifetime(other, load) == pytest.approx(0.761631581e-9, rel=1e-5, abs=0)


def spike(f):
    return 1e-4 * np.exp(f / 10) + 30 * np.exp(-(((f - 40) / 0.2) ** 2))


def table(f):
    return np.interp(f, [0, 10, 20, 30, 40], [0.5, 1.4, 3.7, 10, 27], right=np.inf)


@pytest.mark.parametrize(
    ("law", "rate", "top"),
    [
        (spike, 10, 200),
        (table, 300, 40),
        (DUDKO, 1, 100),
        (DUDKO, 1e6, DUDKO.max_force * (1 - 1e-12)),  # most bonds reach the peak
        (lambda f: f, 1, 10),
    ],
)
def test_one_bond_of_any_law_matches_the_integral_of_its_rate(law, rate, top):
    forces = np.linspace(0, top, 200_001)
    alive = np.exp(-cumulative_trapezoid(law(forces), forces, initial=0) / rate)
    bond, some = cluster_of((1, 0, law)), slice(0, -1, 20_011)
    assert bl.rupture_force(bond, rate) == pytest.approx(np.trapezoid(alive, forces), rel=1e-5)
    times = forces[some] / rate
    assert bl.survival(bond, bl.Ramp(rate), times) == pytest.approx(alive[some], abs=1e-6)


def test_a_cluster_breaks_at_once_when_its_bonds_reach_their_limit():
    cluster = cluster_of((3, 1, DUDKO, 1.7), (7, 1, DUDKO))
    # The stiff bonds get there first, and leave the soft ones more than they can hold.
    limit = (3 + 7 / 1.7) * DUDKO.max_force
    assert bl.rupture_force(cluster, 1e13) == pytest.approx(limit, rel=1e-5)


def test_a_law_for_single_numbers_gives_the_same():
    cluster = with_user_laws(CATCHES, math.exp)
    assert bl.lifetime(cluster, bl.Ramp(3, 2)) == pytest.approx(0.923093068, rel=1e-5)


def test_a_law_need_only_work_at_the_forces_that_bonds_feel():
    def measured(f):
        return math.exp(f) if 1 < f < 4 else math.nan

    load = bl.Schedule([0, 0.1, 0.2], [2, 3, 2], repeat=True)
    bond = cluster_of((1, 0, measured))
    assert bl.lifetime(bond, load) == pytest.approx(bl.lifetime(ONE, load), rel=1e-5)
    with pytest.raises(ValueError, match="returned the off-rate nan"):
        bl.survival(bond, bl.Ramp(100, 2), 1)


def test_bonds_that_only_catch_may_survive_any_ramp():
    bond = cluster_of((1, 0, bl.Catch(0, 1, 1, 1)))
    assert bl.survival(bond, bl.Ramp(1), 1e200) == pytest.approx(math.exp(-1), abs=1e-6)
    for cluster in (bond, cluster_of((1, 0, lambda f: 0.5 / (1 + f)))):
        with pytest.raises(ValueError, match="falls towards 0"):
            bl.rupture_force(cluster, 1)


def test_shapes_workers_and_lists_of_loads():
    rates = np.array([[1, 100], [3, 10]])
    truth = np.exp(1 / rates) * exp1(1 / rates)
    assert bl.rupture_force(ONE, rates, workers=2) == pytest.approx(truth, rel=1e-5)
    loads = [2, bl.Ramp(0, 2), bl.Ramp(1)]
    assert bl.lifetime(ONE, loads) == pytest.approx([*np.exp([-2, -2]), truth[0, 0]], rel=1e-5)
    assert bl.lifetime(ONE, np.array([loads])).tolist() == [bl.lifetime(ONE, loads).tolist()]
    assert bl.rupture_force(SLIPS, 1, initial=[0, 0]) == 0
    result = pickle.loads(pickle.dumps(bl.rupture_force_distribution(ONE, 1, [0, 1e3])))
    assert result.density == pytest.approx([1, 0], abs=1e-4)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: bl.rupture_force(ONE, [1, 0]), r"loading_rate\[1\]=0"),
        (lambda: bl.rupture_force_distribution(ONE, math.nan), "loading_rate=nan"),
        (lambda: bl.rupture_force_distribution(ONE, 1, initial=[0]), "no closed bond"),
        (lambda: bl.rupture_force(bl.two_populations(2000), np.ones(100)), "hours"),
        (
            lambda: bl.lifetime(bl.two_populations(), bl.Schedule(range(10**6), range(10**6))),
            "hours",
        ),
        (lambda: bl.lifetime(cluster_of((2, 1, lambda f: 0)), square(1, 0, 1, 1)), "if ever"),
        (lambda: bl.lifetime(cluster_of((80, 1e6)), square(1, 0, 1, 1)), "so rarely"),
        (lambda: bl.survival(FIVE, square(3, 0, 1e-12, 1e-12), 1), "too short"),
        (
            lambda: bl.survival(CATCHES, square(6, 1, 2.5e-10, 2.5e-10), [0.06, 0.6, 1.812]),
            "too short beside|too many to follow",  # both are true; rounding decides which is met
        ),
        (
            lambda: bl.survival(cluster_of((50, 100)), square(2, 1, 5e-4, 5e-4), 1e95, initial=[1]),
            r"1e\+98 cycles are too many to follow, as rounding",
        ),
        (lambda: bl.survival(cluster_of((2, 1, lambda f: 0)), bl.Ramp(1), 1e280), "1e\\+250"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize("load", [bl.Ramp(1, 1e6), square(1e6, 0, 1, 1)])
def test_a_mean_too_short_to_resolve_comes_with_a_warning(load):
    with pytest.warns(RuntimeWarning, match="upper bound"):
        assert bl.lifetime(MIXED, load) < 1e-280


@pytest.mark.parametrize(
    ("population", "top", "period"),
    [((30, 3), 6, 1e6), ((13, 960, bl.Catch(0.1, 5, 0.5, 0.2)), 3.6, 1e4), ((20, 380), 11.9, 2e6)],
)
def test_slow_sloped_cycles_follow_the_constant_load_lifetimes(population, top, period):
    cluster = cluster_of(population)
    load = bl.Schedule([0, period / 2, period], [0, top, 0], repeat=True)
    (p,), times = cluster.populations, np.linspace(0, period, 100_001)
    lifetime = step = 0
    for n in range(p.sites, 0, -1):  # the birth-death sum
        step = (1 + p.on_rate * (p.sites - n) * step) / (n * p.law(load(times) / n))
        lifetime += step
    hazard = cumulative_trapezoid(1 / lifetime, times, initial=0)
    mean = np.trapezoid(np.exp(-hazard), times) / -np.expm1(-hazard[-1])
    assert bl.lifetime(cluster, load) == pytest.approx(mean, rel=1e-5)
