"""What all plots share. Matplotlib is imported on first use."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.axes import Axes
else:
    Axes = Any

#: Okabe and Ito's palette, which colour-blind readers can tell apart.
COLORS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
#: For groups in a rising order, such as forces. They are no populations, so they look different.
SHADES = ("#471365", "#21918C", "#A5C92E")


def axes(ax: Axes | None) -> Axes:
    """The user's axes, or those of a new figure."""
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(layout="constrained")[1]
    return ax


def color(i: int) -> str:
    return COLORS[i % len(COLORS)]


def finish(ax: Axes, **settings: Any) -> Axes:
    """Set the axes' labels and scales. Any legend goes above them, where it covers no data."""
    ax.set(**settings)
    if ax.get_legend_handles_labels()[1]:
        ax.legend(
            loc="lower left", bbox_to_anchor=(0, 1), ncols=2, frameon=False, borderaxespad=0.2
        )
    return ax
