"""The built book, opened from disk in a real browser with the network cut off."""

import inspect
import os
import re
import subprocess
import sys
from pathlib import Path
from urllib.parse import unquote, urlsplit
from urllib.request import url2pathname

import matplotlib.pyplot as plt
import nbformat
import numpy as np
import pytest
import rerun
from built import HTML, PHONE, ROOT, visit
from nbformat.v4 import new_code_cell
from playwright.sync_api import expect

import bondlib as bl

PAGES = re.findall(r"(?:root|file): (\S+)", (ROOT / "_toc.yml").read_text())
NOTEBOOKS = sorted(path.stem for path in (ROOT / "tests" / "outputs").glob("*.ipynb"))
STYLE = ROOT / "chapters" / "matplotlibrc"
MYST = r"\{[\w:]+\}`|```\{|\.md[)#]|\$\$ \("  # what Jupyter would show raw
TOO_WIDE = "a => a.filter(p => p.scrollWidth > p.clientWidth).map(p => p.textContent)"
BROKEN_WORDS = """spans => spans.flatMap(span => [...span.childNodes]).filter(node => {
    const range = document.createRange();
    range.selectNodeContents(node);
    return /^\\w+$/.test(node.textContent) && range.getClientRects().length > 1;
}).map(node => node.textContent)"""


@pytest.mark.parametrize("name", PAGES)
def test_page_is_whole(page, name):
    visit(page, name)
    page.add_style_tag(content="pre, code { display: none !important }")  # code may hold anything
    text = page.locator("article.bd-article").inner_text()
    assert not re.findall(r"\$|\\[a-zA-Z]{2,}|\{(?:eq|cite|numref)|\{\.\w", text)
    assert page.locator("mjx-merror, article .math:not(:has(mjx-container))").count() == 0
    for width, alt in page.locator("article img").evaluate_all(
        "a => a.map(i => [i.naturalWidth, i.alt])"
    ):
        assert width > 0
        assert len(alt.split()) > 5
        assert not re.search(r"\||[Pp]anel", alt)
    for href in set(page.locator("a[href]").evaluate_all("a => a.map(x => x.href)")):
        link = urlsplit(href)
        if link.scheme == "file":
            target = Path(url2pathname(link.path))
            assert target.is_file(), href
            assert not link.fragment or f'id="{unquote(link.fragment)}"' in target.read_text(
                "utf-8"
            ), href
    assert page.evaluate("'Plotly' in window") == (name == "chapters/explorer")
    # From disk, the button leads to the archive: a browser would show a notebook as raw JSON.
    buttons = page.locator(".btn-download-notebook-button[href$='notebooks.zip']")
    assert buttons.count() == (Path(name).name in NOTEBOOKS)


@pytest.mark.parametrize("name", PAGES)
def test_page_fits_a_phone(page, name):
    page.set_viewport_size(PHONE)
    visit(page, name)
    assert page.evaluate("document.documentElement.scrollWidth") <= PHONE["width"]
    page.locator("article details").evaluate_all("a => a.forEach(d => d.open = true)")
    assert page.locator(".cell_output pre").evaluate_all(TOO_WIDE) == []
    assert page.locator("article span.pre").evaluate_all(BROKEN_WORDS) == []


def test_contents_closes_on_a_phone_once_a_section_is_chosen(page):
    page.set_viewport_size(PHONE)
    visit(page, "chapters/model")
    page.locator("button.secondary-toggle:visible").click()
    page.locator("dialog[open]").get_by_role("link", name="Catch bonds").click()
    expect(page.locator("dialog[open]")).to_have_count(0)
    expect(page.locator("#catch-bonds h2")).to_be_in_viewport()


def test_the_menu_opens_on_a_phone(page):
    page.set_viewport_size(PHONE)
    visit(page, "chapters/model")
    link = page.locator("nav.bd-links").get_by_role("link", name="The bond fraction")
    expect(link).not_to_be_in_viewport()
    page.locator("button.primary-toggle:visible").click()
    link.click()
    expect(page.locator("article h1")).to_contain_text("The bond fraction")


