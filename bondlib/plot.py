"""Plots of clusters and results. Each draws on ``ax``, or on new axes, and returns the axes.

Matplotlib is imported on first use. Population i has the colour ``COLORS[i]`` in every plot.
"""

from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from . import _checks as check
from . import exact, meanfield
from ._drawing import COLORS, Axes, axes, color, finish
from ._work import Workers, warn
from .meanfield import CriticalForceMap
from .model.cluster import Cluster, check_cluster, log_off_rate
from .model.lattice import Initial
from .model.loads import Load
from .simulation import Path

__all__ = [
    "COLORS",
    "bond_lifetimes",
    "bonds",
    "force_map",
    "lifetime",
    "lifetime_matrix",
    "rupture_force",
    "steady_curve",
    "survival",
]

_DECADES = 200  # on a logarithmic axis that reaches much further, Matplotlib's ticks overflow


def bond_lifetimes(cluster: Cluster, forces: ArrayLike, *, ax: Axes | None = None) -> Axes:
    """Lifetime of one bond of each population, the inverse of its off-rate, against its force.

    Examples
    --------
    >>> ax = bl.plot.bond_lifetimes(bl.two_populations(), np.linspace(0, 5))
    """
    check_cluster(cluster)
    grid, ax = check.vector("forces", forces), axes(ax)
    for i, name in enumerate(cluster.names):
        ax.plot(grid, np.exp(-log_off_rate(cluster, i, grid)), color=color(i), label=name)
    return finish(ax, xlabel="force on one bond", ylabel="lifetime of one bond")


def bonds(cluster: Cluster, result: Any, *, ax: Axes | None = None, **style: Any) -> Axes:
    """Closed bonds of each population against time.

    ``result`` comes from ``mean_field``, ``simulate`` or ``simulate_path``.
    Further keywords go to Matplotlib's ``plot``.

    Examples
    --------
    >>> cluster = bl.two_populations()
    >>> ax = bl.plot.bonds(cluster, bl.simulate_path(cluster, 60, rng=1))
    """
    check_cluster(cluster)
    if not (hasattr(result, "times") and hasattr(result, "bonds")):
        raise TypeError(
            f"result is a {type(result).__name__}, which has no bonds over time; "
            "give the result of mean_field, simulate or simulate_path"
        )
    if result.bonds.shape[-1] != len(cluster.names):
        raise ValueError(
            f"result has {result.bonds.shape[-1]} populations and cluster has "
            f"{len(cluster.names)}; give the cluster that the result came from"
        )
    ax = axes(ax)
    if isinstance(result, Path):
        style = {"drawstyle": "steps-post"} | style
    for i, name in enumerate(cluster.names):
        options: dict[str, Any] = {"color": color(i)} | style
        lines = ax.plot(result.times, result.bonds[..., i].T, **options)
        if name not in ax.get_legend_handles_labels()[1]:
            lines[0].set_label(name)
    return finish(ax, xlabel="time", ylabel="closed bonds")


def steady_curve(cluster: Cluster, extensions: ArrayLike, *, ax: Axes | None = None) -> Axes:
    """The load F(x), solid where stable and dotted where not, and each population's part of it.

    Examples
    --------
    >>> cluster = bl.two_populations(stiffness_ratio=10)
    >>> ax = bl.plot.steady_curve(cluster, np.linspace(0, 4))
    """
    states, ax = meanfield.steady_curve(cluster, extensions), axes(ax)
    x = states.extension
    for i, (name, population) in enumerate(zip(cluster.names, cluster.populations, strict=True)):
        ax.plot(x, population.stiffness * x * states.bonds[:, i], color=color(i), label=name)
    ax.plot(x, np.where(states.stable, states.force, np.nan), "k", lw=2.2, label="total, stable")
    ax.plot(x, np.where(states.stable, np.nan, states.force), "k:", label="total, unstable")
    return finish(ax, xlabel="extension $x$", ylabel="load $F$")


