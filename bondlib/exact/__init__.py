"""Exact solvers: linear equations on the lattice of states, solved without subtraction.

Start with ``lifetimes``, whose linear solver is in ``elimination/``. ``design`` asks what load and
what mix of sites is best. ``master`` gives probabilities in time, and ``rupture`` the force at
which a ramp breaks a cluster. Both rest on the methods in ``evolution/``.
"""

from .design import Split, best_split, best_stiffness, holding_loads
from .lifetimes import lifetime, lifetime_matrix, lifetime_std
from .master import Distribution, master_equation, mean_bonds, survival
from .rupture import RuptureForces, rupture_force, rupture_force_distribution

__all__ = [
    "Distribution",
    "RuptureForces",
    "Split",
    "best_split",
    "best_stiffness",
    "holding_loads",
    "lifetime",
    "lifetime_matrix",
    "lifetime_std",
    "master_equation",
    "mean_bonds",
    "rupture_force",
    "rupture_force_distribution",
    "survival",
]
