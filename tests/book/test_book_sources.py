"""The chapters, their stored outputs, the README and the API page stay in step with the code."""

import re
import subprocess
import sys

import nbformat
import pytest
from rerun import code_cells
from stored_outputs import OUTPUTS, ROOT, chapter_code

import bondlib as bl

CHAPTERS = chapter_code()
CODE_WIDTH = 79  # columns that docs/static/book.css fits on the page


@pytest.mark.parametrize("name", sorted({*CHAPTERS, *(p.stem for p in OUTPUTS.glob("*.ipynb"))}))
def test_stored_outputs_belong_to_the_chapter_as_it_is(name):
    cells = nbformat.read(OUTPUTS / f"{name}.ipynb", 4).cells
    assert [cell.source for cell in cells] == CHAPTERS[name], "run `make outputs`"
    assert all(cell.execution_count for cell in cells)


def test_nbval_fails_a_library_that_is_one_percent_off(tmp_path):
    notebook = nbformat.read(OUTPUTS / "explorer.ipynb", 4)
    notebook.cells[
        0
    ].source += (
        "\ntrue = bl.critical_force\nbl.critical_force = lambda *a, **k: 1.01 * true(*a, **k)"
    )
    nbformat.write(notebook, tmp_path / "off.ipynb")
    command = [sys.executable, "-m", "pytest", "--nbval", "--nbval-current-env", "off.ipynb"]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert "Cell outputs differ" in result.stdout
    assert "1 failed, 1 passed" in result.stdout


def test_chapters_name_tests_that_exist():
    text = "".join(path.read_text("utf-8") for path in (ROOT / "chapters").glob("*.md"))
    code = "".join(path.read_text("utf-8") for path in (ROOT / "tests").rglob("test_*.py"))
    named = set(re.findall(r"`(test_\w+)`", text))
    assert named
    assert named - set(re.findall(r"def (test_\w+)\(", code)) == set()


@pytest.mark.parametrize("name", CHAPTERS)
def test_code_fits_the_page(name):
    shown = [
        cell for cell in code_cells(name) if "remove-cell" not in cell.metadata.get("tags", [])
    ]
    lines = [line for cell in shown for line in cell.source.splitlines()]
    assert [line for line in lines if len(line) > CODE_WIDTH] == []


def test_every_chapter_is_in_the_book():
    listed = re.findall(r"chapters/(\S+)", (ROOT / "_toc.yml").read_text("utf-8"))
    assert sorted(listed) == sorted(path.stem for path in (ROOT / "chapters").glob("*.md"))


def test_the_api_page_lists_every_public_name():
    page = (ROOT / "docs" / "api.md").read_text("utf-8")
    assert set(re.findall(r"auto\w+:: (?:bondlib\.)?(\w+)", page)) == set(bl.__all__)


def test_the_readme_example_prints_what_it_says(capsys):
    readme = (ROOT / "README.md").read_text("utf-8")
    code, output = re.search(r"(?s)```python\n(.*?)```\s+```text\n(.*?)```", readme).groups()
    exec(code, {})
    assert capsys.readouterr().out == output
