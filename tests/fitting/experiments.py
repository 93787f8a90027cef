"""Simulated experiments, and what the tests of the fits share."""

import functools
import math
import warnings

import numpy as np
import pytest
from scipy.integrate import cumulative_trapezoid

import bondlib as bl

SLIP, CATCH, DUDKO = bl.Slip(2, 10), bl.Catch(0.2, 4, 15, 3), bl.Dudko(0.01, 4, 15)
FORCES = [1, 3, 6, 10, 15, 22, 30, 40]
quiet = functools.partial(warnings.catch_warnings, action="ignore", category=RuntimeWarning)


def dwell_times(law, size, rng):
    """An instrument that misses the first 0.01 s, and gives up after 1.5 s."""
    force = rng.choice(FORCES, size) * rng.uniform(0.9, 1, size)
    time = 0.01 + rng.exponential(1 / law(force))
    return {"force": force, "time": time.clip(max=1.5), "ruptured": time < 1.5, "dead_time": 0.01}


def rupture_forces(law, size, rng):
    """An instrument that sees ruptures from 2 pN on, and stops pulling at 45 pN."""
    grid, rate = np.linspace(2, 45, 10_001), 10 ** rng.uniform(0, 2.5, size)
    integral = cumulative_trapezoid(law(grid), grid, initial=0)
    force = np.interp(rate * rng.exponential(size=size), integral, grid)
    return {"force": force, "loading_rate": rate, "ruptured": force < 45, "min_force": 2}


def means(law, size, rng):
    force = np.linspace(0, 40, 10)
    lifetime = rng.gamma(size / 10, 10 / size / law(force))
    return {"force": force, "lifetime": lifetime, "events": size // 10}


FITS = {dwell_times: bl.fit_dwell_times, rupture_forces: bl.fit_rupture_forces, means: bl.fit_law}


def table(rows):
    return np.array([row.split(",") for row in rows.split()], float).T


def cluster_of(law, sites=8):
    return bl.Cluster([bl.Population(sites, 1, law)])


def assert_covers(hits, level, trials):
    """Intervals held the truth about as often as they claim: not too seldom, and not always."""
    margin = 3 * math.sqrt(level * (1 - level) / trials)
    assert level + margin < 1, "too few trials to tell honest intervals from endless ones"
    assert np.mean(hits) == pytest.approx(level, abs=margin)


def holds(fit, law, level):
    return [a < getattr(law, name) < b for name, (a, b) in fit.intervals(level=level).items()]
