"""The rows, by cluster, under the fitted mixture."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike, NDArray

from em_sgas.mixture.checks import column_labels
from em_sgas.mixture.predictor import MixturePredictor
from em_sgas.plots.contours import Outline
from em_sgas.plots.style import add_legend, axes_or_new, colour, marker
from em_sgas.support.missing import as_floats

Column = int | str

_MOST_POINTS = 5000
_MOST_PAIRED = 6


def plot_clusters(
    model: MixturePredictor,
    X: ArrayLike,
    ax: Axes | None = None,
    *,
    columns: Sequence[Column] = (0, 1),
) -> Axes:
    """Draw rows by cluster on two ``columns``, with contours around 50% and 90% of each component.

    A note counts far rows, and those with a gap in either column. At most 5,000 rows are drawn.
    A model of one column gets `plot_density`.
    """
    if model.n_features_in_ == 1:
        return plot_density(model, X, ax)
    view = _View(model, X)
    chosen = view.find(columns)
    if len(chosen) != 2:
        raise ValueError(f"columns must name two columns, not {columns!r}.")
    ax = axes_or_new(ax)
    view.scatter(chosen, ax, size=9)
    view.note_hidden(chosen, ax)
    add_legend(ax, title="cluster", title_fontsize="small", markerscale=1.8, loc="upper right")
    return ax


def plot_density(
    model: MixturePredictor, X: ArrayLike, ax: Axes | None = None, *, column: Column = 0
) -> Axes:
    """Draw one column's histogram, under the fitted density and each component's part of it."""
    view = _View(model, X)
    chosen, ax = view.find([column]), axes_or_new(ax)
    view.histogram(chosen[0], ax)
    view.note_hidden(chosen, ax)
    add_legend(ax)
    return ax


def plot_pairs(
    model: MixturePredictor,
    X: ArrayLike,
    axes: ArrayLike | None = None,
    *,
    columns: Sequence[Column] | None = None,
) -> NDArray[Any]:
    """Draw each pair of ``columns`` (by default the first six) on a square array of axes.

    The diagonal holds histograms. The axes above it are hidden.
    """
    view = _View(model, X)
    chosen = view.find(range(min(len(view.names), _MOST_PAIRED)) if columns is None else columns)
    size = len(chosen)
    if axes is None:
        from matplotlib import pyplot

        inches = (1 + 1.7 * size,) * 2
        axes = pyplot.subplots(size, size, figsize=inches, layout="constrained", squeeze=False)[1]
    grid = np.asarray(axes, object)
    if grid.shape != (size, size):
        raise ValueError(f"{size} columns need axes of shape ({size}, {size}); got {grid.shape}.")
    for (row, place), ax in np.ndenumerate(grid):
        if place > row:
            ax.set_axis_off()
            continue
        if place == row:
            view.histogram(chosen[row], ax)
            ax.set_yticks([])
        else:
            view.scatter([chosen[place], chosen[row]], ax, size=5)
        ax.locator_params(nbins=3)
        ax.tick_params(labelsize="small", labelbottom=row == size - 1, labelleft=place == 0)
        ax.xaxis.label.set_visible(row == size - 1)
        ax.yaxis.label.set_visible(place == 0)
    if size > 1:
        entries = grid[1, 0].get_legend_handles_labels()
        legend = grid[0, -1].legend(*entries, title="cluster", frameon=False, markerscale=2.5)
        for text in legend.get_texts():
            text.set_parse_math(False)
    return grid


class _View:
    """A model's labels for some rows, and the limits that show them."""

    def __init__(self, model: MixturePredictor, X: ArrayLike) -> None:
        self._model, self._labels = model, model.predict(X)
        self._points, self.names = as_floats(X), column_labels(model)
        self._groups = model._component_names()
        self._laws = getattr(model, "components_", [])
        self._outlines = [Outline(law) for law in self._laws]
        self._limits = functools.cache(self._find_limits)
        self._shown = np.random.default_rng(0).permutation(len(self._points))[:_MOST_POINTS]

    def find(self, columns: Sequence[Column]) -> list[int]:
        known: dict[Column, int] = {
            key: j for j, name in enumerate(self.names) for key in (j, name)
        }
        if not len(columns) or len({known.get(c) for c in columns} - {None}) < len(columns):
            raise ValueError(f"Choose distinct columns of {self.names}; got {list(columns)}.")
        return [known[column] for column in columns]

    def scatter(self, columns: list[int], ax: Axes, size: float) -> None:
        shown = self._shown
        for j in np.flatnonzero(np.bincount(self._labels)).tolist():
            x, y = self._points[shown[self._labels[shown] == j]][:, columns].T
            ax.scatter(
                x, y, size, colour(j), marker=marker(j), alpha=0.6, lw=0, label=self._groups[j]
            )
        for j, outline in enumerate(self._outlines):
            outline.draw_contours(columns, colour(j), ax)
        ax.set(xlim=self._limits(columns[0]), ylim=self._limits(columns[1]))
        ax.locator_params(nbins=5)
        ax.set_xlabel(self.names[columns[0]], parse_math=False)
        ax.set_ylabel(self.names[columns[1]], parse_math=False)

    def histogram(self, column: int, ax: Axes) -> None:
        values, limits = self._observed(column)[0], self._limits(column)
        counts, edges = np.histogram(values, int(np.clip(2 * len(values) ** 0.5, 15, 80)), limits)
        ax.stairs(counts / (len(values) * np.diff(edges)), edges, fill=True, color="0.85")
        # The locations join the grid, so that it misses no narrow peak.
        grid = np.sort(np.r_[np.linspace(*limits, 500), [law.loc[column] for law in self._laws]])
        parts = [
            weight * outline.density(column, grid)
            for weight, outline in zip(self._model.weights_, self._outlines, strict=False)
        ]
        if parts:
            ax.plot(grid, sum(parts), color="0.2", lw=1, label="mixture")
        elif len(self.names) == 1:  # another family, which gives only its total
            total = np.exp(self._model._memberships(grid[:, None])[1])
            ax.plot(grid, total, color="0.2", lw=1, label="mixture")
        for j, part in enumerate(parts):
            ax.plot(grid, part, color=colour(j), label=f"component {self._groups[j]}")
        ax.set(xlim=limits, ylabel="density")
        ax.set_xlabel(self.names[column], parse_math=False)

    def note_hidden(self, columns: list[int], ax: Axes) -> None:
        values, (low, high) = self._points[:, columns], np.transpose([*map(self._limits, columns)])
        has_gap = np.isnan(values).any(axis=1)
        is_outside = np.any((values < low) | (values > high), axis=1) & ~has_gap
        causes = {"lie outside": is_outside.sum(), "have a gap here": has_gap.sum()}
        if note := "\n".join(f"{n} of {len(values)} rows {why}" for why, n in causes.items() if n):
            ax.text(0.98, 0.02, note, transform=ax.transAxes, ha="right", fontsize="small")

    def _observed(self, column: int) -> tuple[NDArray[np.float64], NDArray[np.intp]]:
        """Return a column's values, and their rows' labels."""
        is_shown = ~np.isnan(self._points[:, column])
        if not is_shown.any():
            raise ValueError(f"Column {self.names[column]!r} has no values to draw.")
        return self._points[is_shown, column], self._labels[is_shown]

    def _find_limits(self, column: int) -> tuple[float, float]:
        """Span every cluster's bulk, but not its outliers, nor a cluster of a row or two."""
        values, labels = self._observed(column)
        sizes = np.bincount(labels)
        groups = np.flatnonzero(sizes >= min(3, int(sizes.max())))
        quartiles = np.array([np.quantile(values[labels == j], [0.25, 0.75]) for j in groups])
        reach = 3 * np.ptp(quartiles, axis=1)
        low = max((quartiles[:, 0] - reach).min(), values.min())
        high = min((quartiles[:, 1] + reach).max(), values.max())
        margin = 0.05 * ((high - low) or np.ptp(values) or 1)
        return low - margin, high + margin
