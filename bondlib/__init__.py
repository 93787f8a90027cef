"""Strength and lifetime of clusters of parallel adhesion bonds of several kinds.

The model is that of Dasanna, Gompper and Fedosov, Phys. Rev. Research 2, 043063 (2020).
Any consistent units will do.
"""

from . import plot
from ._cluster import Cluster, Population, two_populations
from ._critical import (
    CriticalPoints,
    RuptureSteps,
    critical_force,
    critical_points,
    enhancement,
    optimal_fractions,
    optimal_rebinding_ratio,
    optimal_stiffnesses,
    rupture_steps,
)
from ._design import Split, best_split, holding_loads
from ._fit import Fit, fit_law
from ._laws import Catch, Slip
from ._lifetime import lifetime, lifetime_matrix, lifetime_std
from ._maps import CriticalForceCurve, CriticalForceMap, critical_force_curve, critical_force_map
from ._master import Distribution, master_equation, mean_bonds, survival
from ._mean_field import Trajectory, mean_field
from ._simulation import Ensemble, LifetimeSamples, Path, sample_lifetimes, simulate, simulate_path
from ._steady import SteadyStates, steady_curve, steady_states

__version__ = "0.1.0"

__all__ = [
    "Catch",
    "Cluster",
    "CriticalForceCurve",
    "CriticalForceMap",
    "CriticalPoints",
    "Distribution",
    "Ensemble",
    "Fit",
    "LifetimeSamples",
    "Path",
    "Population",
    "RuptureSteps",
    "Slip",
    "Split",
    "SteadyStates",
    "Trajectory",
    "best_split",
    "critical_force",
    "critical_force_curve",
    "critical_force_map",
    "critical_points",
    "enhancement",
    "fit_law",
    "holding_loads",
    "lifetime",
    "lifetime_matrix",
    "lifetime_std",
    "master_equation",
    "mean_bonds",
    "mean_field",
    "optimal_fractions",
    "optimal_rebinding_ratio",
    "optimal_stiffnesses",
    "plot",
    "rupture_steps",
    "sample_lifetimes",
    "simulate",
    "simulate_path",
    "steady_curve",
    "steady_states",
    "survival",
    "two_populations",
]

# A pickle names a class by its module. With the public name, it outlives any private layout.
for _public in map(globals().get, __all__):
    if isinstance(_public, type):
        _public.__module__ = __name__
