"""Sums, products and ratios of numbers that are never negative, in two kinds.

*Plain* numbers are doubles. *Wide* numbers cannot overflow or underflow. They are held in complex
arrays, with the mantissa as the real part and a power of two as the imaginary part. A kernel that
is written with the functions of this file works on either kind. Only ``ratio`` and ``product``
bring a mantissa back to between 1 and 2; in the few steps between them it cannot grow far.
"""

import math
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ..._checks import Floats
from ..._compile import inline, kernel, plain_or_wide, shared

Numbers: TypeAlias = NDArray[Any]  # plain or wide

#: A product of plain matrices may add this much to each entry; see ``_plain_product``.
FLOOR = 1e-280
_TRUSTED = 1e20 * FLOOR  # above this, the floor and all that underflowed are below rounding error
_SMALL = 50_000  # a product of fewer multiplications seldom underflows, and is not worth copying
_POWER_OF_ZERO = -1e300
WIDE_ZERO = complex(0.0, _POWER_OF_ZERO)


def to_wide(logs: Floats) -> Numbers:
    """Wide numbers from their natural logarithms."""
    powers = logs / math.log(2)
    whole = np.floor(np.maximum(powers, _POWER_OF_ZERO))
    return np.exp2(powers - whole) + 1j * whole


def to_logs(numbers: Numbers) -> Floats:
    """The natural logarithms of numbers of either kind."""
    with np.errstate(divide="ignore"):
        logs = np.log(numbers.real)
    return logs + numbers.imag * math.log(2) if np.iscomplexobj(numbers) else logs


@shared
def _scaled(a: complex, power: float) -> float:
    """a / 2**power, for a power at least as high as its own.

    A double holds its exponent, plus 1023, above its lowest 52 bits. Writing those bits gives a
    power of two much faster than ``ldexp`` does, and vector instructions can do it.
    """
    shift = np.int64(np.int32(min(1023.0, power - a.imag)))
    return a.real * np.int64((1023 - shift) << 52).view(np.float64)


@shared
def _normal(mantissa: float, power: float) -> complex:
    """The same number with a mantissa from 1 to 2, so that the power tells its size."""
    shift = (np.float64(mantissa).view(np.int64) >> 52) - 1023
    scale = np.int64((1023 - shift) << 52).view(np.float64)
    return complex(mantissa * scale, power + np.int32(shift) if mantissa else _POWER_OF_ZERO)


@plain_or_wide(lambda a, b: a + b)
def plus(a: Any, b: Any) -> Any:
    power = max(a.imag, b.imag)
    return complex(_scaled(a, power) + _scaled(b, power), power)


@plain_or_wide(lambda a, b: a * b)
def times(a: Any, b: Any) -> Any:
    return complex(a.real * b.real, a.imag + b.imag)


@plain_or_wide(lambda a, b: a / b)
def ratio(a: Any, b: Any) -> Any:
    return _normal(a.real / b.real, a.imag - b.imag)


@inline
def matrix_at(flat: Numbers, start: int, rows: int, columns: int) -> Numbers:
    """A matrix that shares the memory of a flat array, from ``start`` on."""
    return flat[start : start + rows * columns].reshape(rows, columns)


@kernel(allocates=True)
def _blas_product(left: Floats, right: Floats, out: Floats) -> None:
    np.dot(left, right, out)


def _plain_product(left: Floats, right: Floats, out: Floats, room: Floats) -> None:
    """out = left @ right, with ``room`` for copies.

    Sums that are about to underflow slow some processors a hundredfold. So a large product gets one
    more term, which makes each sum start from ``FLOOR``.
    """
    (height, terms), width = left.shape, right.shape[1]
    if height * terms * width > _SMALL:
        a = matrix_at(room, 0, height, terms + 1)
        b = matrix_at(room, a.size, terms + 1, width)
        for i in range(height):
            a[i, 0] = FLOOR
            for k in range(terms):
                a[i, k + 1] = left[i, k]
        for j in range(width):
            b[0, j] = 1.0
        for k in range(terms):
            for j in range(width):
                b[k + 1, j] = right[k, j]
        left, right = a, b
    _blas_product(left, right, out)


@plain_or_wide(_plain_product)
def product(left: Numbers, right: Numbers, out: Numbers, room: Floats) -> None:
    """out = left @ right. Wide rows and columns are scaled to a largest entry near 1 for BLAS."""
    (height, terms), width = left.shape, right.shape[1]
    row_power, column_power = room, room[height:]
    a = matrix_at(room, height + width, height, terms)
    b = matrix_at(room, height + width + a.size, terms, width)
    c = matrix_at(room, height + width + a.size + b.size, height, width)
    # Take the largest power of two out of each row on the left, and each column on the right.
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
    # These copies are plain numbers, so this calls ``_plain_product``.
    product(a, b, c, room[height + width + a.size + b.size + c.size :])
    # Put the powers back.
    for i in range(height):
        doubtful, power = 0, row_power[i]
        for j in range(width):
            filled = power + column_power[j] > _POWER_OF_ZERO  # neither row nor column is all 0
            out[i, j] = _normal(c[i, j] * filled, power + column_power[j])
            doubtful += (c[i, j] < _TRUSTED) & filled
        if not doubtful:
            continue
        # Where the large entries of a row and a column did not meet, the small ones have lost their
        # digits in the scaling. Such a sum is done again in wide numbers.
        for j in range(width):
            if c[i, j] < _TRUSTED:
                total = WIDE_ZERO
                for k in range(terms):
                    total = plus(total, times(left[i, k], right[k, j]))
                out[i, j] = _normal(total.real, total.imag)
