"""Sphinx extension: offer each executed chapter as a notebook that needs only bondlib.

The cell that hands numbers to the prose needs MyST-NB, so it is dropped and its numbers are
written in. Roles and links that only the book can resolve become plain text.
"""

import json
import os
import re
from pathlib import Path
from typing import Any

import nbformat
from sphinx.application import Sphinx

NOTE = (
    "*A chapter of the bondlib book. Change the parameters in capitals and run all cells. "
    "The text and captions describe the original parameters.*"
)


def plain_markdown(text: str, numbers: dict[str, str]) -> str:
    text = re.sub(r"\{glue:text\}`(\w+)`", lambda match: numbers[match[1]], text)
    for pattern, replacement in (
        (r"(?s)```\{raw\} html.*?```", "*(The controls work in the HTML book.)*"),
        (r"\n\$\$ \(([\w-]+)\)", r"\n\\tag{\1}\n$$"),
        (r"\{eq\}`([\w-]+)`", r"(\1)"),
        (r"\{cite:t\}`(\D+)(\d{4})\w*`", r"\1 (\2)"),
        (r"\{cite:p\}`(\D+)(\d{4})\w*`", r"(\1 \2)"),
        (r"\[([^\]]+)\]\([\w./-]+\.md[\w#-]*\)", r"\1"),
        (r"\{\.checked\}\n", ""),
    ):
        text = re.sub(pattern, replacement, text)
    return text


def standalone(path: Path) -> Any:
    executed, glued = nbformat.read(path, 4), path.with_suffix(".glue.json")
    outputs = json.loads(glued.read_text("utf-8")) if glued.exists() else {}
    numbers = {name: output["data"]["text/plain"].strip("'") for name, output in outputs.items()}
    new = nbformat.v4
    cells = [new.new_markdown_cell(NOTE)]
    for cell in executed.cells:
        if cell.cell_type == "markdown":
            cells.append(new.new_markdown_cell(plain_markdown(cell.source, numbers)))
        elif "remove-cell" not in cell.metadata.get("tags", []):
            # MyST-NB has appended all printed text to the first stream, but left the others.
            repeats = [out for out in cell.outputs if out.output_type == "stream"][1:]
            kept = [out for out in cell.outputs if not any(out is other for other in repeats)]
            cells.append(new.new_code_cell(cell.source, outputs=kept))
            if figure := cell.metadata.get("mystnb", {}).get("figure"):
                cells.append(new.new_markdown_cell(f"**Figure.** {figure['caption']}"))
    return new.new_notebook(cells=cells, metadata={"kernelspec": executed.metadata.kernelspec})


def offer_notebook(app: Sphinx, page: str, template: str, context: Any, doctree: Any) -> None:
    executed = Path(app.outdir).parent / "jupyter_execute" / f"{page}.ipynb"
    if executed.exists():
        target = Path(app.outdir) / "_sources" / f"{page}.ipynb"
        target.parent.mkdir(parents=True, exist_ok=True)
        nbformat.write(standalone(executed), target)
        context["ipynb_source"] = f"{page}.ipynb"


def setup(app: Sphinx) -> None:
    os.environ["BONDLIB_PROGRESS"] = "0"  # the chapters' kernels inherit this
    app.connect("html-page-context", offer_notebook, priority=400)  # before the theme's buttons
