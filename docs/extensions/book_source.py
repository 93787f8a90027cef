"""Sphinx extension: link the chapters to the API page, and each entry there to its source.

It also begins each example there with its imports, so that a copy of it runs.
"""

import re
import shutil
from typing import Any

from docutils import nodes
from sphinx.application import Sphinx
from sphinx.util.nodes import make_refnode


def list_calls(doctree: nodes.document) -> None:
    """End a chapter with the names that its code takes from the library."""
    code = "\n".join(block.astext() for block in doctree.findall(nodes.literal_block))
    used = re.findall(r"\bbl\.((?:plot\.|plain\.)?[A-Za-z]\w*)", code)
    names = sorted(set(used) - {"plot.COLORS"})
    if names:
        paragraph = nodes.paragraph("", "From the library, this chapter uses ", classes=["calls"])
        for name in names:
            paragraph += [nodes.literal("", name), nodes.Text("." if name == names[-1] else ", ")]
        next(doctree.findall(nodes.section)).append(paragraph)


def link_names(app: Sphinx, doctree: nodes.document, page: str) -> None:
    """Any public name in code type becomes a link to its entry."""
    if not page.startswith("chapters/"):
        return
    list_calls(doctree)
    entries = app.env.get_domain("py").objects
    for literal in list(doctree.findall(nodes.literal)):
        entry = entries.get(f"bondlib.{literal.astext().removeprefix('bl.')}")
        if entry and not isinstance(literal.parent, nodes.reference):
            link = make_refnode(app.builder, page, entry.docname, entry.node_id, literal.deepcopy())
            literal.replace_self(link)


def add_imports(
    app: Sphinx, kind: str, name: str, thing: Any, options: Any, lines: list[str]
) -> None:
    rows = [i for i, line in enumerate(lines) if line.lstrip().startswith((">>>", "..."))]
    if rows:
        code, indent = "\n".join(lines[i] for i in rows), lines[rows[0]].partition(">>>")[0]
        lines[rows[0] : rows[0]] = [
            f"{indent}>>> import {module} as {alias}"
            for alias, module in (("np", "numpy"), ("bl", "bondlib"))
            if re.search(rf"\b{alias}\.", code)
        ]


def forget_listings(app: Sphinx) -> None:
    """Even with ``--all``, Sphinx keeps an unchanged file's listing, without new anchors."""
    shutil.rmtree(app.outdir / "_modules", ignore_errors=True)


def setup(app: Sphinx) -> dict[str, bool]:
    app.setup_extension("sphinx.ext.viewcode")
    app.connect("builder-inited", forget_listings)
    app.connect("autodoc-process-docstring", add_imports)
    app.connect("doctree-resolved", link_names)
    return {"parallel_read_safe": True}
