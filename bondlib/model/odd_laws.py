"""What more than one solver does about a user's law that fails, is rough, or ends oddly."""

import itertools
import math
from dataclasses import replace
from functools import partial

import numpy as np

from .._checks import Floats
from .._work import warn
from .laws import LOG_HUGE, LOG_OVERFLOW, LOG_ZERO, Law, pathways_of
from .survey import JUMP_WIDTH, LARGEST, NODES, ROUGH, Survey

_CREST_POINTS = 4001  # across two cells, which places a crest to 1e-5
_FALL = math.log(1e3)  # a fall of the log rate by this much counts as one towards 0


def check_felt(law: Survey, low: float, high: float) -> None:
    """Bonds feel these forces: raise the law's own error there, and warn if it is rough."""
    if law.errors.max() < ROUGH and not law.failing.any():
        return
    ends = law.edges + law.widths
    felt = (law.edges <= high) & (ends > low)
    if (failed := felt & law.failing).any():
        # Ask the law again where the survey did, and this time let its error through.
        forces = np.linspace(law.edges[failed], np.minimum(ends[failed], LARGEST), NODES)
        law.ask_law(np.unique(forces.clip(low, high)))
    felt[-1] = False  # the last cell has no end, and would outweigh all others
    if np.nansum(law.errors[felt] * law.widths[felt]) > ROUGH * law.widths[felt].sum():
        warn(
            f"the law of {law.owner} is too rough to follow below force {high:.4g}, so the "
            "result may be off; smooth it, and give the same rate for the same force"
        )


def check_roughness(laws: list[Survey], sites: Floats, high: float) -> None:
    """Warn of rough laws after a solver has met forces up to ``high``, and no law has failed."""
    for law in itertools.compress(laws, sites):
        fails_from = law.edges[law.failing].min(initial=math.inf)
        check_felt(law, 0, min(high, math.nextafter(fails_from, 0)))


def plateau(law: Survey) -> float:
    """The force at which a rate that has changed levels off above 0, or inf if it does not."""
    last_change = law.edges[1:][law.trend != 0].max(initial=0.0)
    finite = LOG_ZERO < law.logs[-1] < LOG_HUGE
    return float(last_change) if finite and 0 < last_change < LARGEST else math.inf


def crest(law: Survey) -> float:
    """The force at which a rate that has risen starts a last fall towards 0, or else inf.

    Formulas for a barrier that vanishes have such a crest, although real bonds do not.
    """
    if pathways_of(law.law) is not None:
        return math.inf
    # Find the peaks that come after a clear rise, and before the rate has ended in 0 or inf.
    finite = np.flatnonzero((law.logs > LOG_ZERO) & (law.logs < LOG_HUGE))
    end = finite[-1] if finite.size else 0
    risen = law.logs > np.fmin.accumulate(law.logs) + 1  # by a factor of e
    peaks = law.turns[risen[law.turns] & (law.turns <= end)]
    if not peaks.size or plateau(law) < math.inf:
        return math.inf
    # The highest is a crest if the rate ends far below it, and is still falling there.
    top, last = peaks[law.logs[peaks].argmax()], np.nanmin(law.logs[end : end + 2])
    falling = last <= LOG_ZERO or (law.trend[end - 1 : end + 1] < 0).any()
    if not (falling and last < law.logs[top] - _FALL):
        return math.inf
    around = np.linspace(law.edges[top - 1], law.edges[top + 1], _CREST_POINTS)
    forces = np.append(law.edges[top], around)  # the edge comes first, as a kink may stand on it
    return float(forces[np.nanargmax(law(forces))])


def _ending_at(law: Law, end: float, force: Floats) -> Floats:
    return np.where(force <= end, law(np.minimum(force, end)), np.inf)


def cut_at_crest(law: Survey, sites: float) -> Survey:
    """Make the rate infinite beyond its crest, if it has one, and warn of that."""
    force = crest(law) if sites else math.inf
    if force == math.inf:
        return law
    end = law.edges[law.logs < LOG_HUGE][-1]
    seeming = f"up to force {end:.4g} each, or {sites * end:.4g} together"
    warn(
        f"the law of {law.owner} peaks at force {force:.4g} and falls back towards 0, so "
        f"its bonds would seem to hold {'any load' if law.logs[-1] < LOG_HUGE else seeming}. "
        "That fall is taken for an artefact, and bonds that hold beyond the peak are left "
        "out; to accept this, return inf beyond the peak, as Dudko does"
    )
    # The last cell that is kept ends at the crest. Its polynomial is rescaled to that width.
    count = int(np.searchsorted(law.edges, force))
    kept = law.coefficients[:count].copy()
    share = (force - law.edges[count - 1]) / law.widths[count - 1]
    kept[-1] *= share ** np.arange(kept.shape[1])
    # Two cells follow: a jump up to overflow, and a level one without end.
    highest = law(np.array([force]))[0]
    added = np.zeros((2, kept.shape[1]))
    added[0, :2] = highest, LOG_OVERFLOW - highest
    added[1, 0] = LOG_OVERFLOW
    return replace(
        law,
        law=partial(_ending_at, law.law, force),
        edges=np.append(law.edges[:count], [force, force * (1 + JUMP_WIDTH / 2)]),
        coefficients=np.vstack([kept, added]),
        errors=np.append(law.errors[:count], [LOG_OVERFLOW, 0]),
    )
