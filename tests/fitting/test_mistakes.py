"""Settings that were forgotten or given in the wrong unit, and rows that say next to nothing."""

import functools
import math
import pickle

import numpy as np
import pytest
from experiments import CATCH, SLIP, assert_covers, cluster_of, holds, means, quiet
from matplotlib.figure import Figure
from scipy.integrate import cumulative_trapezoid
from scipy.optimize import brentq

import bondlib as bl


def pulls(law, pace, rng, top=150, stiffness=np.ones_like):
    """Rupture forces, where a bond's summed hazard reaches an exponential number, or at the top."""
    grid = np.linspace(0, top, 20_001)
    integral = cumulative_trapezoid(law(grid) / stiffness(grid), grid, initial=0)
    return np.interp(pace * rng.exponential(size=pace.size), integral, grid)


def printed(fit):
    assert str(pickle.loads(pickle.dumps(fit))) == str(fit)
    return " ".join(str(fit).split())


def test_a_printed_fit_shows_what_it_was_given():
    force, time = [2, 2, 10, 10, 20, 20], [0.9, 0.3, 0.2, 0.3, 0.1, 0.1]
    options = {"ruptured": [0, 1, 1, 1, 1, 1], "dead_time": 0.1, "resolution": 0.05}
    with quiet():
        fit = bl.fit_dwell_times(functools.partial(bl.Slip, force_scale=10), force, time, **options)
    assert (
        "Given 6 dwell times (1 still closed): force 2 to 20; time 0.1 to 0.9; resolution 0.05; "
        "dead_time 0.1; fixed force_scale 10."
    ) in printed(fit)
    fit = bl.fit_law(bl.Slip, [2, 10, 20], [0.41, 0.18, 0.07], events=[50, 1500, 70])
    assert "Given 3 means: force 2 to 20; lifetime 0.07 to 0.41; events 50 to 1500." in printed(fit)
    fit = bl.fit_law(bl.Slip, [2, 10, 20], [0.41, 0.18, 0.07], [0.02, 0.01, 0.004])
    assert "force 2 to 20; lifetime 0.07 to 0.41; error 0.004 to 0.02." in printed(fit)


def test_a_printed_fit_shows_the_loading_rates_that_a_wrong_unit_implies():
    speed, tether = np.repeat([100, 10_000], 60), bl.Tether(30, 0.4, probe_stiffness=20)
    force = pulls(SLIP, speed, np.random.default_rng(1), stiffness=tether)
    in_newtons_per_metre = bl.Tether(30, 0.4, probe_stiffness=0.02)
    for given, link in (speed, tether), (speed / 1000, tether), (speed, in_newtons_per_metre):
        with quiet():
            text = printed(bl.fit_rupture_forces(bl.Slip, force, speed=given, tether=link))
        shown = text.partition("loading rates at rupture, in pN/s, ")[2].split()
        rates = given * link(force)
        assert float(shown[0]) == pytest.approx(rates.min(), rel=0.005)
        assert float(shown[2].rstrip(".")) == pytest.approx(rates.max(), rel=0.005)
        assert f"probe_stiffness {link.probe_stiffness:g}" in text


@pytest.mark.parametrize("lengths", [(0.03, 0.0004), (0.4, 30), (0.03, 0.4), (1, 0.05)])
def test_a_tether_that_no_chain_is_like_gets_a_warning(lengths):
    with pytest.warns(RuntimeWarning, match="no chain is like .* in nm") as caught:
        bl.Tether(*lengths)
    assert caught[0].filename == __file__


def test_a_misfit_names_a_forgotten_least_force():
    rate = np.repeat([50, 500], 300)
    force = pulls(SLIP, rate, np.random.default_rng(2))
    force, rate = force[force > 10], rate[force > 10]
    with pytest.warns(RuntimeWarning, match="does not describe.*min_force=") as caught:
        assert "min_force 0" in printed(bl.fit_rupture_forces(bl.Slip, force, rate))
    assert len(caught) == 1
    assert all(holds(bl.fit_rupture_forces(bl.Slip, force, rate, min_force=10), SLIP, 0.99))


def test_a_misfit_names_two_kinds_of_bond():
    rng, rate = np.random.default_rng(3), np.full(200, 500)
    force = np.append(pulls(SLIP, rate, rng), pulls(bl.Slip(0.02, 10), rate, rng))
    with pytest.warns(RuntimeWarning, match="does not describe.*two kinds of bond"):
        bl.fit_rupture_forces(bl.Slip, force, 500)


