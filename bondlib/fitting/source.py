"""What a fit was made from. That is enough to search for its laws again, after it was pickled."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self, TypeAlias

import numpy as np

from .families import family_of
from .measurements import DwellTimes, Events, Means, Measurements, Pulls, Squares, span
from .region import Region
from .tether import Tether

#: The law and the guess as they were given, the kind of data, and its columns by name. Pickles hold
#: this tuple, so the words below and the fields of the measurements can never change. A new
#: field needs a default.
Stored: TypeAlias = tuple[Any, Any, str, dict[str, Any]]
_KINDS: dict[str, type[Measurements]] = {
    "errors": Squares,
    "means": Means,
    "dwell times": DwellTimes,
    "rupture forces": Pulls,
}


@dataclass(frozen=True)
class Source:
    law: Any
    guess: Mapping[str, float] | None
    data: Measurements

    def stored(self) -> Stored:
        """A form that names no private class."""
        (kind,) = (word for word, form in _KINDS.items() if form is type(self.data))
        return self.law, self.guess and dict(self.guess), kind, vars(self.data)

    @classmethod
    def restore(cls, stored: Stored) -> Self:
        law, guess, kind, columns = stored
        return cls(law, guess, _KINDS[kind](**columns))

    def summary(self, fixed: dict[str, Any]) -> str:
        """What the fit was given, so that a reader can see a wrong unit or a missing setting."""
        data, rows = self.data, "means"
        shown: dict[str, Any] = vars(data)
        if isinstance(data, DwellTimes):
            rows = f"dwell times ({np.sum(~data.ruptured)} still closed)"
            shown = {"force": data.force, "time": data.end, "resolution": data.resolution or None}
            shown["dead_time"] = data.start + data.resolution
        elif isinstance(data, Pulls):
            rows = f"pulls ({np.sum(~data.ruptured)} still closed)"
            shown, name = {"force": data.force, "min_force": data.start}, "loading_rate"
            if data.tether is not None:
                shown["speed"], name = data.setting, "hence loading rates at rupture"
            if isinstance(data.tether, Tether):
                shown, name = shown | vars(data.tether), f"{name}, in pN/s,"
            shown[name] = data.setting * data.stiffness(data.end)
        spans = (f"{name} {span(v, 3)}" for name, v in (shown | fixed).items() if v is not None)
        return f"Given {data.force.size} {rows}: {'; '.join(spans)}."

    @cached_property
    def region(self) -> Region:
        """The best law and all others that the data allow, if there are enough data."""
        self._check_enough(1)  # a typical rate needs some data
        scored = self.data if isinstance(self.data, Squares) else self.data.tally()
        if isinstance(scored, Squares):
            typical_rate = math.exp(-np.log(scored.lifetime).mean())
        else:
            typical_rate = scored.openings.sum() / scored.watched.sum()
        if not scored.force.any() and self.guess is None:  # no force sets a built-in law's scale
            self._check_enough(2)
        family = family_of(self.law, self.guess, scored.force, typical_rate)
        self._check_enough(len(family.names))
        return Region(family, scored)

    def _check_enough(self, count: int) -> None:
        force, rows = self.data.force, "rows"
        if isinstance(self.data, Events):
            force, rows = force[self.data.ruptured], "ruptures"
        if force.size <= count or np.unique(force).size < count:
            raise ValueError(
                f"force has {force.size} {rows} at {np.unique(force).size} distinct values, too "
                f"few for {count} parameters; give at least {count + 1} {rows} at {count} or more "
                "forces"
            )
