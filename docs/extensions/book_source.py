"""Sphinx extension: link each name on the API page to its source."""

import shutil
import sys

from sphinx.application import Sphinx
from sphinx.pycode import ModuleAnalyzer


def defining_module(app: Sphinx, module: str, name: str) -> str | None:
    """Public classes give ``bondlib`` as their module, for pickle's sake, so search the files."""
    top = name.partition(".")[0]
    public = getattr(sys.modules[module], top, None)
    for candidate, loaded in list(sys.modules.items()):
        if candidate.startswith("bondlib.") and getattr(loaded, top, None) is public:
            analyzer = ModuleAnalyzer.for_module(candidate)
            analyzer.analyze()
            if top in analyzer.tags:
                return candidate
    return None


def forget_listings(app: Sphinx) -> None:
    """Even with ``--all``, Sphinx keeps an unchanged file's listing, without new anchors."""
    shutil.rmtree(app.outdir / "_modules", ignore_errors=True)


def setup(app: Sphinx) -> dict[str, bool]:
    app.setup_extension("sphinx.ext.viewcode")
    app.connect("builder-inited", forget_listings)
    app.connect("viewcode-follow-imported", defining_module)
    return {"parallel_read_safe": True}
