"""The jumps of a cluster across the dips of its steady curve, under a slowly rising load.

Such a load follows the curve F(x) up to a peak. If the curve climbs higher again beyond the dip,
the cluster can jump there. Where every off-rate rises with force, it must: the loss of one bond
only hastens the loss of others, so the bond numbers fall steadily to the next steady state. Catch
bonds may respond too late, so that the cluster oscillates before the peak, or overshoots the far
side of the dip. The rate equations then decide.
"""

import numpy as np

from .._checks import Floats
from .._work import warn
from ..model.cluster import Cluster
from ..model.rules import shared_extension
from .critical import checked_peaks
from .curve import Curves, crossings
from .peaks import JUST_BEFORE, all_peaks, exact_loads, span_of_peaks
from .trajectory import mean_field

_SAME_LOAD = 1e-9  # loads that differ by this share differ only by the error of their searches
# A jump is tried under a load that exceeds its peak by this share. Leaving the peak then takes
# about 1 / sqrt(share) = 30 relaxation times of the slowest population, so we wait ten times that.
_EXCESS, _WAIT = 1e-3, 300


def _confirmed(cluster: Cluster, curves: Curves, tops: Floats, critical: float) -> list[float]:
    """The jumps that the rate equations make, from ever higher peaks at the extensions ``tops``."""
    x = np.union1d(curves.grid(), tops * JUST_BEFORE)
    load, (falls, oscillates) = curves.load(x), curves.instabilities(x)
    met = load == np.maximum.accumulate(load)  # the points that a rising load leads to
    if (restless := load[met & oscillates & (load < critical)]).size:
        warn(
            f"the cluster oscillates under loads of about {restless[0]:.4g} to {restless[-1]:.4g}, "
            "so when it jumps, and whether it holds on, can depend on how fast the load rises; "
            "follow it with mean_field and a Ramp"
        )
    found, reached, heights = [], 0.0, curves.load(tops)
    for top, height, next_height in zip(tops, heights, [*heights[1:], critical], strict=True):
        # The cluster leaves the curve from the last stable point that it meets before this peak.
        resting = np.flatnonzero(met & ~falls & ~oscillates & (reached < x) & (x < top))
        if not resting.size:  # the last jump overshot this peak, or no state below it is stable
            continue
        i, end = resting[-1], np.array([top])
        if oscillates[i + 1] and x[i + 1] < top:  # the stable stretch ends before its peak
            end = crossings(curves.stable, x[i : i + 2])
        if (onset := curves.load(end).item()) > critical * (1 - _SAME_LOAD):
            break
        # Start there, under a load just above the peak, and see whether the cluster holds on.
        force = min(height * (1 + _EXCESS), (height + next_height) / 2)
        wait = _WAIT / np.exp(curves.feedback(end)[0].min())
        run = mean_field(cluster, force, [wait], initial=curves.bonds(end)[:, 0])
        if run.detachment_time is not None:
            warn(
                f"a slowly rising load detaches the cluster at about {onset:.4g}, below its "
                f"critical force of {critical:.4g}: its catch bonds close too slowly to take over"
            )
            break
        found.append(onset)
        reached = max(top, shared_extension(force, curves.stiffness[:, 0], run.bonds[0]))
    return found


def jumps(cluster: Cluster) -> Floats:
    r"""The loads at which a slowly rising load makes a cluster jump, after which it holds on.

    At a jump the cluster leaves its steady curve :math:`F(x)`, some bonds go at a stroke, and a
    stable state at a larger extension takes over. For slip bonds, these loads are the peaks of
    the curve that are higher than all before them, save the highest.

    With catch bonds, the steady state can begin to oscillate before such a peak. The load given is
    then the one at which it does, and the jump itself comes between there and the peak.

    Returns
    -------
    array
        Rising loads below :func:`critical_force`, in the laws' unit of force. It is empty if the
        cluster follows its curve until it detaches.

    Warns
    -----
    RuntimeWarning
        If a cluster whose curve has a dip oscillates on the way, or detaches in place of a jump.

    Examples
    --------
    >>> bl.jumps(bl.two_populations(stiffness_ratio=15)).round(2)
    array([23.24])
    >>> bl.jumps(bl.two_populations(stiffness_ratio=5)).size
    0
    """
    curves = Curves.of(cluster)
    peaks = checked_peaks(curves)
    critical, (first, last) = exact_loads(curves, peaks).item(), span_of_peaks(curves, peaks)
    x = all_peaks(curves, first.item(), last.item())
    load = curves.load(x)
    # Only a peak that is higher than all before it is met, and at the critical force all is over.
    met = load == np.maximum.accumulate(load)
    candidates = met & ~np.isclose(load, critical, rtol=_SAME_LOAD, atol=0)
    if candidates.any() and curves.catches(first):
        return np.array(_confirmed(cluster, curves, x[met], critical))
    return load[candidates]
