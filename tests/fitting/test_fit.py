"""Maximum-likelihood fits to simulated events, and what they predict."""

import functools
import math
import pickle
from dataclasses import astuple

import numba
import numpy as np
import pandas as pd
import pytest
from experiments import (
    CATCH,
    DUDKO,
    FITS,
    FORCES,
    SLIP,
    assert_covers,
    cluster_of,
    dwell_times,
    holds,
    means,
    quiet,
    rupture_forces,
    table,
)
from matplotlib.figure import Figure
from scipy import stats
from scipy.integrate import cumulative_trapezoid, quad
from scipy.optimize import brentq, differential_evolution, minimize, minimize_scalar
from scipy.special import lambertw

import bondlib as bl


def log_likelihood(law, data):
    """Row by row, from SciPy's distributions and its quadrature."""
    force = data["force"]
    if "events" in data:
        n = data["events"]
        return stats.gamma.logpdf(data["lifetime"], n, scale=1 / (n * law(force))).sum()
    if "time" in data:
        wait = stats.expon(data["dead_time"], 1 / law(force))
        return np.where(data["ruptured"], wait.logpdf(data["time"]), wait.logsf(data["time"])).sum()
    integrals = np.array([quad(law, data["min_force"], end)[0] for end in force])
    rate = data["loading_rate"]
    return np.sum(data["ruptured"] * np.log(law(force) / rate) - integrals / rate)


@pytest.mark.parametrize("law", [SLIP, CATCH, DUDKO])
@pytest.mark.parametrize("measure", FITS)
def test_the_fit_is_the_peak_of_the_likelihood(law, measure):
    data = measure(law, 100, np.random.default_rng(1))
    with quiet():
        fit = FITS[measure](type(law), **data)
    assert fit.log_likelihood == pytest.approx(log_likelihood(fit.law, data), abs=1e-6)
    assert fit.aic == pytest.approx(2 * len(fit.parameters) - 2 * fit.log_likelihood)
    assert fit.log_likelihood > log_likelihood(law, data)
    for name, value in fit.parameters.items():
        for factor in 0.999, 1.001:
            near = type(law)(**fit.parameters | {name: value * factor})
            assert log_likelihood(near, data) < fit.log_likelihood + 1e-6


@pytest.mark.parametrize("law", [SLIP, CATCH, DUDKO])
def test_fits_are_the_same_in_any_units(law):
    data = rupture_forces(law, 1000, np.random.default_rng(2))
    newtons = {"force": 1e-12, "min_force": 1e-12, "loading_rate": 1e-15, "ruptured": 1}  # and ms
    fit = bl.fit_rupture_forces(type(law), **data)
    other = bl.fit_rupture_forces(type(law), **{k: v * newtons[k] for k, v in data.items()})
    assert other.law(np.array(FORCES) * 1e-12) == pytest.approx(fit.law(FORCES) / 1e3, rel=1e-5)


@pytest.mark.parametrize(("size", "trials"), [(50, 150), (5000, 60)])
def test_intervals_hold_the_truth_as_often_as_they_claim(size, trials):
    rng, fits = np.random.default_rng(3), []
    for measure, fit_to in FITS.items():
        with quiet():
            fits += [fit_to(bl.Slip, **measure(SLIP, size, rng)) for _ in range(trials)]
        assert_covers([holds(fit, SLIP, 0.7) for fit in fits[-trials:]], 0.7, trials)
    for parameter in np.transpose([holds(fit, SLIP, 0.95) for fit in fits]):
        assert_covers(parameter, 0.95, len(fits))
    assert sum("does not describe" in " ".join(fit.cautions) for fit in fits) <= 3


def test_intervals_of_a_catch_law_hold_the_truth():
    rng = np.random.default_rng(4)
    with quiet():
        fits = [bl.fit_law(bl.Catch, **means(CATCH, 300, rng)) for _ in range(100)]
    assert_covers([holds(fit, CATCH, 0.8) for fit in fits], 0.8, len(fits))


