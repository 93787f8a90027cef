"""The way in from measurements: laws fitted to single-bond data."""

from .fit import Fit, fit_law

__all__ = ["Fit", "fit_law"]
