"""Simulation: exact random runs, event by event.

Start with ``runs``, which holds the public functions. ``gillespie`` is their compiled loop.
"""

from .runs import Ensemble, LifetimeSamples, Path, sample_lifetimes, simulate, simulate_path

__all__ = ["Ensemble", "LifetimeSamples", "Path", "sample_lifetimes", "simulate", "simulate_path"]