def test_standard_errors_and_drawn_laws_follow_poisson_regression():
    data = dwell_times(SLIP, 2000, np.random.default_rng(16))
    fit = bl.fit_dwell_times(bl.Slip, **data)
    # ln k = ln k0 + f / scale is a Poisson regression, whose information has a closed form.
    expected = fit.law(data["force"]) * (data["time"] - data["dead_time"])
    design = np.array([np.ones(2000), -data["force"] / fit.law.force_scale])
    covariance = np.linalg.inv(design * expected @ design.T)
    assert fit.log_covariance == pytest.approx(covariance, rel=1e-6)
    errors = astuple(fit.law) * np.sqrt(covariance.diagonal())
    assert list(fit.standard_errors.values()) == pytest.approx(errors, rel=1e-6)
    drawn = np.log([astuple(law) for law in fit.sample_laws(5000, rng=1)])
    assert drawn.mean(axis=0) == pytest.approx(np.log(astuple(fit.law)), abs=0.002)
    assert np.cov(drawn.T) == pytest.approx(covariance, rel=0.08)


def test_a_fit_to_more_forces_than_are_kept_apart_is_the_peak_of_the_likelihood():
    data = dwell_times(SLIP, 50_000, np.random.default_rng(17))
    force, watched, opened = data["force"], data["time"] - data["dead_time"], data["ruptured"]
    # At the peak, the expected openings have the same number and mean force as those seen.
    scale = brentq(
        lambda s: np.average(force, weights=watched * np.exp(force / s)) - force[opened].mean(),
        5,
        20,
    )
    off_rate = opened.sum() / (watched @ np.exp(force / scale))
    fit = bl.fit_dwell_times(bl.Slip, **data)
    assert astuple(fit.law) == pytest.approx((off_rate, scale), rel=1e-6)


def test_means_without_errors_get_students_interval():
    force, lifetime = table("2,.41 10,.17 20,.072 30,.023 40,.0095")
    line = stats.linregress(force, -np.log(lifetime))
    width = stats.t.ppf(0.975, 3) * line.intercept_stderr
    expected = pytest.approx(np.exp(line.intercept + np.array([-width, width])), rel=1e-3)
    own = bl.fit_law(bell, force, lifetime, guess={"rate": 1, "slope": 0.1})
    assert own.intervals()["rate"] == expected
    fit = bl.fit_law(bl.Slip, force, lifetime)
    assert fit.intervals()["off_rate"] == expected
    prediction = fit.predict(lambda law: law.off_rate)
    assert [prediction.low, prediction.high] == expected


def test_a_catch_pathway_that_shows_only_at_the_smallest_forces_is_fitted():
    law, force = bl.Catch(0.7, 90, 80, 0.5), np.geomspace(0.5, 300, 15)
    for options in {}, {"events": 1e6}:
        fit = bl.fit_law(bl.Catch, force, 1 / law(force), **options)
        assert astuple(fit.law) == pytest.approx(astuple(law), rel=1e-6)


def test_an_interval_follows_both_branches_of_a_forked_region():
    rng = np.random.default_rng(4)
    data = [dwell_times(CATCH, 50, rng) for _ in range(12)][-1]
    with quiet():
        fit = bl.fit_dwell_times(bl.Catch, **data)
    far = bl.Catch(0.6, 4, 50, 1.3)  # quite unlike the best law, whose slip scale is 1
    assert fit.log_likelihood - log_likelihood(far, data) < 1.92
    assert all(a < getattr(far, name) < b for name, (a, b) in fit.intervals().items())


def test_means_of_ten_events_get_honest_intervals_from_their_errors():
    rng, force, hits = np.random.default_rng(5), np.linspace(0, 30, 30), []
    for _ in range(250):
        times = rng.exponential(1 / SLIP(force), (10, 30))
        mean, error = times.mean(0), stats.sem(times)
        with quiet():
            fit = bl.fit_law(bl.Slip, force, mean, events=bl.effective_events(mean, error))
        hits += holds(fit, SLIP, 0.95)
    assert np.mean(hits) == pytest.approx(0.95, abs=0.035)
    with pytest.warns(RuntimeWarning, match="too high; give events="):
        bl.fit_law(bl.Slip, force, mean, error)


def test_weights_from_errors_bias_the_off_rate_as_the_caution_says():
    force = np.linspace(0, 30, 2000)
    times = np.random.default_rng(23).exponential(1 / SLIP(force), (20, 2000))
    with pytest.warns(RuntimeWarning, match="off-rate is about [89]% too high"):
        fit = bl.fit_law(bl.Slip, force, times.mean(0), stats.sem(times))
    assert fit.law(15) / SLIP(15) == pytest.approx(1.09, abs=0.02)


