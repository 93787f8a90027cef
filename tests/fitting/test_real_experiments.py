"""Experiments that are not ideal: two bound states, soft tethers, frames, rounding, small sets."""

import math
import pickle
from dataclasses import astuple

import numpy as np
import pytest
from experiments import CATCH, SLIP, assert_covers, cluster_of, holds, quiet
from matplotlib.figure import Figure
from scipy import stats
from scipy.integrate import cumulative_trapezoid, quad
from scipy.optimize import brentq, minimize

import bondlib as bl

KT = 1.380649e-2 * 298  # pN nm
FRAME = 1 / 30


def two_kinds(law, size, rng):
    """Dwell times with the law's mean, of which 15% are of bonds that last 40 times longer."""
    force = rng.uniform(0, 30, size)
    factor = np.where(rng.random(size) < 0.15, 40, 1) / (0.15 * 40 + 0.85)
    return force, rng.exponential(factor / law(force))


def two_states(law, size, rng):
    """A bond closes into a weak state, from which it opens or, one time in five, turns strong."""
    force = rng.uniform(0, 30, size)
    time = rng.exponential(0.2, size) + (rng.random(size) < 0.2) * rng.exponential(4, size)
    return force, time / law(force)


def in_frames(law, size, rng):
    force = rng.uniform(0, 30, size)
    return force, FRAME * np.ceil(rng.exponential(1 / law(force)) / FRAME)


def chain_force(z, persistence):
    return KT / persistence * (0.25 / (1 - z) ** 2 - 0.25 + z)


def pulled(law, speed, rng, length=30, persistence=0.4, probe=math.inf):
    """Rupture forces from the off-rate's integral over the distance pulled, with no stiffness."""
    z = 1 - np.geomspace(1, 0.3 * math.sqrt(KT / persistence / 150), 20_001)
    force = chain_force(z, persistence)
    integral = cumulative_trapezoid(law(force), length * z + force / probe, initial=0)
    return np.interp(speed * rng.exponential(size=speed.size), integral, force)


def ramped(rate, rng):
    return 10 * np.log1p(rng.exponential(size=rate.size) * rate / 20)  # for SLIP


def test_intervals_of_two_state_bonds_hold_the_truth():
    rng, fits = np.random.default_rng(1), []
    for measure in two_kinds, two_states:
        with pytest.warns(RuntimeWarning, match="not exponential"):
            fits += [bl.fit_dwell_times(bl.Slip, *measure(SLIP, 1000, rng)) for _ in range(120)]
        assert_covers([holds(fit, SLIP, 0.7) for fit in fits[-120:]], 0.7, 120)
    for parameter in np.transpose([holds(fit, SLIP, 0.95) for fit in fits]):
        assert_covers(parameter, 0.95, len(fits))
    assert sum("their mean follows the law" in fit.cautions[0] for fit in fits) >= len(fits) - 2


def test_widened_errors_are_those_of_a_gamma_regression():
    force, time = two_kinds(SLIP, 2000, np.random.default_rng(2))
    with pytest.warns(RuntimeWarning, match="they scatter more, so the intervals were widened"):
        fit = bl.fit_dwell_times(bl.Slip, force, time)
    scaled, design = fit.law(force) * time, np.array([np.ones(2000), -force / fit.law.force_scale])
    dispersion = np.sum((scaled - 1) ** 2) / (2000 - 2)
    covariance = dispersion * np.linalg.inv(design * scaled @ design.T)
    assert fit.log_covariance == pytest.approx(covariance, rel=1e-5)
    assert fit.log_likelihood == pytest.approx(np.sum(np.log(fit.law(force)) - scaled))

    again = pickle.loads(pickle.dumps(fit))
    assert again.intervals() == fit.intervals()
    with pytest.warns(RuntimeWarning, match="not exponential"):
        prediction = again.predict(lambda law: law.off_rate)
    assert (prediction.low, prediction.high) == pytest.approx(fit.intervals()["off_rate"], 0.01)