def test_a_forgotten_dead_time_is_named():
    rng = np.random.default_rng(4)
    force = rng.uniform(2, 20, 1000)
    time = 0.02 + rng.exponential(1 / SLIP(force))
    with pytest.warns(RuntimeWarning, match="scatter less.*dead_time="):
        bl.fit_dwell_times(bl.Slip, force, time)
    assert all(holds(bl.fit_dwell_times(bl.Slip, force, time, dead_time=0.02), SLIP, 0.99))


@pytest.mark.parametrize("size", [20, 1000])
def test_counts_of_frames_are_not_taken_for_times(size):
    rng, law = np.random.default_rng(5), bl.Slip(0.3, 10)
    force = rng.uniform(0, 30, size)
    frames = np.ceil(30 * rng.exponential(1 / law(force)))
    with pytest.warns(RuntimeWarning, match="or 30 frames; if they are whole numbers.*multiply"):
        bl.fit_dwell_times(bl.Slip, force, frames, resolution=1 / 30)
    assert all(holds(bl.fit_dwell_times(bl.Slip, force, frames / 30, resolution=1 / 30), law, 0.99))


@pytest.mark.parametrize("watch", [0.3, 1])
@pytest.mark.parametrize(("jitter", "frame"), [(0, None), (1e-4, None), (0, 0.02)])
def test_an_unmarked_end_of_the_watch_is_named(watch, jitter, frame):
    rng = np.random.default_rng(6)
    force = rng.uniform(2, 20, 1000)
    time = rng.exponential(1 / SLIP(force))
    opened, time = time < watch, np.minimum(time, watch * rng.normal(1, jitter, 1000))
    if frame:
        time = frame * np.ceil(time / frame)
    with pytest.warns(RuntimeWarning, match="share the longest time.*ruptured=$") as caught:
        bl.fit_dwell_times(bl.Slip, force, time, resolution=frame)
    assert "dead_time" not in str(caught[0].message)
    fit = bl.fit_dwell_times(bl.Slip, force, time, ruptured=opened, resolution=frame)
    assert all(holds(fit, SLIP, 0.99))


def test_ties_from_rounding_to_two_digits_are_no_end_of_the_watch():
    """Just above 1 s the step is 0.1 s, ten times that of most other times."""
    rng, law, alarms = np.random.default_rng(14), bl.Slip(5, 100), 0
    for _ in range(150):
        force = rng.uniform(0, 30, 400)
        time = [float(f"{t:.2g}") for t in rng.exponential(1 / law(force))]
        with quiet():
            alarms += "longest time" in " ".join(bl.fit_dwell_times(bl.Slip, force, time).cautions)
    assert not alarms


def test_pulls_that_reach_the_end_of_a_dudko_law_are_named():
    rng, law = np.random.default_rng(7), bl.Dudko(0.01, 4, 8)
    top, rate = law.max_force * (1 - 1e-12), np.repeat([0.3, 3, 30], 200)
    for _ in range(3):
        force = pulls(law, rate, rng, top)
        assert np.mean(force == top) == pytest.approx(0.02, abs=0.012)
        with pytest.warns(RuntimeWarning, match="share the largest force.*max_force.*ruptured="):
            biased = bl.fit_rupture_forces(bl.Dudko, force, rate)
        marked = bl.fit_rupture_forces(bl.Dudko, force, rate, ruptured=force < top)
        assert all(holds(marked, law, 0.99))
        assert biased.law.force_scale > marked.law.force_scale


@pytest.mark.parametrize("opened", [False, True])
def test_one_stray_row_does_not_make_a_force_measured(opened):
    force = np.repeat([20.0, 25, 30, 35, 40], 100)
    time = np.random.default_rng(8).exponential(1 / CATCH(force))
    with quiet():
        fit = bl.fit_dwell_times(
            bl.Slip, [*force, 0], [*time, 0.001], ruptured=[True] * force.size + [opened]
        )
    with pytest.warns(RuntimeWarning, match="data begin at a force of 20, .* forces below"):
        life = fit.predict(lambda law: bl.lifetime(cluster_of(law), 8))
    assert life.low > 10 * bl.lifetime(cluster_of(CATCH), 8)