def test_a_row_with_no_error_counts_as_one_event():
    with pytest.warns(RuntimeWarning, match="row 1 .*error of 0.*single event"):
        events = bl.effective_events([1, 1, 1], [0.01, 0, 0.1])
    assert events == pytest.approx([10_000, 1, 100], rel=0.05)


def test_single_events_passed_as_means_are_sent_to_their_own_fit():
    force = np.repeat([2, 10, 20], 2000)
    time = np.sort(np.random.default_rng(6).exponential(1 / SLIP(force)).reshape(3, -1)).ravel()
    with pytest.warns(RuntimeWarning, match="single events.*1.8 times.*fit_dwell_times"):
        fit = bl.fit_law(bl.Slip, force, time)
    assert fit.law(10) / SLIP(10) == pytest.approx(1.8, rel=0.05)
    assert astuple(bl.fit_dwell_times(bl.Slip, force, time).law) == pytest.approx((2, 10), 0.04)


def test_a_law_that_does_not_describe_the_data_is_called_out():
    rng = np.random.default_rng(7)
    force, mean, error = table("2,.2,.01 5,.6,.01 9,1.2,.01 14,.4,.01 20,.35,.01 30,.3,.01")
    grid = np.linspace(0, 40, 30)
    for fit_to in (
        lambda: bl.fit_law(bl.Catch, force, mean, error),
        lambda: bl.fit_law(bl.Catch, force, mean, events=100),
        lambda: bl.fit_law(bl.Slip, grid, 1 / CATCH(grid)),
        lambda: bl.fit_dwell_times(bl.Slip, **dwell_times(CATCH, 300, rng)),
        lambda: bl.fit_rupture_forces(bl.Slip, rng.normal(np.tile([10, 35], 200), 2), 30),
    ):
        with pytest.warns(RuntimeWarning, match="does not describe the data"):
            fit = fit_to()
    with pytest.warns(RuntimeWarning, match="does not describe the data"):
        fit.predict(lambda law: law.off_rate)


def bell(force, rate, slope):
    return rate * math.exp(slope * force)  # takes no arrays


@pytest.mark.parametrize("slope", [0, 1])
def test_a_users_function_fits_like_the_built_in_law(slope):
    data = dwell_times(SLIP, 100, np.random.default_rng(8))
    built_in = bl.fit_dwell_times(bl.Slip, **data)
    fit = bl.fit_dwell_times(bell, **data, guess={"rate": 100, "slope": slope})
    assert fit.law(7) == pytest.approx(built_in.law(7), rel=1e-5)
    assert fit.intervals()["rate"] == pytest.approx(built_in.intervals()["off_rate"], rel=1e-3)
    assert fit.parameters["slope"] == pytest.approx(1 / built_in.law.force_scale, rel=1e-5)
    assert pickle.loads(pickle.dumps(fit)).intervals() == fit.intervals()
    lifetimes = [bl.lifetime(cluster_of(law), 20) for law in (fit.law, built_in.law)]
    assert lifetimes[0] == pytest.approx(lifetimes[1], rel=1e-4)


def test_exact_means_give_back_a_cusp_and_a_parameter_of_either_sign():
    cusp, force = bl.Dudko(0.01, 4, 15, shape=1 / 2), np.array(FORCES)
    fit = bl.fit_law(functools.partial(bl.Dudko, shape=1 / 2), force, 1 / cusp(force))
    assert astuple(fit.law) == pytest.approx(astuple(cusp), rel=1e-5)
    guess = {"rate": 1, "slope": 0}
    fit = bl.fit_law(bell, force * 1e-12, np.exp(force / 10), np.ones(8) / 100, guess=guess)
    assert fit.parameters == pytest.approx({"rate": 1, "slope": -1e11}, rel=1e-5)


@pytest.mark.parametrize("size", [300, 5000])  # a bent region, and almost an ellipsoid
def test_a_prediction_spans_the_profile_of_the_likelihood(size):
    data = means(CATCH, size, np.random.default_rng(9))
    fit, forces = bl.fit_law(bl.Catch, **data), np.array([2, 10, 60])
    with quiet():
        prediction = fit.predict(lambda law: law(forces))

    def total(k):
        return data["events"] * np.sum(k * data["lifetime"] - np.log(k))

    def drop(force, rate):
        """The fall of the log-likelihood, over laws with that off-rate at that force."""

        def cost(logs):
            ratio, a, b = np.exp(logs)
            k = np.exp(data["force"] / a) + ratio * np.exp(-data["force"] / b)
            k *= rate / (np.exp(force / a) + ratio * np.exp(-force / b))
            return total(k)

        return minimize(cost, np.log([20, 15, 3])).fun - total(fit.law(data["force"]))

    for ends in prediction.low, prediction.high:
        distances = [math.sqrt(2 * drop(*pair)) for pair in zip(forces, ends, strict=True)]
        assert distances == pytest.approx([1.96] * 3, abs=0.03)


