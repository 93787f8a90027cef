"""Sphinx extension: execute chapters on all cores. Jupyter Book's command has no option for it."""

import os
import sys

from sphinx.application import Sphinx

#: These do nothing while pages are read, but do not say so, and Sphinx would assume the worst.
UNDECLARED = ("sphinx_jupyterbook_latex", "sphinx_multitoc_numbering", "sphinx-mathjax-offline")
MOST_KERNELS = 4  # a large lifetime can take a gigabyte in each


def read_in_parallel(app: Sphinx) -> None:
    for name in app.extensions.keys() & UNDECLARED:
        app.extensions[name].parallel_read_safe = True
    if sys.platform == "linux":  # Sphinx forks, which is unsafe on macOS and impossible on Windows
        app.parallel = min(os.cpu_count() or 1, MOST_KERNELS)


def write_in_turn(app: Sphinx, env: object) -> None:
    app.parallel = 1


def setup(app: Sphinx) -> dict[str, bool]:
    os.environ["BONDLIB_PROGRESS"] = "0"  # the chapters' kernels inherit this
    app.connect("builder-inited", read_in_parallel)
    app.connect("env-updated", write_in_turn)
    return {"parallel_read_safe": True}
