"""Sphinx extension: link each name on the API page to its source."""

import shutil

from sphinx.application import Sphinx


def forget_listings(app: Sphinx) -> None:
    """Even with ``--all``, Sphinx keeps an unchanged file's listing, without new anchors."""
    shutil.rmtree(app.outdir / "_modules", ignore_errors=True)


def setup(app: Sphinx) -> dict[str, bool]:
    app.setup_extension("sphinx.ext.viewcode")
    app.connect("builder-inited", forget_listings)
    return {"parallel_read_safe": True}
