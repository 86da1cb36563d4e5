"""What all pictures share."""

from typing import Any

from matplotlib.axes import Axes

# Okabe and Ito's palette, which colour-blind readers can tell apart.
_PALETTE = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#000000", "#999999")
_MARKERS = "os^vDPX"  # one fewer than the colours, so that 56 pairs differ


def colour(index: int) -> str:
    """Return the colour of a component."""
    return _PALETTE[index % len(_PALETTE)]


def marker(index: int) -> str:
    """Return the marker of a component."""
    return _MARKERS[index % len(_MARKERS)]


def axes_or_new(ax: Axes | None) -> Axes:
    """Return ``ax``, or those of a new pyplot figure."""
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(layout="constrained")[1]


def add_legend(ax: Axes, **options: Any) -> None:
    """Add a small legend, in which a dollar sign is only a dollar sign."""
    columns = 1 + len(ax.get_legend_handles_labels()[1]) // 9
    legend = ax.legend(fontsize="small", framealpha=0.7, edgecolor="none", ncols=columns, **options)
    for text in legend.get_texts():
        text.set_parse_math(False)