def test_wide_scatter_does_not_make_a_needless_pathway_win():
    rng, wins = np.random.default_rng(3), 0
    for _ in range(12):
        data = two_kinds(SLIP, 1000, rng)
        with quiet():
            slip, catch = (bl.fit_dwell_times(law, *data) for law in (bl.Slip, bl.Catch))
        wins += catch.aic < slip.aic - 2
    assert wins <= 3  # it happens one time in twelve, and with Akaike's plain charge one in two


def test_the_mean_and_the_shape_are_judged_apart():
    rng = np.random.default_rng(4)
    force = rng.uniform(0, 30, 5000)
    with pytest.warns(RuntimeWarning, match="does not describe") as caught:
        bl.fit_dwell_times(bl.Slip, force, rng.exponential(1 / CATCH(force)))
    assert "exponential" not in str(caught[0].message)
    with pytest.warns(RuntimeWarning, match="not even their mean.*not exponential: they"):
        bl.fit_dwell_times(bl.Slip, *two_kinds(CATCH, 5000, rng))
    with pytest.warns(RuntimeWarning, match="mean follows the law: they scatter less"):
        bl.fit_dwell_times(bl.Slip, force, rng.gamma(2, 0.5 / SLIP(force)))


def test_a_dead_time_or_censoring_biases_the_mean_as_the_caution_says():
    force, time = two_kinds(SLIP, 5000, np.random.default_rng(5))
    seen = time > 0.01
    with pytest.warns(RuntimeWarning, match="dead time.* bias even the mean"):
        fit = bl.fit_dwell_times(bl.Slip, force[seen], time[seen], dead_time=0.01)
    assert fit.law(20) < 0.7 * SLIP(20)
    with pytest.warns(RuntimeWarning, match="still closed bias even the mean"):
        fit = bl.fit_dwell_times(bl.Slip, force, time.clip(max=0.5), ruptured=time < 0.5)
    assert fit.law(5) > SLIP(5) / 0.7


def test_the_mean_law_of_two_kinds_does_not_give_their_critical_force():
    """For bonds with two states it does: see the tests of the plain file."""
    force, time = two_kinds(bl.Slip(2 / 6.85, 10), 5000, np.random.default_rng(18))
    caution = "cannot tell.*With kinds, both can be far off: each kind is a Population"
    with pytest.warns(RuntimeWarning, match=caution):
        fit = bl.fit_dwell_times(bl.Slip, force, time)
    with pytest.warns(RuntimeWarning, match=caution):
        strength = fit.predict(lambda law: bl.critical_force(cluster_of(law, sites=100)))
    kinds = [bl.Population(85, 1, bl.Slip(2, 10)), bl.Population(15, 1, bl.Slip(0.05, 10))]
    assert strength.low > 1.5 * bl.critical_force(bl.Cluster(kinds))


def table_of_means(measure, events, rng):
    """Force, mean and error, from dwell times that are scaled to each of four forces."""
    drawn_at, time = measure(SLIP, 4 * events, rng)
    force = np.array([2, 10, 20, 30])
    times = (time * SLIP(drawn_at)).reshape(events, 4) / SLIP(force)
    return force, times.mean(axis=0), stats.sem(times)


def one_kind(law, size, rng):
    force = rng.uniform(0, 30, size)
    return force, rng.exponential(1 / law(force))


@pytest.mark.parametrize(
    ("measure", "events"), [(one_kind, 20), (two_kinds, 250), (two_states, 20)]
)
def test_means_with_errors_and_counts_get_honest_intervals(measure, events):
    rng = np.random.default_rng(19)
    with quiet():
        tables = [table_of_means(measure, events, rng) for _ in range(200)]
        fits = [bl.fit_law(bl.Slip, *columns, events=events) for columns in tables]
    assert_covers([holds(fit, SLIP, 0.95) for fit in fits], 0.95, len(fits))
    if measure is one_kind:
        assert sum(bool(fit.cautions) for fit in fits) <= 1
    else:
        assert np.mean(["kinds of bond" in " ".join(fit.cautions) for fit in fits]) > 0.9
    assert pickle.loads(pickle.dumps(fits[0])).intervals() == fits[0].intervals()


