"""Exact solvers: linear equations on the lattice of states, solved without subtraction.

Start with ``lifetimes``, then ``elimination``, which takes its order from ``dissection`` and its
numbers from ``arithmetic``. ``design`` asks what load and what mix of sites is best.

``master`` gives the probabilities in time, from the ``resolvent`` that the same elimination forms.
``krylov`` does so under a constant load. Under one that changes, ``pulling`` calls on ``stepping``
and ``cycles``, and also finds mean times and rupture forces.
"""

from .design import Split, best_split, holding_loads
from .evolution.pulling import RuptureForces, rupture_force, rupture_force_distribution
from .lifetimes import lifetime, lifetime_matrix, lifetime_std
from .master import Distribution, master_equation, mean_bonds, survival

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
