"""The built book, opened from disk in a real browser with the network cut off."""

import re
import shutil
import subprocess
import sys
from pathlib import Path
from urllib.parse import unquote, urlsplit
from urllib.request import url2pathname

import nbformat
import numpy as np
import pytest
from playwright.sync_api import expect, sync_playwright

import bondlib as bl

ROOT = Path(__file__).parents[2]
HTML = ROOT / "_build" / "html"
PAGES = re.findall(r"(?:root|file): (\S+)", (ROOT / "_toc.yml").read_text())
NOTEBOOKS = sorted(path.stem for path in (ROOT / "tests" / "outputs").glob("*.ipynb"))
CATCH = bl.Catch(0.02, 20, 0.2, 0.2)
PHONE = {"width": 375, "height": 700}


@pytest.fixture(scope="module")
def browser():
    assert (HTML / "index.html").exists(), "run `make book` first"
    assert shutil.which("chromium"), "put chromium on PATH"
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=shutil.which("chromium"))


@pytest.fixture
def page(browser):
    """A page that fails the test on an outside request, a missing file or a script error."""
    context, faults = browser.new_context(offline=True), []
    page = context.new_page()
    local = ("file:", "data:", "blob:")
    page.on("request", lambda r: r.url.startswith(local) or faults.append(f"outside: {r.url}"))
    page.on("requestfailed", lambda r: faults.append(f"failed: {r.url}"))
    page.on("pageerror", lambda error: faults.append(f"script: {error}"))
    yield page
    context.close()
    assert faults == []


def visit(page, name):
    page.goto((HTML / f"{name}.html").as_uri())
    page.evaluate("window.MathJax?.startup?.promise")


@pytest.mark.parametrize("name", PAGES)
def test_page_is_whole(page, name):
    visit(page, name)
    page.add_style_tag(content="pre, code { display: none !important }")  # code may hold anything
    text = page.locator("article.bd-article").inner_text()
    assert not re.findall(r"\$|\\[a-zA-Z]{2,}|\{(?:glue|eq|cite|numref|\.checked)", text)
    assert page.locator("mjx-merror, article .math:not(:has(mjx-container))").count() == 0
    for width, alt in page.locator("article img").evaluate_all(
        "a => a.map(i => [i.naturalWidth, i.alt])"
    ):
        assert width > 0
        assert len(alt.split()) > 5
    for href in set(page.locator("a[href]").evaluate_all("a => a.map(x => x.href)")):
        link = urlsplit(href)
        if link.scheme == "file":
            target = Path(url2pathname(link.path))
            assert target.is_file(), href
            assert not link.fragment or f'id="{unquote(link.fragment)}"' in target.read_text(
                "utf-8"
            ), href
    assert page.evaluate("'Plotly' in window") == (name == "chapters/explorer")
    assert page.locator("a[href$='.ipynb']").count() == (Path(name).name in NOTEBOOKS)


@pytest.mark.parametrize("name", PAGES)
def test_page_fits_a_phone(page, name):
    page.set_viewport_size(PHONE)
    visit(page, name)
    assert page.evaluate("document.documentElement.scrollWidth") <= PHONE["width"]


def test_the_menu_opens_on_a_phone(page):
    page.set_viewport_size(PHONE)
    visit(page, "chapters/model")
    link = page.locator("nav.bd-links").get_by_role("link", name="The bond fraction")
    expect(link).not_to_be_in_viewport()
    page.locator("button.primary-toggle:visible").click()
    link.click()
    expect(page.locator("article h1")).to_contain_text("The bond fraction")


def test_search_finds_a_chapter(page):
    page.goto((HTML / "search.html").as_uri() + "?q=malaria")
    expect(page.locator("#search-results a").first).to_contain_text("malaria knob")


def traces(page, plot):
    return page.evaluate(f"document.getElementById('{plot}').data")


def test_map_controls_show_the_librarys_values(page):
    visit(page, "chapters/explorer")
    k, g = np.geomspace(0.05, 20, 49), np.geomspace(0.1, 100, 43)
    options = {}
    for move, change in (
        (lambda: None, {}),
        (lambda: page.fill("#map-fraction", "6"), {"fraction": 0.7}),
        (lambda: page.select_option("#map-law", "catch-slip"), {"law": CATCH}),
        (lambda: page.select_option("#map-method", "stepwise"), {"method": "stepwise"}),
    ):
        move()
        options |= change
        result = bl.critical_force_map(k, g, **options)
        np.testing.assert_allclose(
            traces(page, "force-map")[0]["z"], result.critical_force, atol=1e-4
        )
        np.testing.assert_allclose(
            traces(page, "enhancement-map")[0]["z"], result.enhancement, atol=1e-4
        )
    page.locator("#force-map .nsewdrag").hover(force=True)
    expect(page.locator("#force-map .hovertext")).to_contain_text(
        f"{result.critical_force[21, 24]:.2f}"
    )


def test_curve_controls_show_the_librarys_values(page):
    visit(page, "chapters/explorer")
    options = {"rebinding_ratio": 5}
    for move, change in (
        (lambda: None, {}),
        (lambda: page.fill("#curve-stiffness", "36"), {"stiffness_ratio": 20**0.5}),
        (lambda: page.select_option("#curve-law", "catch-slip"), {"law": CATCH}),
        (lambda: page.select_option("#curve-rebinding", "25"), {"rebinding_ratio": 25}),
    ):
        move()
        options |= change
        cluster = bl.two_populations(**options)
        total, *_, steps = traces(page, "steady-curve")
        loads = bl.steady_curve(cluster, np.geomspace(0.01, 200, 200)).force
        np.testing.assert_allclose(total["y"], loads, atol=1e-4)
        np.testing.assert_allclose(steps["y"], bl.rupture_steps(cluster).force, atol=1e-4)
        expect(page.locator("#curve-summary")).to_contain_text(
            f"{bl.critical_force(cluster):.2f} exact"
        )


@pytest.mark.parametrize("name", NOTEBOOKS)
def test_a_downloaded_notebook_runs_without_the_books_packages(name, tmp_path):
    notebook = nbformat.read(HTML / "_sources" / "chapters" / f"{name}.ipynb", 4)
    prose = "\n".join(cell.source for cell in notebook.cells if cell.cell_type == "markdown")
    assert not re.findall(r"\{[\w:]+\}`|```\{|\.md[)#]", prose)
    script = [
        "import sys, matplotlib; matplotlib.use('Agg')",
        "sys.modules.update(dict.fromkeys(['myst_nb', 'plotly', 'pandas', 'sphinx']))",
        *(cell.source for cell in notebook.cells if cell.cell_type == "code"),
    ]
    (tmp_path / "chapter.py").write_text("\n".join(script), "utf-8")
    result = subprocess.run(
        [sys.executable, "chapter.py"], cwd=tmp_path, capture_output=True, text=True
    )
    assert result.returncode == 0, result.stderr
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert result.stdout == "".join(output.get("text", "") for output in outputs)
