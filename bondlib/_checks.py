"""Input checks shared by the public functions. Each error names argument, value and remedy."""

import datetime
import inspect
import math
import numbers
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Bools: TypeAlias = NDArray[np.bool_]

_UNITLESS = frozenset({int, float, np.int64, np.float64})  # the usual input, which needs no search


def remedy(positive: bool, at_most: float = math.inf) -> str:
    """What to give in place of a number that is out of range."""
    if at_most < math.inf:
        return f"give a number from 0 to {at_most:g}"
    return f"give a finite number {'above 0' if positive else 'of 0 or more'}"


def _unit_of(value: Any) -> Any:
    """The unit of a pint, astropy or unyt quantity, found without importing any of them."""
    for attribute in ("units", "unit"):
        # pandas and xarray turn a label called "unit" into an attribute. getattr_static ignores it.
        if inspect.getattr_static(value, attribute, None) is not None:
            unit = getattr(value, attribute)
            return None if isinstance(unit, str) else unit
    return None


def without_unit(name: str, values: Any) -> Any:
    """Refuse what carries a unit, which NumPy would drop. A pure ratio becomes its number."""
    if type(values) in _UNITLESS or (type(values) is np.ndarray and values.dtype.kind in "iuf"):
        return values
    if isinstance(values, list | tuple):
        if _UNITLESS.issuperset(map(type, values)):
            return values
        return [without_unit(f"{name}[{i}]", item) for i, item in enumerate(values)]
    dtype = getattr(values, "dtype", None)
    kind = getattr(dtype, "kind", None)
    if kind in ("m", "M") or isinstance(values, datetime.timedelta | datetime.date):
        raise TypeError(
            f"{name} is a timedelta or a date, which carries a unit; give plain numbers in the "
            f"time unit of the rates, such as {name} / np.timedelta64(1, 's')"
        )
    if (unit := _unit_of(values)) is not None or (unit := _unit_of(dtype)) is not None:
        try:
            return values.m_as("") if hasattr(values, "m_as") else (1 * values).to_value("")
        except Exception:  # each package has an error of its own for a unit that does not cancel
            raise TypeError(
                f"{name} carries the unit {unit}; give plain numbers in one consistent set of "
                "units, with .m_as(unit) in pint or .to_value(unit) in astropy"
            ) from None
    if hasattr(values, "dims") and _unit_of(getattr(values, "data", None)) is not None:  # xarray
        return without_unit(name, values.data)
    if kind == "O":  # an array of objects, each of which may have a unit
        return without_unit(name, np.asarray(values).tolist())
    return values


def real_array(name: str, values: ArrayLike) -> Floats:
    """Copy ``values`` to an array of floats, without looking at their range."""
    if isinstance(values, np.ma.MaskedArray) and values.mask.any():
        raise ValueError(f"{name} has masked entries; remove or fill them")
    values = without_unit(name, values)
    try:
        raw = np.asarray(values)
    except ValueError:
        raise ValueError(f"{name}={values!r:.60} is ragged; give rows of equal length") from None
    if raw.dtype.kind not in "iuf":
        for row, item in enumerate(raw.ravel().tolist()):
            where = f"{name}[{row}]" if raw.ndim == 1 else name
            if why := getattr(type(item), "_why_no_number", None):  # as a Ramp can explain
                raise TypeError(f"{where} is a {type(item).__name__}, which {why}")
            if isinstance(without_unit(where, item), bool) or not isinstance(item, numbers.Real):
                raise TypeError(f"{where}={item!r} is a {type(item).__name__}; give a number")
    return raw.astype(float)


def array(name: str, values: Any, *, positive: bool = False, at_most: float = math.inf) -> Floats:
    """Return an array of any shape whose entries are finite and not negative."""
    result = real_array(name, values)
    good = np.isfinite(result) & (result > 0 if positive else result >= 0) & (result <= at_most)
    if not good.all():
        index = np.argwhere(~good)[0]
        where = f"{name}{index.tolist()}" if result.ndim else name
        value = result[tuple(index)]
        raise ValueError(f"{where}={value:.12g} is out of range; {remedy(positive, at_most)}")
    return result


def number(name: str, value: Any, **limits: Any) -> float:
    """Return one float. The ``limits`` are those of :func:`array`."""
    result = array(name, value, **limits)
    if result.ndim:
        raise TypeError(f"{name}={value!r:.60} is a sequence; give a single number")
    return float(result)


def vector(name: str, values: ArrayLike, **limits: Any) -> Floats:
    """Return a one-dimensional :func:`array` with at least one entry."""
    result = np.atleast_1d(array(name, values, **limits))
    if result.ndim != 1 or not result.size:
        raise ValueError(f"{name} has shape {result.shape}; give a flat list of one or more values")
    return result


def time_grid(values: ArrayLike) -> Floats:
    """Return times in rising order. Repeats are allowed."""
    times = vector("times", values)
    if (falls := np.flatnonzero(np.diff(times) < 0)).size:
        i = falls[0]
        raise ValueError(
            f"times[{i + 1}]={times[i + 1]:g} comes before times[{i}]={times[i]:g}; sort the times"
        )
    return times


def count(name: str, value: Any) -> int:
    """Return a whole number of 1 or more. A float such as 1e6 is accepted."""
    result = real_array(name, value)
    if result.ndim:
        raise TypeError(f"{name}={value!r:.60} is a sequence; give a single whole number")
    if not (1 <= result < 2**63 and result == np.floor(result)):
        raise ValueError(f"{name}={value!r} is out of range; give a whole number from 1 to 9e18")
    return int(result)


def flag(name: str, value: Any) -> bool:
    """Return True or False. Other values are refused, as the text "False" would count as true."""
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name}={value!r} is a {type(value).__name__}; give True or False")
    return bool(value)
