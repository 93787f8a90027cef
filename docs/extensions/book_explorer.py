"""Sphinx extension: compute the data behind the book's controls, and load each page's scripts."""

import json
import shutil
from importlib.resources import files
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import to_hex
from numpy.typing import ArrayLike
from sphinx.application import Sphinx

import bondlib as bl
from bondlib.model.cluster import Parameters
from bondlib.model.rules import shared_extension

LAWS = {"slip-slip": bl.Slip(), "catch-slip": bl.Catch(0.02, 20, 0.2, 0.2)}
FRACTIONS = np.arange(1, 10) / 10
STIFFNESS_RATIOS = np.geomspace(0.05, 20, 49)
MAP_ROWS = 43
PEAK_MARGIN = 3  # factor by which a map's rebinding ratios reach past every fraction's peak

# The steady curve. One stop of the stiffness slides a hump by CURVE_SHIFT points of the extension.
CURVE_SITES, CURVE_AFFINITIES, CURVE_SHIFT = (60, 140), [1, 10, 100], 4
CURVE_STIFFNESS_RATIOS = 2 ** (np.arange(-8, 21) / 4)
EXTENSIONS = 2 ** (np.arange(-8 * 16, 5 * 16) / 16)

# The explorer's cluster. chapters/explorer.md describes it.
SMALL = {"sites": 12, "fraction": 1 / 3, "rebinding_ratio": 5, "stiffness_ratio": 2}
LOADS = np.arange(21) / 2
RUNS = 6
WATCH_TIME = 30  # at one unit a second, nobody watches for longer

# The front page's cluster. Its orange bonds are many enough to hold on when the blue have gone.
FRONT_SITES, FRONT_ON_RATE = (6, 18), 2
FRONT_STIFFNESS_RATIOS = [0.3, 1, 3, 10, 30]
FRONT_LOADS = [2, 4, 6, 7, 8, 10, 12]
FRONT_RUNS, FRONT_WATCH_TIME = 6, 8


def short(values: ArrayLike) -> Any:
    """Five decimals are more than the page shows, and keep the file small."""
    return np.round(values, 5).tolist()


def one_run(cluster: bl.Cluster, load: float, seed: int, until: float) -> dict[str, Any]:
    """A path, with the site at which each event is drawn and the extension that follows it."""
    path = bl.simulate_path(cluster, load, rng=seed, max_time=until)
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
        "extensions": short(shared_extension(load, Parameters.of(cluster).stiffness, attached.T)),
        "ruptured": path.ruptured,
    }


def film(cluster: bl.Cluster, loads: Any, runs: int, until: float) -> dict[str, Any]:
    return {
        "stiffness": cluster.populations[0].stiffness,
        "critical": short(bl.critical_force(cluster)),
        "lifetimes": short(bl.lifetime(cluster, loads)),
        "runs": [
            [one_run(cluster, load, runs * stop + run, until) for run in range(runs)]
            for stop, load in enumerate(loads)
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


def failure(cluster: bl.Cluster) -> dict[str, Any]:
    steps = bl.rupture_steps(cluster)
    return {
        "jumps": short(bl.jumps(cluster)),
        "steps": short(np.column_stack([steps.extension, steps.force])),
        "exact": short(bl.critical_force(cluster)),
        "stepwise": short(steps.force.max()),
    }


def curves(law: Any, affinity: float) -> dict[str, Any]:
    """The two humps, and how the cluster fails at each stiffness ratio."""
    first, second = (bl.Population(sites, affinity) for sites in CURVE_SITES)
    cluster = bl.Cluster([first, second]).replace(0, law=law)
    ends = EXTENSIONS[[0, -1]] * CURVE_STIFFNESS_RATIOS[[0, -1]]
    forces = np.geomspace(*ends, EXTENSIONS.size + CURVE_SHIFT * (CURVE_STIFFNESS_RATIOS.size - 1))
    return {
        "first": short(forces * bl.steady_curve(cluster, forces).bonds[:, 0]),
        "second": short(EXTENSIONS * bl.steady_curve(cluster, EXTENSIONS).bonds[:, 1]),
        "clusters": [failure(cluster.replace(0, stiffness=k)) for k in CURVE_STIFFNESS_RATIOS],
    }


def front_data() -> dict[str, Any]:
    blue, orange = FRONT_SITES
    clusters = [
        bl.Cluster(
            [bl.Population(blue, FRONT_ON_RATE, stiffness=k), bl.Population(orange, FRONT_ON_RATE)]
        )
        for k in FRONT_STIFFNESS_RATIOS
    ]
    return {
        "owner": [0] * blue + [1] * orange,
        "loads": FRONT_LOADS,
        "stiffness": FRONT_STIFFNESS_RATIOS,
        "watchTime": FRONT_WATCH_TIME,
        "clusters": [film(c, FRONT_LOADS, FRONT_RUNS, FRONT_WATCH_TIME) for c in clusters],
    }


def curve_data() -> dict[str, Any]:
    return {
        "stiffness": short(CURVE_STIFFNESS_RATIOS),
        "extensions": EXTENSIONS.tolist(),
        "shift": CURVE_SHIFT,
        "curves": {
            name: {affinity: curves(law, affinity) for affinity in CURVE_AFFINITIES}
            for name, law in LAWS.items()
        },
    }


def explorer_data() -> dict[str, Any]:
    clusters = {name: bl.two_populations(law=law, **SMALL) for name, law in LAWS.items()}
    blue, orange = (int(p.sites) for p in clusters["slip-slip"].populations)
    return {
        "owner": [0] * blue + [1] * orange,
        "loads": short(LOADS),
        "watchTime": WATCH_TIME,
        "clusters": {name: film(c, LOADS, RUNS, WATCH_TIME) for name, c in clusters.items()},
        "fractions": short(FRACTIONS),
        "stiffness": short(STIFFNESS_RATIOS),
        "maps": {name: maps(law) for name, law in LAWS.items()},
        "colorScales": {  # those of the chapters' maps
            name: [[i / 16, to_hex(colormaps[name](i / 16))] for i in range(17)]
            for name in ("viridis", "magma")
        },
    }


#: For each page with controls, its data and its scripts.
PAGES = {
    "index": (front_data, ["explorer-film", "explorer-front"]),
    "regimes": (curve_data, ["explorer-curve"]),
    "explorer": (explorer_data, ["plotly.min", "explorer-film", "explorer-run", "explorer-maps"]),
}


def add_scripts(app: Sphinx, page: str, template: str, context: Any, doctree: Any) -> None:
    name = page.removeprefix("chapters/")
    if name == page or name not in PAGES:
        return
    make_data, scripts = PAGES[name]
    static = Path(app.outdir) / "_static"
    static.mkdir(exist_ok=True)
    # A script, not a JSON file: a page opened from disk may not fetch.
    text = json.dumps(make_data() | {"colors": bl.plot.COLORS}, separators=(",", ":"))
    (static / f"data-{name}.js").write_text(f"const EXPLORER = {text};", "utf-8")
    if "plotly.min" in scripts:
        shutil.copy(str(files("plotly") / "package_data" / "plotly.min.js"), static)
    for script in f"data-{name}", "explorer", *scripts:
        app.add_js_file(f"{script}.js", loading_method="defer")


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("html-page-context", add_scripts)
    return {"parallel_read_safe": True}
