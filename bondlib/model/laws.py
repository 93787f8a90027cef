"""Off-rate laws: the rate at which one bond opens under the force that it carries.

Slip and Catch are sums of pathways, ``rate * exp(slope * force)``. Solvers work with the
logarithm of a rate, because the last bonds of a failing cluster have rates like e^1000.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Any, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.constants import Boltzmann

from .. import _checks as check
from .._checks import Floats
from .._compile import shared
from .._public import Public

Law: TypeAlias = Callable[[Any], float | np.floating | NDArray[np.floating]]
LogRate: TypeAlias = Callable[[Floats], Floats]  # the log off-rate at an array of forces

# A double ends at exp(±709), and an infinity would turn sums and products into NaN. So:
HUGE = 1e300  # stands in for inf; it can still be multiplied by any number of sites
LOG_OVERFLOW = 710.0  # marks an off-rate that is inf, or that overflowed in a user's function
LOG_HUGE = 680.0  # caps a log rate wherever rates are added up, so that their sum is finite
LOG_ZERO = -700.0  # stands in for a rate of 0 in a table, and for those that have lost digits
LOG_NEVER = -1e4  # stands in for a rate of 0 among logarithms, where any true rate must outweigh it

_COLDEST = 150  # in kelvin; a lower temperature is surely in degrees Celsius
_SHORTEST = 1e-6  # in nm; a shorter distance is surely in metres
_SPOT_CHECKS = 24  # a user's function gets so many forces of each array one by one as well
_SAME_RATE = 1e-10  # relative; arithmetic on arrays and on single numbers differs by far less


@shared
def log_pathway_sum(pathways: Floats, force: Any) -> Any:
    """Log off-rate from rows of (log rate, slope). Runs on arrays and inside kernels."""
    total = pathways[0, 0] + pathways[0, 1] * force
    for i in range(1, len(pathways)):
        total = np.logaddexp(total, pathways[i, 0] + pathways[i, 1] * force)
    return total


class BuiltInLaw:
    """Base of the library's own laws."""

    def _log_rate(self: Any, force: Floats) -> Floats:
        """From the ``_pathways``: one row of (log rate, slope) for each, the slip pathway first."""
        return log_pathway_sum(self._pathways, force)

    def __call__(self, force: ArrayLike) -> Any:
        """Return the off-rate (1/time) at a bond's force, shaped like ``force``."""
        return np.exp(self._log_rate(check.real_array("force", force)))


def _check_parameters(law: Any, may_be_zero: bool = False) -> None:
    """Make each parameter of a frozen law a positive float. A force scale is never 0."""
    for name in (field.name for field in fields(law)):
        positive = name.endswith("scale") or not may_be_zero
        object.__setattr__(law, name, check.number(name, getattr(law, name), positive=positive))


def thermal_force(name: str, distance: float, temperature: float) -> float:
    """kT over a barrier's distance, in pN."""
    kelvin = check.number("temperature", temperature, positive=True)
    if kelvin < _COLDEST:
        raise ValueError(f"temperature={kelvin:g} is too cold for a bond; give it in kelvin")
    nanometres = check.number(name, distance, positive=True)
    if nanometres < _SHORTEST:
        raise ValueError(f"{name}={nanometres:g} is far smaller than an atom; give it in nm")
    return Boltzmann * 1e21 * kelvin / nanometres  # J to pN nm


@dataclass(frozen=True)
class Slip(BuiltInLaw, metaclass=Public):
    r"""Bell's slip bond, :math:`\kappa(f) = \kappa_0 e^{f/f_d}`. Call it to get the off-rate.

    Parameters
    ----------
    off_rate
        :math:`\kappa_0`, the off-rate without force (1/time).
    force_scale
        :math:`f_d`, the force that raises the off-rate by a factor e.

    Examples
    --------
    >>> print(f"{bl.Slip(off_rate=0.5, force_scale=10)(20):.3f}")
    3.695
    """

    off_rate: float = 1.0
    force_scale: float = 1.0

    def __post_init__(self) -> None:
        _check_parameters(self)

    @classmethod
    def from_barrier(cls, off_rate: float, *, distance: float, temperature: float) -> Self:
        """Build a law for forces in pN from a barrier distance (nm) and a temperature (K).

        The force scale is :math:`k_B T` divided by the distance.

        Examples
        --------
        >>> law = bl.Slip.from_barrier(0.5, distance=0.4, temperature=298)
        >>> print(f"{law.force_scale:.2f} pN")
        10.29 pN
        """
        return cls(off_rate, thermal_force("distance", distance, temperature))

    @property
    def _pathways(self) -> Floats:
        return np.array([[math.log(self.off_rate), 1 / self.force_scale]])