def test_a_hundred_times_of_mixed_bonds_get_honest_intervals_from_their_errors_alone():
    rng, hits = np.random.default_rng(20), []
    for _ in range(200):
        force, mean, error = table_of_means(two_kinds, 100, rng)
        with quiet():
            fit = bl.fit_law(bl.Slip, force, mean, events=bl.effective_events(mean, error))
        hits.append(holds(fit, SLIP, 0.95))
    assert_covers(hits, 0.95, len(hits))


def test_errors_that_cannot_be_used_leave_the_counts():
    force, mean, error = table_of_means(one_kind, 100, np.random.default_rng(21))
    by_counts = bl.fit_law(bl.Slip, force, mean, events=100)
    assert bl.fit_law(bl.Slip, force, mean, 0 * error, events=100).law == by_counts.law
    error[2] = math.nan
    with pytest.warns(RuntimeWarning, match=r"errors were left out.*error\[2\]=nan"):
        assert bl.fit_law(bl.Slip, force, mean, error, events=100).law == by_counts.law


@pytest.mark.parametrize("force", [0, 1e-6, 3, 7.7136, 20, 1e4])
def test_a_tethers_stiffness_is_the_slope_of_its_force(force):
    z = brentq(lambda z: chain_force(z, 0.4) - force, 0, 1 - 1e-9, xtol=1e-15)
    ends = np.array([z - 1e-6, z + 1e-6])
    forces = chain_force(ends, 0.4)
    for probe in math.inf, 5:
        slope = np.ptp(forces) / np.ptp(30 * ends + forces / probe)
        assert bl.Tether(30, 0.4, probe_stiffness=probe)(force) == pytest.approx(slope, rel=1e-7)
    assert bl.Tether(30, 0.4, temperature=2 * 298)(2 * force) == pytest.approx(
        2 * bl.Tether(30, 0.4)(force)
    )


@pytest.mark.parametrize(("length", "persistence"), [(30, 0.4), (3000, 50)])
def test_a_fit_through_a_tether_is_the_peak_of_the_likelihood(length, persistence):
    speed, tether = np.repeat([3, 30], 15) * length, bl.Tether(length, persistence)
    force = pulled(SLIP, speed, np.random.default_rng(6), length, persistence)
    z = [brentq(lambda z, f=f: chain_force(z, persistence) - f, 0, 1 - 1e-9) for f in force]

    def log_likelihood(logs):
        off_rate, scale = np.exp(logs)
        areas = [quad(lambda z: math.exp(chain_force(z, persistence) / scale), 0, e)[0] for e in z]
        density = off_rate * np.exp(force / scale) / (speed * tether(force))
        return np.sum(np.log(density) - off_rate * length * np.array(areas) / speed)

    fit = bl.fit_rupture_forces(bl.Slip, force, speed=speed, tether=tether)
    best = minimize(lambda logs: -log_likelihood(logs), np.log([2, 10]), method="Nelder-Mead")
    assert astuple(fit.law) == pytest.approx(np.exp(best.x), rel=1e-3)
    assert fit.log_likelihood == pytest.approx(-best.fun, abs=1e-4)
    assert pickle.loads(pickle.dumps(fit)).intervals() == fit.intervals()


def test_intervals_through_a_tether_hold_the_truth():
    rng, speed, law = np.random.default_rng(7), np.repeat([100, 1000, 10_000], 30), bl.Slip(1, 10)
    options = {"speed": speed, "tether": bl.Tether(30, 0.4, probe_stiffness=20)}
    with quiet():
        forces = [pulled(law, speed, rng, probe=20) for _ in range(200)]
        fits = [bl.fit_rupture_forces(bl.Slip, force, **options) for force in forces]
    for parameter in np.transpose([holds(fit, law, 0.95) for fit in fits]):
        assert_covers(parameter, 0.95, len(fits))
    assert np.median([fit.law.off_rate for fit in fits]) == pytest.approx(1, rel=0.08)
    assert sum(bool(fit.cautions) for fit in fits) <= 2


