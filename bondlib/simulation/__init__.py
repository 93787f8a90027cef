"""Simulation: exact random runs, event by event.

Start with ``runs``, which holds the public functions and their results.
``batches`` shares the runs among workers, and ``cost`` judges whether they will end in time.
One of two compiled loops makes the events: ``gillespie`` where the rates of all states fit in a
table, and ``thinning`` for changing loads and large lattices. Both draw on ``variates`` and keep
their runs as in ``state``.
"""

from .runs import Ensemble, LifetimeSamples, Path, sample_lifetimes, simulate, simulate_path

__all__ = ["Ensemble", "LifetimeSamples", "Path", "sample_lifetimes", "simulate", "simulate_path"]