@dataclass(frozen=True)
class Catch(BuiltInLaw, metaclass=Public):
    r"""Catch bond, :math:`\kappa(f) = \kappa_s e^{f/\phi_s} + \kappa_c e^{-f/\phi_c}`.

    This is the two-pathway model. Call it to get the off-rate. The paper's catch bond is
    ``Catch(0.02, 20, 0.2, 0.2)``.

    Parameters
    ----------
    slip_rate, catch_rate
        :math:`\kappa_s` and :math:`\kappa_c`, each pathway's rate without force (1/time).
        One of them may be 0.
    slip_scale, catch_scale
        :math:`\phi_s` and :math:`\phi_c`, the force that changes each pathway's rate by a factor e.

    Examples
    --------
    >>> bl.Catch(0.2, 4, 15, 3)([0, 10, 40]).round(2)
    array([4.2 , 0.53, 2.88])
    """

    slip_rate: float
    catch_rate: float
    slip_scale: float
    catch_scale: float

    def __post_init__(self) -> None:
        _check_parameters(self, may_be_zero=True)
        if not (self.slip_rate or self.catch_rate):
            raise ValueError("slip_rate=0 and catch_rate=0 never open; make one of them positive")

    @classmethod
    def from_barriers(
        cls,
        slip_rate: float,
        catch_rate: float,
        *,
        slip_distance: float,
        catch_distance: float,
        temperature: float,
    ) -> Self:
        """Build a law for forces in pN from two positive distances (nm) and a temperature (K).

        Each force scale is :math:`k_B T` divided by that pathway's barrier distance.

        Examples
        --------
        >>> law = bl.Catch.from_barriers(
        ...     0.2, 4, slip_distance=0.3, catch_distance=1, temperature=298
        ... )
        >>> print(f"{law.slip_scale:.1f} and {law.catch_scale:.1f} pN")
        13.7 and 4.1 pN
        """
        slip_scale = thermal_force("slip_distance", slip_distance, temperature)
        catch_scale = thermal_force("catch_distance", catch_distance, temperature)
        return cls(slip_rate, catch_rate, slip_scale, catch_scale)

    @property
    def _pathways(self) -> Floats:
        both = [(self.slip_rate, 1 / self.slip_scale), (self.catch_rate, -1 / self.catch_scale)]
        return np.array([(math.log(rate), slope) for rate, slope in both if rate])


@dataclass(frozen=True)
class Dudko(BuiltInLaw, metaclass=Public):
    r"""Slip bond whose barrier moves and vanishes under force (Dudko, Hummer and Szabo, 2006).

    With :math:`y = 1 - \nu f / (B f_d)`, the off-rate is
    :math:`\kappa_0\, y^{1/\nu - 1} \exp[B\,(1 - y^{1/\nu})]`. Call it to get the off-rate.

    Just before :math:`y = 0` the formula peaks and falls, although no barrier is left. From
    that peak on, at :attr:`max_force`, the off-rate is inf: no bond lasts there.

    Parameters
    ----------
    off_rate
        :math:`\kappa_0`, the off-rate without force (1/time).
    force_scale
        :math:`f_d`, which is :math:`k_B T` divided by the distance to the unloaded barrier.
    barrier
        :math:`B`, the height of the unloaded barrier in :math:`k_B T`.
    shape
        :math:`\nu`: 2/3 for a smooth (linear-cubic) well, 1/2 for a cusp, 1 for Bell's law.

    Examples
    --------
    >>> bl.Dudko(0.5, 10, barrier=8)([0, 50, 200]).round(1)
    array([ 0.5, 32.2,  inf])
    """

    off_rate: float
    force_scale: float
    barrier: float
    shape: float = 2 / 3

    def __post_init__(self) -> None:
        _check_parameters(self)
        if self.shape > 1:
            raise ValueError(f"shape={self.shape:g} is above 1; the usual values are 2/3 and 1/2")
        if self.barrier <= 1 - self.shape:
            raise ValueError(
                f"barrier={self.barrier:g} is too low to hold a bond at any force; "
                f"give it in kT, above {1 - self.shape:.3g}"
            )

    @property
    def max_force(self) -> float:
        """The force at which the formula peaks, and from which no bond survives."""
        y = ((1 - self.shape) / self.barrier) ** self.shape
        return (1 - y) * self.barrier * self.force_scale / self.shape

    def _log_rate(self, force: Floats) -> Floats:
        with np.errstate(all="ignore"):
            # log1p and expm1 keep Bell's limit exact for a very high barrier.
            log_y = np.log1p(-self.shape * force / (self.barrier * self.force_scale))
            rise = (1 / self.shape - 1) * log_y - self.barrier * np.expm1(log_y / self.shape)
        return np.where(force >= self.max_force, np.inf, math.log(self.off_rate) + rise)


