import shutil

import pytest
from built import HTML
from playwright.sync_api import sync_playwright


@pytest.fixture(scope="session")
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
