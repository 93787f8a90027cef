"""Tables, narrow features, jumps and cut-offs: every solver is right, or warns."""

import itertools
import math
from dataclasses import replace

import numpy as np
import pytest
from awkward import barrier, bump, draw_law, noisy, rates_at, small_steps, table, two_states
from oracles import cluster_of, shape_of
from scipy.interpolate import interp1d
from scipy.linalg import expm
from scipy.optimize import minimize_scalar

import bondlib as bl

in_any_units = pytest.mark.parametrize("unit", [1, 1e-12])
DUDKO = bl.Dudko(0.5, 10, 10)


def scaled(law, unit):
    return lambda f: law(f / unit)


def chain_lifetimes(population, loads):
    """One population is a birth-death chain, whose lifetime is a sum of positive terms."""
    total = step = 0.0
    for n in range(population.sites, 0, -1):
        closing = (population.sites - n) * population.on_rate
        step = (1 + closing * step) / (n * rates_at(population.law, np.divide(loads, n)))
        total = total + step
    return total


@in_any_units
def test_a_table_that_ends_in_inf_detaches(unit):
    cluster = cluster_of((20, 1, scaled(table, unit)), (20, 1, bl.Slip(0.5, 10 * unit)))
    result = bl.mean_field(cluster, 300 * unit, [0, 0.5, 1, 2, 5])
    _, end = small_steps(cluster_of((20, 1, table), (20, 1, bl.Slip(0.5, 10))), 300, 1, 2000)
    assert result.detachment_time == pytest.approx(end, abs=2e-3)
    assert round(result.detachment_time, 2) == 0.92
    assert not result.bonds[2:].any()


@pytest.mark.parametrize("sites", [10, 60])
def test_a_function_for_single_numbers_is_not_trusted_with_arrays(sites):
    cluster = cluster_of((sites, 1, two_states))
    expected = chain_lifetimes(cluster.populations[0], 30 * sites)
    assert bl.lifetime(cluster, 30 * sites) == pytest.approx(expected, rel=1e-9)
    assert bl.critical_force(cluster) == pytest.approx(23.1372 * sites, rel=3e-6)


def test_a_function_for_arrays_only_still_works():
    def law(f):
        rates = np.ones(len(f))
        rates[f > 0] = np.exp(f[f > 0])
        return rates

    ours, bell = cluster_of((5, 1, law)), cluster_of((5, 1))
    assert bl.lifetime(ours, 2) == pytest.approx(bl.lifetime(bell, 2), rel=1e-12)


@in_any_units
def test_a_narrow_window_on_a_flat_baseline_is_found(unit):
    windows = bl.holding_loads(cluster_of((1, 1, scaled(bump, unit))), 1) / unit
    assert windows == pytest.approx(np.array([[31.877628, 48.122372]]), rel=1e-7)


@pytest.mark.parametrize("exp", [np.exp, math.exp])
def test_no_load_is_held_by_bonds_beyond_the_crest_of_their_law(exp):
    """Up to the crest at 5, a bond lasts at least 0.08. Three bonds get there under 15."""
    cluster = cluster_of((3, 0, lambda f: exp(f - f * f / 10)))
    with pytest.warns(RuntimeWarning, match="peaks at force 5.*left out"):
        assert bl.holding_loads(cluster, 0.02) == pytest.approx(np.array([[0, 15]]), rel=1e-4)


def test_a_narrow_window_shows_once_for_each_state():
    cluster = cluster_of((3, 1, lambda f: np.where(abs(f - 40) < 0.2, 0.01, 5.0)))
    expected = np.outer([1, 2, 3], [39.8, 40.2])
    assert bl.holding_loads(cluster, 5) == pytest.approx(expected, rel=1e-9)


@in_any_units
def test_a_noisy_table_has_all_its_steady_states(unit):
    states = bl.steady_states(cluster_of((20, 1, scaled(noisy, unit))), 256 * unit)
    assert states.extension / unit == pytest.approx([19.65, 32.79, 38.43, 40.21, 215.17], abs=0.01)
    assert states.stable.tolist() == [True, False, True, False, True]