@pytest.mark.parametrize("seed", [0, 7])
def test_a_prediction_from_weak_data_spans_all_that_a_global_search_finds(seed):
    """The allowed laws reach to a steep catch pathway, and to no slip pathway at all."""
    force = np.repeat([1, 3, 5, 8, 12], 8)
    time = np.random.default_rng(seed).exponential(1 / CATCH(force))
    with quiet():
        fit = bl.fit_dwell_times(bl.Catch, force, time)
        life = fit.predict(lambda law: bl.lifetime(cluster_of(law), 10))

    def off_rates(logs, f):  # [force, law], from the logarithms of the parameters
        slip, catch = logs[:2, None] + np.exp(-logs[2:, None]) * np.array([f, -f])[..., None]
        return np.exp(np.logaddexp(slip, catch).clip(max=50))

    def cost(logs):
        k = off_rates(logs, force)
        return 2 * np.sum(k * time[:, None] - np.log(k), axis=0)

    def log_life(logs):  # the birth-death sum
        bonds, total, down = np.arange(8, 0, -1), 0, 0
        for n, k in zip(bonds, off_rates(logs, 10 / bonds), strict=True):
            down = (1 + (8 - n) * down) / (n * k)
            total = total + down
        return np.log(total)

    def least(function):
        box = [(-60, 5), (-10, 30), (-2, 12), (-4, 12)]
        options = {"strategy": "rand1bin", "tol": 0, "atol": 1e-3, "polish": False, "rng": 1}
        at_once = {"popsize": 40, "vectorized": True, "updating": "deferred"}
        return differential_evolution(function, box, **options, **at_once).fun

    allowed = least(cost) + 1.96**2
    low = least(lambda logs: log_life(logs) + 100 * np.maximum(cost(logs) - allowed, 0))
    high = -least(lambda logs: -log_life(logs) + 100 * np.maximum(cost(logs) - allowed, 0))
    assert [life.low, life.high] == pytest.approx(np.exp([low, high]), rel=0.01)


def test_the_interval_of_a_barrier_spans_its_profile():
    data = means(DUDKO, 20_000, np.random.default_rng(10))
    fit = bl.fit_law(bl.Dudko, **data)

    def drop(barrier):
        def cost(scale):
            k = bl.Dudko(1, scale, barrier)(data["force"])
            law = bl.Dudko(1 / np.mean(k * data["lifetime"]), scale, barrier)
            return -log_likelihood(law, data)

        return minimize_scalar(cost, bounds=(3.5, 4.5)).fun + fit.log_likelihood - 1.96**2 / 2

    ends = [brentq(drop, fit.law.barrier, end, xtol=1e-3) for end in (12, 20)]
    assert fit.intervals()["barrier"] == pytest.approx(ends, rel=2e-3)


def test_a_prediction_says_where_the_data_end():
    with pytest.warns(RuntimeWarning, match=r"allow force_scale from 32\.\d to inf"):
        fit = bl.fit_law(bl.Slip, *table("2,.20,.02 6,.19,.02 10,.18,.02 15,.17,.02 20,.15,.02"))
    assert fit.intervals()["force_scale"] == pytest.approx((23, 190), rel=0.02)
    with pytest.warns(RuntimeWarning, match="no limit.*data end at a force of 20"):
        strength = fit.predict(lambda law: bl.critical_force(cluster_of(law)))

    def critical_force(off_rate, scale):
        return 8 * scale * lambertw(1 / (math.e * off_rate)).real

    def extra_chi2(force):
        """Of the best law with that critical force, beyond the best of all."""

        def chi2(off_rate):
            law = bl.Slip(off_rate, force / critical_force(off_rate, 1))
            return np.sum(((1 / law(fit.force) - fit.lifetime) / fit.error) ** 2)

        return minimize_scalar(chi2, bounds=(2, 10)).fun - fit.chi2

    best = critical_force(*astuple(fit.law))
    low = brentq(lambda force: extra_chi2(force) - 1.96**2, 10, best)
    assert extra_chi2(1e9) < 1.96**2  # so the data set no upper limit
    assert f"{strength:.1f}" == f"{best:.1f} (95% interval {low:.1f} to inf)"
    assert not fit.predict(lambda law: bl.lifetime(cluster_of(law), 18)).cautions
    with pytest.warns(RuntimeWarning, match="data begin at a force of 2"):
        fit.predict(lambda law: law(-5))


