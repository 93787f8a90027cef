"""A unit is never dropped, wherever a number is taken."""

import datetime

import astropy.units
import numpy as np
import pandas as pd
import pint
import pytest
from oracles import MIXED

import bondlib as bl

UREG = pint.UnitRegistry()
WITH_UNITS = {
    "pint": 2 * UREG.nN,
    "astropy": 2 * astropy.units.nN,
    "timedelta": datetime.timedelta(seconds=2),
    "timedelta64": np.timedelta64(2, "s"),
    "pandas": pd.Timedelta(2, "s"),
}
CALLS = {
    "off_rate": lambda x: bl.Slip(x),
    "distance": lambda x: bl.Slip.from_barrier(1, distance=x, temperature=300),
    "temperature": lambda x: bl.Slip.from_barrier(1, distance=1, temperature=x),
    "barrier": lambda x: bl.Dudko(1, 1, x),
    "on_rate": lambda x: bl.Population(3, x),
    "sites": lambda x: bl.Population(x, 1),
    "rate": lambda x: bl.Ramp(x),
    "forces": lambda x: bl.Schedule([0, 1], [0, x]),
    "force": lambda x: bl.lifetime(MIXED, x),
    r"force\[1\]": lambda x: bl.lifetime(MIXED, [1, x]),
    "force ": lambda x: bl.Slip()(x),
    "times": lambda x: bl.survival(MIXED, 1, x),
    r"times\[0\]": lambda x: bl.mean_field(MIXED, 1, [x]),
    "loading_rate": lambda x: bl.rupture_force(MIXED, x),
    "max_time": lambda x: bl.sample_lifetimes(MIXED, 1, max_time=x),
    "runs": lambda x: bl.simulate(MIXED, 1, [1], runs=x),
    "initial": lambda x: bl.lifetime(MIXED, 1, initial=[1, x]),
    "lifetime": lambda x: bl.fit_law(bl.Slip, [1, 2, 3], [x, x, x]),
    "dead_time": lambda x: bl.fit_dwell_times(bl.Slip, [1, 2, 3], [3, 4, 5], dead_time=x),
}


@pytest.mark.parametrize("kind", WITH_UNITS)
@pytest.mark.parametrize("name", CALLS)
def test_a_value_with_a_unit_is_refused_by_name(name, kind):
    with pytest.raises(TypeError, match=f"{name}.*unit"):
        CALLS[name](WITH_UNITS[kind])


@pytest.mark.parametrize(
    "times",
    [
        pd.to_timedelta([1.5, 10], unit="s"),
        pd.Series(pd.to_timedelta([1.5, 10], unit="s")),
        pd.Series([1.5 * UREG.s, 10 * UREG.s], dtype=object),
        np.array([1.5, 10]) * UREG.ms,
        np.array([1.5, 10]) * astropy.units.ms,
    ],
    ids=["index", "series", "objects", "pint", "astropy"],
)
def test_an_array_with_a_unit_is_refused(times):
    with pytest.raises(TypeError, match=r"times.*unit"):
        bl.survival(MIXED, 1, times)


@pytest.mark.parametrize("units", [UREG, astropy.units], ids=["pint", "astropy"])
def test_units_that_cancel_are_converted(units):
    ratio = 0.003 * units.nN / (1 * units.pN)
    assert bl.lifetime(MIXED, ratio) == pytest.approx(bl.lifetime(MIXED, 3), rel=1e-14)


def test_a_label_called_unit_is_no_unit():
    forces = pd.Series([1.0, 2.0], index=["unit", "units"])
    assert bl.lifetime(MIXED, forces).tolist() == bl.lifetime(MIXED, [1, 2]).tolist()
