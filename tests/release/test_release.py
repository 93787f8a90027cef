"""Programs and pickles from release 0.1.0 keep working."""

import dataclasses
import pickle
from pathlib import Path

import numpy as np
import program
import pytest

import bondlib as bl

STORED = pickle.loads(Path(__file__).with_name("format-1.pickle").read_bytes())
# What each part's methods promise. Seeded runs differ only by the rounding of the machine's exp.
TOLERANCES = {"mean_field": 1e-6, "exact": 1e-7, "fits": 1e-6, "plots": 1e-6}


def assert_same(now, then, tolerance, where):
    if dataclasses.is_dataclass(then) and not isinstance(then, type):
        assert type(now) is type(then), where
        for name, value in vars(then).items():
            assert_same(getattr(now, name), value, tolerance, f"{where}.{name}")
    elif isinstance(then, dict | list | tuple):
        assert type(now) is type(then), where
        assert len(now) == len(then), where
        for key in then if isinstance(then, dict) else range(len(then)):
            assert_same(now[key], then[key], tolerance, f"{where}[{key!r}]")
    elif isinstance(then, float | np.ndarray):
        assert isinstance(now, float) == isinstance(then, float), where
        floor = tolerance if where.startswith(("mean_field", "exact")) else 0  # absolute promises
        np.testing.assert_allclose(now, then, tolerance, floor, err_msg=where, strict=True)
    else:
        assert now == then, where


@pytest.mark.parametrize("part", program.PARTS)
def test_the_released_program_gives_the_released_results(part):
    assert_same(program.PARTS[part](), STORED[part], TOLERANCES.get(part, 1e-12), part)


def test_stored_objects_are_whole_and_usable():
    for part in STORED.values():
        for value in part.values():
            if dataclasses.is_dataclass(value):
                assert repr(value)  # reads every field that the class has today
                assert_same(pickle.loads(pickle.dumps(value)), value, 0, "copy")
    cluster, fit = STORED["model"]["cluster"], STORED["fits"]["fit"]
    assert cluster == program.CLUSTER
    assert bl.lifetime(cluster, 40) == pytest.approx(STORED["exact"]["lifetime"][0], rel=1e-12)
    assert_same(program.use_fit(fit), STORED["fits"]["used"][0], 1e-12, "fit")
    assert len(fit.sample_laws(2, rng=1)) == 2


def test_a_stored_seed_gives_the_stored_run():
    path = STORED["simulation"]["simulate_path"]
    again = bl.simulate_path(program.CLUSTER, 60, rng=path.seed, initial=[4, 5], max_time=4)
    assert_same(again, path, 1e-12, "path")
