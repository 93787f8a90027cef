"""Sphinx extension: write each chapter as a notebook that needs only bondlib.

Jupyter knows plain Markdown, not MyST. So every role is replaced by the text that it has on the
page. What the page folds is folded, except the parameters. ``_build/notebooks`` gets the whole set,
in which chapters link to each other. A page's download is the same notebook without those links.
"""

import inspect
import re
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import myst_nb.core.render
import nbformat
from book_download import install_cell
from book_layout import FOLDED
from docutils import nodes
from nbformat import NotebookNode
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook
from sphinx.addnodes import pending_xref
from sphinx.application import Sphinx

from bondlib import plain

NOTE = (
    "*A chapter of the bondlib book. Change the parameters in capitals and run all cells: "
    "figures and computed results follow. The captions and the prose describe the book's values. "
    "Click a folded cell or heading to open it.*"
)
KERNEL = {"display_name": "Python 3", "language": "python", "name": "python3"}
HIDDEN = {"jupyter": {"source_hidden": True}}
ROLE = re.compile(r"\{([\w:]+)\}`(?:[^`<]*<)?([^`>]+)>?`")
DIRECTIVE = re.compile(r"(?ms)^(`{3,})\{([\w-]+)\} *(.*?)\n((?::[\w-]+:.*?\n)*)(.*?)^\1$")
CHAPTER_LINK = re.compile(r"\[([^\]]+)\]\(([\w-]+)\.(?:md|ipynb)[\w#-]*\)")


class Page:
    """What the built page shows for each role, label and citation of one chapter."""

    def __init__(self, app: Sphinx, name: str) -> None:
        self.executed = Path(app.outdir).parent / "jupyter_execute" / f"{name}.ipynb"
        self.source = Path(app.env.doc2path(name))
        self.numbers = {
            label: ".".join(map(str, number))
            for kind in app.env.toc_fignumbers.get(name, {}).values()
            for label, number in kind.items()
        }
        self.roles = self._references(app, name)
        cited = {
            key.strip() for role, keys in self.roles if "cite" in role for key in keys.split(",")
        }
        self.works = [
            citation.formatted_entry.text.render_as("text")
            for citation in app.env.get_domain("cite").citations
            if citation.key in cited
        ]

    @staticmethod
    def _references(app: Sphinx, name: str) -> dict[tuple[str, str], str]:
        doctree, holders = app.env.get_doctree(name), {}
        for reference in list(doctree.findall(pending_xref)):
            role = ("cite:" if reference.get("refdomain") == "cite" else "") + reference["reftype"]
            holder = holders[role, reference["reftarget"]] = nodes.inline()
            reference.parent.replace(reference, holder)
            holder.append(reference)
        app.env.resolve_references(doctree, name, app.builder)
        return {key: holder.astext() for key, holder in holders.items()}

    def cells(self) -> list[NotebookNode]:
        if self.executed.exists():
            return nbformat.read(self.executed, 4).cells
        return [new_markdown_cell(re.sub(r"(?s)\A---.*?---", "", self.source.read_text("utf-8")))]

    def caption(self, label: str | None, text: str) -> str:
        number = f"Fig. {self.numbers[label]}" if label in self.numbers else "Figure."
        return f"**{number}** {text.strip()}"

    def directive(self, match: re.Match[str]) -> str:
        _, kind, argument, options, body = match.groups()
        if kind == "raw":
            return "*(The controls work in the HTML book.)*"
        if kind == "literalinclude":  # a function of the plain file, which :pyobject: names
            return f"```python\n{inspect.getsource(getattr(plain, options.split()[1]))}```"
        quote = f"**{argument or kind.capitalize()}**\n\n{body.strip()}"  # a note, or its like
        return textwrap.indent(quote, "> ", lambda line: True)

    def markdown(self, text: str) -> str:
        text = DIRECTIVE.sub(self.directive, text)
        text = ROLE.sub(lambda role: self.roles.get(role.groups()[:2], f"`{role[2]}`"), text)
        text = re.sub(
            r"\$\$ \(([\w-]+)\)",
            lambda label: f"\\tag{{{self.numbers[f'equation-{label[1]}']}}}\n$$",
            text,
        )
        text = CHAPTER_LINK.sub(r"[\1](\2.ipynb)", text)
        text = re.sub(r"\[([^\]]+)\]\((?:\.\./|#)[^)]*\)", r"\1", text)  # only the book has these
        text = re.sub(r"<a href=\"\.\./[^>]*>(.*?)</a>", r"\1", text)
        return re.sub(r"(?m)^(?:\([\w-]+\)=|\{[.#].*\})\n", "", text)  # targets and attributes


