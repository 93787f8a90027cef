"""Sphinx extension: put the library's wheel on the site, and pack it with all the notebooks.

If the environment variable ``BOOK_ADDRESS`` gives the address at which the site will be published,
a single notebook can fetch the wheel from there.
"""

import os
import shutil
import subprocess
import sys
import tempfile
import zipfile
from pathlib import Path

from nbformat import NotebookNode
from nbformat.v4 import new_code_cell
from sphinx.application import Sphinx

import bondlib

WHEEL = f"bondlib-{bondlib.__version__}-py3-none-any.whl"
ARCHIVE = "bondlib-notebooks"
README = """In this folder, with Python 3.11 or later, run

    pip install -r requirements.txt
    jupyter lab

and open index.ipynb.
"""
MISSING = f"""import importlib.util

if importlib.util.find_spec("bondlib") is None:
    raise ModuleNotFoundError(
        "This notebook needs bondlib. The book's front page offers it, under "
        "'Rerunning a chapter', in {ARCHIVE}.zip. Unpack that, "
        "and in its folder run: pip install -r requirements.txt"
    )"""


def install_cell(address: str) -> NotebookNode:
    """A cell that installs the library from the site, or without an address says where it is."""
    if not address:
        return new_code_cell(MISSING, metadata={"jupyter": {"source_hidden": True}})
    return new_code_cell(
        f"""# Installs the library if it is missing, as it is in Colab.
import importlib.util
import subprocess
import sys

if importlib.util.find_spec("bondlib") is None:
    wheel = "{address.rstrip("/")}/{WHEEL}"
    subprocess.run([sys.executable, "-m", "pip", "install", "--quiet", wheel], check=True)
    importlib.invalidate_caches()"""
    )


def build_wheel(project: Path, site: Path) -> None:
    """Build from a copy, since setuptools would pack whatever an earlier build has left behind."""
    with tempfile.TemporaryDirectory() as folder:
        ignore = shutil.ignore_patterns("__pycache__")
        shutil.copytree(project / "bondlib", Path(folder, "bondlib"), ignore=ignore)
        for name in "pyproject.toml", "README.md", "LICENSE":
            shutil.copy(project / name, folder)
        build = f"import setuptools.build_meta as b; b.build_wheel({str(site)!r})"
        subprocess.run(
            [sys.executable, "-c", build], cwd=folder, check=True, stdout=subprocess.DEVNULL
        )


def pack(app: Sphinx, error: Exception | None) -> None:
    if error is not None or app.builder.format != "html":
        return
    site = Path(app.outdir)
    build_wheel(Path(app.srcdir), site)
    with zipfile.ZipFile(site / f"{ARCHIVE}.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(f"{ARCHIVE}/README.txt", README)
        archive.writestr(f"{ARCHIVE}/requirements.txt", f"./{WHEEL}\njupyterlab\n")
        for path in site / WHEEL, *sorted((site.parent / "notebooks").glob("*.ipynb")):
            archive.write(path, f"{ARCHIVE}/{path.name}")


def setup(app: Sphinx) -> dict[str, bool]:
    app.add_config_value("book_address", os.environ.get("BOOK_ADDRESS", ""), "html")
    app.connect("build-finished", pack)
    return {"parallel_read_safe": True}
