"""Populations of bonds, and the cluster that they form."""

import html
import math
import numbers
import reprlib
from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY, dataclass, fields, replace
from typing import Any, NamedTuple, Self

import numpy as np

from .. import _checks as check
from .._checks import Floats
from .._public import Public
from .laws import Catch, Dudko, Law, Slip, log_rate
from .rules import closing_rate

SAME_COUNT = 1e-12  # numbers of sites or bonds that differ by this share differ only by rounding


@dataclass(frozen=True)
class Population(metaclass=Public):
    r"""Adhesion sites of one kind. Any consistent units will do.

    Parameters
    ----------
    sites
        Number of sites. Mean field takes fractions; the stochastic solvers need a whole number.
    on_rate
        :math:`\gamma`, the rate at which one open site closes (1/time).
    law
        Off-rate of one bond at that bond's force: a :class:`Slip`, a :class:`Catch`, or any
        function of force. The function need not take arrays, but is faster if it does.
    stiffness
        Spring constant of one bond (force/length). Only the ratios between populations matter.
    name
        Shown in plots, errors and the notebook display.

    Examples
    --------
    >>> bl.Population(12, on_rate=1, law=lambda f: 0.5 + f**2, name="my bond").sites
    12
    """

    sites: float
    on_rate: float
    law: Law = Slip()
    stiffness: float = 1.0
    _: KW_ONLY
    name: str | None = None

    def __post_init__(self) -> None:
        sites = check.number("sites", self.sites)
        # 0.07 * 100 is 7.000000000000001, and the user means 7.
        if math.isclose(sites, round(sites), rel_tol=SAME_COUNT):
            sites = round(sites)
        on_rate = check.number("on_rate", self.on_rate)
        stiffness = check.number("stiffness", self.stiffness, positive=True)
        vars(self).update(sites=sites, on_rate=on_rate, stiffness=stiffness)  # the class is frozen
        if not callable(self.law) or isinstance(self.law, type):
            raise TypeError(
                f"law={reprlib.repr(self.law)} is not an off-rate law; "
                "give Slip(...), Catch(...), a fit's .law or a function of force"
            )
        if not isinstance(self.name, str | None):
            raise TypeError(f"name={self.name!r} is not text; give a string or None")


def _describe(law: Law) -> str:
    """A built-in law with its parameters, or the name of a user's function."""
    if isinstance(law, Slip | Catch | Dudko):
        values = ", ".join(f"{f.name}={getattr(law, f.name):.4g}" for f in fields(law))
        return f"{type(law).__name__}({values})"
    return getattr(law, "__name__", type(law).__name__)


@dataclass(frozen=True)
class Cluster(metaclass=Public):
    r"""Populations of bonds that carry one load in parallel.

    With :math:`n_i` bonds closed under a load :math:`F`, all share the extension
    :math:`x = F / \sum_i k_i n_i`, and a bond of population :math:`i` feels :math:`k_i x`.
    The cluster detaches for good when its last bond opens.

    A cluster is frozen, and :meth:`replace` makes a changed copy. It pickles if its laws do.

    Parameters
    ----------
    populations
        One or more :class:`Population`. Results list populations in this order.

    Examples
    --------
    >>> print(bl.Cluster([bl.Population(8, 5, stiffness=2), bl.Population(12, 1)]))
    Population    Sites  On-rate  Stiffness  Off-rate law
    population 1  8      5        2          Slip(off_rate=1, force_scale=1)
    population 2  12     1        1          Slip(off_rate=1, force_scale=1)
    """

    populations: Sequence[Population]

    def __post_init__(self) -> None:
        if not isinstance(self.populations, Iterable):
            raise TypeError(f"populations={self.populations!r} is not a list; put it in brackets")
        populations = tuple(self.populations)
        if not populations:
            raise ValueError("populations=[] is empty; give at least one Population")
        for i, item in enumerate(populations):
            if not isinstance(item, Population):
                raise TypeError(f"populations[{i}]={item!r} is not a Population; give one")
        if not any(p.sites for p in populations):
            raise ValueError("populations all have sites=0; give at least one of them a site")
        object.__setattr__(self, "populations", populations)

    @property
    def names(self) -> tuple[str, ...]:
        """Each population's name. Unnamed ones are "population 1", "population 2" and so on."""
        return tuple(p.name or f"population {i + 1}" for i, p in enumerate(self.populations))

    def replace(self, population: str | int, **changes: Any) -> Self:
        """A new cluster in which one population is changed.

        Parameters
        ----------
        population
            One of :attr:`names`, or a position that counts from 0.
        **changes
            New values for any arguments of :class:`Population`, or of its law if that is a
            :class:`Slip`, a :class:`Catch` or a :class:`Dudko`.

        Examples
        --------
        >>> print(bl.two_populations().replace(0, sites=30, force_scale=12, name="mine"))
        Population    Sites  On-rate  Stiffness  Off-rate law
        mine          30     1        1          Slip(off_rate=1, force_scale=12)
        population 2  140    1        1          Slip(off_rate=1, force_scale=1)
        """
        i, populations = population_index(self, population), list(self.populations)
        known = [field.name for field in fields(Population)]
        of_law = {name: changes.pop(name) for name in list(changes) if name not in known}
        law = changes.get("law", populations[i].law)
        if isinstance(law, Slip | Catch | Dudko):
            known += [field.name for field in fields(law)]
        if unknown := [name for name in of_law if name not in known]:
            raise ValueError(
                f"{population_label(self, i)}, with the law {_describe(law)}, has no parameter "
                f"{unknown[0]!r}; give any of {', '.join(known)}"
            )
        if of_law:
            changes["law"] = replace(law, **of_law)
        populations[i] = replace(populations[i], **changes)
        return replace(self, populations=populations)

    def _rows(self) -> list[tuple[str, ...]]:
        """The cells of the table that a cluster shows, with the header first."""
        rows = [
            (name, f"{p.sites:g}", f"{p.on_rate:.4g}", f"{p.stiffness:.4g}", _describe(p.law))
            for name, p in zip(self.names, self.populations, strict=True)
        ]
        return [("Population", "Sites", "On-rate", "Stiffness", "Off-rate law"), *rows]

    def __str__(self) -> str:
        rows = self._rows()
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))

    def _repr_html_(self) -> str:
        head, *body = ([html.escape(cell) for cell in row] for row in self._rows())
        rows = "".join(f"<tr><td>{'</td><td>'.join(row)}</td></tr>" for row in body)
        return f"<table><thead><tr><th>{'</th><th>'.join(head)}</th></tr></thead>{rows}</table>"