def test_a_prediction_stands_where_a_parameter_does_not():
    data = dwell_times(SLIP, 500, np.random.default_rng(11))
    with pytest.warns(RuntimeWarning, match="do not determine.*catch"):
        fit = bl.fit_dwell_times(bl.Catch, **data)
    assert fit.intervals()["catch_scale"] == (0, math.inf)
    assert "catch_scale not determined" in str(fit)
    life = fit.predict(lambda law: bl.lifetime(cluster_of(law), 30))
    assert life.low < bl.lifetime(cluster_of(SLIP), 30) < life.high < 1.5 * life.low


def test_predictions_hold_the_truth_where_a_parameter_is_undetermined():
    rng, force, hits = np.random.default_rng(24), np.linspace(1, 3, 5), []
    with quiet():
        fits = [
            bl.fit_law(bl.Slip, force, rng.gamma(30, 1 / 30 / SLIP(force)), events=30)
            for _ in range(80)
        ]
        for fit in fits:
            rate = fit.predict(lambda law: law(2), level=0.7)
            hits.append(rate.low < SLIP(2) < rate.high)
    assert sum("force_scale" in fit.undetermined for fit in fits) > 50
    assert_covers(hits, 0.7, len(fits))


def test_a_function_that_fails_for_an_allowed_law_is_not_passed_over():
    fit = bl.fit_law(bl.Slip, **means(SLIP, 100, np.random.default_rng(12)))
    with pytest.raises(ValueError, match="which the data allow"):
        fit.predict(lambda law: 1 if law == fit.law else math.nan)


@pytest.mark.parametrize("measure", [dwell_times, rupture_forces])
def test_plots_set_the_law_on_the_data(measure):
    fit = FITS[measure](bl.Slip, **measure(SLIP, 6000, np.random.default_rng(13)))
    ax = fit.plot_distributions(ax=Figure().add_subplot())
    assert len(ax.patches) == 3
    for steps, line in zip(ax.patches, ax.lines, strict=False):
        heights, edges, base = steps.get_data()
        if measure is rupture_forces:  # densities on a baseline, to be summed
            heights = np.cumsum((heights - base) * np.diff(edges))
            model = cumulative_trapezoid(line.get_ydata() - base, line.get_xdata(), initial=0)
            heights, model = (heights, np.interp(edges[1:], line.get_xdata(), model)) / heights[-1]
        else:
            model = line.get_ydata()[:-1]
        assert heights == pytest.approx(model, abs=1.95 / math.sqrt(2000))  # Kolmogorov's 99.9%
    assert np.all(abs(fit.lifetime - 1 / SLIP(fit.force)) < 4 * fit.error)
    # A second fit on the same axes adds its curves, and does not draw the data again.
    ax = fit.plot(ax=Figure().add_subplot())
    data, lines = len(ax.containers) + len(ax.patches), len(ax.lines)
    assert data == (1 if measure is dwell_times else 3)
    fit.plot(ax=ax)
    assert len(ax.containers) + len(ax.patches) == data
    assert len(ax.lines) == lines + data


@pytest.mark.parametrize("measure", FITS)
def test_series_whose_labels_disagree_are_refused(measure):
    data = measure(SLIP, 100, np.random.default_rng(14))
    frame, second = pd.DataFrame(data).sample(frac=1, random_state=0), list(data)[1]
    expected = astuple(FITS[measure](bl.Slip, **data).law)
    assert astuple(FITS[measure](bl.Slip, **frame).law) == pytest.approx(expected, rel=1e-6)
    with pytest.raises(ValueError, match=f"force and {second} have the same labels in different"):
        FITS[measure](bl.Slip, frame.force, frame[second].sort_index())


