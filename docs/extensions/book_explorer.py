"""Sphinx extension: compute the explorer's data with bondlib, and load Plotly on that page only."""

import json
import shutil
from importlib.resources import files
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sphinx.application import Sphinx

import bondlib as bl
from bondlib.model.cluster import parameters, shared_extension

SCRIPTS = ("plotly.min", "explorer-data", "explorer", "explorer-run", "explorer-strength")
LAWS = {"slip-slip": bl.Slip(), "catch-slip": bl.Catch(0.02, 20, 0.2, 0.2)}
FRACTIONS = np.arange(1, 10) / 10
STIFFNESS_RATIOS = np.geomspace(0.05, 20, 49)
MAP_ROWS = 43
PEAK_MARGIN = 3  # factor by which a map's rebinding ratios reach past every fraction's peak
CURVE_REBINDING_RATIOS = [1, 5, 25]
EXTENSIONS = np.geomspace(0.01, 200, 200)

# The cluster to watch. chapters/explorer.md describes it.
SMALL = {"sites": 12, "fraction": 1 / 3, "rebinding_ratio": 5, "stiffness_ratio": 2}
LOADS = np.arange(21) / 2
RUNS = 6
WATCH_TIME = 30  # at one unit a second, nobody watches for longer


def short(values: ArrayLike) -> Any:
    """Five decimals are more than the page shows, and keep the file small."""
    return np.round(values, 5).tolist()


def one_run(cluster: bl.Cluster, load: float, seed: int) -> dict[str, Any]:
    """A path, with the site at which each event is drawn and the extension that follows it."""
    path = bl.simulate_path(cluster, load, rng=seed, max_time=WATCH_TIME)
    # The model counts bonds. Sites of one population are alike, so any that fits will do.
    rng, owner = np.random.default_rng(seed), np.repeat([0, 1], path.bonds[0])
    closed, sites = np.ones(owner.size, bool), []
    for change in np.diff(path.bonds, axis=0):
        site = rng.choice(np.flatnonzero(change[owner] == np.where(closed, -1, 1)))
        closed[site] = not closed[site]
        sites.append(int(site))
    attached = path.bonds[path.bonds.any(axis=1)]
    return {
        "times": short(path.times),
        "sites": sites,
        "extensions": short(shared_extension(load, parameters(cluster).stiffness, attached.T)),
        "ruptured": path.ruptured,
    }


def small_cluster(law: Any) -> dict[str, Any]:
    cluster = bl.two_populations(law=law, **SMALL)
    return {
        "owner": [i for i, p in enumerate(cluster.populations) for _ in range(int(p.sites))],
        "critical": short(bl.critical_force(cluster)),
        "lifetimes": short(bl.lifetime(cluster, LOADS)),
        "runs": [
            [one_run(cluster, load, RUNS * stop + run) for run in range(RUNS)]
            for stop, load in enumerate(LOADS)
        ],
    }


def one_map(law: Any, method: Any, fraction: float, rebinding: ArrayLike) -> dict[str, Any]:
    result = bl.critical_force_map(
        STIFFNESS_RATIOS, rebinding, fraction=fraction, law=law, method=method
    )
    return {
        "force": short(result.critical_force),
        "enhancement": short(result.enhancement),
        "optimum": short(result.optimal_stiffness_ratios),
    }


def maps(law: Any) -> dict[str, Any]:
    """Both methods at every fraction, over rebinding ratios that hold each fraction's peak."""
    best = np.array([bl.optimal_rebinding_ratio(f, law=law) for f in FRACTIONS])
    ridge = bl.critical_force_map([1], best, law=law).optimal_stiffness_ratios
    rebinding = np.geomspace(best.min() / PEAK_MARGIN, best.max() * PEAK_MARGIN, MAP_ROWS)
    return {
        "rebinding": short(rebinding),
        "peaks": short(np.column_stack([ridge, best])),
        "methods": {
            method: [one_map(law, method, f, rebinding) for f in FRACTIONS]
            for method in ("exact", "stepwise")
        },
    }


def one_curve(law: Any, rebinding: float, stiffness: float) -> dict[str, Any]:
    cluster = bl.two_populations(rebinding_ratio=rebinding, stiffness_ratio=stiffness, law=law)
    states, steps = bl.steady_curve(cluster, EXTENSIONS), bl.rupture_steps(cluster)
    springs = np.array([p.stiffness for p in cluster.populations])
    return {
        "total": short(states.force),
        "parts": short((states.bonds * springs).T * EXTENSIONS),
        "stepNames": [cluster.names[i] for i in steps.population],
        "stepExtensions": short(steps.extension),
        "stepForces": short(steps.force),
        "exact": short(bl.critical_force(cluster)),
        "stepwise": short(bl.critical_force(cluster, method="stepwise")),
    }


def write_scripts(app: Sphinx, error: Exception | None) -> None:
    if error is not None or app.builder.format != "html":
        return
    data = {
        "fractions": short(FRACTIONS),
        "stiffness": short(STIFFNESS_RATIOS),
        "loads": short(LOADS),
        "watchTime": WATCH_TIME,
        "extensions": short(EXTENSIONS),
        "colors": bl.plot.COLORS,
        "small": {name: small_cluster(law) for name, law in LAWS.items()},
        "maps": {name: maps(law) for name, law in LAWS.items()},
        "curves": {
            name: {
                g: [one_curve(law, g, k) for k in STIFFNESS_RATIOS] for g in CURVE_REBINDING_RATIOS
            }
            for name, law in LAWS.items()
        },
    }
    static = Path(app.outdir) / "_static"
    # A script, not a JSON file: a page opened from disk may not fetch.
    text = json.dumps(data, separators=(",", ":"))
    (static / "explorer-data.js").write_text(f"const EXPLORER = {text};")
    shutil.copy(str(files("plotly") / "package_data" / "plotly.min.js"), static)


def add_scripts(app: Sphinx, page: str, template: str, context: Any, doctree: Any) -> None:
    if page == "chapters/explorer":
        for name in SCRIPTS:
            app.add_js_file(f"{name}.js", loading_method="defer")


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("html-page-context", add_scripts)
    app.connect("build-finished", write_scripts)
    return {"parallel_read_safe": True}
