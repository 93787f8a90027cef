"""The model: the only copy of the physics, which every solver imports.

Start with ``laws`` (one bond), ``rules`` (how bonds share a load, and close again) and ``cluster``
(how users describe theirs). ``loads`` has the loads that change in time, and ``lattice`` the states
of whole bonds and the rates between them.

``survey`` turns any law into a table, in which kernels look rates up. ``odd_laws`` has what
several solvers do when that table shows a law to fail or to end oddly.
"""

from .cluster import Cluster, Population, two_populations
from .laws import Catch, Dudko, Slip
from .loads import Ramp, Schedule

__all__ = ["Catch", "Cluster", "Dudko", "Population", "Ramp", "Schedule", "Slip", "two_populations"]