def test_only_states_that_carry_the_load_are_steady():
    snaps = cluster_of((20, 1, lambda f: np.interp(f, [0, 10], [0.5, 1.4], right=np.inf)))
    assert bl.steady_states(snaps, 50).force == pytest.approx([50])
    # A rate that jumps down holds the bonds at that very force.
    locks = cluster_of((20, 1, lambda f: (9 if f < 10 else 0.1) * math.exp(f / 30)))
    states = bl.steady_states(locks, 100)
    assert (states.extension[0], *states.bonds[0], states.stable[0]) == pytest.approx((10, 10, 1))
    assert bl.mean_field(locks, 100, [5]).bonds[0] == pytest.approx([10], rel=2e-5)


def test_a_rate_that_falls_back_to_zero_is_cut_at_its_peak():
    with pytest.warns(RuntimeWarning, match="force 134.*force 150 each, or 3000") as caught:
        force = bl.critical_force(cluster_of((20, 1, barrier)))
    assert caught[0].filename == __file__
    assert force == pytest.approx(98.7, abs=0.05)
    assert bl.critical_force(cluster_of((20, 1, DUDKO))) == pytest.approx(force, rel=1e-10)
    with pytest.warns(RuntimeWarning, match="falls back"):
        typed = bl.mean_field(cluster_of((20, 1, barrier)), 150, [9]).detachment_time
    built_in = bl.mean_field(cluster_of((20, 1, DUDKO)), 150, [9]).detachment_time
    assert typed == pytest.approx(built_in, rel=1e-4)


def test_dudko_follows_its_formula_up_to_the_peak():
    forces = np.linspace(0, 134, 50)
    assert DUDKO(forces) == pytest.approx(barrier(forces), rel=1e-12)
    top = minimize_scalar(lambda f: -barrier(f), bounds=(0, 149)).x
    assert DUDKO.max_force == pytest.approx(top, rel=1e-6)
    assert DUDKO(135) == DUDKO(1e6) == math.inf
    for bell in (bl.Dudko(2, 3, 1e15), bl.Dudko(2, 3, 50, shape=1)):
        assert bell(forces) == pytest.approx(bl.Slip(2, 3)(forces), rel=1e-11)
    with pytest.raises(ValueError, match=r"barrier=4e-20 .*in kT"):
        bl.Dudko(1, 1e-12, 4e-20)


@pytest.mark.parametrize("solver", [bl.critical_force, lambda c: bl.critical_points(c).force[0]])
def test_a_table_that_levels_off_says_why_it_holds_any_load(solver):
    with pytest.warns(RuntimeWarning, match="levels off beyond force 60.*right=np.inf"):
        assert solver(cluster_of((20, 1, noisy))) == math.inf


def test_a_law_may_fail_at_forces_that_no_bond_feels():
    forces, rates = [2, 10, 40], [1, 2, 9]
    partial = cluster_of((10, 5, interp1d(forces, rates, bounds_error=False)))
    whole = cluster_of((10, 5, lambda f: np.interp(f, forces, rates)))
    for solver in (
        lambda c: bl.lifetime(c, 30),
        lambda c: bl.mean_field(c, 30, [1]).bonds,
        lambda c: bl.steady_curve(c, [2, 30]).bonds,
    ):
        assert solver(partial) == pytest.approx(solver(whole), rel=1e-7)
    with pytest.raises(ValueError, match="nan at force 4"):
        bl.mean_field(partial, 300, [9])
    far = cluster_of((10, 1, lambda f: math.exp(f) if f < 100 else 1 / 0))
    assert bl.critical_force(far) == pytest.approx(bl.critical_force(cluster_of((10, 1))))


def test_a_law_that_changes_is_surveyed_afresh():
    settings = {"scale": 1}
    cluster = cluster_of((10, 1, lambda f: np.exp(f / settings["scale"])))
    before = bl.critical_force(cluster)
    settings["scale"] = 3
    assert bl.critical_force(cluster) == pytest.approx(3 * before)