def style_cell(folder: Path) -> NotebookNode:
    lines = (folder / "matplotlibrc").read_text("utf-8").splitlines()
    pairs = (line.split(": ", 1) for line in lines if line and not line.startswith("#"))
    settings = "".join(f"    {key!r}: {value!r},\n" for key, value in pairs)
    source = (
        "# The book's plot style\nimport matplotlib.pyplot as plt\n\n"
        f"plt.rcParams.update({{\n{settings}}})"
    )
    return new_code_cell(source, metadata=HIDDEN)


def prose_cells(page: Page, text: str) -> Iterator[NotebookNode]:
    """Each heading gets a cell of its own, since Jupyter folds the cells that follow one."""
    for part in filter(str.strip, re.split(r"(?m)^(##+ .*)", page.markdown(text))):
        folded = part.startswith("##") and FOLDED.match(part.lstrip("# "))
        metadata = {"jp-MarkdownHeadingCollapsed": True} if folded else {}
        yield new_markdown_cell(part.strip(), metadata=metadata)


def join_streams(outputs: list[NotebookNode]) -> list[NotebookNode]:
    """MyST-NB's own version ends a line wherever the kernel flushed, which a rerun would not."""
    joined, streams = [], {}
    for output in outputs:
        if output.output_type != "stream":
            joined.append(output)
        elif output.name in streams:
            streams[output.name].text += output.text
        else:
            streams[output.name] = output
            joined.append(output)
    outputs[:] = joined  # in place, since the download is made from the same cell
    return outputs


def code_cells(page: Page, cell: NotebookNode) -> Iterator[NotebookNode]:
    """The cell, and its figure's caption."""
    tags = set(cell.metadata.get("tags", []))
    folded = tags & {"hide-input", "remove-input"} and "parameters" not in tags
    metadata = HIDDEN if folded else {}
    yield new_code_cell(cell.source, outputs=cell.outputs, metadata=metadata)
    if figure := cell.metadata.get("mystnb", {}).get("figure"):
        yield new_markdown_cell(page.markdown(page.caption(figure.get("name"), figure["caption"])))


def notebook(page: Page) -> NotebookNode:
    cells: list[NotebookNode] = []
    for cell in page.cells():
        is_code = cell.cell_type == "code"
        cells += code_cells(page, cell) if is_code else prose_cells(page, cell.source)
    if page.executed.exists():
        first = next(i for i, cell in enumerate(cells) if cell.cell_type == "code")
        cells[first:first] = [new_markdown_cell(NOTE), style_cell(page.source.parent)]
    if page.works:
        cells.append(new_markdown_cell("\n- ".join(["## References\n", *page.works])))
    return new_notebook(cells=cells, metadata={"kernelspec": KERNEL})


def save(chapter: NotebookNode, path: Path) -> None:
    """Number the cells as one run would. Tools such as nbval take any other for never run."""
    for count, cell in enumerate((c for c in chapter.cells if c.cell_type == "code"), 1):
        for counted in cell, *cell.outputs:
            if "execution_count" in counted:
                counted.execution_count = count
    path.parent.mkdir(parents=True, exist_ok=True)
    nbformat.write(chapter, path)


def offer_notebook(app: Sphinx, name: str, template: str, context: Any, doctree: Any) -> None:
    if not name.startswith("chapters/") or name == "chapters/bibliography":
        return
    page = Page(app, name)
    chapter = notebook(page)
    save(chapter, Path(app.outdir).parent / "notebooks" / page.executed.name)
    if page.executed.exists():
        for cell in chapter.cells:
            if cell.cell_type == "markdown":
                cell.source = CHAPTER_LINK.sub(r"\1", cell.source)
        chapter.cells.insert(0, install_cell(app.config.book_address))
        save(chapter, Path(app.outdir) / "_sources" / f"{name}.ipynb")
        context["ipynb_source"] = f"{name}.ipynb"


def setup(app: Sphinx) -> dict[str, bool]:
    myst_nb.core.render.coalesce_streams = join_streams
    app.setup_extension("book_download")
    app.connect("html-page-context", offer_notebook, priority=400)  # before the theme's buttons
    return {"parallel_read_safe": True}
