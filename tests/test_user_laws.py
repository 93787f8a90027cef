"""A plain function of force works wherever a built-in law does."""

import math

import numpy as np
import pytest
from oracles import CATCH, MIXED, OSCILLATOR, cluster_of, off_rate, rescaled, with_user_laws

import bondlib as bl

SOLVERS = {
    "mean field": lambda c, f: bl.mean_field(c, f, [0.1, 1, 50]).bonds,
    "overload": lambda c, f: bl.mean_field(c, 9 * f, [50]).detachment_time,
    "steady states": lambda c, f: bl.steady_states(c, f).bonds,
    "exact": lambda c, f: bl.critical_force(c) / f,
    "stepwise": lambda c, f: bl.critical_force(c, method="stepwise") / f,
    "own bonds": lambda c, f: bl.critical_points(c).bonds,
    "fractions": lambda c, f: bl.optimal_fractions(c),
    "lifetime": lambda c, f: bl.lifetime(c, [0, f, 300 * f], log10=True),
    "matrix": lambda c, f: bl.lifetime_matrix(c, f),
    "spread": lambda c, f: bl.lifetime_std(c, f, initial="equilibrium"),
    "survival": lambda c, f: bl.survival(c, f, [0.1, 1, 10]),
    "simulation": lambda c, f: bl.simulate(c, f, [0.1, 1], runs=50, rng=1).bonds,
    "samples": lambda c, f: bl.sample_lifetimes(c, f, runs=50, rng=1).times,
    "holding loads": lambda c, f: bl.holding_loads(c, 1) / f,
    "split": lambda c, f: bl.best_split(c, (f, 2 * f)).log10_lifetime,
}


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize(("exp", "unit"), [(np.exp, 1.0), (math.exp, 1e-12)])
def test_a_copy_of_a_built_in_law_gives_the_same_results(solver, exp, unit):
    copy = with_user_laws(rescaled(MIXED, 1, unit, 1), exp)
    np.testing.assert_allclose(SOLVERS[solver](copy, unit), SOLVERS[solver](MIXED, 1), rtol=1e-8)


def test_maps_and_oscillations_with_a_copied_law():
    k, g = np.geomspace(0.05, 20, 25), np.geomspace(0.1, 100, 25)
    ours, theirs = (
        bl.critical_force_map(k, g, law=law).critical_force
        for law in (CATCH, lambda f: off_rate(CATCH, f))
    )
    np.testing.assert_allclose(ours, theirs, rtol=1e-10)
    expected = bl.critical_force(OSCILLATOR)
    assert bl.critical_force(with_user_laws(OSCILLATOR)) == pytest.approx(expected, rel=1e-9)


def test_a_bond_that_snaps_at_a_threshold():
    cluster = cluster_of((10, 3, lambda f: 1.0 if f < 2.5 else math.inf))
    assert bl.critical_force(cluster) == pytest.approx(10 * 0.75 * 2.5, rel=1e-10)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("bad", [-1.0, math.nan])
def test_a_bad_rate_names_the_population_and_the_force(solver, bad):
    broken = bl.Population(3, 1, lambda f: np.where(f > 0.1, bad, 1.0), name="odd")
    with pytest.raises(ValueError, match=rf"population 'odd' returned .*{bad:g} at force \d"):
        SOLVERS[solver](bl.Cluster([bl.Population(2, 1), broken]), 1)


def test_a_law_that_fails_or_returns_no_number():
    with pytest.raises(ValueError, match=r"population 1.*raised.* at force 2"):
        bl.lifetime(cluster_of((3, 1, lambda f: math.sqrt(1.5 - f))), 2)
    with pytest.raises(TypeError, match="one number"):
        bl.lifetime(cluster_of((3, 1, lambda f: None)), 2)


def test_paths_that_cannot_take_a_function_say_so():
    with pytest.warns(RuntimeWarning, match="overflowed.*upper bounds"):
        bl.lifetime_matrix(with_user_laws(MIXED), 200, log10=True)
    with pytest.raises(ValueError, match="off-rate of 0"):
        bl.lifetime(cluster_of((3, 1, lambda f: f)), 0)


@pytest.mark.parametrize("unit", [1, 4.1, 1e-12])
@pytest.mark.parametrize("bend", [0.02, 0.05, 0.1])
def test_the_extended_bell_law_is_cut_at_its_peak_in_any_units(bend, unit):
    forces = np.linspace(0, 1 / (2 * bend), 200_001)  # up to the peak of the rate
    expected = np.max(6 * forces * 2 / (2 + np.exp(forces - bend * forces**2)))
    cluster = cluster_of((6, 2, lambda f: np.exp(f / unit - bend * (f / unit) ** 2)))
    with pytest.warns(RuntimeWarning, match="peaks at force"):
        assert bl.critical_force(cluster) / unit == pytest.approx(expected, rel=2e-5)
