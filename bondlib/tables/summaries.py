"""Rows that sum up the data, such as a mean. They show by their label, or by their numbers."""

import collections
import re

import numpy as np

from .._checks import Floats

# These words show a summary wherever they stand in a row's label.
_SURE = r"mean|average|avg|median|deviation|st(andar)?d? ?(dev|err)\w*|(grand |sub)totals?"
# These do so as a label of their own.
_CLEAR = rf"{_SURE}|totals?|sum(me)?|s ?d|s ?e ?m|std|variance"
# These have other meanings too, so they count only in the last rows.
_WEAK = r"max(imum)?|min(imum)?|n|count|number|range|var|s ?e|cv|iqr"
_LAST_ROWS = 8  # a table ends with no more summaries than this
_ROUNDED = 2e-3  # relative; a summary may be written with only three digits
_SAME_NUMBER = 1e-6  # relative; no row of data comes this close by chance


def labelled_summary(labels: list[str], header: list[str], leads_row: bool) -> int | None:
    """The first row whose label names a statistic. ``leads_row`` if they stand left of the data."""
    counts, in_header = collections.Counter(labels), _plain_words(" ".join(header))
    names = {word for word in in_header if not re.fullmatch(f"{_CLEAR}|{_WEAK}", word)}

    def names_statistic(label: str) -> bool:
        words = _plain_words(label)
        core = " ".join(word for word in words if word not in names)  # "mean" in "Mean force (pN)"
        # A label that comes often is a kind of data, unless it closes one group after another.
        if counts[label] > 1 and (label == labels[0] or not leads_row):
            return False
        at_end = counts[label] == 1 and label in labels[-_LAST_ROWS:]
        return bool(
            re.fullmatch(_CLEAR, core)
            or (leads_row and re.search(rf"\b({_SURE})\b", core))
            or (at_end and re.fullmatch(_WEAK, core))
        )

    found = [label for label in counts if label[:1].isalpha() and names_statistic(label)]
    return labels.index(found[0]) if 0 < len(found) < len(counts) else None


def _plain_words(label: str) -> list[str]:
    """In lower case, and without a unit in brackets or a value after =."""
    return re.findall(r"[^\W_]+", re.sub(r"[(\[].*?[)\]]|=.*", " ", label.casefold()))


def odd_label(labels: list[str]) -> int | None:
    """The first row whose label is of another kind than all above it: empty, a number or a word."""
    kinds = ((not text, text[:1].isdigit()) for text in labels)
    first = next(kinds)
    return next((row for row, kind in enumerate(kinds, 1) if kind != first), None)


def computed_statistic(values: tuple[Floats, ...], row: int, set_apart: bool) -> str | None:
    """The name of the statistic of the rows above that this row holds in every column.

    One number can match by chance, so that counts only if the row is ``set_apart`` in other ways.
    """
    if row < 3 or any(column.size <= row for column in values):
        return None
    table = np.unique([column[: row + 1] for column in values], axis=0)
    table = table[np.ptp(table, axis=1) > 0]  # a constant column equals its mean
    if len(table) < (1 if set_apart else 2):
        return None
    for name, statistic in ("sum", np.sum), ("mean", np.mean):
        above = statistic(table[:, :-1], axis=1)
        if np.allclose(table[:, -1], above, rtol=_ROUNDED if set_apart else _SAME_NUMBER, atol=0):
            return name
    return None
