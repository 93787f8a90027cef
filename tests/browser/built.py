"""Where the built book is, and how to open a page of it."""

from pathlib import Path

ROOT = Path(__file__).parents[2]
HTML = ROOT / "_build" / "html"
PHONE = {"width": 375, "height": 700}


def visit(page, name):
    page.goto((HTML / f"{name}.html").as_uri())
    page.evaluate("window.MathJax?.startup?.promise")
