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
from sphinx.transforms.post_transforms import SphinxPostTransform
from sphinx.util.docutils import SphinxDirective

#: A section whose heading matches is folded, on the page and in the notebook.
FOLDED = re.compile(r"Solution\b|Checks$|Where we agree$")
#: A paragraph in italics that begins with these words is a label, with this CSS class.
CREDITS = {"From the paper": "paper", "Our own": "ours"}


class Reuse(SphinxDirective):
    """An empty figure, which gets the content of the named one once all chapters have run."""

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


def credit(node: nodes.Element) -> str | None:
    """The CSS class of a label, or None for any other node."""
    if len(node) != 1 or not isinstance(node[0], nodes.emphasis):
        return None
    return next(
        (style for words, style in CREDITS.items() if node.astext().startswith(words)), None
    )


def unnumbered(caption: nodes.caption) -> nodes.legend:
    """The same text, as a legend, to which Sphinx adds no number."""
    return nodes.legend("", nodes.paragraph("", "", *caption.deepcopy().children))


class FillReused(SphinxPostTransform):
    default_priority = 5  # before the references in a caption are resolved

    def run(self, **options: Any) -> None:
        for copy in self.document.findall(
            lambda n: isinstance(n, nodes.figure) and "original" in n
        ):
            page, anchor, _ = self.env.get_domain("std").labels[copy["original"]]
            figures = self.env.get_doctree(page).findall(nodes.figure)
            (figure,) = (figure for figure in figures if anchor in figure["ids"])
            copy.extend(image.deepcopy() for image in figure.findall(nodes.image))
            copy.append(unnumbered(figure.next_node(nodes.caption)))


def arrange(app: Sphinx, doctree: nodes.document, page: str) -> None:
    for figure in doctree.findall(nodes.figure):
        images = list(figure.findall(nodes.image))
        if len(images) > 1:
            figure["classes"].append("panels")
            texts = images[0]["alt"].split("|")
            if len(texts) != len(images):
                raise ValueError(f"{page}: {figure['ids']} needs one alt text for each panel")
            for image, text in zip(images, texts, strict=True):
                image["alt"] = text.strip()
    if page == app.config.root_doc:  # its "Fig. 1" would be taken for the paper's
        for caption in list(doctree.findall(nodes.caption)):
            caption.replace_self(unnumbered(caption))
    for paragraph in doctree.findall(nodes.paragraph):
        if style := credit(paragraph):
            paragraph["classes"] += ["credit", style]
    for section in list(doctree.findall(nodes.section)):
        title = section[0].astext()
        if FOLDED.match(title):
            opening = f'<details class="folded"><summary>{title}</summary>'
            section[0] = nodes.raw("", opening, format="html")
            section.append(nodes.raw("", "</details>", format="html"))


def setup(app: Sphinx) -> dict[str, bool]:
    myst_nb.sphinx_.create_figure_context = one_figure_per_cell
    app.add_directive("reuse", Reuse)
    app.add_post_transform(FillReused)
    app.connect("doctree-resolved", arrange)
    return {"parallel_read_safe": True}
