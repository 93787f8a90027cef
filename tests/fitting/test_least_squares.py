"""Least-squares fits to simulated mean lifetimes."""

import math
from dataclasses import astuple

import numpy as np
import pandas as pd
import pytest
from oracles import off_rate
from scipy.optimize import curve_fit

import bondlib as bl

SLIP, CATCH = bl.Slip(0.8, 12), bl.Catch(0.15, 6, 14, 3)
FORCE = np.linspace(0, 40, 14)


def measure(law, rng, noise=0.06):
    truth = 1 / off_rate(law, FORCE)
    return truth * (1 + noise * rng.standard_normal(FORCE.size)), noise * truth


@pytest.mark.parametrize("law", [SLIP, CATCH, bl.Catch(2, 1, 30, 6), bl.Catch(1e-4, 300, 4, 2)])
@pytest.mark.parametrize(("time", "force"), [(1, 1), (1e-6, 1e-12), (1e9, 1e3)])
def test_exact_data_give_the_law_back_in_any_units(law, time, force):
    fit = bl.fit_law(type(law), FORCE * force, time / off_rate(law, FORCE))
    units = np.repeat([1 / time, force], len(astuple(law)) // 2)
    np.testing.assert_allclose(astuple(fit.law), astuple(law) * units, rtol=1e-7)


def test_fit_matches_curve_fit_started_at_the_truth():
    lifetime, error = measure(CATCH, np.random.default_rng(1))
    fit = bl.fit_law(bl.Catch, FORCE, lifetime, error)
    values, covariance = curve_fit(
        lambda f, *p: 1 / off_rate(bl.Catch(*p), f), FORCE, lifetime, astuple(CATCH), error, True
    )
    np.testing.assert_allclose(astuple(fit.law), values, rtol=1e-4)
    errors = list(fit.standard_errors.values())
    np.testing.assert_allclose(errors, np.sqrt(covariance.diagonal()), rtol=1e-3)
    assert fit.chi2 == pytest.approx((((1 / fit.law(FORCE) - lifetime) / error) ** 2).sum())
    assert (fit.aic, fit.dof) == (pytest.approx(fit.chi2 + 8), 10)
    draws = np.log([astuple(law) for law in fit.sample_laws(4000, rng=1)])
    scale = np.outer(errors, errors)
    np.testing.assert_allclose(np.cov(np.exp(draws).T) / scale, covariance / scale, atol=0.1)


@pytest.mark.parametrize("with_errors", [True, False])
def test_intervals_cover_at_their_stated_rate(with_errors):
    """For a catch law, the test above holds the errors equal to SciPy's."""
    rng, hits, law, trials = np.random.default_rng(2), [], SLIP, 400
    for _ in range(trials):
        lifetime, error = measure(law, rng)
        fit = bl.fit_law(type(law), FORCE, lifetime, error if with_errors else None)
        hits.append(
            [a < getattr(law, name) < b for name, (a, b) in fit.intervals(level=0.8).items()]
        )
    assert np.mean(hits, axis=0) == pytest.approx(0.8, abs=3.5 * math.sqrt(0.16 / trials))


@pytest.mark.parametrize("noise", [0, 0.06])
@pytest.mark.parametrize("with_errors", [True, False])
def test_a_catch_fit_to_slip_data_says_what_is_undetermined(noise, with_errors):
    lifetime, _ = measure(SLIP, np.random.default_rng(3), noise)
    data = FORCE, lifetime, 0.06 / SLIP(FORCE) if with_errors else None
    with pytest.warns(RuntimeWarning, match="do not determine.*catch"):
        fit = bl.fit_law(bl.Catch, *data)
    assert all(fit.standard_errors[name] == math.inf for name in fit.undetermined)
    assert "not determined" in str(fit)
    assert bl.fit_law(bl.Slip, *data).aic < fit.aic
    with pytest.raises(ValueError, match="do not determine"):
        fit.sample_laws(5)


def test_a_slip_fit_to_rising_lifetimes_says_so():
    with pytest.warns(RuntimeWarning, match="force_scale.*do not clearly fall"):
        bl.fit_law(bl.Slip, FORCE, SLIP(FORCE))


def test_lists_pandas_and_shuffled_rows_give_the_same_fit():
    lifetime, error = measure(CATCH, np.random.default_rng(4))
    expected = bl.fit_law(bl.Catch, FORCE.tolist(), lifetime.tolist(), error.tolist()).law
    table = pd.DataFrame({"f": FORCE, "t": lifetime, "e": error}).sample(frac=1, random_state=1)
    fit = bl.fit_law(bl.Catch, table.f, table.t.astype("Float64"), error=table.e)
    assert astuple(fit.law) == pytest.approx(astuple(expected), rel=1e-7)


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        (([0, 1, 2], [3, 2, 1], [0, 1, 1]), r"error\[0\]=0 in row 0.*fit without errors"),
        (([0, math.nan, 2], [3, 2, 1]), r"force\[1\]=nan in row 1.*remove"),
        (([0, 1, 2], [3, 2, -1]), r"lifetime\[2\]=-1 in row 2.*above 0"),
        (([0, 1, 2], pd.array([3, None, 1], dtype="Float64")), r"lifetime\[1\]=nan"),
        (([0, 1, 2], [3, 2]), "row 2 .*equal length"),
        (([0, 1], [3, 2]), "too few.*at least 3"),
        (([1, 1, 1], [3, 2, 1]), "1 distinct.*2 or more forces"),
        (([], []), "too few"),
    ],
)
def test_bad_rows_are_named(columns, message):
    with pytest.raises(ValueError, match=message):
        bl.fit_law(bl.Slip, *columns)


def test_a_law_must_be_given_as_a_class():
    with pytest.raises(TypeError, match="without parentheses"):
        bl.fit_law(bl.Slip(), [0, 1, 2], [3, 2, 1])
