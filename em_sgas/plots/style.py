"""What all pictures share."""

from typing import Any

from matplotlib.axes import Axes
from matplotlib.layout_engine import ConstrainedLayoutEngine

# Okabe and Ito's palette, which colour-blind readers can tell apart.
_PALETTE = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#000000", "#999999")
_MARKERS = "os^vDPX"  # one fewer than the colours, so that 56 pairs differ
_LINES = ("solid", "dashed", "dotted", "dashdot")
_LEGEND_ROWS = 13
_MOST_LETTERS = 24
_NO_WIDTH = "\N{ZERO WIDTH SPACE}"


def colour(index: int) -> str:
    """Return the colour of a component."""
    return _PALETTE[index % len(_PALETTE)]


def marker(index: int) -> str:
    """Return the marker of a component."""
    return _MARKERS[index % len(_MARKERS)]


def line(index: int) -> dict[str, Any]:
    """Return the style of a component's line. Its dashes change when the colours repeat."""
    return {"color": colour(index), "linestyle": _LINES[index // len(_PALETTE) % len(_LINES)]}


def shortened(name: object, most: int = _MOST_LETTERS) -> str:
    """Return a name on one line, without its middle if it is long."""
    text = " ".join(str(name).split())
    return text if len(text) <= most else f"{text[: most - most // 2 - 2]}..{text[-(most // 2) :]}"


def legend_label(name: object) -> str:
    """Return a user's name as a label. Matplotlib would skip one that starts with an underscore."""
    return _NO_WIDTH * str(name).startswith("_") + str(name)


def axes_or_new(ax: Axes | None) -> Axes:
    """Return ``ax``, or those of a new pyplot figure."""
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(layout="constrained")[1]


def add_legend(ax: Axes, source: Axes | None = None, **options: Any) -> None:
    """Add a small legend of what ``source`` holds, in which a dollar sign is only a dollar sign.

    Where the figure's layout makes room, the axes' own legend stands beside the data.
    """
    handles, labels = (source or ax).get_legend_handles_labels()
    labels = [label.removeprefix(_NO_WIDTH) for label in labels]
    root = ax.get_figure(root=True)
    if source is None and root and isinstance(root.get_layout_engine(), ConstrainedLayoutEngine):
        options |= {"loc": "upper left", "bbox_to_anchor": (1, 1)}
    options |= {"fontsize": "small", "title_fontsize": "small", "edgecolor": "none"}
    columns = 1 + (len(labels) - 1) // _LEGEND_ROWS
    legend = ax.legend(handles, labels, framealpha=0.7, ncols=max(columns, 1), **options)
    for text in legend.get_texts():
        text.set_parse_math(False)