@pytest.mark.parametrize("measure", FITS)
def test_values_with_units_are_refused_by_name(measure):
    import pint
    from astropy import units

    data = measure(SLIP, 100, np.random.default_rng(15))
    for name in data:
        values = np.asarray(data[name], float) * np.ones(data["force"].size)
        for given in pd.to_timedelta(values, "s"), pint.Quantity(values, "pN"), values * units.s:
            with pytest.raises(TypeError, match=f"^{name} .*carries"):
                FITS[measure](bl.Slip, **data | {name: given})


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"force": [0, -2, -3, -4]}, r"force\[1\]=-2 in row 1 .* and 2 more.*each direction apart"),
        ({"resolution": [0.1] * 1000}, "^resolution=.{,60} is a sequence; give a single number$"),
        ({"force": [0, 0, 0, 0]}, "too few"),
        ({"force": [0, 0, 0, 0], "law": bl.Dudko}, "too few"),
        ({"resolution": -1}, "resolution=-1"),
        ({"resolution": 0.7}, "no whole number of frames"),
        ({"resolution": 1, "time": [3, 2, 1, 0]}, r"time\[3\]=0.*counts as one frame"),
        ({"resolution": 1, "time": [1, 1, 1, 1]}, "outlasted its first frame"),
        ({"law": functools.partial(bl.Slip, 1, 2)}, "fixes every parameter"),
        ({"law": functools.partial(bl.Slip, -1)}, "off_rate=-1"),
        ({"law": functools.partial(bl.Slip, rate=1)}, "rate"),
        ({"dead_time": 1.5}, r"time\[3\]=1 .*below dead_time"),
        ({"ruptured": [1, 2, 1, 1]}, r"ruptured\[1\]=2"),
        ({"ruptured": False}, "no bond ruptured"),
        ({"ruptured": [True, True, False, False]}, "2 ruptures.*too few"),
        ({"force": [5, 5, 5, 5]}, "1 distinct"),
        ({"law": bell}, "needs a first guess"),
        ({"law": bell, "guess": {"rate": -1, "slope": 1}}, "try another guess"),
        ({"guess": {"off_rate": 1}}, "needs no guess"),
    ],
)
def test_bad_input_is_named(change, message):
    with pytest.raises((ValueError, TypeError), match=message):
        bl.fit_dwell_times(**{"law": bl.Slip, "force": [1, 2, 3, 4], "time": [4, 3, 2, 1]} | change)


@pytest.mark.parametrize(
    ("law", "fixed"),
    [
        (SLIP, ["off_rate"]),
        (SLIP, ["force_scale"]),
        (CATCH, ["catch_scale"]),
        (CATCH, ["slip_rate", "catch_rate", "slip_scale"]),
        (DUDKO, ["barrier"]),
        (DUDKO, ["force_scale"]),
    ],
)
def test_a_fixed_parameter_stays_fixed(law, fixed):
    data = means(law, 5000, np.random.default_rng(18))
    form = functools.partial(type(law), **{name: 1.1 * getattr(law, name) for name in fixed})
    with quiet():
        fit = bl.fit_law(form, **data)
    free = list(fit.parameters)
    assert not set(free) & set(fixed)
    assert fit.dof == 10 - len(free)

    def law_of(logs):
        return form(**dict(zip(free, np.exp(logs), strict=True)))

    start = np.log([getattr(law, name) for name in free])
    best = minimize(lambda x: -log_likelihood(law_of(x), data), start, method="Nelder-Mead")
    assert astuple(fit.law) == pytest.approx(astuple(law_of(best.x)), rel=1e-3)
    assert pickle.loads(pickle.dumps(fit)).intervals() == fit.intervals()


def test_a_parameter_may_be_fixed_by_position():
    data = means(bl.Slip(0.5, 10), 1000, np.random.default_rng(19))
    fit = bl.fit_law(functools.partial(bl.Slip, 0.5), **data)
    assert fit.law.off_rate == 0.5
    assert fit.law == bl.fit_law(functools.partial(bl.Slip, off_rate=0.5), **data).law
    assert {law.off_rate for law in fit.sample_laws(3, rng=1)} == {0.5}


