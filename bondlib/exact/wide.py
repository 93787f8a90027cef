"""Subtraction-free banded elimination in numbers that cannot overflow or underflow.

Every number is a mantissa and a power of two, both held in doubles. This is right for any rates,
and several times slower than ``_levels`` unless the band is narrow.

States are removed from the last to the first. Removing state k turns each route i -> k -> j into
a move i -> j, and charges i for the cost run up at k (Grassmann, Taksar and Heyman, 1985).
"""

import math
from typing import NamedTuple

import numpy as np

from .._checks import Floats, Ints
from .._compile import inline, kernel
from .._work import progress
from ..model.lattice import Shape, strides

_ZERO = -1e300  # the exponent of 0
_kernel = kernel()


class _Band(NamedTuple):
    """Each array's first axis is (mantissa, exponent)."""

    rates: Floats  # [2, move, state]
    cost: Floats  # [2, state]
    start: Floats  # [2, state]; its entry for the empty state gathers the mean cost
    window: Floats  # [2, state % (width + 1), target - state + width] rows being updated
    exits: Floats  # [2, state % kept, target - state + width] rows of removed states


@inline
def _halved(times: float) -> float:
    """2**-times, written straight into the exponent bits so that loops vectorise."""
    return np.int64((1023 - np.int32(min(times, 1023.0))) << 52).view(np.float64)


@inline
def _plus(a: float, a_power: float, b: float, b_power: float) -> tuple[float, float]:
    power = max(a_power, b_power)
    return a * _halved(power - a_power) + b * _halved(power - b_power), power


@inline
def _normal(a: float, power: float) -> tuple[float, float]:
    mantissa, shift = math.frexp(a)
    return mantissa, power + shift if a else _ZERO


@_kernel
def _add_multiple(
    to: Floats, to_power: Floats, a: float, a_power: float, row: Floats, row_power: Floats
) -> None:
    for j in range(to.size):
        to[j], to_power[j] = _plus(to[j], to_power[j], a * row[j], a_power + row_power[j])


@_kernel
def _eliminate(band: _Band, steps: Ints, first: int, last: int) -> None:
    """Remove states ``first`` down to ``last + 1``. Beyond the lattice, only load rows."""
    rates, cost, start, window, exits = band
    n, width = cost.shape[1], exits.shape[2]
    for k in range(first, last, -1):
        # The row that comes into reach takes the slot of the one removed before.
        new = k - width
        if new > 0:
            slot = new % (width + 1)
            for j in range(2 * width + 1):
                window[0, slot, j], window[1, slot, j] = 0.0, _ZERO
            for move in range(steps.size):
                if rates[0, move, new]:
                    window[0, slot, width + steps[move]] = rates[0, move, new]
                    window[1, slot, width + steps[move]] = rates[1, move, new]
        if k >= n:
            continue

        # The pivot is the sum of the rates to the states that remain.
        slot, kept, low = k % (width + 1), k % exits.shape[1], max(width - k, 0)
        pivot, power = 0.0, _ZERO
        for j in range(low, width):
            pivot, power = _plus(pivot, power, window[0, slot, j], window[1, slot, j])
        row, row_power = exits[0, kept, low:], exits[1, kept, low:]
        for j in range(row.size):
            row[j], row_power[j] = _normal(
                window[0, slot, low + j] / pivot, window[1, slot, low + j] - power
            )
        charge, charge_power = _normal(cost[0, k] / pivot, cost[1, k] - power)
        cost[0, k], cost[1, k] = charge, charge_power

        # Reroute every way into k: from other states, and from the start.
        lowest = k - row.size
        for i in range(max(lowest, 1), k):
            slot, j = i % (width + 1), width + k - i
            a, power = _normal(window[0, slot, j], window[1, slot, j])
            if a:
                span = slice(j - row.size, j)
                _add_multiple(
                    window[0, slot, span], window[1, slot, span], a, power, row, row_power
                )
                cost[0, i], cost[1, i] = _plus(
                    cost[0, i], cost[1, i], a * charge, power + charge_power
                )
        a, power = _normal(start[0, k], start[1, k])
        if a:
            total, total_power = _plus(start[0, 0], start[1, 0], a * charge, power + charge_power)
            _add_multiple(start[0, lowest:k], start[1, lowest:k], a, power, row, row_power)
            start[0, 0], start[1, 0] = total, total_power


@_kernel
def _substitute(cost: Floats, exits: Floats) -> None:
    width = exits.shape[2]
    for k in range(1, cost.shape[1]):
        total, power = cost[0, k], cost[1, k]
        for j in range(max(width - k + 1, 0), width):
            i = k - width + j
            total, power = _plus(
                total, power, exits[0, k, j] * cost[0, i], exits[1, k, j] + cost[1, i]
            )
        cost[0, k], cost[1, k] = _normal(total, power)


def _from_logs(logs: Floats) -> Floats:
    powers = logs / math.log(2)
    whole = np.floor(powers).clip(_ZERO)
    return np.stack([np.exp2(powers - whole), whole])


def band_width(shape: Shape) -> int:
    """With the largest population outermost, the band spans the states of all the others."""
    return math.prod(shape) // max(shape)


def band_bytes(shape: Shape, keep: bool) -> int:
    width = band_width(shape)
    return 32 * (width + 1) ** 2 + keep * 16 * width * math.prod(shape)


def log_totals(rates: Floats, log_income: Floats, log_start: Floats | None) -> Floats:
    """Log of the mean integral of an income over time, until absorption.

    ``rates`` is from ``log_rates``. The result is for every state, or for one starting
    distribution. It is inf or NaN if some state cannot reach the empty one.
    """
    m = rates.ndim - 1
    axes = np.argsort(rates.shape[1:])[::-1]
    income = log_income.transpose(axes)
    n, width, steps = income.size, band_width(income.shape), strides(income.shape)
    start = np.full(n, -np.inf) if log_start is None else log_start.transpose(axes).flatten()
    start[0] = -np.inf
    band = _Band(
        _from_logs(rates[[*axes, *(m + axes)]].transpose(0, *(axes + 1)).reshape(2 * m, n).copy()),
        _from_logs(income.flatten()),
        _from_logs(start),
        np.empty((2, width + 1, 2 * width + 1)),
        np.empty((2, n if log_start is None else 1, width)),
    )
    batch = 1 + 10**8 // (width + 20) ** 2
    with progress("elimination") as tick:
        for first in range(n - 1 + width, 0, -batch):
            _eliminate(band, np.concatenate([-steps, steps]), first, max(first - batch, 0))
            tick(1 - first / n)
    with np.errstate(divide="ignore"):
        if log_start is not None:
            return np.log(band.start[0, 0]) + band.start[1, 0] * math.log(2)
        _substitute(band.cost, band.exits)
        logs = np.log(band.cost[0]) + band.cost[1] * math.log(2)
    logs[0] = -np.inf
    return logs.reshape(income.shape).transpose(np.argsort(axes))
