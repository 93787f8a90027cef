"""The rules of the model, which every fast solver follows.

Population i has N_i sites, of which n_i hold a closed bond of stiffness k_i. Under a load F, all
bonds have the extension x = F / sum(k_i n_i). Each opens at the off-rate that its law gives for
the force k_i x, and each open site closes at the on-rate.

These functions run on numbers, on arrays and inside kernels.
"""

from typing import Any

from .._compile import shared


@shared
def total_stiffness(stiffness: Any, bonds: Any, unit: Any = 1.0) -> Any:
    """sum(k_i n_i), the stiffness of all closed bonds together, as a multiple of ``unit``.

    With k_i as the unit, it is the load over the force on one bond of population i. That way a lone
    bond feels the load to the last digit, which matters if the load is a threshold of its law.
    """
    total = stiffness[0] / unit * bonds[0]
    for i in range(1, len(stiffness)):
        total = total + stiffness[i] / unit * bonds[i]
    return total


@shared
def shared_extension(force: Any, stiffness: Any, bonds: Any) -> Any:
    """x, the extension of every closed bond."""
    return force / total_stiffness(stiffness, bonds)


@shared
def closing_rate(sites: Any, on_rate: Any, bonds: Any) -> Any:
    """The rate at which a population gains a bond."""
    return on_rate * (sites - bonds)


@shared
def closed_share(odds: Any) -> Any:
    """n / N when as many bonds close as open. The ``odds`` are the off-rate over the on-rate."""
    return 1 / (1 + odds)
