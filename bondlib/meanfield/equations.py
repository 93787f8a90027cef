"""The rate equations dn_i/dt = on_i (N_i - n_i) - n_i off_i(k_i x), made fit for a stiff solver.

An overloaded population's off-rate grows without bound, or jumps to inf. Past a ceiling, far above
any rate that the output can resolve, the population counts as gone: it has no bonds and no
equation until the extension falls again. A jump between finite rates becomes a steep slope, on
which bonds can come to rest.
"""

import math
from bisect import bisect
from collections.abc import Callable

import numpy as np

from .._checks import Floats
from ..model.cluster import Cluster, Parameters
from ..model.rules import closing_rate, shared_extension
from ..model.survey import JUMP_WIDTH, Survey, polynomial

_BLUR = 1e-5  # relative half-width of a jump; on a steeper slope the solver can stall
_FEWEST = 1e-40  # share of the sites that stands in for none, to keep the extension finite


def last_force_below(law: Survey, log_ceiling: float) -> float:
    """The force beyond which the log rate stays above the ceiling, or inf if it does not."""
    below = np.flatnonzero(law.logs < log_ceiling)
    if not below.size:
        return math.inf if np.isnan(law.logs).any() else 0.0
    cell = below[-1]
    if cell == law.edges.size - 1 or np.isnan(law.logs[cell + 1]):
        return math.inf
    if law.widths[cell] <= JUMP_WIDTH * law.edges[cell]:
        return float(law.edges[cell])
    return float(np.interp(log_ceiling, law.logs[cell : cell + 2], law.edges[cell : cell + 2]))


def _off_rate(law: Survey, log_ceiling: float) -> Callable[[float], float]:
    """The off-rate at one force. It uses lists, which are quicker than arrays for one number."""
    limit = last_force_below(law, log_ceiling)
    edges, widths, coefficients = law.edges.tolist(), law.widths.tolist(), law.coefficients.tolist()
    # Each jump is bridged by a straight line. These forces are the lines' starts and ends in turn.
    jumps = law.edges[law.jumps]
    bridges = np.outer(jumps[jumps < limit * (1 - _BLUR)], [1 - _BLUR, 1 + _BLUR]).ravel()
    bridges = np.maximum.accumulate(bridges)
    bridge_logs, bridge_ends = law(bridges), bridges.tolist()

    def off_rate(force: float) -> float:
        force = min(max(force, edges[0]), limit)
        if bisect(bridge_ends, force) % 2:  # past a start, but not past its end
            log = np.interp(force, bridges, bridge_logs)
        else:
            cell = bisect(edges, force) - 1
            log = polynomial(coefficients[cell], (force - edges[cell]) / widths[cell])
        if math.isnan(log):  # the law fails here, so let it raise its own error
            log = float(law.ask_law(force))
        return math.exp(min(log, log_ceiling))

    return off_rate


class Equations:
    """The equations of the populations that have a survey. Lists are [population]."""

    def __init__(self, cluster: Cluster, surveys: dict[int, Survey], log_ceiling: float) -> None:
        self.sites, self.on_rate, self.stiffness = (row.tolist() for row in Parameters.of(cluster))
        self.off_rates = {i: _off_rate(law, log_ceiling) for i, law in surveys.items()}
        self.fewest = [_FEWEST * sites for sites in self.sites]
        #: The extension beyond which each population is gone.
        self.limits = {
            i: last_force_below(law, log_ceiling) / self.stiffness[i] for i, law in surveys.items()
        }
        self._onset = min(law.onset / self.stiffness[i] for i, law in surveys.items())
        # The extensions at which each peak or dip begins and ends. Narrower ones are bridged.
        spans = [law.features[:, ::2] / self.stiffness[i] for i, law in surveys.items()]
        begin, end = np.concatenate(spans).T
        wide = end > begin * (1 + 4 * _BLUR)
        self._features = begin[wide], end[wide]

    def extension(self, force: float, bonds: list[float]) -> float:
        return shared_extension(force, self.stiffness, list(map(max, bonds, self.fewest)))

    def spring(self, bonds: list[float]) -> float:
        """The stiffness of all closed bonds together."""
        return 1 / self.extension(1.0, bonds)

    def without_the_gone(self, force: float, bonds: Floats) -> tuple[Floats, list[int]]:
        """The bonds that are left, and the populations. The loss of one can overload the next."""
        while True:
            x = self.extension(force, bonds.tolist())
            left = [i for i, limit in self.limits.items() if x <= limit]
            kept = np.zeros(bonds.size)
            kept[left] = bonds[left]
            if (kept == bonds).all():
                return kept, left
            bonds = kept

    def slopes(self, force: float, bonds: list[float], left: list[int]) -> list[float]:
        """dn_i/dt, which is 0 for all but the populations that are ``left``."""
        x, slopes = self.extension(force, bonds), [0.0] * len(bonds)
        for i in left:
            off_rate = self.off_rates[i](self.stiffness[i] * x)
            slopes[i] = closing_rate(self.sites[i], self.on_rate[i], bonds[i]) - off_rate * bonds[i]
        return slopes

    def fastest(self, force: float, slope: float, bonds: list[float], left: list[int]) -> float:
        """The highest rate at which a site opens or closes, or a changing load alters that."""
        x = self.extension(force, bonds)
        rates = [self.on_rate[i] + self.off_rates[i](self.stiffness[i] * x) for i in left]
        return max(*rates, abs(slope) / max(force, self._onset * self.spring(bonds)))

    def in_range(self, bonds: list[float], margin: float) -> bool:
        """Whether all bond numbers lie from 0 to their sites, give or take that share of them."""
        pairs = zip(bonds, self.sites, strict=True)
        return all(-margin * sites <= n <= (1 + margin) * sites for n, sites in pairs)

    def skips_a_feature(self, x: float, y: float) -> bool:
        """Whether a whole peak or dip of an off-rate lies between two extensions."""
        begin, end = self._features
        return bool(begin.size) and bool(((min(x, y) < begin) & (end < max(x, y))).any())
