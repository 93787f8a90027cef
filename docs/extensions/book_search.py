"""Sphinx extension: give the search page the prose of every section, for ``search.js``.

Sphinx's index knows only whether a page has a word, so most hits tie. And its summaries need to
fetch the page, which a book opened from disk may not do.
"""

import json
from pathlib import Path
from typing import Any

from book_layout import credit
from docutils import nodes
from sphinx.application import Sphinx

#: By page, the anchor, heading and prose of each section. The first heading is the page's title.
SECTIONS: dict[str, list[tuple[str, str, str]]] = {}


def words(node: nodes.Node) -> str:
    """The text, with dots for mathematics, which would show as TeX."""
    if isinstance(node, nodes.math | nodes.math_block):
        return "\N{HORIZONTAL ELLIPSIS}"
    return node.astext() if isinstance(node, nodes.Text) else "".join(map(words, node.children))


def own_prose(node: nodes.Element) -> list[str]:
    """The paragraphs and the items of lists, without subsections, tables or API entries."""
    found = []
    for child in node.children:
        if isinstance(child, nodes.paragraph | nodes.math_block) and not credit(child):
            found.append(words(child))
        elif isinstance(child, nodes.Sequential | nodes.list_item):
            found += own_prose(child)
    return found


def collect(app: Sphinx, doctree: nodes.document, page: str) -> None:
    SECTIONS[page] = [
        (section["ids"][0], words(section[0]), " ".join(" ".join(own_prose(section)).split()))
        for section in doctree.findall(nodes.section)
    ]


def add_scripts(app: Sphinx, page: str, template: str, context: Any, doctree: Any) -> None:
    if page == "search":  # it is written after all the pages
        static = Path(app.outdir) / "_static"
        static.mkdir(exist_ok=True)
        (static / "data-search.js").write_text(f"const SECTIONS = {json.dumps(SECTIONS)};", "utf-8")
        for script in "data-search.js", "search.js":
            app.add_js_file(script, loading_method="defer")


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("doctree-resolved", collect, priority=400)  # before headings are folded away
    app.connect("html-page-context", add_scripts)
    return {"parallel_read_safe": True}
