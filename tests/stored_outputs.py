"""Execute the chapters and store their code and outputs in ``tests/outputs``, for nbval.

MyST files hold no outputs and nbval reads only notebooks, hence these copies.
Arguments name the chapters to refresh; the default is all of them.
"""

import os
import sys
from pathlib import Path

import jupytext
import nbformat
from nbclient import NotebookClient

ROOT = Path(__file__).parents[1]
OUTPUTS = ROOT / "tests" / "outputs"


def chapter_code():
    """The source of each code cell, by chapter."""
    code = {
        path.stem: [cell.source for cell in jupytext.read(path).cells if cell.cell_type == "code"]
        for path in sorted((ROOT / "chapters").glob("*.md"))
    }
    return {name: sources for name, sources in code.items() if sources}


def store(name, sources):
    cells = [nbformat.v4.new_code_cell(source, id=f"cell-{i}") for i, source in enumerate(sources)]
    notebook = nbformat.v4.new_notebook(cells=cells)
    NotebookClient(notebook, record_timing=False, coalesce_streams=True).execute(cwd=OUTPUTS)
    notebook.metadata = {"language_info": {"name": "python"}}
    for cell in notebook.cells:
        for output in cell.outputs:
            if "image/png" in output.get("data", {}):
                output.data["image/png"] = ""  # nbval does not compare images
    nbformat.write(notebook, OUTPUTS / f"{name}.ipynb")


if __name__ == "__main__":
    os.environ["BONDLIB_PROGRESS"] = "0"
    chapters = chapter_code()
    for chapter in sys.argv[1:] or chapters:
        print(chapter, flush=True)
        store(chapter, chapters[chapter])
    for stored in OUTPUTS.glob("*.ipynb"):
        if stored.stem not in chapters:
            stored.unlink()