@pytest.mark.parametrize("solver", [bl.critical_force, lambda c: bl.lifetime(c, 1)])
def test_a_rate_with_a_unit_is_refused(solver):
    per_minute = pytest.importorskip("pint").Quantity(1, "1/min")
    with pytest.raises(TypeError, match=r"law of population 1.*unit 1 / minute"):
        solver(cluster_of((30, 1, lambda f: np.exp(f) * per_minute)))


def test_rounding_is_no_roughness_but_noise_is():
    cancels = bl.critical_force(cluster_of((1, 1, lambda f: (np.exp(f) - 1) / f)))
    top = minimize_scalar(lambda f: -f / (1 + math.expm1(f) / f), bounds=(0.1, 9))
    assert cancels == pytest.approx(-top.fun, rel=1e-9)
    rough = cluster_of((1, 1, lambda f: np.exp(f + 0.1 * np.sin(1e9 * f))))
    for solver in (bl.critical_force, lambda c: bl.mean_field(c, 0.1, [0.01])):
        with pytest.warns(RuntimeWarning, match="too rough"):
            solver(rough)


def drawn_cluster(seed, most):
    """One awkward law alone, or beside a slip bond or another awkward one."""
    rng = np.random.default_rng(seed)
    laws = [draw_law(rng), *([], [bl.Slip(0.5, 10)], [draw_law(rng)])[seed % 3]]
    rows = [(rng.integers(2, most), *10 ** rng.uniform([-0.5, -0.3], [0.7, 0.3])) for _ in laws]
    return rng, cluster_of(*((n, on, law, k) for (n, on, k), law in zip(rows, laws, strict=True)))


SEEDS = range(12)


@pytest.mark.parametrize("seed", SEEDS)
def test_mean_field_agrees_with_brute_force(seed):
    rng, cluster = drawn_cluster(seed, 30)
    x = np.geomspace(0.5, 250, 10_000)
    own = np.array([
        p.stiffness * x * p.sites * p.on_rate / (p.on_rate + rates_at(p.law, p.stiffness * x))
        for p in cluster.populations
    ])  # fmt: skip
    curve, scan = own.sum(axis=0), 2e-3  # the scan's own error, at a steep cut-off
    points = bl.critical_points(cluster)
    assert (points.force >= own.max(axis=1) * (1 - 1e-9)).all()
    for p, force, extension in zip(
        cluster.populations, points.force, points.extension, strict=True
    ):
        f = p.stiffness * extension
        assert force == pytest.approx(f * p.sites * p.on_rate / (p.on_rate + p.law(f)))
    steady = bl.steady_curve(cluster, x)
    assert steady.force == pytest.approx(curve, abs=1e-6)
    critical = bl.critical_force(cluster)
    assert critical == pytest.approx(curve[steady.stable].max(), rel=scan)

    load = rng.uniform(0.5, 1) * critical
    states = bl.steady_states(cluster, load)
    crossings = np.diff(curve > load) & (np.diff(curve) > -0.02 * load)  # drops carry no state
    assert states.extension == pytest.approx(x[1:][crossings], rel=scan)
    assert states.force == pytest.approx(load)

    pulses = bl.Schedule([0, 0.3, 0.3, 0.5, 1], np.multiply([0, 1, 2, 0.3, 0], load), repeat=True)
    for force in (1.4 * load, pulses):
        result = bl.mean_field(cluster, force, np.arange(1, 11) * 0.24)
        bonds, end = small_steps(cluster, force, 2.4, 4800)
        assert result.bonds == pytest.approx(bonds, abs=0.05)
        assert result.detachment_time == pytest.approx(end, abs=5e-3)