@pytest.mark.parametrize("options", [{"events": [100] * 3 + [1]}, {"error": [0.01] * 3 + [0.4]}])
def test_a_mean_that_says_little_does_not_make_a_force_measured(options):
    force = np.array([10, 15, 20, 0])
    fit = bl.fit_law(bl.Slip, force, 1 / SLIP(force), **options)
    with pytest.warns(RuntimeWarning, match="data begin at a force of 10,"):
        fit.predict(lambda law: law(0))


def test_a_wall_at_one_event_does_not_pass_for_a_critical_force():
    rng, law = np.random.default_rng(9), bl.Slip(5, 20)
    for _ in range(2):
        force = rng.uniform(2, 12, 65)
        time = 0.02 + rng.exponential(1 / law(force))
        with quiet():
            fit = bl.fit_dwell_times(bl.Catch, [*force, 16], [*time, 0.02], dead_time=0.02)
        with pytest.warns(RuntimeWarning, match=r"data end at a force of .* forces above"):
            fit.predict(lambda law: bl.critical_force(cluster_of(law)))
        assert fit.law(16) > 1e9 * law(16)  # so the caution is needed


def in_a_trap(size, rng):
    force = rng.choice([0, 0, 4, 8], size) + rng.normal(0, 1.5, size)
    return force, rng.exponential(1 / SLIP(force))


@pytest.mark.parametrize("size", [1000, 50_000])
def test_forces_that_scatter_about_zero_are_fitted_as_they_are(size):
    force, time = in_a_trap(size, np.random.default_rng(10))
    # At the peak, the expected openings have the same number and mean force as those seen.
    scale = brentq(
        lambda s: np.average(force, weights=time * np.exp(force / s)) - force.mean(), 5, 20
    )
    fit = bl.fit_dwell_times(bl.Slip, force, time)
    assert fit.law.force_scale == pytest.approx(scale, rel=1e-6)
    assert fit.law.off_rate == pytest.approx(size / (time @ np.exp(force / scale)), rel=1e-6)
    life = fit.predict(lambda law: bl.lifetime(cluster_of(law), 5), level=0.99)
    assert life.low < bl.lifetime(cluster_of(SLIP), 5) < life.high
    assert fit.plot(ax=Figure().add_subplot()).get_xlim()[0] < 0
    assert len(fit.plot_distributions(ax=Figure().add_subplot()).patches) == 3


def test_intervals_from_forces_about_zero_hold_the_truth():
    rng = np.random.default_rng(11)
    with quiet():
        fits = [bl.fit_dwell_times(bl.Slip, *in_a_trap(400, rng)) for _ in range(200)]
    assert_covers([holds(fit, SLIP, 0.95) for fit in fits], 0.95, len(fits))
    assert sum(bool(fit.cautions) for fit in fits) <= 1


@pytest.mark.parametrize("law", [CATCH, bl.Dudko(0.01, 4, 15)])
def test_every_law_takes_a_mean_force_below_zero(law):
    force = means(law, 100, np.random.default_rng(12))["force"] - 0.5
    fit = bl.fit_law(type(law), force, 1 / law(force), events=1e4)
    assert fit.law(force) == pytest.approx(law(force), rel=1e-5)


def test_a_sign_that_is_a_direction_of_pull_is_not_taken_for_scatter():
    rng = np.random.default_rng(13)
    for _ in range(10):
        force = rng.uniform(2, 20, 300)
        time, sign = rng.exponential(1 / SLIP(force)), np.repeat([-1, 1], [30, 270])
        with pytest.warns(RuntimeWarning, match="some forces are negative.*each direction apart"):
            bl.fit_dwell_times(bl.Slip, sign * force, time)
    with pytest.raises(ValueError, match=r"most forces are negative.*each direction apart"):
        bl.fit_dwell_times(bl.Slip, -sign * force, time)
    with pytest.raises(ValueError, match=r"force\[0\]=-1 .*below min_force"):
        bl.fit_rupture_forces(bl.Slip, [-1, 10, 20, 30], 100)
    with pytest.raises(ValueError, match=r"force\[0\]=-inf"):
        bl.fit_dwell_times(bl.Slip, [-math.inf, 10, 20, 30], [4, 3, 2, 1])
