"""Run a chapter in this process with other parameters, and list what would spoil its page.

A chapter's first cell gives the other values in its metadata, one set of assignments a line::

    rerun:
      - SITES = 50; FRACTION = 0.5
"""

import ast
import contextlib
import io
import re
import tempfile
import warnings
from dataclasses import dataclass, field
from pathlib import Path
from unittest import mock

import jupytext
import matplotlib.pyplot as plt
import numpy as np
from matplotlib.collections import LineCollection, PathCollection, PolyCollection, QuadMesh
from matplotlib.contour import ContourSet

CHAPTERS = Path(__file__).parents[1] / "chapters"
EMPTY_RESULT = re.compile(r"\b(?:nan|inf)\b|\[\s*\]|\d{13,}", re.IGNORECASE)
OVERHANG = 0.02  # share of an axis by which data may pass its end: a marker's width


@dataclass
class Page:
    """What a run shows: text (printed or displayed), and figures."""

    text: str = ""
    figures: list = field(default_factory=list)


def code_cells(name):
    cells = jupytext.read(CHAPTERS / f"{name}.md").cells
    return [cell for cell in cells if cell.cell_type == "code"]


def other_values(name):
    cells = code_cells(name)
    return cells[0].metadata.get("rerun", []) if cells else []


def overridden(source, assignments):
    """The first cell, with each new value set right after the old, so that derived ones follow."""
    new = {statement.targets[0].id: statement for statement in ast.parse(assignments).body}
    body = []
    for statement in ast.parse(source).body:
        body.append(statement)
        for node in ast.walk(statement):
            if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store) and node.id in new:
                body.append(new.pop(node.id))
    if new:
        raise ValueError(f"the first cell does not set {', '.join(new)}")
    return ast.unparse(ast.Module(body, []))


def run(sources, assignments=""):
    """Execute cells as a notebook would, with warnings as errors."""
    page, printed, namespace = Page(), io.StringIO(), {"__name__": "__main__"}

    def display(*values):
        for value in values:
            print(getattr(value, "data", value) if hasattr(value, "_repr_markdown_") else value)

    def show():
        page.figures += [plt.figure(number) for number in plt.get_fignums()]
        plt.close("all")

    def clean_up():
        for value in namespace.values():
            if isinstance(value, tempfile.TemporaryDirectory):  # a kernel keeps it until it ends
                value.cleanup()

    plt.switch_backend("agg")
    plt.close("all")
    with (
        contextlib.ExitStack() as stack,
        plt.rc_context(fname=CHAPTERS / "matplotlibrc"),
        mock.patch("matplotlib.pyplot.show", show),
        mock.patch("IPython.display.display", display),
        contextlib.redirect_stdout(printed),
        warnings.catch_warnings(action="error"),
    ):
        stack.callback(clean_up)
        for number, source in enumerate([overridden(sources[0], assignments), *sources[1:]], 1):
            body, where = ast.parse(source).body, f"<cell {number}>"
            last = body.pop() if body and isinstance(body[-1], ast.Expr) else None
            exec(compile(ast.Module(body, []), where, "exec"), namespace)
            if last:
                value = eval(compile(ast.Expression(last.value), where, "eval"), namespace)
                if value is not None:
                    display(value)
            show()
        for figure in page.figures:
            figure.draw_without_rendering()  # settles the limits, and fails on bad labels
    page.text = printed.getvalue()
    return page


def plotted(ax):
    """Each artist that shows data, with its points in pixels."""
    for line in ax.lines:
        yield line, line.get_transform().transform(line.get_xydata())
    for patch in ax.patches:
        if patch.get_data_transform() is ax.transData:
            path = patch.get_path().cleaned(transform=patch.get_patch_transform())
            yield patch, ax.transData.transform(path.vertices[path.codes % path.CLOSEPOLY > 0])
    for group in ax.collections:
        if isinstance(group, PathCollection):
            points = np.ma.filled(group.get_offsets(), np.nan)
            yield group, group.get_offset_transform().transform(points)
        elif isinstance(group, LineCollection | PolyCollection) and group.get_paths():
            points = np.concatenate([path.vertices for path in group.get_paths()])
            yield group, group.get_transform().transform(points)


def axes_faults(ax):
    maps = [*ax.images, *(c for c in ax.collections if isinstance(c, QuadMesh | ContourSet))]
    shows_data = any(np.ma.masked_invalid(m.get_array()).count() for m in maps)
    for artist, pixels in plotted(ax):
        points = ax.transAxes.inverted().transform(pixels[np.isfinite(pixels).all(axis=1)])
        beyond = np.abs(points - 0.5) > 0.5 + OVERHANG
        if artist in ax.patches or isinstance(artist, PolyCollection):
            beyond[:, 1] &= points[:, 1] > 0  # bars and fills stand on a base that may be cut off
        outside = beyond.any(axis=1)
        guide = artist.get_gid() == "guide"
        if outside.any() and (outside.all() or not (maps or guide)):
            yield f"{outside.sum()} of {outside.size} points of {artist} lie outside the axes"
        # A line right across the axes, as from axhline, is a mark and not data.
        mark = artist in ax.lines and artist.get_transform() is not ax.transData
        shows_data |= points.size > 0 and not (guide or mark)
    if not shows_data:
        yield "the axes are empty"


def faults(page):
    found = [
        f"empty result: {line}" for line in page.text.splitlines() if EMPTY_RESULT.search(line)
    ]
    for number, figure in enumerate(page.figures, 1):
        for ax in figure.axes:
            if ax.axison and ax.get_label() != "<colorbar>":  # not a drawing, nor a colour bar
                place = f"figure {number} ({ax.get_ylabel()} against {ax.get_xlabel()})"
                found += [f"{place}: {fault}" for fault in axes_faults(ax)]
    return found