@pytest.mark.parametrize("seed", SEEDS)
def test_whole_bonds_agree_with_brute_force(seed):
    rng, cluster = drawn_cluster(seed, 6)
    load, states = rng.uniform(20, 60), list(np.ndindex(shape_of(cluster)))
    q = np.zeros((len(states),) * 2)
    for (row, n), (i, p) in itertools.product(enumerate(states), enumerate(cluster.populations)):
        spring = np.dot(n, [other.stiffness for other in cluster.populations])
        step = math.prod(shape_of(cluster)[i + 1 :])
        if n[i]:
            q[row, row - step] = n[i] * min(rates_at(p.law, p.stiffness * load / spring), 1e8)
        if row and n[i] < p.sites:
            q[row, row + step] = (p.sites - n[i]) * p.on_rate
    q = (q - np.diag(q.sum(axis=1)))[1:, 1:]
    means = np.linalg.solve(-q, np.ones(len(q)))
    spread = math.sqrt(np.linalg.solve(-q, 2 * means)[-1] - means[-1] ** 2)
    close = {"rel": 1e-5, "abs": 1e-6}  # the dense method's error, from rates of 1e8 for inf
    assert bl.lifetime(cluster, load) == pytest.approx(means[-1], **close)
    assert bl.lifetime_std(cluster, load) == pytest.approx(spread, **close)
    time = max(means[-1], 1e-3)
    assert bl.survival(cluster, load, time) == pytest.approx(expm(q * time)[-1].sum(), abs=1e-4)
    samples = bl.sample_lifetimes(cluster, load, runs=2000, rng=seed).times
    assert samples.mean() == pytest.approx(means[-1], abs=4 * spread / math.sqrt(2000) + 1e-6)


@pytest.mark.parametrize("seed", SEEDS)
def test_designs_and_maps_agree_with_brute_force(seed):
    rng, cluster = drawn_cluster(seed, 5)
    first, loads = cluster.populations[0], np.linspace(0.01, 300, 3000)
    lifetimes = chain_lifetimes(first, loads)
    target = rng.uniform(0.2, 0.9) * lifetimes.max()
    windows = bl.holding_loads(bl.Cluster([first]), target)
    inside = ((loads[:, None] >= windows[:, 0]) & (loads[:, None] <= windows[:, 1])).any(axis=1)
    assert (inside == (lifetimes >= target)).all()

    frail = replace(first, sites=0, law=bl.Slip(1e6))
    split = bl.best_split(bl.Cluster([first, frail]), (loads[10], loads[70]))
    assert split.lifetime == pytest.approx(lifetimes[10:71].min(), rel=0.05)
    assert split.lifetime <= lifetimes[10:71].min() * (1 + 1e-6)

    k, g, force = np.array([1, 10, 40]), np.array([0.5, 20]), np.geomspace(0.1, 150, 8000)
    x = force / k[:, None]
    ours = force * g[:, None, None] / (g[:, None, None] + rates_at(first.law, force))
    curves = 20 * ours + 180 * x / (1 + np.exp(x))
    found = bl.critical_force_map(k, g, fraction=0.1, law=first.law).critical_force
    assert found == pytest.approx(curves.max(axis=-1), rel=2e-3)


@pytest.mark.parametrize(("sites", "stiffness"), [(1, 1), (1, 0.7), (3, 0.1), (49, 0.3)])
@pytest.mark.parametrize(
    "law",
    [
        lambda f: np.where(f >= 3, 100.0, 1.0),
        lambda f: np.where(f > 3, 100.0, 1.0),
        lambda f: np.interp(f, [0, 3], [1, 2], right=np.inf),
    ],
)
def test_a_schedule_may_rest_right_on_a_threshold(law, sites, stiffness):
    """Without rebinding, the mean is the sum of the waits for each bond in turn."""
    cluster, force = cluster_of((sites, 0, law, stiffness)), 3.0 * sites
    mean = sum(1 / (n * law(force / n)) for n in range(1, sites + 1))
    load = bl.Schedule([0, 1e3, 1e3], [force, force, 0])
    assert bl.lifetime(cluster, [force, load]) == pytest.approx(mean, rel=1e-5)
    times = bl.sample_lifetimes(cluster, load, runs=2000, rng=1).times
    assert times.mean() == pytest.approx(mean, rel=4 / np.sqrt(2000))
