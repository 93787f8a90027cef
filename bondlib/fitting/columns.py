"""Checks on the columns that users give to a fit. Each error names the row at fault."""

import itertools
import math
from typing import Any

import numpy as np

from .. import _checks as check
from .._checks import Bools, Floats

ONE_DIRECTION = "if the sign is a direction of pull, fit each direction apart, without signs"
_MAY_BE_ZERO = {"time", "dead_time", "min_force", "ruptured"}
_MAY_BE_ONE_NUMBER = {"events", "dead_time", "min_force", "loading_rate", "speed", "ruptured"}
_OFF_FRAME = 0.25  # of a frame; the few digits in a file may move a time by less than this


def _check_labels(given: dict[str, Any]) -> None:
    """Rows are paired by position, which cannot be meant if pandas labels say otherwise."""
    labelled = [(name, v.index) for name, v in given.items() if hasattr(v, "iloc")]
    for (first, a), (second, b) in itertools.combinations(labelled, 2):
        if not a.equals(b) and set(a) == set(b):
            raise ValueError(
                f"{first} and {second} have the same labels in different orders; pair them by "
                f"label with {second}.reindex({first}.index), or by position with .to_numpy()"
            )


def _require(good: Bools, name: str, column: Floats, remedy: str) -> None:
    """Name the first row that is not good, and count the others."""
    if not good.all():
        row, others = np.argmin(good), np.count_nonzero(~good) - 1
        more = f" and {others} more" if others else ""
        raise ValueError(
            f"{name}[{row}]={column[row]:g} in row {row} (counting from 0){more}; {remedy}"
        )


def _check_forces(force: Floats) -> None:
    """Forces may scatter about 0, but a sign that most of them share is a direction of pull."""
    _require(np.isfinite(force), "force", force, "give a finite number, or remove the row")
    excess, signed = -np.sign(force).sum(), np.count_nonzero(force)
    # Scatter stays within three standard deviations of an even split. In a small table, where
    # that excludes nothing, three negative forces to one positive are the limit.
    if excess > min(3 * math.sqrt(signed), signed / 2):
        _require(force >= 0, "force", force, f"most forces are negative; {ONE_DIRECTION}")


def check_columns(given: dict[str, Any], may_be_zero: str = "") -> list[Floats]:
    """Columns as arrays, each as long as the first. ``may_be_zero`` names one more that may."""
    _check_labels(given)
    columns: list[Floats] = []
    for name, values in given.items():
        if name == "ruptured" and np.asarray(check.without_unit(name, values)).dtype == bool:
            # Flags become numbers. A masked array keeps its mask, so that it can be refused.
            values = values * 1 if np.ma.isMaskedArray(values) else np.asarray(values, float)
        column = check.real_array(name, values)
        if column.ndim == 0 and name in _MAY_BE_ONE_NUMBER:
            column = np.full(columns[0].size, check.number(name, column))
        if column.ndim != 1:
            raise ValueError(f"{name} has shape {column.shape}; give one flat column of values")
        if columns and column.size != (rows := columns[0].size):
            raise ValueError(
                f"{name} has {column.size} rows and {next(iter(given))} has {rows}, so row "
                f"{min(rows, column.size)} (counting from 0) is incomplete; give columns of equal "
                "length"
            )
        columns.append(column)
        if name == "force":
            _check_forces(column)
            continue
        positive = name not in _MAY_BE_ZERO and name != may_be_zero
        remedy = f"give a finite number {'above 0' if positive else 'of 0 or more'}"
        if name == "error" and positive:
            remedy += ", fit without errors, give events=effective_events(lifetime, error)"
        good = np.isfinite(column) & (column > 0 if positive else column >= 0)
        _require(good, name, column, f"{remedy}, or remove the row")
    return columns


def check_events(
    end: Floats, start: Floats, ruptured: Floats, end_name: str, start_name: str
) -> Bools:
    """Check bonds that were each watched from a start to an end, and return which ruptured."""
    remedy = "give 1 or True if the bond opened, and 0 or False if it was still closed"
    _require((ruptured == 0) | (ruptured == 1), "ruptured", ruptured, remedy)
    remedy = f"that is below {start_name}, so lower {start_name} or remove such rows"
    _require(end >= start, end_name, end, remedy)
    if not ruptured.any() or not (end > start).any():
        raise ValueError(f"no bond ruptured at a {end_name} above {start_name}: too few for a fit")
    return ruptured == 1


def whole_frames(
    dead_time: Floats, time: Floats, ruptured: Bools, resolution: float
) -> tuple[Floats, Floats]:
    """The start of the first frame in which each bond could be seen to open, and its exact time."""
    counted = time / resolution
    frames = np.where(ruptured, counted.round(), counted)
    remedy = (
        f"that is no whole number of frames of resolution={resolution:g}; give the length of a "
        "frame with all its digits, in the unit of the times"
    )
    _require(abs(frames - counted) < _OFF_FRAME, "time", time, remedy)
    remedy = "a bond that opened in its first frame counts as one frame, so add one to all times"
    _require((frames > 0) | ~ruptured, "time", time, remedy)
    # A dead time with few digits may lie a little above the frame that it means.
    first = np.ceil(dead_time / resolution - _OFF_FRAME / 5).clip(min=1)
    first = np.where(ruptured, np.minimum(first, frames), first)
    if not (frames > first).any():
        raise ValueError("no bond outlasted its first frame: too few for a fit; use shorter frames")
    return (first - 1) * resolution, frames * resolution
