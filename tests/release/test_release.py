"""Programs and pickles from releases 0.1.0 to 0.3.0 (formats 1 to 3) keep working."""

import dataclasses
import functools
import pickle
from pathlib import Path

import numpy as np
import program
import program_2
import program_3
import pytest

import bondlib as bl

PROGRAMS = {1: program, 2: program_2, 3: program_3}
STORED = {
    version: pickle.loads(Path(__file__).with_name(f"format-{version}.pickle").read_bytes())
    for version in PROGRAMS
}

# The relative and absolute error that docs/methods.md and docs/data.md allow each part.
ROUNDING = 1e-12, 0  # formulas, tables and tabulated runs differ only by the machine's exp
TOLERANCES = {
    (1, "mean_field"): (1e-6, 1e-6),
    (1, "exact"): (1e-7, 1e-7),
    (1, "fits"): (1e-6, 0),
    (1, "plots"): (1e-6, 0),
    (2, "model"): (1e-10, 0),
    (2, "mean_field"): (0, 1e-6),
    (2, "probabilities"): (0, 1e-6),
    (2, "means"): (1e-5, 0),
    (2, "densities"): (1e-5, 2e-6),  # 1e-4 of the peak
    (2, "simulation"): (1e-10, 0),  # thinning rests on a table that matches a law to 1e-11
    (2, "fits"): (1e-4, 0),
    (2, "intervals"): (1e-2, 0),
    (3, "design"): (1e-10, 0),
    (3, "fits"): (1e-4, 0),
    (3, "intervals"): (1e-2, 0),
}


def assert_same(now, then, tolerance, where):
    if where.endswith(("cautions", "['cautions']")):  # their wording may improve
        assert len(now) == len(then), where
    elif isinstance(then, functools.partial):
        assert now.func is then.func, where
        assert_same(now.keywords, then.keywords, tolerance, where)
    elif dataclasses.is_dataclass(then) and not isinstance(then, type):
        assert type(now) is type(then), where
        for name, value in vars(then).items():
            if not name.startswith("_"):
                assert_same(getattr(now, name), value, tolerance, f"{where}.{name}")
    elif isinstance(then, dict | list | tuple):
        assert type(now) is type(then), where
        assert len(now) == len(then), where
        for key in then if isinstance(then, dict) else range(len(then)):
            assert_same(now[key], then[key], tolerance, f"{where}[{key!r}]")
    elif isinstance(then, float | np.ndarray):
        assert isinstance(now, float) == isinstance(then, float), where
        np.testing.assert_allclose(now, then, *tolerance, err_msg=where, strict=True)
    elif isinstance(then, str) and " fit: " in then:  # a printed fit may gain lines at its end
        assert now.startswith(f"{then}\n"), where
    else:
        assert now == then, where


@pytest.mark.parametrize(
    ("version", "part"), [(version, part) for version in PROGRAMS for part in STORED[version]]
)
def test_the_released_program_gives_the_released_results(version, part):
    now, then = PROGRAMS[version].PARTS[part](), dict(STORED[version][part])
    if part == "fits" and version == 2:  # any point on the floor of a level valley is as good
        assert now.pop("undetermined").undetermined == then.pop("undetermined").undetermined
    assert_same(now, then, TOLERANCES.get((version, part), ROUNDING), part)


@pytest.mark.parametrize("version", PROGRAMS)
def test_stored_objects_are_whole(version):
    for part in STORED[version].values():
        for value in part.values():
            if dataclasses.is_dataclass(value):
                assert repr(value)  # reads every field that the class has today
                assert_same(pickle.loads(pickle.dumps(value)), value, (0, 0), "copy")


def test_objects_of_format_1_are_usable():
    stored = STORED[1]
    cluster, fit = stored["model"]["cluster"], stored["fits"]["fit"]
    assert cluster == program.CLUSTER
    assert bl.lifetime(cluster, 40) == pytest.approx(stored["exact"]["lifetime"][0], rel=1e-12)
    assert_same(program.use_fit(fit), stored["fits"]["used"][0], ROUNDING, "fit")
    assert len(fit.sample_laws(2, rng=1)) == 2
    prediction = fit.predict(lambda law: law(10))
    assert prediction.low < fit.law(10) < prediction.high


@pytest.mark.parametrize("name", STORED[2]["fits"])
def test_a_stored_fit_gives_the_stored_intervals_and_prediction(name):
    used = program_2.use_fit(name, STORED[2]["fits"][name])
    assert_same(used, STORED[2]["intervals"][name], TOLERANCES[2, "intervals"], name)


@pytest.mark.parametrize("name", STORED[3]["fits"])
def test_a_stored_fit_keeps_its_tether_frames_and_fixed_parameters(name):
    used = program_3.use_fit(STORED[3]["fits"][name])
    assert_same(used, STORED[3]["intervals"][name], TOLERANCES[3, "intervals"], name)


def test_a_stored_seed_gives_the_stored_run():
    path = STORED[1]["simulation"]["simulate_path"]
    again = bl.simulate_path(program.CLUSTER, 60, rng=path.seed, initial=[4, 5], max_time=4)
    assert_same(again, path, ROUNDING, "path")


def test_a_stored_load_and_seed_give_the_stored_runs():
    pulses, samples = STORED[2]["model"]["pulses"], STORED[2]["simulation"]["pulses"]
    limits = {"max_time": 6, "max_events": 90}
    again = bl.sample_lifetimes(program_2.CLUSTER, pulses, runs=40, rng=samples.seed, **limits)
    assert_same(again, samples, TOLERANCES[2, "simulation"], "samples")
