"""Off-rate laws fitted to measurements on single bonds.

Start with ``fit``, which has one function for each kind of data. Each checks its columns and
makes ``measurements`` of them, which can score any off-rate curve. ``families`` gives a law's
parameters coordinates, and ``region`` finds the best law and all others that the data allow.
``misfit`` tests that law on the events, and ``uncertainty`` reads errors and intervals from the
region. ``result`` presents them, with its ``cautions`` and ``figures``.
"""

from .fit import effective_events, fit_dwell_times, fit_law, fit_rupture_forces
from .measurements import Tether
from .result import Fit, Prediction

__all__ = [
    "Fit",
    "Prediction",
    "Tether",
    "effective_events",
    "fit_dwell_times",
    "fit_law",
    "fit_rupture_forces",
]
