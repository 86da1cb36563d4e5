"""Rows by cluster in some columns, with the limits that show them."""

import functools
import textwrap
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from matplotlib import patheffects
from matplotlib.axes import Axes
from numpy.typing import NDArray

from em_sgas.interpretation.clustered import Clustered
from em_sgas.mixture.predictor import MixturePredictor
from em_sgas.plots.contours import Outline
from em_sgas.plots.style import add_legend, colour, legend_label, line, marker, shortened

Column = int | str

_MOST_POINTS = 5000
_PANEL_LETTERS = 13
_NUMBERED = 9  # with so many clusters, colours repeat
_ROOM = 0.045  # of each axis, for a cluster's number


class View:
    """``laws`` are the model's components in these columns, if they are to be drawn."""

    def __init__(
        self,
        model: MixturePredictor,
        labels: NDArray[np.intp],
        points: NDArray[np.float64],
        names: list[str],
        laws: Sequence[Any] = (),
    ) -> None:
        self._model, self._labels, self._points, self.names = model, labels, points, names
        self._groups = [*map(shortened, model._component_names())]
        self._laws, self._outlines = laws, [Outline(law) for law in laws]
        self._limits = functools.cache(self._find_limits)
        self._shown = np.random.default_rng(0).permutation(len(points))[:_MOST_POINTS]

    @classmethod
    def of(cls, clustered: Clustered) -> Self:
        """Return the view of a mixture's own columns."""
        model, laws = clustered.mixture, getattr(clustered.mixture, "components_", [])
        labels = model.predict(clustered.table)
        return cls(model, labels, clustered.points, clustered.own_names, laws)

    def find(self, columns: Sequence[Column]) -> list[int]:
        """Return the places of columns that are given by place or by name."""
        known: dict[Column, int] = {
            key: j for j, name in enumerate(self.names) for key in (j, name)
        }
        if not len(columns) or len({known.get(c) for c in columns} - {None}) < len(columns):
            raise ValueError(f"Choose distinct columns of {self.names}; got {list(columns)}.")
        return [known[column] for column in columns]

    def draw(self, columns: list[int], ax: Axes) -> None:
        """Draw one column's histogram or two columns' rows, with a legend and a note."""
        if len(columns) == 1:
            self._histogram(columns[0], ax)
            add_legend(ax)
        else:
            self._scatter(columns, ax, size=9)
            self._number(columns, ax)
            add_legend(ax, title="cluster", markerscale=1.8, loc="upper right")
        self._note_hidden(columns, ax)

    def draw_pairs(self, columns: list[int], grid: NDArray[Any]) -> None:
        """Fill the lower half of a square array of axes, and put the legend in its far corner."""
        size = len(columns)
        for (row, place), ax in np.ndenumerate(grid):
            if place > row:
                ax.set_axis_off()
                continue
            if place == row:
                self._histogram(columns[row], ax)
                ax.set_yticks([])
            else:
                self._scatter([columns[place], columns[row]], ax, size=5)
            ax.locator_params(nbins=3)
            ax.tick_params(labelsize="small", labelbottom=row == size - 1, labelleft=place == 0)
            ax.tick_params("x", labelrotation=45)
            for axis, is_shown in ((ax.xaxis, row == size - 1), (ax.yaxis, place == 0)):
                name = textwrap.fill(axis.label.get_text(), _PANEL_LETTERS)
                axis.label.set(text=name, visible=is_shown, fontsize="small")
                axis.offsetText.set(visible=False)
                axis.set_major_formatter(functools.partial(_tick, np.ptp(axis.get_view_interval())))
        if size > 1:
            add_legend(grid[0, -1], grid[1, 0], title="cluster", markerscale=2.5, loc="upper right")
            grid[0, -1].get_legend().set_in_layout(False)  # it may reach into the empty half

    def _scatter(self, columns: list[int], ax: Axes, size: float) -> None:
        shown = self._shown
        for j in np.flatnonzero(np.bincount(self._labels)).tolist():
            x, y = self._points[shown[self._labels[shown] == j]][:, columns].T
            label = legend_label(self._groups[j])
            ax.scatter(x, y, size, colour(j), marker=marker(j), alpha=0.6, lw=0, label=label)
        for j, outline in enumerate(self._outlines):
            outline.draw_contours(columns, colour(j), ax)
        ax.set(xlim=self._limits(columns[0]), ylim=self._limits(columns[1]))
        ax.locator_params(nbins=5)
        ax.set_xlabel(shortened(self.names[columns[0]]), parse_math=False)
        ax.set_ylabel(shortened(self.names[columns[1]]), parse_math=False)

    def _number(self, columns: list[int], ax: Axes) -> None:
        """Write many clusters' numbers at their medians, where there is room, the largest first."""
        if len(self._groups) < _NUMBERED or hasattr(self._model, "classes_"):
            return
        is_whole = ~np.isnan(self._points[:, columns]).any(axis=1)
        points, labels = self._points[:, columns][is_whole], self._labels[is_whole]
        (low, high), taken = np.transpose([*map(self._limits, columns)]), []  # type: ignore[var-annotated]
        halo = [patheffects.withStroke(linewidth=2.5, foreground="white")]
        for j in sorted(set(labels.tolist()), key=lambda j: -np.sum(labels == j)):
            place = (np.median(points[labels == j], axis=0) - low) / (high - low)
            if abs(place - 0.5).max() < 0.5 and all(abs(place - p).max() > _ROOM for p in taken):
                taken.append(place)
                where: dict[str, Any] = {"transform": ax.transAxes, "ha": "center", "va": "center"}
                ax.text(place[0], place[1], str(j), fontsize="small", path_effects=halo, **where)

    def _histogram(self, column: int, ax: Axes) -> None:
        (values, labels), limits = self._observed(column), self._limits(column)
        counts, edges = np.histogram(values, int(np.clip(2 * len(values) ** 0.5, 15, 80)), limits)
        ax.stairs(counts / (len(values) * np.diff(edges)), edges, fill=True, color="0.85")
        # The locations join the grid, so that it misses no narrow peak.
        grid = np.sort(np.r_[np.linspace(*limits, 500), [law.loc[column] for law in self._laws]])
        parts = [
            weight * outline.density(column, grid)
            for weight, outline in zip(self._model.weights_, self._outlines, strict=False)
        ]
        if parts:  # a dark line would fill the gaps in many components' dashes
            shade = "0.2" if len(parts) < _NUMBERED else "0.8"
            ax.plot(grid, sum(parts), color=shade, lw=1, label="mixture")
        elif self._model.n_features_in_ == len(self.names) == 1:  # a rival gives only its total
            total = np.exp(self._model._memberships(grid[:, None])[1])
            ax.plot(grid, total, color="0.2", lw=1, label="mixture")
        else:
            for j in np.unique(labels).tolist():
                own = np.histogram(values[labels == j], edges)[0]
                ax.stairs(own / (len(values) * np.diff(edges)), edges, baseline=None, **line(j))
        for j, part in enumerate(parts):
            ax.plot(grid, part, **line(j), label=f"component {self._groups[j]}")
        ax.set(xlim=limits, ylabel="density")
        ax.locator_params("x", nbins=5)
        ax.set_xlabel(shortened(self.names[column]), parse_math=False)

    def _note_hidden(self, columns: list[int], ax: Axes) -> None:
        values, (low, high) = self._points[:, columns], np.transpose([*map(self._limits, columns)])
        has_gap = np.isnan(values).any(axis=1)
        is_outside = np.any((values < low) | (values > high), axis=1) & ~has_gap
        causes = {"lie outside": is_outside.sum(), "have a gap here": has_gap.sum()}
        if note := "\n".join(f"{n} of {len(values)} rows {why}" for why, n in causes.items() if n):
            under: Any = (ax.transAxes, ax.xaxis.label)
            ax.annotate(note, (1, -0.3), xycoords=under, ha="right", va="top", fontsize="small")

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


def _tick(span: float, value: float, place: int) -> str:
    """Write a tick in full, as a small panel has no room for a factor beside its axis."""
    return "0" if abs(value) < 1e-9 * span else f"{value:.10g}"
