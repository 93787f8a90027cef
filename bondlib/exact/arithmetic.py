"""Sums, products and ratios of numbers that are never negative, in two kinds.

*Plain* numbers are doubles. *Wide* numbers cannot overflow or underflow. They are held in complex
arrays, with the mantissa as the real part and a power of two as the imaginary part. A kernel that
is written with the functions of this file works on either kind.
"""

import math
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .._checks import Floats
from .._compile import plain_or_wide, shared

Numbers: TypeAlias = NDArray[Any]  # plain or wide

#: What a product of plain matrices may add to each entry.
FLOOR = 1e-280
_TRUSTED = 1e20 * FLOOR  # above this, the floor and all that underflowed are below rounding error
_FEW_TERMS = 16  # a shorter sum is too small a part of the work for denormals to matter
_POWER_OF_ZERO = -1e300
WIDE_ZERO = complex(0.0, _POWER_OF_ZERO)


def to_wide(logs: Floats) -> Numbers:
    powers = logs / math.log(2)
    whole = np.floor(np.maximum(powers, _POWER_OF_ZERO))
    return np.exp2(powers - whole) + 1j * whole


def to_logs(numbers: Numbers) -> Floats:
    with np.errstate(divide="ignore"):
        return np.log(numbers.real) + numbers.imag * math.log(2)


@shared
def _scaled(a: complex, power: float) -> float:
    """a / 2**power, for a power at least as high as its own. Exponent bits are set directly."""
    shift = np.int64(np.int32(min(1023.0, power - a.imag)))
    return a.real * np.int64((1023 - shift) << 52).view(np.float64)


@shared
def _normal(mantissa: float, power: float) -> complex:
    """The same number with a mantissa from 1 to 2, so that the power tells its size."""
    shift = (np.float64(mantissa).view(np.int64) >> 52) - 1023
    scale = np.int64((1023 - shift) << 52).view(np.float64)
    return complex(mantissa * scale, power + np.int32(shift) if mantissa else _POWER_OF_ZERO)


@plain_or_wide(lambda a, b: a + b)
def plus(a, b):  # type: ignore[no-untyped-def]
    power = max(a.imag, b.imag)
    return complex(_scaled(a, power) + _scaled(b, power), power)


@plain_or_wide(lambda a, b: a * b)
def times(a, b):  # type: ignore[no-untyped-def]
    return _normal(a.real * b.real, a.imag + b.imag)


@plain_or_wide(lambda a: 1 / a)
def reciprocal(a):  # type: ignore[no-untyped-def]
    return _normal(1 / a.real, -a.imag)


def _plain_product(left, right, out):  # type: ignore[no-untyped-def]
    """Each sum starts from ``FLOOR``: a denormal sum slows some processors a hundredfold."""
    if len(right) >= _FEW_TERMS:
        a, b = np.empty((len(left), len(right) + 1)), np.empty((len(right) + 1, right.shape[1]))
        for i in range(len(a)):
            for k in range(len(b)):
                a[i, k] = left[i, k - 1] if k else FLOOR
        for k in range(len(b)):
            for j in range(b.shape[1]):
                b[k, j] = right[k - 1, j] if k else 1.0
        left, right = a, b
    np.dot(left, right, out)


@plain_or_wide(_plain_product)
def product(left, right, out):  # type: ignore[no-untyped-def]
    """out = left @ right. Wide rows and columns are scaled to a largest entry near 1 for BLAS."""
    (height, terms), width = left.shape, right.shape[1]
    a, b, c = np.empty(left.shape), np.empty(right.shape), np.empty(out.shape)
    row_power, column_power = np.empty(height), np.empty(width)
    for i in range(height):
        power = _POWER_OF_ZERO
        for k in range(terms):
            power = max(power, left[i, k].imag)
        row_power[i] = power
        for k in range(terms):
            a[i, k] = _scaled(left[i, k], power)
    for k in range(terms):
        for j in range(width):
            column_power[j] = max(column_power[j] if k else _POWER_OF_ZERO, right[k, j].imag)
    for k in range(terms):
        for j in range(width):
            b[k, j] = _scaled(right[k, j], column_power[j])
    product(a, b, c)
    for i in range(height):
        doubtful = 0
        for j in range(width):
            out[i, j] = _normal(c[i, j], row_power[i] + column_power[j])
            doubtful += c[i, j] < _TRUSTED
        for j in range(width if doubtful else 0):
            if c[i, j] < _TRUSTED:  # the large entries of row and column did not meet
                total = WIDE_ZERO
                for k in range(terms if row_power[i] + column_power[j] > _POWER_OF_ZERO else 0):
                    total = plus(total, times(left[i, k], right[k, j]))
                out[i, j] = total
