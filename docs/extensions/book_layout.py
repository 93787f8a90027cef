"""Sphinx extension: the layout of a chapter's page.

It folds solutions and checks, sets a cell's figures side by side as panels, and marks the labels
that give credit. The directive ``reuse`` shows a chapter's figure again on another page.
"""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import myst_nb.sphinx_
from docutils import nodes
from myst_nb.core.render import create_figure_context
from sphinx.application import Sphinx
from sphinx.util.docutils import SphinxDirective

#: A section whose heading matches is folded, on the page and in the notebook.
FOLDED = re.compile(r"Solution\b|Checks$")
#: A paragraph in italics that begins with these words is a label, with this CSS class.
CREDITS = {"From the paper": "paper", "Our own": "ours"}


class Reuse(SphinxDirective):
    """An empty figure, which gets the images of the named one once all chapters have run."""

    required_arguments = 1

    def run(self) -> list[nodes.Node]:
        return [nodes.figure(classes=["reused"], original=self.arguments[0])]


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


def images_of(app: Sphinx, label: str) -> list[nodes.image]:
    page, anchor, _ = app.env.get_domain("std").labels[label]
    (figure,) = (f for f in app.env.get_doctree(page).findall(nodes.figure) if anchor in f["ids"])
    return [image.deepcopy() for image in figure.findall(nodes.image)]


def arrange(app: Sphinx, doctree: nodes.document, page: str) -> None:
    for figure in doctree.findall(nodes.figure):
        if "original" in figure:
            figure.extend(images_of(app, figure["original"]))
        images = list(figure.findall(nodes.image))
        if len(images) > 1:
            figure["classes"].append("panels")
            for number, image in enumerate(images[1:], 2):
                image["alt"] = f"Panel {number} of the figure that the first panel describes."
    for words in doctree.findall(nodes.emphasis):
        for opening, style in CREDITS.items():
            if len(words.parent) == 1 and words.astext().startswith(opening):
                words.parent["classes"] += ["credit", style]
    for section in list(doctree.findall(nodes.section)):
        title = section[0].astext()
        if FOLDED.match(title):
            opening = f'<details class="folded"><summary>{title}</summary>'
            section[0] = nodes.raw("", opening, format="html")
            section.append(nodes.raw("", "</details>", format="html"))


def setup(app: Sphinx) -> dict[str, bool]:
    myst_nb.sphinx_.create_figure_context = one_figure_per_cell
    app.add_directive("reuse", Reuse)
    app.connect("doctree-resolved", arrange)
    return {"parallel_read_safe": True}
