"""Data beside a fitted law. A second fit on the same axes adds only its curves."""

import numpy as np

from .._checks import Floats
from .._drawing import SHADES, Axes, color, finish
from .measurements import DwellTimes, Events, LogRate, Pulls, groups, span

_LINES = {"slip": "--", "Dudko": "-."}
_GROUPS = len(SHADES)  # more distributions than this hide each other
_WIDE_RANGE = 30  # on a linear axis, lifetimes so much shorter than the longest would look like 0
_MOST_ROWS = 2000  # enough to average a model curve over a group's settings


def lifetimes(
    ax: Axes, name: str, log_rate: LogRate, force: Floats, lifetime: Floats, error: Floats | None
) -> None:
    """Mean lifetimes against force, and the law's."""
    if "data" not in ax.get_legend_handles_labels()[1]:
        ax.errorbar(force, lifetime, error, fmt="ko", markersize=4, label="data")
    grid = np.linspace(force.min(), force.max(), 300)
    hue = color({"catch": 2, "slip": 3, "Dudko": 4}.get(name, 5))  # not those of the populations
    ax.plot(grid, np.exp(-log_rate(grid)), _LINES.get(name, "-"), color=hue, label=f"{name} fit")
    if lifetime.max() > _WIDE_RANGE * lifetime.min():
        ax.set_yscale("log")
    finish(ax, xlabel="force on one bond", ylabel="mean lifetime of one bond")


def _still_closed(data: Events, at: Floats) -> Floats:
    """Kaplan and Meier's estimate, which counts a bond for as long as it was watched.

    SciPy has it too, but in ``scipy.stats``, which is slow to import.
    """
    order = np.lexsort([~data.ruptured, data.end])  # in a tie, ruptures come first
    at_risk = np.arange(order.size, 0, -1)
    factors = 1 - data.ruptured[order] / at_risk
    return np.append(1, np.cumprod(factors))[np.searchsorted(data.end[order], at, "right")]


def _parts(data: Events) -> list[tuple[str, Events]]:
    """Bonds of similar settings, with the range of those settings in words."""
    group = groups(data.setting, _GROUPS)
    parts = (data.rows(group == i) for i in range(group.max() + 1))
    return [(span(part.setting, digits=2), part) for part in parts]


def _law_still_closed(data: Events, log_rate: LogRate, at: Floats) -> Floats:
    """The law's share of closed bonds, averaged over the settings of these bonds."""
    spacing = 1 + data.end.size // _MOST_ROWS
    sample = data.rows(np.argsort(data.setting)[::spacing])
    return np.exp(-sample.hazard(log_rate, at[:, None])).mean(axis=1)


def survival_curves(ax: Axes, name: str, log_rate: LogRate, data: DwellTimes) -> None:
    """The share of bonds still closed against time, for each group of forces."""
    first, line = not ax.has_data(), _LINES.get(name, "-")
    earliest = np.quantile(data.end[data.end > 0], 0.01)
    for i, (words, part) in enumerate(_parts(data)):
        grid = np.geomspace(earliest, max(part.end.max(), earliest), 200)
        if first:
            shares = _still_closed(part, grid[:-1])
            label = f"force {words}"
            ax.stairs(shares, grid, baseline=None, color=SHADES[i], alpha=0.6, lw=3, label=label)
        model = _law_still_closed(part, log_rate, grid)
        ax.plot(grid, model, line, color=SHADES[i], linewidth=1.5)
    ax.plot([], [], line, color="black", linewidth=1.5, label=f"{name} fit")
    finish(ax, xlabel="dwell time", ylabel="share still closed", xscale="log")


def histograms(ax: Axes, name: str, log_rate: LogRate, data: Pulls) -> None:
    """One density of rupture forces for each group of settings, each on its own baseline."""
    first, parts = not ax.has_data(), _parts(data)
    grid = np.linspace(data.start.min(), data.end.max(), 200)
    for i, (_, part) in enumerate(parts):
        edges = np.linspace(grid[0], part.end.max(), round(3 * part.end.size ** (1 / 3)) + 1)
        heights = -np.diff(_still_closed(part, edges)) / np.diff(edges)
        scale = 0.85 / (heights.max() or 1 / grid[-1])  # of the space up to the next baseline
        if first:
            tops = i + scale * heights
            ax.stairs(tops, edges, baseline=i, fill=True, color=SHADES[i], alpha=0.5, lw=0)
        model = -np.gradient(_law_still_closed(part, log_rate, grid), grid)
        label = None if i else f"{name} fit"
        ax.plot(grid, i + scale * model, _LINES.get(name, "-"), color="black", label=label)
    ax.set_yticks(np.arange(len(parts)) + 0.4, [w.replace(" to ", " to\n") for w, _ in parts])
    ax.tick_params(axis="y", length=0)
    setting = "loading rate" if data.tether is None else "speed"
    finish(ax, xlabel="rupture force", ylabel=setting)