def test_the_plot_and_the_test_of_misfit_follow_the_tether():
    speed = np.full(5000, 300)
    force = pulled(SLIP, speed, np.random.default_rng(8), persistence=1)
    fit = bl.fit_rupture_forces(bl.Slip, force, speed=speed, tether=bl.Tether(30, 1))
    ax = fit.plot(ax=Figure().add_subplot())
    grid, density = ax.lines[0].get_data()
    model = cumulative_trapezoid(density, grid, initial=0)
    assert stats.kstest(force, lambda f: np.interp(f, grid, model / model[-1])).pvalue > 0.001
    assert ax.get_ylabel() == "speed"
    with pytest.warns(RuntimeWarning, match="does not describe"):
        bl.fit_rupture_forces(bl.Slip, force, 300)


@pytest.mark.parametrize(
    "spring", [lambda f: 5, lambda f: np.full_like(f, 5), lambda f: max(5, -f)]
)
def test_any_function_is_a_tether(spring):
    force = ramped(np.full(100, 500), np.random.default_rng(9))
    fit = bl.fit_rupture_forces(bl.Slip, force, speed=100, tether=spring)
    plain = bl.fit_rupture_forces(bl.Slip, force, 500)
    assert (*astuple(fit.law), fit.aic) == pytest.approx((*astuple(plain.law), plain.aic))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "either loading_rate, or both"),
        ({"speed": 1}, "either loading_rate, or both"),
        ({"loading_rate": 1, "tether": math.exp}, "either loading_rate, or both"),
        ({"loading_rate": 1, "speed": 1, "tether": math.exp}, "either loading_rate, or both"),
        ({"speed": 1, "tether": 5}, "plain spring"),
        ({"speed": 0, "tether": math.exp}, r"speed\[0\]=0"),
        ({"speed": 1, "tether": np.sqrt}, r"tether gives 0\.0 at the force 0"),
        ({"speed": 1, "tether": math.log}, "math domain error|expected a positive"),
    ],
)
def test_a_pull_that_is_not_fully_described_is_refused(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        bl.fit_rupture_forces(bl.Slip, [10, 20, 25, 30], **options)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"contour_length": 30e-9}, "contour_length=3e-08.*in nm"),
        ({"persistence_length": 0}, "persistence_length=0"),
        ({"probe_stiffness": -1}, "probe_stiffness=-1"),
        ({"temperature": 25}, "kelvin"),
    ],
)
def test_an_impossible_tether_is_refused(change, message):
    with pytest.raises(ValueError, match=message):
        bl.Tether(**{"contour_length": 30, "persistence_length": 0.4} | change)


@pytest.mark.parametrize(("dead_time", "first"), [(0, 1), (FRAME, 1), (0.067, 2), (0.08, 3)])
def test_a_fit_to_frames_is_the_peak_of_the_geometric_likelihood(dead_time, first):
    force, time = in_frames(SLIP, 1500, np.random.default_rng(10))
    frames = np.rint(time / FRAME)
    force, frames = force[frames >= first], frames[frames >= first]
    opened, frames = frames <= 12, frames.clip(max=12)

    def log_likelihood(logs):
        wait = stats.geom(-np.expm1(-FRAME * bl.Slip(*np.exp(logs))(force)), first - 1)
        return np.where(opened, wait.logpmf(frames), wait.logsf(frames)).sum()

    time = (frames * FRAME).round(3).clip(min=dead_time)  # as a file has them
    options = {"ruptured": opened, "dead_time": dead_time, "resolution": FRAME}
    fit = bl.fit_dwell_times(bl.Slip, force, time, **options)
    best = minimize(lambda logs: -log_likelihood(logs), np.log([2, 10]), method="Nelder-Mead")
    assert astuple(fit.law) == pytest.approx(np.exp(best.x), rel=1e-3)
    assert fit.log_likelihood == pytest.approx(-best.fun, abs=1e-4)
    assert np.all(abs(fit.lifetime - 1 / SLIP(fit.force)) < 4 * fit.error)


def test_intervals_from_frames_hold_the_truth():
    rng = np.random.default_rng(11)
    with quiet():
        sets = [in_frames(SLIP, 300, rng) for _ in range(200)]
        fits = [bl.fit_dwell_times(bl.Slip, *data, resolution=FRAME) for data in sets]
    for parameter in np.transpose([holds(fit, SLIP, 0.95) for fit in fits]):
        assert_covers(parameter, 0.95, len(fits))
    assert sum(bool(fit.cautions) for fit in fits) <= 2


