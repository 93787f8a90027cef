"""Rows that sum up the data, such as a mean. They show by their label, or by their numbers."""

import re

import numpy as np

from .._checks import Floats
from .layout import readings

_STATISTIC = (
    r"(grand |sub)?totals?|sum(me)?|mean|average|avg|median|s\.?d|s\.?e\.?m|st\.?d(ev)?|variance"
)
_IS_STATISTIC = re.compile(rf"(?i)({_STATISTIC})[:.]?")
# Some of these words have other meanings too, so they count only in the table's last rows.
_NAMES_STATISTIC = re.compile(
    rf"(?i)(.*[\W_])?({_STATISTIC}|deviation)(\b|_).*"
    r"|(max(imum)?|min(imum)?|n|count|number|range|var|s\.?e|cv|st(an)?d(ard)?)\b[^\d]*"
)
_ROUNDED = 2e-3  # relative; a summary may be written with only three digits
_SAME_NUMBER = 1e-6  # relative; no row of data comes this close by chance


def labelled_summary(labels: list[str], leads_row: bool) -> int | None:
    """The first row whose label names a statistic. ``leads_row`` if they stand left of the data."""
    if _NAMES_STATISTIC.fullmatch(labels[0]):  # then that is what the rows of this table are
        return None
    first = len(labels)
    while (leads_row or not labels[0]) and _NAMES_STATISTIC.fullmatch(labels[first - 1]):
        if labels.count(labels[first - 1]) > 1:  # it is a kind of data, or a name
            break
        first -= 1
    sure = set(filter(_IS_STATISTIC.fullmatch, set(labels)))
    for row in range(0 if leads_row else len(labels) - 1, first):
        if labels[row] in sure:
            return row
    return first if first < len(labels) else None


def odd_label(labels: list[str]) -> int | None:
    """The first row with a word, if only numbers or empty cells stand above it."""
    words = (row for row, text in enumerate(labels) if text and not readings(text))
    return next(words, None)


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
