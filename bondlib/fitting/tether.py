"""The soft link through which a bond is pulled."""

import math
from dataclasses import KW_ONLY, dataclass

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks as check
from .._checks import Floats
from .._public import Public
from .._work import warn
from ..model.laws import thermal_force

_ATOM = 0.1  # in nm; no chain bends within less than the size of an atom


@dataclass(frozen=True)
class Tether(metaclass=Public):
    r"""A worm-like chain in series with a probe. Call it with a force in pN to get its stiffness.

    The chain follows Marko and Siggia: at the extension :math:`zL`, it pulls with the force
    :math:`f = (k_B T / p)\,[1 / (4 (1 - z)^2) - 1/4 + z]`. The result, in pN/nm, is
    :math:`1 / (1 / k_\mathrm{chain} + 1 / k_\mathrm{probe})`, shaped like the force.

    Parameters
    ----------
    contour_length, persistence_length
        :math:`L` and :math:`p`, in nm.
    probe_stiffness
        Of the cantilever or the trap, in pN/nm. By default the probe is rigid.
    temperature
        In kelvin.

    Warns
    -----
    RuntimeWarning
        If :math:`p` is below 0.1 nm, or :math:`L` is below :math:`p`.

    Examples
    --------
    >>> tether = bl.Tether(30, 0.4, probe_stiffness=20)
    >>> tether([0, 20, 100]).round(2)
    array([ 0.5 ,  2.68, 13.13])
    """

    contour_length: float
    persistence_length: float
    _: KW_ONLY
    probe_stiffness: float = math.inf
    temperature: float = 298

    def __post_init__(self) -> None:
        for name, value in list(vars(self).items()):
            rigid = name == "probe_stiffness" and isinstance(value, float) and value == math.inf
            if not rigid:
                object.__setattr__(self, name, check.number(name, value, positive=True))
        for name in "contour_length", "persistence_length":  # refuses metres and degrees Celsius
            thermal_force(name, getattr(self, name), self.temperature)
        if not _ATOM <= self.persistence_length <= self.contour_length:
            warn(f"no chain is like {self}; give both lengths in nm, the contour length first")

    def __call__(self, force: ArrayLike) -> float | Floats:
        scale = thermal_force("persistence_length", self.persistence_length, self.temperature)
        # With w = 1 / (1 - z), the chain's law is w^3 - 3 a w - 4 = 0. Cardano's formula gives
        # the only positive root.
        a = 4 * check.array("force", force) / (3 * scale) - 1
        root = (2 + np.emath.sqrt(4 - a**3)) ** (1 / 3)
        w = np.real(root + a / root)
        chain = scale / self.contour_length * (w**3 / 2 + 1)
        return 1 / (1 / chain + 1 / self.probe_stiffness)