@pytest.mark.parametrize("signatures", [[], [["f8(f8, f8, f8)"]]])
def test_a_ufunc_is_a_law(signatures):
    data = dwell_times(SLIP, 100, np.random.default_rng(8))
    guess = {"slope": 1, "rate": 100}  # not in the order of the arguments
    fit = bl.fit_dwell_times(numba.vectorize(*signatures)(bell), **data, guess=guess)
    assert fit.law(7) == pytest.approx(bl.fit_dwell_times(bl.Slip, **data).law(7), rel=1e-5)
    assert str(fit).startswith("bell fit")
    assert pickle.loads(pickle.dumps(fit)).law(7) == fit.law(7)


@pytest.mark.parametrize("slope", [0, 1 / 30])
def test_a_parameter_that_the_search_cannot_move_is_not_reported_as_fitted(slope):
    def step(force, a, b, edge):
        return np.where(force < edge, a, b * np.exp(slope * (force - edge)))

    rng = np.random.default_rng(20)
    force = rng.uniform(0, 30, 200)
    time = rng.exponential(1 / step(force, 1, 3, 12))
    with pytest.warns(RuntimeWarning, match="could not move edge,"):
        fit = bl.fit_dwell_times(step, force, time, guess={"a": 1, "b": 2, "edge": 14})
    assert fit.undetermined == ("edge",)
    assert fit.intervals()["edge"] == (0, math.inf)
    assert "edge        not determined" in str(fit)
    with pytest.warns(RuntimeWarning, match="could not move edge,"):
        fit.predict(lambda law: law(13))


def test_a_prediction_may_read_the_parameters():
    fit = bl.fit_law(bl.Slip, **means(SLIP, 1000, np.random.default_rng(21)))
    ends = np.transpose(list(fit.intervals().values()))
    for function in astuple, lambda law: [law.off_rate, law.force_scale]:
        prediction = fit.predict(function)
        assert np.array([prediction.low, prediction.high]) == pytest.approx(ends, rel=2e-3)
    with pytest.warns(RuntimeWarning, match="rests on forces above"):
        fit.predict(lambda law: law(60) / law.off_rate)


def test_a_prediction_beyond_the_data_says_so_whatever_the_law_does_there():
    scales = []
    for seed in range(14, 19):
        rng = np.random.default_rng(seed)
        force = rng.uniform(0, 6, 500)
        with quiet():
            fit = bl.fit_dwell_times(bl.Catch, force, rng.exponential(1 / CATCH(force)))
        with pytest.warns(RuntimeWarning, match="rests on forces above that"):
            fit.predict(lambda law: bl.lifetime(cluster_of(law), 20, log10=True), level=0.1)
        scales.append(fit.law.slip_scale)
    assert min(scales) < 0.2 < 1 < max(scales)  # one law is a wall at the last force, and one not


def test_a_law_that_falls_to_nothing_beyond_the_data_does_not_hide_it():
    law, force = bl.Catch(0, 4, 1, 1), np.linspace(0, 5, 10)
    fit = bl.fit_law(functools.partial(bl.Catch, 0, slip_scale=1), force, 1 / law(force), events=99)
    with pytest.warns(RuntimeWarning, match="rests on forces above that"):
        fit.predict(lambda law: math.exp(-10 * law(20)))  # the chance to last for a time of 10


def test_a_prediction_within_the_data_is_quiet():
    fit = bl.fit_law(bl.Catch, **means(CATCH, 1000, np.random.default_rng(22)))
    assert not fit.predict(lambda law: bl.critical_force(cluster_of(law))).cautions
    assert not fit.predict(lambda law: bl.lifetime(cluster_of(law), 40.1)).cautions


def test_a_printed_result_shows_its_cautions():
    with pytest.warns(RuntimeWarning, match="do not determine"):
        fit = bl.fit_law(bl.Slip, [1, 2, 3, 4], [1, 0.99, 1.01, 0.98], events=30)
    assert f"Caution: {fit.cautions[0]}." in " ".join(str(fit).split())

    with pytest.warns(RuntimeWarning, match="set no limit"):
        scale = fit.predict(lambda law: law.force_scale)
    assert "Caution: the data set no limit" in f"{scale}" == str(scale)
    assert "Caution" not in f"{scale:.2f}"


def test_a_solvers_warning_about_the_best_law_is_a_caution():
    fit = bl.fit_law(bl.Slip, [0, 10, 20], [1, 0.37, 0.135], events=1000)
    with pytest.warns(RuntimeWarning, match="log10"):
        life = fit.predict(lambda law: bl.lifetime(bl.Cluster([bl.Population(500, 100, law)]), 0))
    assert any("log10" in caution for caution in life.cautions)
