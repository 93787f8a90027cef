"""Exact solvers: linear equations on the lattice of states, solved without subtraction.

Start with ``lifetimes``, then ``elimination``, which takes its order from ``dissection`` and its
numbers from ``arithmetic``. ``master`` builds the probabilities
in time on the same elimination, and ``design`` asks what load and what mix of sites is best.
"""

from .design import Split, best_split, holding_loads
from .lifetimes import lifetime, lifetime_matrix, lifetime_std
from .master import Distribution, master_equation, mean_bonds, survival
from .pulling import RuptureForces, rupture_force, rupture_force_distribution

__all__ = [
    "Distribution",
    "RuptureForces",
    "Split",
    "best_split",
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