class Parameters(NamedTuple):
    """A cluster's numbers, each [population]."""

    sites: Floats
    on_rate: Floats
    stiffness: Floats

    @classmethod
    def of(cls, cluster: Cluster) -> Self:
        rows = [(p.sites, p.on_rate, p.stiffness) for p in cluster.populations]
        return cls(*np.array(rows, dtype=float).T.copy())


def binding_rate(cluster: Cluster, bonds: Iterable[float]) -> float:
    """The rate at which a cluster with these bonds gains one more, in any population."""
    pairs = zip(cluster.populations, bonds, strict=True)
    return sum(closing_rate(p.sites, p.on_rate, n) for p, n in pairs)


def population_index(cluster: Cluster, population: str | int) -> int:
    """The position of a population that a user gives by its name or its position."""
    names, positions = list(cluster.names), range(len(cluster.names))
    if isinstance(population, str) and names.count(population) == 1:
        return names.index(population)
    whole = isinstance(population, numbers.Integral) and not isinstance(population, bool)
    if whole and -len(names) <= int(population) < len(names):
        return positions[int(population)]
    raise ValueError(
        f"population={population!r} does not single out one of {names}; give a name that "
        f"stands there once, or a position from 0 to {positions[-1]}"
    )


def population_label(cluster: Cluster, i: int) -> str:
    """How errors and warnings name population i."""
    name = cluster.populations[i].name
    return f"population {name!r}" if name else f"population {i + 1} (populations[{i}])"


def log_off_rate(cluster: Cluster, i: int, force: Any) -> Floats:
    """Logarithm of the off-rate of one bond of population i, shaped like that bond's force."""
    return log_rate(cluster.populations[i].law, force, population_label(cluster, i))


def check_cluster(cluster: Any) -> None:
    if not isinstance(cluster, Cluster):
        raise TypeError(
            f"cluster={cluster!r} is not a Cluster; build one with Cluster([population, ...])"
        )


def two_populations(
    sites: float = 200,
    fraction: float = 0.3,
    *,
    rebinding_ratio: float = 1.0,
    stiffness_ratio: float = 1.0,
    law: Law = Slip(),
) -> Cluster:
    """Build the paper's cluster, in the paper's dimensionless units.

    The second population is the reference: slip bonds with on-rate, off-rate, force scale and
    stiffness all 1.

    Parameters
    ----------
    sites
        Sites in both populations together.
    fraction
        Share of the sites in the first population, from 0 to 1.
    rebinding_ratio, stiffness_ratio, law
        On-rate, stiffness and off-rate law of the first population.

    Examples
    --------
    >>> [p.sites for p in bl.two_populations(200, 0.3).populations]
    [60, 140]
    """
    sites = check.number("sites", sites, positive=True)
    first = Population(
        sites * check.number("fraction", fraction, at_most=1),
        check.number("rebinding_ratio", rebinding_ratio),
        law,
        check.number("stiffness_ratio", stiffness_ratio, positive=True),
    )
    return Cluster([first, Population(max(sites - first.sites, 0), 1.0)])
