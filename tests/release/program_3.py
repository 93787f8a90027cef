"""A program that uses every name and argument that release 0.3.0 (commit 60e6781) added.

It also gives the maps and ``best_split`` each of their arguments, alone and together.
``format-3.pickle`` holds its results as that commit made them, by ``python program_3.py FILE``.
Neither file is ever edited: a later release adds a program and a pickle of its own.
"""

import pickle
import sys
import warnings
from functools import partial

import numpy as np
from matplotlib.figure import Figure

import bondlib as bl

SLIP = bl.Slip(0.5, 10)
CATCH = bl.Catch(0.2, 4, 15, 3)
DUDKO = bl.Dudko(0.3, 8, 12)
TETHER = bl.Tether(contour_length=30, persistence_length=0.4, probe_stiffness=20, temperature=310)
FRAME = 1 / 30


def model():
    rigid = bl.Tether(50, 0.5)
    return {
        "tether": TETHER,
        "rigid": rigid,
        "stiffness": [TETHER(force=20), TETHER([0, 5, 100]), rigid(np.array([[1.0, 40]]))],
    }


def design():
    k, g, shares = [0.3, 1, 4], [0.5, 6], [0, 0.2, 0.7, 1]
    cluster = bl.Cluster([bl.Population(5, 1, CATCH, 0.8, name="catch"), bl.Population(5, 1, SLIP)])
    mapped = [{}, {"sites": 50}, {"fraction": 0.6}, {"law": CATCH}]
    curved = [{}, {"sites": 50}, {"rebinding_ratio": 3}, {"stiffness_ratio": 0.4}, {"law": CATCH}]
    for options in mapped, curved:
        options.append({name: value for one in options for name, value in one.items()})
    return {
        "maps": [bl.critical_force_map(k, g, **options) for options in mapped],
        "curves": [bl.critical_force_curve(shares, **options) for options in curved],
        "splits": [bl.best_split(cluster, 30), bl.best_split(cluster, force=(0, 50), workers=2)],
    }


def bell(force, rate, scale):
    return rate * np.exp(force / scale)


def stiffening(force):
    return 0.5 + force / 20


def fits():
    """One fit of each new kind, to events that NumPy draws from known laws."""
    rng = np.random.default_rng(11)
    levels = np.array([1.0, 3, 6, 10, 15, 22, 30, 40])
    force, speed = levels.repeat(60), np.repeat([20.0, 200, 2000], 100)

    def times_of(law, force):
        return -np.log(rng.random(force.size)) / law(force)

    def pulled(tether):
        """Rupture forces of SLIP: where the summed hazard reaches an exponential number."""
        grid = np.linspace(0, 200, 20_001)
        hazard = np.cumsum(SLIP(grid) / tether(grid)) * grid[1]
        return np.interp(-np.log(rng.random(speed.size)) * speed, hazard, grid)

    frames = np.ceil(times_of(SLIP, force) / FRAME)
    seen = frames > 1
    rupture = pulled(TETHER)
    kept = rupture > 3
    slow = np.where(rng.random(force.size) < 0.15, 40, 1)
    means = times_of(CATCH, force).reshape(levels.size, -1).mean(axis=1)
    return {
        "tethered": bl.fit_rupture_forces(
            bl.Slip, rupture[kept].clip(max=70), speed=speed[kept], tether=TETHER,
            ruptured=rupture[kept] < 70, min_force=3,
        ),
        "own_tether": bl.fit_rupture_forces(
            bell, pulled(stiffening), speed=speed, tether=stiffening, guess={"rate": 1, "scale": 5}
        ),
        "frames": bl.fit_dwell_times(bl.Slip, force, frames * FRAME, resolution=FRAME),
        "watched_frames": bl.fit_dwell_times(
            bl.Slip, force[seen], frames[seen].clip(max=90) * FRAME, ruptured=frames[seen] <= 90,
            dead_time=2 * FRAME, resolution=FRAME,
        ),
        "fixed_rate": bl.fit_dwell_times(
            partial(bl.Slip, off_rate=0.5), force, times_of(SLIP, force)
        ),
        "fixed_by_position": bl.fit_law(partial(bl.Catch, 0.2), levels, means, events=60),
        "fixed_barrier": bl.fit_dwell_times(
            partial(bl.Dudko, barrier=12), force, times_of(DUDKO, force)
        ),
        "fixed_own": bl.fit_dwell_times(
            partial(bell, scale=10), force, times_of(SLIP, force), guess={"rate": 1}
        ),
        "fixed_least_squares": bl.fit_law(
            partial(bl.Catch, catch_scale=3), levels, means, 0.13 / CATCH(levels)
        ),
        "scattered": quietly(bl.fit_dwell_times, bl.Slip, force, slow * times_of(SLIP, force)),
    }  # fmt: skip


def quietly(function, *arguments):
    with warnings.catch_warnings(action="ignore"):  # a result keeps them in ``cautions``
        return function(*arguments)


def use_fit(fit):
    """What a user reads from a fit."""
    fit.plot(ax=Figure().add_subplot())
    return {
        "law": fit.law(np.array([5.0, 25])),
        "parameters": fit.parameters,
        "intervals": fit.intervals(),
        "log_likelihood": fit.log_likelihood,
        "cautions": fit.cautions,
        "prediction": quietly(fit.predict, lambda law: 1 / law(np.array([12.0, 20]))),
    }


def intervals():
    return {name: use_fit(fit) for name, fit in fits().items()}


PARTS = {part.__name__: part for part in (model, design, fits, intervals)}

if __name__ == "__main__":
    import program_3  # so that the pickle finds ``bell`` in this module, and not in __main__

    with open(sys.argv[1], "wb") as file:
        pickle.dump({name: part() for name, part in program_3.PARTS.items()}, file, protocol=4)
