"""The curve that holds every mean-field steady state, for many clusters at once.

At extension x, population i rests at n_i = N_i on_i / (on_i + off_i(k_i x)), and the load is
F(x) = sum(k_i x n_i). Nothing here has a scale of its own: grids come from the laws.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from .._checks import Bools, Floats, Ints
from ..model.cluster import Cluster, check_cluster, force_sensitivity, log_off_rate, parameters
from ..model.laws import Slip
from ..model.survey import law_span


@dataclass(frozen=True)
class Curves:
    """Clusters that share their laws. Parameters are [population, cluster].

    An extension ``x`` is any array whose last axis runs over the clusters or broadcasts to them.
    """

    template: Cluster
    sites: Floats
    on_rate: Floats
    stiffness: Floats

    @classmethod
    def of(cls, cluster: Cluster) -> Self:
        check_cluster(cluster)
        sites, on_rate, stiffness = parameters(cluster)
        return cls(cluster, sites[:, None], on_rate[:, None], stiffness[:, None])

    def take(self, which: Ints) -> "Curves":
        columns = (self.sites, self.on_rate, self.stiffness)
        return Curves(self.template, *(values.take(which, axis=1) for values in columns))

    @cached_property
    def present(self) -> list[int]:
        """Populations with any sites. The others' laws are never called."""
        return np.flatnonzero(self.sites.any(axis=1)).tolist()

    @property
    def only_slip(self) -> bool:
        return all(type(self.template.populations[i].law) is Slip for i in self.present)

    @cached_property
    def log_on(self) -> Floats:
        with np.errstate(divide="ignore"):
            return np.maximum(np.log(self.on_rate), -1e300)

    def closed(self, i: int, force: Floats) -> Floats:
        """Steady share of population i's sites that are closed, at one bond's force."""
        with np.errstate(over="ignore"):
            share = log_off_rate(self.template, i, force) - self.log_on[i]
            np.exp(share, out=share)  # in place: maps spend most of their time here
            return np.reciprocal(np.add(share, 1, out=share), out=share)

    def bonds(self, x: Floats) -> Floats:
        """Steady bond numbers, [population, ...]."""
        bonds = np.zeros((len(self.sites), *np.broadcast(x, self.sites[0]).shape))
        for i in self.present:
            bonds[i] = self.sites[i] * self.closed(i, self.stiffness[i] * x)
        return bonds

    def load(self, x: Floats) -> Floats:
        """F(x)."""
        k = self.stiffness
        first, *rest = (self.closed(i, k[i] * x) * (k[i] * self.sites[i]) for i in self.present)
        return sum(rest, first) * x

    def feedback(self, x: Floats) -> tuple[Floats, Floats]:
        """Log relaxation rates a_i and gains b_i, each [..., population].

        The Jacobian of the rate equations is similar to J_ij = a_i (b_i - delta_ij), where
        a_i = on_i + off_i and b_i = (share of load) (off_i / a_i) d ln off_i / d ln force.
        The slope of F(x) has the sign of 1 - sum(b).
        """
        log_relaxation, log_share, gain = [], [], []
        for i in self.present:
            force = self.stiffness[i] * x
            log_off = log_off_rate(self.template, i, force)
            log_total = np.logaddexp(self.log_on[i], log_off)
            with np.errstate(divide="ignore"):
                weight = np.log(self.stiffness[i] * self.sites[i])
            log_relaxation.append(log_total)
            log_share.append(weight + self.log_on[i] - log_total)
            gain.append(np.exp(log_off - log_total) * force_sensitivity(self.template, i, force))
        share = np.exp(log_share - np.max(log_share, axis=0))
        return np.stack(log_relaxation, -1), np.moveaxis(share / share.sum(axis=0) * gain, 0, -1)

    def instabilities(self, x: Floats) -> tuple[Bools, Bools]:
        """Where F(x) falls, and where it rises and yet a disturbance grows."""
        log_relaxation, gain = self.feedback(x)
        falls = gain.sum(axis=-1) >= 1
        # If the positive gains sum to under 1, no eigenvalue can reach the right half-plane.
        open_case = ~falls & (np.maximum(gain, 0).sum(axis=-1) >= 1)
        oscillates = np.zeros_like(falls)
        if open_case.any():
            # Rates 1e12 apart are fully separated. Sorted, the matrix is graded, and LAPACK
            # then resolves its small eigenvalues too.
            order = np.argsort(-log_relaxation[open_case], axis=-1)
            logs = np.take_along_axis(log_relaxation[open_case], order, -1)
            gaps = np.diff(logs, axis=-1, prepend=logs[:, :1]).clip(-28)
            a, b = np.exp(gaps.cumsum(axis=-1)), np.take_along_axis(gain[open_case], order, -1)
            jacobian = a[:, :, None] * (b[:, :, None] - np.eye(a.shape[1]))
            oscillates[open_case] = np.linalg.eigvals(jacobian).real.max(axis=-1) > 0
        return falls, oscillates

    def stable(self, x: Floats) -> Bools:
        falls, oscillates = self.instabilities(x)
        return ~(falls | oscillates)

    def fine_grid(self) -> Floats:
        """Rising extensions [point, cluster] that resolve each population's own range."""
        spans = [law_span(self.template, i, self.on_rate[i].max()) for i in self.present]
        grids = [
            span.grid(2 if span.unbounded else 48)[:, None] / self.stiffness[i]
            for i, span in zip(self.present, spans, strict=True)
        ]
        return np.sort(np.concatenate(grids), axis=0)