@pytest.mark.parametrize(
    ("query", "target", "rank"),
    [
        ("malaria", "malaria.html#", 1),
        ("catch bond", "catch-slip.html#", 1),
        ("lifetime", "chapters/lifetime.html#", 3),
        ("critical force", "critical-force.html#", 1),
        ("nested dissection", "lifetime.html#from-the-ladder-to-the-lattice", 3),
        ("critical_force", "api.html#bondlib.critical_force", 1),
    ],
)
def test_search_puts_the_right_section_near_the_top(page, query, target, rank):
    page.goto((HTML / "search.html").as_uri() + f"?q={query}")
    expect(page.locator("#search-results")).to_contain_text("Search finished")
    hits = page.locator("#search-results li").all()[:rank]
    hit = next(hit for hit in hits if target in hit.locator("a").get_attribute("href"))
    if "_" not in query:
        expect(hit.locator("> span")).to_contain_text(query, ignore_case=True)


@pytest.mark.parametrize("name", NOTEBOOKS)
def test_panels_stand_abreast_and_code_fits_on_a_wide_screen(page, name):
    visit(page, f"chapters/{name}")
    page.locator("article details").evaluate_all("a => a.forEach(d => d.open = true)")
    for figure in page.locator("figure.panels").all():
        left, right = (image.bounding_box() for image in figure.locator("img").all()[:2])
        assert right["x"] >= left["x"] + left["width"]
    assert page.locator(".cell_input pre").evaluate_all(TOO_WIDE) == []


def test_a_solution_is_folded_until_asked_for(page):
    visit(page, "chapters/mean-field")
    solution = page.locator("details.folded", has=page.get_by_text(re.compile("^Solution"))).first
    expect(solution.locator("p").first).to_be_hidden()
    solution.locator("summary").first.press("Enter")
    expect(solution.locator("p").first).to_be_visible()


def test_every_api_entry_links_to_its_source(page):
    visit(page, "docs/api")
    entries = page.locator("dl.py:is(.class, .function) > dt")
    assert entries.count() == entries.locator(".viewcode-link").count() >= len(bl.__all__)
    page.locator("[id='bondlib.Cluster'] .viewcode-link").click()
    expect(page.locator("div#Cluster")).to_contain_text("class Cluster(")


def test_no_api_entry_describes_a_parameter_twice(page):
    visit(page, "docs/api")
    for entry in page.locator("dl.field-list").all():
        texts = [item.partition("\N{EN DASH}")[2] for item in entry.locator("li").all_inner_texts()]
        assert len(set(texts)) == len(texts), texts
    assert "0.6666" not in page.inner_text("article")


def test_the_book_shows_all_of_the_plain_file(page):
    visit(page, "docs/plain")
    shown = "".join(page.locator("article pre").all_inner_texts())
    source = re.sub(r"(?m)^# \d\. .*", "", inspect.getsource(bl.plain))  # the parts' titles
    assert shown.split() == source.split()
    assert inspect.getsource(bl.plain._gillespie) in prose(downloaded("simulation"))


def test_a_chapter_links_to_the_api(page):
    visit(page, "chapters/fraction")
    page.locator("p.calls").get_by_role("link", name="optimal_fractions").click()
    assert page.url.endswith("api.html#bondlib.optimal_fractions")


def test_the_short_route_shows_the_chapters_own_figures(page):
    sources = "images => images.map(image => image.src)"
    visit(page, "chapters/critical-force")
    original = page.locator("#fig-slip-maps img").evaluate_all(sources)
    visit(page, "docs/figures")
    sections = page.locator("section[id^='the-paper-s-fig-']")
    assert sections.count() == sections.filter(has=page.locator("img")).count() == 8
    assert sections.nth(2).locator("img").evaluate_all(sources) == original
    expect(sections.nth(2).locator("figcaption")).to_contain_text("(a) Critical force and (b)")
    assert page.locator("figure").count() == page.locator("figcaption").count()


def test_a_citation_leads_to_its_marked_entry(page):
    visit(page, "chapters/introduction")
    page.get_by_role("link", name="2019").click()
    entry = page.locator(".citation:target")
    expect(entry.locator(".label")).to_contain_text("Novikova and Storm 2019")
    expect(entry).not_to_have_css("background-color", "rgba(0, 0, 0, 0)")


def test_a_copied_example_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)  # an example may write a file
    plt.switch_backend("agg")
    visit(page, "docs/api")
    page.evaluate("document.oncopy = () => { window.copied = document.activeElement.value }")
    buttons = page.locator("dl.py button.copybtn").all()
    assert len(buttons) > 40
    for button in buttons:
        button.dispatch_event("click")
        exec(page.evaluate("copied"), {})
    plt.close("all")


def downloaded(name):
    return nbformat.read(HTML / "_sources" / "chapters" / f"{name}.ipynb", 4)


def prose(notebook):
    return "\n".join(cell.source for cell in notebook.cells if cell.cell_type == "markdown")


