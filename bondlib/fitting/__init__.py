"""The way in from measurements: tables, and laws fitted to single-bond data.

Start with ``fit``, which has one function for each kind of data. Each makes ``measurements`` of
its columns, which score any off-rate curve. ``families`` gives a law's parameters coordinates, and
``region`` finds the best law and all others that the data allow. ``result`` and ``figures`` present
these. ``least_squares`` fits means with given errors. ``files`` and ``tables`` read tables.
"""

from .fit import effective_events, fit_dwell_times, fit_law, fit_rupture_forces
from .result import Fit, Prediction

__all__ = [
    "Fit",
    "Prediction",
    "effective_events",
    "fit_dwell_times",
    "fit_law",
    "fit_rupture_forces",
]