@pytest.mark.parametrize(("size", "shift"), [(100, 0), (1000, 0), (1000, FRAME)])  # from 1, or 0
def test_frames_without_their_resolution_get_a_caution_that_names_it(size, shift):
    force, time = in_frames(SLIP, size, np.random.default_rng(12))
    with pytest.warns(RuntimeWarning, match=r"steps of about 0\.033.*resolution=") as caught:
        bl.fit_dwell_times(bl.Slip, force, (force + time - shift - force).clip(0))  # with noise
    assert "another law" not in str(caught[0].message)


@pytest.mark.parametrize(("size", "rates"), [(20, 100), (30, 100), (30, [50, 500, 5000])])
def test_two_peaks_among_a_few_pulls_get_a_caution(size, rates):
    rng = np.random.default_rng(13)
    for _ in range(10):
        force = rng.normal(np.repeat([20, 70], size // 2), 3)
        for digits in 9, 0:
            with pytest.warns(RuntimeWarning, match="does not describe the data"):
                bl.fit_rupture_forces(bl.Slip, force.round(digits), np.resize(rates, size))


def test_sound_data_seldom_get_a_caution_whether_rounded_or_not():
    rng, alarms = np.random.default_rng(14), 0
    for size in [30, 900] * 40:
        rate, force = np.resize([50, 500, 5000], size), rng.uniform(0, 30, size)
        rupture, time = ramped(rate, rng), rng.exponential(1 / SLIP(force))
        with quiet():
            for digits in 9, 0:
                pulls = bl.fit_rupture_forces(bl.Slip, rupture.round(digits), rate)
                waits = bl.fit_dwell_times(bl.Slip, force, time.round(digits + 2))
                alarms += len(pulls.cautions + waits.cautions)
    assert alarms <= 2  # of 320 fits


def test_the_order_of_rounded_rows_does_not_change_the_verdict():
    force, time = in_frames(SLIP, 300, np.random.default_rng(15))
    fits = [bl.fit_dwell_times(bl.Slip, force[::n], time[::n], resolution=FRAME) for n in (1, -1)]
    assert fits[0].chi2 == pytest.approx(fits[1].chi2)


@pytest.mark.parametrize("options", [{"dead_time": FRAME}, {"resolution": FRAME / 10}])
def test_other_options_do_not_hide_coarse_frames(options):
    rng = np.random.default_rng(3)
    for _ in range(10):
        with pytest.warns(RuntimeWarning, match=r"steps of about 0\.033.*resolution="):
            bl.fit_dwell_times(bl.Slip, *in_frames(SLIP, 200, rng), **options)


def test_long_frames_bias_the_mean_of_two_kinds_of_bond():
    force, time = two_kinds(bl.Slip(0.5, 10), 5000, np.random.default_rng(16))
    with pytest.warns(RuntimeWarning, match="long frames .* bias even the mean"):
        fit = bl.fit_dwell_times(bl.Slip, force, np.ceil(time / 0.2) * 0.2, resolution=0.2)
    assert fit.law.force_scale > 11


def test_two_sharp_peaks_are_not_taken_for_rounding():
    with pytest.warns(RuntimeWarning, match="does not describe"):
        bl.fit_rupture_forces(bl.Slip, [20] * 10 + [70] * 10, 100)


def test_forces_in_nanonewtons_are_no_match_for_a_tether():
    force = pulled(SLIP, np.full(100, 1000), np.random.default_rng(17)) / 1000
    with pytest.warns(RuntimeWarning, match="Tether needs pN"):
        bl.fit_rupture_forces(bl.Slip, force, speed=1000, tether=bl.Tether(30, 0.4))


def test_a_force_at_which_all_times_are_0_can_be_plotted():
    with pytest.warns(RuntimeWarning) as caught:
        fit = bl.fit_dwell_times(bl.Slip, [1, 1, 2, 2, 3, 3], [1, 2, 0.4, 0.2, 0, 0])
    assert not any("encountered" in str(warning.message) for warning in caught)  # NumPy's
    assert len(fit.plot_distributions(ax=Figure().add_subplot()).patches) == 3
