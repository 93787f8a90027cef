"""Sphinx extension: label the bibliography's entries as the text cites them, by author and year."""

from pybtex.database import Entry
from pybtex.plugin import register_plugin
from pybtex.style.formatting import plain
from pybtex.style.labels import alpha
from sphinx.application import Sphinx


class Labels(alpha.LabelStyle):
    """The base class adds a letter to labels that would be the same."""

    def format_label(self, entry: Entry) -> str:
        names = [" ".join(p.prelast_names + p.last_names) for p in entry.persons["author"]]
        are_many = len(names) > 2 or "others" in names
        authors = f"{names[0]} et al." if are_many else " and ".join(names)
        return f"{authors} {entry.fields['year']}"


class Style(plain.Style):
    default_label_style = Labels


def setup(app: Sphinx) -> dict[str, bool]:
    register_plugin("pybtex.style.formatting", "author_year", Style)
    return {"parallel_read_safe": True}
