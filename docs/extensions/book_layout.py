"""Sphinx extension: fold solutions and checks, and set a cell's figures side by side as panels."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import myst_nb.sphinx_
from docutils import nodes
from myst_nb.core.render import create_figure_context
from sphinx.application import Sphinx

#: A section whose heading matches is folded, on the page and in the notebook.
FOLDED = re.compile(r"Solution\b|Checks$")


@contextmanager
def one_figure_per_cell(renderer: Any, options: Any, line: int) -> Iterator[None]:
    """MyST-NB would give each output of a cell its own copy of the caption, name and number."""
    figure = next(renderer.current_node.findall(nodes.figure), None)
    if figure is None:
        with create_figure_context(renderer, options, line):
            yield
    else:
        caption = figure.pop()
        with renderer.current_node_context(figure):
            yield
        figure.append(caption)


def arrange(app: Sphinx, doctree: nodes.document, page: str) -> None:
    for figure in doctree.findall(nodes.figure):
        images = list(figure.findall(nodes.image))
        if len(images) > 1:
            figure["classes"].append("panels")
            for number, image in enumerate(images[1:], 2):
                image["alt"] = f"Panel {number} of the figure that the first panel describes."
    for section in list(doctree.findall(nodes.section)):
        title = section[0].astext()
        if FOLDED.match(title):
            opening = f'<details class="folded"><summary>{title}</summary>'
            section[0] = nodes.raw("", opening, format="html")
            section.append(nodes.raw("", "</details>", format="html"))


def setup(app: Sphinx) -> dict[str, bool]:
    myst_nb.sphinx_.create_figure_context = one_figure_per_cell
    app.connect("doctree-resolved", arrange)
    return {"parallel_read_safe": True}
