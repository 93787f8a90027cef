"""The surveys of a cluster's laws, in the form in which compiled kernels look rates up."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._checks import Floats, Ints
from .._compile import shared
from .survey import Survey, polynomial


class LawTable(NamedTuple):
    """Surveys end to end. Population i has the cells from ``first[i]`` up to ``first[i + 1]``."""

    first: Ints
    edges: Floats
    inverse_widths: Floats
    derivatives: Floats
    floors: Floats
    horizons: Floats


def law_table(surveys: Sequence[Survey]) -> LawTable:
    return LawTable(
        np.cumsum([0, *(s.edges.size for s in surveys)]),
        np.concatenate([s.edges for s in surveys]),
        np.concatenate([1 / s.widths for s in surveys]),
        np.concatenate([s.derivatives for s in surveys]),
        np.concatenate([s.floors for s in surveys]),
        np.concatenate([s.horizons for s in surveys]),
    )


@shared
def find_cell(edges: Floats, low: int, high: int, value: float) -> int:
    """Of the cells from ``low`` up to ``high``, the one that holds a value, by bisection."""
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if edges[middle] <= value else (low, middle)
    return low


@shared
def look_up(table: LawTable, i: int, force: float) -> tuple[int, float, float, float]:
    """The cell of population i that holds a finite force f, and there u, f u' and f^2 u''.

    Here u is the log off-rate.
    """
    cell = find_cell(table.edges, table.first[i], table.first[i + 1], force)
    share = max(force - table.edges[cell], 0.0) * table.inverse_widths[cell]
    scale = force * table.inverse_widths[cell]
    c = table.derivatives[cell]
    if not (c[0, 2] or c[0, 5]):  # a straight line, as for Bell's law, is worth a short cut
        return cell, c[0, 0] + share * c[0, 1], scale * c[0, 1], 0.0
    value, slope, bend = polynomial(c[0], share), polynomial(c[1], share), polynomial(c[2], share)
    return cell, value, slope * scale, bend * scale * scale