def force_map(
    result: CriticalForceMap,
    *,
    quantity: Literal["critical_force", "enhancement"] = "critical_force",
    ax: Axes | None = None,
    **style: Any,
) -> Axes:
    """Filled contours of a ``critical_force_map``, with the optimal stiffness as a dashed line.

    Further keywords, such as ``levels`` and ``cmap``, go to Matplotlib's ``contourf``.

    Examples
    --------
    >>> ratios = np.geomspace(0.1, 10)
    >>> ax = bl.plot.force_map(bl.critical_force_map(ratios, ratios))
    """
    from matplotlib.patheffects import withStroke
    from matplotlib.ticker import MaxNLocator

    looks = {
        "critical_force": ("critical force $f^c$", "viridis"),
        "enhancement": (r"enhancement $\chi$", "magma"),
    }
    if quantity not in looks:
        raise ValueError(f"quantity={quantity!r} is unknown; give one of {list(looks)}")
    k, g = result.stiffness_ratios, result.rebinding_ratios
    if min(k.size, g.size) < 2 or g.min() == 0:
        raise ValueError("result cannot fill logarithmic axes; map two or more positive ratios")
    ax, (label, colors) = axes(ax), looks[quantity]
    rows, columns = np.argsort(g), np.argsort(k)
    # Single precision drops the rounding noise that would speckle a level region, in any units.
    values = getattr(result, quantity)[np.ix_(rows, columns)].astype(np.float32).astype(float)
    options: dict[str, Any] = {"levels": 20, "cmap": None if "colors" in style else colors} | style
    contours = ax.contourf(k[columns], g[rows], values, **options)
    ax.figure.colorbar(contours, label=label, ticks=MaxNLocator(6, steps=[1, 2, 5, 10]))
    outline = [withStroke(linewidth=3, foreground="k")]
    ax.plot(result.optimal_stiffness_ratios[rows], g[rows], "w--", path_effects=outline)
    ax.set(xscale="log", yscale="log", xlim=(k.min(), k.max()), ylim=(g.min(), g.max()))
    ax.set(xlabel="stiffness ratio $k^r$", ylabel=r"rebinding ratio $\gamma^r$")
    return ax


def lifetime(cluster: Cluster, forces: ArrayLike, *, ax: Axes | None = None, **style: Any) -> Axes:
    """Mean lifetime from the fully bound state against constant load, on a logarithmic axis.

    Further keywords go to Matplotlib's ``plot``. A ``label`` puts the curve into the legend.

    Examples
    --------
    >>> ax = bl.plot.lifetime(bl.two_populations(20), np.linspace(0, 10), label="20 sites")
    """
    grid = np.sort(check.vector("forces", forces))
    logs, ax = exact.lifetime(cluster, grid, log10=True), axes(ax)
    if (beyond := abs(logs) > _DECADES).any():
        warn(f"lifetimes beyond 1e±{_DECADES} are left out; plot lifetime(..., log10=True) instead")
    ax.plot(grid, 10 ** np.where(beyond, np.nan, logs), **style)
    return finish(ax, yscale="log", xlabel="load $F$", ylabel="mean lifetime $T$")


def survival(
    cluster: Cluster, force: Load, times: ArrayLike, *, ax: Axes | None = None, **style: Any
) -> Axes:
    """The chance of being still attached against time, from the fully bound state.

    The load may change in time. Further keywords are as for :func:`lifetime`.

    Examples
    --------
    >>> ax = bl.plot.survival(bl.two_populations(20), 5, np.linspace(0, 20), color="k")
    """
    attached, ax = exact.survival(cluster, force, times), axes(ax)
    ax.plot(check.time_grid(times), attached, **style)
    return finish(ax, xlabel="time $t$", ylabel="survival $S$")


def lifetime_matrix(cluster: Cluster, force: float, *, ax: Axes | None = None) -> Axes:
    """The logarithm of the mean lifetime from every state of a cluster of two populations.

    Examples
    --------
    >>> ax = bl.plot.lifetime_matrix(bl.two_populations(), 50)
    """
    check_cluster(cluster)
    if len(cluster.names) != 2:
        raise ValueError(f"cluster has {len(cluster.names)} populations; a picture needs two")
    logs, ax = exact.lifetime_matrix(cluster, force, log10=True), axes(ax)
    image = ax.imshow(logs, origin="lower", aspect="auto", interpolation="nearest")
    ax.figure.colorbar(image, label=r"$\log_{10}$ mean lifetime")
    ax.set(xlabel=f"closed bonds, {cluster.names[1]}", ylabel=f"closed bonds, {cluster.names[0]}")
    return ax


def rupture_force(
    cluster: Cluster,
    loading_rates: ArrayLike,
    *,
    initial: Initial = None,
    workers: Workers = 1,
    ax: Axes | None = None,
    **style: Any,
) -> Axes:
    """Mean rupture force against loading rate, with the critical force as a dotted line.

    ``initial`` and ``workers`` go to :func:`bondlib.rupture_force`, and further keywords to
    Matplotlib's ``plot``. A critical force of 0 or inf is not drawn.

    Examples
    --------
    >>> ax = bl.plot.rupture_force(bl.two_populations(10), [0.1, 1, 10, 100])
    """
    rates = np.sort(check.vector("loading_rates", loading_rates, positive=True))
    forces, ax = exact.rupture_force(cluster, rates, initial=initial, workers=workers), axes(ax)
    options: dict[str, Any] = {"marker": "o", "label": "mean rupture force"} | style
    (line,) = ax.plot(rates, forces, **options)
    if 0 < (critical := meanfield.critical_force(cluster)) < np.inf:
        named = "critical force" in ax.get_legend_handles_labels()[1]
        label = "" if named else "critical force"
        ax.axhline(critical, color=line.get_color(), ls=":", label=label)
    return finish(ax, xscale="log", xlabel="loading rate $r$", ylabel="rupture force")
