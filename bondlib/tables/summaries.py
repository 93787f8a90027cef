"""Rows that sum up the data, such as a mean. They show by their label, or by their numbers."""

import collections
import re

import numpy as np

from .._checks import Floats

# These words show a summary wherever they stand in a row's label.
_SURE = r"mean|average|avg|median|deviation|st(andar)?d? ?(dev|err)\w*|(grand |sub)totals?"
# These do so as a label of their own.
_CLEAR = rf"{_SURE}|totals?|sum(me)?|mittelwert|standardabweichung|s ?d|s ?e ?m|std|variance"
# These have other meanings too, so they count only in the last rows.
_WEAK = r"max(imum)?|min(imum)?|n|count|number|range|var|s ?e|cv|iqr"
LAST_ROWS = 8  # a table ends with no more summaries than this
_FEWEST_ROWS = 3  # fewer rows than these are not summed up
_ROUNDED = 2e-3  # relative; this allows a summary four digits, and most often three
_SAME_NUMBER = 1e-6  # relative; no row of data comes this close by chance
# If n numbers each match a statistic to a relative e, the chance of that is about e**n. These bound
# that chance for a mean and its deviation. A single column meets the first bound if it is rounded
# to three digits, and mostly the second with two.
_NO_CHANCE, _SMALL_CHANCE = 2.5e-5, 4e-4


def labelled_summary(labels: list[str], header: list[str], leads_row: bool) -> int | None:
    """The first row whose label names a statistic. ``leads_row`` if they stand left of the data."""
    counts, in_header = collections.Counter(labels), _plain_words(" ".join(header))
    names = {word for word in in_header if not re.fullmatch(f"{_CLEAR}|{_WEAK}", word)}
    found = []
    for label, count in counts.items():
        # A label that comes often is a kind of data, unless it closes one group after another.
        if label[:1].isalpha() and (count == 1 or (leads_row and label != labels[0])):
            # Of a label such as "Mean force (pN)", the core is "mean".
            core = " ".join(w for w in _plain_words(label) if w not in names)
            at_end = count == 1 and label in labels[-LAST_ROWS:]
            whole = re.fullmatch(f"{_CLEAR}|{_WEAK}" if at_end else _CLEAR, core)
            if whole or (leads_row and re.search(rf"\b({_SURE})\b", core)):
                found.append(label)
    return labels.index(found[0]) if 0 < len(found) < len(counts) else None


def _plain_words(label: str) -> list[str]:
    """In lower case, and without a unit in brackets or a value after =."""
    return re.findall(r"[^\W_]+", re.sub(r"[(\[].*?[)\]]|=.*", " ", label.casefold()))


def odd_label(labels: list[str]) -> int:
    """The first row whose label is of another kind than all above it: empty, a number or a word."""
    kinds = [(not text, text[:1].isdigit()) for text in labels]
    return next((row for row, kind in enumerate(kinds) if kind != kinds[0]), 0)


def computed_statistic(values: tuple[Floats, ...], row: int, set_apart: bool) -> tuple[str, bool]:
    """The statistic of the rows above that this row holds, or "", and whether that is sure.

    One number can match by chance. So it counts only if the row is ``set_apart`` in other ways,
    is the last and has several numbers, or stands above a row of deviations. A constant column
    always equals its mean, so it is left out.
    """
    end = min(row + 2, *map(len, values))
    table = np.array([c[:end] for c in values if np.ptp(c[: row + 1])])
    if not (_FEWEST_ROWS <= row < end and table.size):
        return "", False
    above, rest = table[:, :row], table[:, row:]
    mean, sd = above.mean(axis=1), above.std(axis=1, ddof=1)
    if set_apart or (end == row + 1 and np.ptp(table, axis=0).any()):
        for name, statistic in ("sum", above.sum(axis=1)), ("mean", mean):
            if np.allclose(rest[:, 0], statistic, _ROUNDED if set_apart else _SAME_NUMBER, atol=0):
                return name, True
    deviations = (sd, above.std(axis=1), sd / np.sqrt(row)) if end == row + 2 else ()
    for chance in _NO_CHANCE, _SMALL_CHANCE:
        if any(np.allclose(rest, np.c_[mean, d], chance ** (1 / rest.size), 0) for d in deviations):
            # Coarse data such as 1, 2, 3, 2, 1 match more often. They show by repeating values.
            return "mean", chance == _NO_CHANCE and not np.isin(table[:, -1], table[:, :-1]).all()
    return "", False