@pytest.mark.parametrize("name", NOTEBOOKS)
def test_a_downloaded_notebook_reads_like_its_page(page, name):
    visit(page, f"chapters/{name}")
    notebook = downloaded(name)
    text = " ".join(prose(notebook).split())
    assert not re.findall(rf"{MYST}|\.ipynb\)", text)
    for shown in page.locator("article .caption-number").all_text_contents():
        assert shown.strip() in text
    for number in page.locator("article .eqno").all_text_contents():
        assert f"\\tag{{{number.strip('()#')}}}" in text
    for reference in page.locator("article p a[href*='#equation-']").all_text_contents():
        assert reference in text
    folded = [cell for cell in notebook.cells if "jp-MarkdownHeadingCollapsed" in cell.metadata]
    assert len(folded) == page.locator("details.folded").count()
    expect(page.locator(".tag_parameters pre")).to_be_hidden()
    (parameters,) = (cell for cell in notebook.cells if "import bondlib" in cell.source)
    assert not parameters.metadata


def test_the_notebooks_of_make_lab_are_plain_and_link_to_each_other():
    folder = HTML.parent / "notebooks"
    text = "\n".join(prose(nbformat.read(path, 4)) for path in folder.glob("*.ipynb"))
    assert not re.findall(MYST, text)
    linked = set(re.findall(r"\]\(([\w-]+\.ipynb)\)", text))
    assert linked
    assert linked <= {path.name for path in folder.iterdir()}


@pytest.mark.parametrize("name", NOTEBOOKS)
def test_a_downloaded_notebook_passes_nbval_without_the_books_packages(name, tmp_path):
    notebook = downloaded(name)
    before = """import sys
sys.modules.update(dict.fromkeys(["myst_nb", "plotly", "pandas", "sphinx"]))"""
    after = f"""import matplotlib
style = matplotlib.rc_params_from_file({str(STYLE)!r}, use_default_template=False)
assert all(matplotlib.rcParams[key] == style[key] for key in style)"""
    notebook.cells = [new_code_cell(before), *notebook.cells, new_code_cell(after)]
    nbformat.write(notebook, tmp_path / "chapter.ipynb")
    command = [sys.executable, "-m", "pytest", "--nbval", "--nbval-current-env", "chapter.ipynb"]
    # At first a reader has compiled nothing, and the notice of that must not spoil the outputs.
    environment = os.environ | ({"NUMBA_CACHE_DIR": str(tmp_path)} if name == "index" else {})
    result = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout


def test_a_lone_notebook_says_where_the_library_is(monkeypatch):
    if os.environ.get("BOOK_ADDRESS"):
        pytest.skip("a book with an address installs the library instead")
    monkeypatch.setattr("importlib.util.find_spec", lambda name: None)
    with pytest.raises(ModuleNotFoundError, match=r"front page .* bondlib-notebooks\.zip"):
        exec(downloaded("model").cells[0].source, {})


@pytest.mark.parametrize(
    ("name", "values", "then", "now"),
    [
        (
            "critical-force",
            "MISMATCH = 1.2; POINTS = 41",
            "the others hold on until",
            "the others follow at once",
        ),
        (
            "malaria",
            "ICAM_STIFFNESS = 0.1",
            "The ICAM-1 bonds reach their limit first",
            "The CD36 bonds reach their limit first",
        ),
        (
            "mean-field",
            "STIFFNESS_RATIO = 1",
            "One population is past its peak",
            "the humps nearly coincide",
        ),
        (
            "your-data",
            "PATH = 'mine.csv'",
            "The true critical force",
            "read 300 rows",
        ),
    ],
)
def test_a_rerun_rewrites_the_conclusion(name, values, then, now, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    force = np.repeat([5.0, 20, 40], 100)
    time = np.random.default_rng(1).exponential(1 / bl.Slip(1, 20)(force))
    np.savetxt("mine.csv", np.transpose([force, time]), header="force dwell")

    notebook = downloaded(name)
    code = [cell for cell in notebook.cells if cell.cell_type == "code"]
    stored = [out.get("data", {}).get("text/markdown", "") for c in code for out in c.outputs]
    assert then in " ".join(" ".join(stored).split())
    first = next(i for i, cell in enumerate(code) if "import bondlib" in cell.source)
    page = rerun.run([cell.source for cell in code[first:]], values)
    text = " ".join(f"{page.text} {prose(notebook)}".split())
    assert now in text
    assert then not in text
