"""The chapters, their stored outputs, the README and the API page stay in step with the code."""

import re

import nbformat
import pytest
from rerun import code_cells
from stored_outputs import OUTPUTS, ROOT, chapter_code

import bondlib as bl

CHAPTERS = chapter_code()
NARRATIVE = [
    p for p in sorted(ROOT.glob("chapters/*.md")) if p.stem not in ("bibliography", "notation")
]
CODE_WIDTH = 79  # columns that docs/static/book.css fits on the page


@pytest.mark.parametrize("name", sorted({*CHAPTERS, *(p.stem for p in OUTPUTS.glob("*.ipynb"))}))
def test_stored_outputs_belong_to_the_chapter_as_it_is(name):
    cells = nbformat.read(OUTPUTS / f"{name}.ipynb", 4).cells
    assert [cell.source for cell in cells] == CHAPTERS[name], "run `make outputs`"
    assert all(cell.execution_count for cell in cells)


def test_chapters_name_tests_that_exist():
    text = "".join(path.read_text("utf-8") for path in (ROOT / "chapters").glob("*.md"))
    code = "".join(path.read_text("utf-8") for path in (ROOT / "tests").rglob("test_*.py"))
    named = set(re.findall(r"`(test_\w+)`", text))
    assert named
    assert named - set(re.findall(r"def (test_\w+)\(", code)) == set()


def cells_without(name, *tags):
    return [cell for cell in code_cells(name) if not set(tags) & set(cell.metadata.get("tags", []))]


@pytest.mark.parametrize("path", NARRATIVE, ids=lambda path: path.stem)
def test_a_chapter_says_whose_results_follow(path):
    title, *sections = re.split(r"(?m)^## ", path.read_text("utf-8"))
    labelled = re.compile(r".*\n\n\*(From the paper|Our own)")
    opening = title[re.search(r"(?m)^# [A-Z]", title).start() :]
    if path.stem not in ("index", "introduction") and not labelled.match(opening):
        for section in sections:
            assert labelled.match(section) or section.startswith(("Exercise", "Checks")), section


@pytest.mark.parametrize("name", CHAPTERS)
def test_code_fits_the_page(name):
    lines = [
        line for cell in cells_without(name, "remove-input") for line in cell.source.splitlines()
    ]
    assert [line for line in lines if len(line) > CODE_WIDTH] == []


def test_every_chapter_is_in_the_book():
    listed = re.findall(r"chapters/(\S+)", (ROOT / "_toc.yml").read_text("utf-8"))
    assert sorted(listed) == sorted(path.stem for path in (ROOT / "chapters").glob("*.md"))


def test_the_api_page_lists_every_public_name():
    page = (ROOT / "docs" / "api.md").read_text("utf-8")
    assert set(re.findall(r"auto\w+:: (?:bondlib\.)?(\w+)", page)) == set(bl.__all__)


@pytest.mark.parametrize(("page", "count"), [("README.md", 2), ("docs/api.md", 1)])
def test_the_examples_of_a_page_print_what_it_says(page, count, capsys, monkeypatch, tmp_path):
    text = (ROOT / page).read_text("utf-8")
    examples = re.findall(r"(?s)```python\n(.*?)```\s+```text\n(.*?)```", text)
    assert len(examples) == text.count("```python") == count
    monkeypatch.chdir(tmp_path)
    for code, output in examples:
        exec(code, {})
        assert capsys.readouterr().out == output