def pathways_of(law: Law) -> Floats | None:
    """Rows of (log rate, slope) for Slip and Catch, or None for any other law.

    A user's subclass of either may compute another rate, so it counts as another law.
    """
    return law._pathways if isinstance(law, Slip | Catch) and type(law) in (Slip, Catch) else None


def _call_once(law: Law, force: float, owner: str, strict: bool) -> Any:
    """A user's law at one force. If it fails, raise an error if ``strict``, or else give NaN."""
    try:
        rate = law(force)
    except OverflowError:
        return math.inf
    except Exception as error:
        try:
            rate = law(np.array([force]))  # it may be written for arrays only
        except Exception:
            if not strict:
                return math.nan
            kind = TypeError if isinstance(error, TypeError) else ValueError
            raise kind(
                f"the law of {owner} raised {error!r} at force {force:.6g}; "
                "it must take one force and return an off-rate, at any force"
            ) from error
    if isinstance(rate, float):
        return rate
    number = np.asarray(check.without_unit(f"the off-rate from the law of {owner}", rate))
    if number.size != 1 or number.dtype.kind not in "iufc":
        if not strict:
            return math.nan
        raise TypeError(
            f"the law of {owner} returned {rate!r} at force {force:.6g}; it must return one number"
        )
    return number.item()


def _call_on_array(law: Law, force: Floats, owner: str) -> Floats | None:
    """Off-rates from one call, or None unless calls on single numbers bear them out.

    A function written for one number may take an array and still be wrong: a ``sum`` or ``max``
    in it then runs over all the forces.
    """
    try:
        result = law(force.copy())
    except Exception:  # written for one number; a real fault comes back in _call_once
        return None
    rates = np.asarray(check.without_unit(f"the off-rate from the law of {owner}", result))
    if rates.shape != force.shape or rates.dtype.kind not in "iuf":
        return None
    spots = [force.argmin(), force.argmax(), *range(1, force.size, force.size // _SPOT_CHECKS)]
    singly = np.array([_call_once(law, f, owner, strict=False) for f in force[spots].tolist()])
    # Python gives a complex power of a negative number, where NumPy gives NaN.
    singly = np.where(singly.imag == 0, singly.real, np.nan)
    agree = np.allclose(rates[spots], singly, rtol=_SAME_RATE, atol=0, equal_nan=True)
    return rates if agree else None


def log_rate(law: Law, force: Any, owner: str, *, strict: bool = True) -> Floats:
    """Log off-rate of any law, shaped like ``force``. ``owner`` is named in errors.

    Where a user's law raises or gives no rate, the result is an error if ``strict``, else NaN.
    """
    if (pathways := pathways_of(law)) is not None:
        return log_pathway_sum(pathways, force)
    if type(law) is Dudko:
        return np.minimum(law._log_rate(force), LOG_OVERFLOW)
    flat = np.ravel(force)
    with np.errstate(all="ignore"):
        rates = _call_on_array(law, flat, owner) if flat.size > _SPOT_CHECKS else None
        if rates is None:
            rates = np.array([_call_once(law, f, owner, strict) for f in flat.tolist()])
        good = (rates.real >= 0) & (rates.imag == 0)
        if strict and not good.all():
            i = np.where(good, np.inf, flat).argmin()  # the least force at which it fails
            raise ValueError(
                f"the law of {owner} returned the off-rate {rates[i]:.6g} at force {flat[i]:.6g}; "
                "it must return a rate of 0 or more, and inf where a bond cannot exist"
            )
        logs = np.log(np.where(good, rates.real, np.nan), dtype=float)
    return np.minimum(logs, LOG_OVERFLOW).reshape(np.shape(force))
