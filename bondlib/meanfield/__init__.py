"""Mean field: bond numbers as smooth quantities, for clusters of any size.

Start with ``curve``, on which every steady state lies. ``search`` and ``peaks`` find its maxima,
from which ``critical`` and ``maps`` give critical forces. ``dips`` finds where a rising load makes
a cluster jump, and ``steady`` the states under a given load. ``trajectory`` integrates the rate
``equations`` in time.
"""

from .critical import (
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
from .dips import jumps
from .maps import CriticalForceCurve, CriticalForceMap, critical_force_curve, critical_force_map
from .steady import SteadyStates, steady_curve, steady_states
from .trajectory import Trajectory, mean_field

__all__ = [
    "CriticalForceCurve",
    "CriticalForceMap",
    "CriticalPoints",
    "RuptureSteps",
    "SteadyStates",
    "Trajectory",
    "critical_force",
    "critical_force_curve",
    "critical_force_map",
    "critical_points",
    "enhancement",
    "jumps",
    "mean_field",
    "optimal_fractions",
    "optimal_rebinding_ratio",
    "optimal_stiffnesses",
    "rupture_steps",
    "steady_curve",
    "steady_states",
]
