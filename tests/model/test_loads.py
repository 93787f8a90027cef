"""Ramps and schedules."""

import pickle

import numpy as np
import pytest
from oracles import MIXED

import bondlib as bl

PULSE = bl.Schedule([0, 1, 1, 3], [20, 20, 5, 5], repeat=True)


def test_a_load_gives_its_force_at_any_time():
    assert bl.Ramp(2, start=1)([0, 1.5]).tolist() == [1, 4]
    assert PULSE([0, 0.5, 1, 2.9, 3, 3000.5, 3001.5]).tolist() == [20, 20, 5, 5, 20, 20, 5]
    held = bl.Schedule([0, 2, 4], [0, 10, 4])
    assert held([[1, 2], [3, 1e9]]).tolist() == [[5, 10], [7, 4]]


def test_a_schedule_is_a_value_that_cannot_change():
    times = np.array([0.0, 1.0])
    load = bl.Schedule(times, [1, 3])
    times[1] = 2
    assert pickle.loads(pickle.dumps(load))(0.5) == load(0.5) == 2
    with pytest.raises(ValueError, match="read-only"):
        load.forces[0] = 7


@pytest.mark.parametrize(
    "load", [bl.Ramp(0, 3), bl.Schedule([0], [3]), bl.Schedule([0, 1], [3, 3])]
)
def test_a_load_that_never_changes_is_a_constant_one(load):
    assert bl.lifetime(MIXED, load) == bl.lifetime(MIXED, 3)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: bl.Ramp(-1), "rate=-1 is out of range"),
        (lambda: bl.Ramp(1, np.nan), "start=nan"),
        (lambda: bl.Schedule([0, 1], [1, -2]), r"forces\[1\]=-2"),
        (lambda: bl.Schedule([0, 1], [np.nan, 2]), r"forces\[0\]=nan"),
        (lambda: bl.Schedule([0, 2, 1], [1, 1, 1]), r"times\[2\]=1 comes before"),
        (lambda: bl.Schedule([1, 2], [1, 1]), "start at time 0"),
        (lambda: bl.Schedule([0, 1], [1]), "one force for each time"),
        (lambda: bl.Schedule([0, 1, 1, 1], [1, 1, 9, 1]), "three times"),
        (lambda: bl.Schedule([0, 0], [1, 2], repeat=True), "period to repeat is empty"),
        (lambda: bl.Schedule([], []), "one or more"),
        (lambda: bl.lifetime(MIXED, lambda t: t), "is a function; give a number, a Ramp"),
        (lambda: bl.lifetime_matrix(MIXED, PULSE), "only a constant load"),
        (lambda: bl.lifetime_std(MIXED, bl.Ramp(1)), "only a constant load"),
        (lambda: bl.steady_states(MIXED, bl.Ramp(1)), "only a constant load"),
        (lambda: bl.best_split(MIXED, bl.Ramp(1)), "only a constant load"),
    ],
)
def test_a_bad_load_is_refused_by_name(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()
