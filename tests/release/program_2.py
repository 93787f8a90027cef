"""A program that uses every name and argument that release 0.2.0 (commit dd87a17) added.

``format-2.pickle`` holds its results as that commit made them, by ``python program_2.py FILE``.
Neither file is ever edited: a later release adds a program and a pickle of its own.
"""

import functools
import os
import pickle
import sys
import tempfile
import warnings
from pathlib import Path
from unittest import mock

import numpy as np
import openpyxl
from matplotlib.figure import Figure

import bondlib as bl

SLIP = bl.Slip(0.5, 10)
CATCH = bl.Catch(0.2, 4, 15, 3)
DUDKO = bl.Dudko(off_rate=0.3, force_scale=8, barrier=12, shape=0.5)
CLUSTER = bl.Cluster([bl.Population(4, 1.5, CATCH, 0.8), bl.Population(6, 1, SLIP)])
BRITTLE = bl.Cluster([bl.Population(5, 2, DUDKO)])
RAMP = bl.Ramp(rate=12, start=5)
PULSES = bl.Schedule(times=[0, 0.5, 0.5, 2], forces=[30, 90, 10, 10], repeat=True)
HELD = bl.Schedule([0, 1, 3], [0, 80, 45])
LOADS = RAMP, PULSES, HELD
TIMES = [0, 0.5, 2, 7, 40]


def axes():
    return Figure().add_subplot()


def model():
    return {
        "dudko": DUDKO,
        "default_shape": bl.Dudko(1, 2, 3),
        "rates": [DUDKO(force=7), DUDKO([0, 50, 1000]), DUDKO.max_force],
        "text": str(BRITTLE),
        "ramp": RAMP,
        "pulses": PULSES,
        "held": HELD,
        "loads": [load(time=TIMES) for load in (*LOADS, bl.Ramp(2))],
        "lifetime": bl.lifetime(BRITTLE, [0, 60], workers=-1),
    }


def mean_field():
    return {
        "trajectories": [bl.mean_field(CLUSTER, load, TIMES).bonds for load in LOADS],
        "critical_force": bl.critical_force(BRITTLE),
    }


def probabilities():
    distribution = bl.rupture_force_distribution(
        cluster=CLUSTER, loading_rate=12, forces=[20, 80, 110, 150], initial=[3, 5]
    )
    return {
        "survival": [bl.survival(CLUSTER, load, TIMES) for load in LOADS],
        "master_equation": bl.master_equation(CLUSTER, RAMP, TIMES, initial="equilibrium"),
        "mean_bonds": bl.mean_bonds(CLUSTER, PULSES, TIMES) / 10,  # as a share of the sites
        "rupture_survival": distribution.survival,
    }


def means():
    plot = bl.plot.rupture_force(
        cluster=CLUSTER, loading_rates=[1, 30], initial=[2, 2], workers=2, ax=axes(), marker="s"
    )
    return {
        "lifetime": [bl.lifetime(CLUSTER, RAMP), bl.lifetime(CLUSTER, [PULSES, HELD, 40])],
        "rupture_force": [
            bl.rupture_force(CLUSTER, 5),
            bl.rupture_force(cluster=BRITTLE, loading_rate=[[0.1, 50]], initial=[3], workers=2),
        ],
        "distribution_mean": bl.rupture_force_distribution(CLUSTER, 12).mean,
        "plot": np.array(plot.lines[0].get_xydata()),
    }


def densities():
    return {"distribution": bl.rupture_force_distribution(CLUSTER, 12, [60, 90, 110, 130])}


def simulation():
    large = bl.two_populations(6000, 0.5)  # too many states to tabulate
    limited = bl.sample_lifetimes(CLUSTER, PULSES, runs=40, rng=2, max_time=6, max_events=90)
    settings = {"BONDLIB_MAX_HOURS": "inf", "BONDLIB_PROGRESS": "0"}
    with mock.patch.dict(os.environ, settings):
        insisted = bl.sample_lifetimes(BRITTLE, RAMP, runs=20, rng=5, workers=-1)
    return {
        "ramp": bl.sample_lifetimes(CLUSTER, RAMP, runs=40, rng=1, initial="equilibrium"),
        "pulses": limited,
        "cut_short": limited.cut_short,
        "insisted": insisted,
        "simulate": bl.simulate(CLUSTER, HELD, TIMES, runs=9, rng=3, workers=2),
        "simulate_path": bl.simulate_path(CLUSTER, RAMP, rng=4),
        "large": bl.simulate(large, 1000, [0.05, 0.1], runs=2, rng=6),
    }


