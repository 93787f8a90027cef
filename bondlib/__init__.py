"""Strength and lifetime of clusters of parallel adhesion bonds of several kinds.

The model is that of Dasanna, Gompper and Fedosov, Phys. Rev. Research 2, 043063 (2020).
Any consistent units will do.

To see how it works, read ``bondlib/plain.py`` first. That one file has the paper's computations,
and solves any other model whose rates you write down. The folders beside it hold the fast solvers.
"""

from . import exact, fitting, meanfield, model, plain, plot, simulation, tables
from .exact import *  # noqa: F403
from .fitting import *  # noqa: F403
from .meanfield import *  # noqa: F403
from .model import *  # noqa: F403
from .simulation import *  # noqa: F403
from .tables import *  # noqa: F403

__version__ = "0.4.0"

__all__ = ["plain", "plot"]
__all__ += exact.__all__
__all__ += fitting.__all__
__all__ += meanfield.__all__
__all__ += model.__all__
__all__ += simulation.__all__
__all__ += tables.__all__
