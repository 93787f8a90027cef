"""Data beside a fitted law. A second fit on the same axes adds only its curves."""

import dataclasses
from typing import TYPE_CHECKING

import numpy as np

from .. import _drawing as drawing
from .._checks import Floats
from .measurements import Events, LogRate, RuptureForces, groups

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LINES = {"slip": "--", "Dudko": "-."}
_GROUPS = 3  # more distributions than this hide each other
_MOST_ROWS = 2000  # enough to average a model curve over a group's settings


def lifetimes(
    ax: "Axes", name: str, log_rate: LogRate, force: Floats, lifetime: Floats, error: Floats | None
) -> None:
    if "data" not in ax.get_legend_handles_labels()[1]:
        ax.errorbar(force, lifetime, error, fmt="ko", markersize=4, label="data")
    grid = np.linspace(force.min(), force.max(), 300)
    color = drawing.color({"catch": 2, "slip": 3, "Dudko": 4}.get(name, 5))
    ax.plot(grid, np.exp(-log_rate(grid)), _LINES.get(name, "-"), color=color, label=f"{name} fit")
    ax.set(xlabel="force on one bond", ylabel="mean lifetime of one bond")
    drawing.legend(ax)


def _still_closed(data: Events, at: Floats) -> Floats:
    """Kaplan and Meier's estimate, which counts a bond for as long as it was watched."""
    order = np.lexsort([~data.ruptured, data.end])
    factors = 1 - data.ruptured[order] / np.arange(order.size, 0, -1)
    return np.append(1, np.cumprod(factors))[np.searchsorted(data.end[order], at, "right")]


def _rows(data: Events, index: np.ndarray | slice) -> Events:
    return type(data)(*(getattr(data, field.name)[index] for field in dataclasses.fields(data)))


def distributions(ax: "Axes", name: str, log_rate: LogRate, data: Events) -> None:
    """Histograms of rupture forces by loading rate, or survival curves by force."""
    ramp, first = isinstance(data, RuptureForces), not ax.has_data()
    group = groups(data.setting, _GROUPS)
    for i in range(group.max() + 1):
        part, color = _rows(data, group == i), drawing.color(i)
        low, high = (f"{float(f'{end:.2g}'):g}" for end in (min(part.setting), max(part.setting)))
        label = f"{'rate' if ramp else 'force'} {low}" + f" to {high}" * (low != high)
        if ramp:
            grid = np.linspace(part.start.min(), part.end.max(), 200)
            edges = np.linspace(grid[0], grid[-1], round(3 * part.end.size ** (1 / 3)) + 1)
            heights = -np.diff(_still_closed(part, edges)) / np.diff(edges)
        else:
            grid = np.geomspace(np.quantile(data.end[data.end > 0], 0.01), part.end.max(), 200)
            edges, heights = grid, _still_closed(part, grid[:-1])
        if first:
            style = {"fill": True, "alpha": 0.35} if ramp else {"baseline": None, "alpha": 0.6}
            ax.stairs(heights, edges, color=color, label=label, linewidth=0 if ramp else 3, **style)
        part = _rows(part, np.argsort(part.setting)[:: 1 + part.end.size // _MOST_ROWS])
        model = np.exp(-part.hazard(log_rate, grid[:, None])).mean(axis=1)
        model = -np.gradient(model, grid) if ramp else model
        ax.plot(grid, model, _LINES.get(name, "-"), color=color, linewidth=1.5)
    ax.plot([], [], _LINES.get(name, "-"), color="black", linewidth=1.5, label=f"{name} fit")
    if ramp:
        ax.set(xlabel="rupture force", ylabel="probability density")
    else:
        ax.set(xlabel="dwell time", ylabel="share still closed", xscale="log")
    drawing.legend(ax)