def tables():
    with tempfile.TemporaryDirectory() as folder:
        text, workbook = Path(folder, "clamp.csv"), Path(folder, "clamp.xlsx")
        text.write_text("Force (pN);Dwell [s]\n5;1,250\n10;2,500\nmean;1,875\n", encoding="utf-8")
        book = openpyxl.Workbook()
        for name, scale in ("first", 1), ("second", 10):
            sheet = book.create_sheet(name)
            for row in ("force", "dwell"), (5, 0.25 * scale), (10, 0.5 * scale):
                sheet.append(row)
        book.save(workbook)
        return {
            "text": bl.read_table(text, "force", 1, decimal=",", lines=(1, 3)),
            "workbook": bl.read_table(str(workbook), "dwell", sheet="second"),
        }


def bell(force, rate, scale):
    return rate * np.exp(force / scale)


def fits():
    """One fit of each kind, to events that NumPy draws from known laws."""
    rng, guess = np.random.default_rng(7), {"rate": 1, "scale": 5}
    levels = np.array([1.0, 3, 6, 10, 15, 22, 30, 40])
    high = 2.5 * levels  # only large forces show the height of a barrier

    def hazards(*shape):
        return -np.log(rng.random(shape))

    def means_of(law, forces):
        times = hazards(forces.size, 60) / law(forces)[:, None]
        return times.mean(axis=1), times.std(axis=1, ddof=1) / np.sqrt(60)

    force = levels.repeat(50)
    time = 0.01 + hazards(force.size) / CATCH(force)
    rate = np.repeat([3.0, 30, 300], 100)
    rupture = 10 * np.log(np.exp(0.2) + hazards(rate.size) * rate / (0.5 * 10))  # SLIP, above 2
    catch, catch_error = means_of(CATCH, levels)
    dudko, _ = means_of(DUDKO, high)
    slip, _ = means_of(SLIP, levels)
    with warnings.catch_warnings(action="ignore"):
        undetermined = bl.fit_law(bl.Catch, levels, slip, events=60)
    return {
        "dwell_times": bl.fit_dwell_times(
            law=bl.Catch, force=force, time=time.clip(max=4), ruptured=time < 4, dead_time=0.01
        ),
        "own_dwell_times": bl.fit_dwell_times(
            bell, force, hazards(force.size) / SLIP(force), guess=guess
        ),
        "rupture_forces": bl.fit_rupture_forces(
            law=bl.Slip, force=rupture.clip(max=50), loading_rate=rate, ruptured=rupture < 50,
            min_force=2,
        ),
        "own_rupture_forces": bl.fit_rupture_forces(bell, rupture, rate, min_force=2, guess=guess),
        "means": bl.fit_law(bl.Dudko, high, dudko, events=60),
        "cusp": bl.fit_law(functools.partial(bl.Dudko, shape=0.5), high, dudko, events=[60] * 8),
        "effective": bl.fit_law(
            bl.Catch, levels, catch, events=bl.effective_events(lifetime=catch, error=catch_error)
        ),
        "own_errors": bl.fit_law(bell, levels, slip, 0.13 / SLIP(levels), guess=guess),
        "own_unweighted": bl.fit_law(bell, levels, slip, guess=guess),
        "least_squares": bl.fit_law(bl.Catch, levels, catch, 0.13 / CATCH(levels)),
        "undetermined": undetermined,
    }  # fmt: skip


def use_fit(name, fit):
    """What a user reads from a fit. Parameters that the data leave open have no value to keep."""
    fit.plot(ax=axes())
    if "dwell_times" in name or "rupture_forces" in name:
        fit.plot_distributions(ax=axes())
    with warnings.catch_warnings(action="ignore"):
        prediction = fit.predict(function=lambda law: 1 / law(np.array([12.0, 20])), level=0.9)
    known = [key for key in fit.parameters if key not in fit.undetermined]
    return {
        "parameters": {key: fit.parameters[key] for key in known},
        "intervals": {key: fit.intervals(level=0.9)[key] for key in known},
        "log_likelihood": fit.log_likelihood,
        "cautions": fit.cautions,
        "prediction": prediction,
        "text": [str(fit).split()[:2], f"{prediction:.2f}".count("90% interval")],
    }


def intervals():
    return {name: use_fit(name, fit) for name, fit in fits().items()}


PARTS = {
    part.__name__: part
    for part in (
        model, mean_field, probabilities, means, densities, simulation, tables, fits, intervals
    )
}  # fmt: skip

if __name__ == "__main__":
    import program_2  # so that the pickle finds ``bell`` in this module, and not in __main__

    with open(sys.argv[1], "wb") as file:
        pickle.dump({name: part() for name, part in program_2.PARTS.items()}, file, protocol=4)
