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

LAWS = {"slip-slip": bl.Slip(), "catch-slip": bl.Catch(0.02, 20, 0.2, 0.2)}
FRACTIONS = np.arange(1, 10) / 10
STIFFNESS_RATIOS = np.geomspace(0.05, 20, 49)
REBINDING_RATIOS = np.geomspace(0.1, 100, 43)
CURVE_REBINDING_RATIOS = [1, 5, 25]
EXTENSIONS = np.geomspace(0.01, 200, 200)


def short(values: ArrayLike) -> Any:
    """Four decimals are more than the page shows, and keep the file small."""
    return np.round(values, 4).tolist()


def one_map(law: Any, method: Any, fraction: float) -> dict[str, Any]:
    result = bl.critical_force_map(
        STIFFNESS_RATIOS, REBINDING_RATIOS, fraction=fraction, law=law, method=method
    )
    return {
        "force": short(result.critical_force),
        "enhancement": short(result.enhancement),
        "optimum": short(result.optimal_stiffness_ratios),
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
        "rebinding": short(REBINDING_RATIOS),
        "extensions": short(EXTENSIONS),
        "colors": bl.plot.COLORS,
        "maps": {
            name: {m: [one_map(law, m, f) for f in FRACTIONS] for m in ("exact", "stepwise")}
            for name, law in LAWS.items()
        },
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
        for name in ("plotly.min.js", "explorer-data.js", "explorer.js"):
            app.add_js_file(name, loading_method="defer")


def setup(app: Sphinx) -> None:
    app.connect("html-page-context", add_scripts)
    app.connect("build-finished", write_scripts)
