"""The rows, by cluster, under the fitted mixture."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike, NDArray

from em_sgas.density import SubGaussianStable
from em_sgas.interpretation.clustered import Clustered, last_step
from em_sgas.interpretation.contrasts import Contrasts, contrasts_of
from em_sgas.mixture.directions import separating_directions
from em_sgas.mixture.gaps import has_values
from em_sgas.plots.style import axes_or_new, shortened
from em_sgas.plots.view import Column, View

MOST_PROFILED = 25
MOST_OUTLINED = 8  # clusters; more contours would hide the rows
_MOST_PAIRED = 6


def plot_clusters(
    model: Any,
    X: ArrayLike,
    ax: Axes | None = None,
    *,
    columns: Sequence[Column] = (0, 1),
) -> Axes:
    """Draw rows by cluster on two ``columns``, with contours around 50% and 90% of each component.

    A note counts far rows, and those with a gap in either column. At most 5,000 rows are drawn.
    A model of one column gets `plot_density`.

    Parameters
    ----------
    model, X
        As in `describe_clusters`. The columns drawn are those that the mixture itself takes.
    ax : Axes, optional
        By default, new ones. They are returned.
    columns : two names or numbers, default the first two

    Examples
    --------
    >>> from comparisons.simulate import example_1
    >>> from em_sgas import StableMixture, plots
    >>> X, _ = example_1().sample(600, random_state=0)
    >>> ax = plots.plot_clusters(StableMixture(3, random_state=0).fit(X), X)
    """
    if last_step(model).n_features_in_ == 1:
        return plot_density(model, X, ax)
    view = View.of(Clustered(model, X))
    chosen = view.find(columns)
    if len(chosen) != 2:
        raise ValueError(f"columns must name two columns, not {columns!r}.")
    view.draw(chosen, ax := axes_or_new(ax))
    return ax


def plot_coordinates(model: Any, X: ArrayLike, ax: Axes | None = None) -> Axes:
    """Draw rows by cluster on the first two coordinates of ``model.transform``.

    Up to eight elliptical components get contours, as in `plot_clusters`. A model of one column
    gets `plot_density`.

    Parameters
    ----------
    model, X
        As in `describe_clusters`. The columns drawn are those that the mixture itself takes.
    ax : Axes, optional
        By default, new ones. They are returned.

    Examples
    --------
    >>> from comparisons.simulate import example_1
    >>> from em_sgas import StableMixture, plots
    >>> X, _ = example_1().sample(600, random_state=0)
    >>> ax = plots.plot_coordinates(StableMixture(3, random_state=0).fit(X), X)
    """
    if last_step(model).n_features_in_ == 1:
        return plot_density(model, X, ax)
    clustered = Clustered(model, X)
    model, X, points = clustered.mixture, clustered.table, clustered.points
    origin, directions = separating_directions(model._ellipses)
    plane, laws = directions[:, :2], getattr(model, "components_", [])
    laws = [
        SubGaussianStable(law.alpha, (law.loc - origin) @ plane, plane.T @ law.shape @ plane)
        for law in laws
        if isinstance(law, SubGaussianStable) and len(laws) <= MOST_OUTLINED
    ]
    coordinates = np.where(
        has_values(points)[:, None], np.asarray(model.transform(X))[:, :2], np.nan
    )
    view = View(model, model.predict(X), coordinates, ["coordinate 1", "coordinate 2"], laws)
    view.draw([0, 1], ax := axes_or_new(ax))
    return ax


def plot_density(model: Any, X: ArrayLike, ax: Axes | None = None, *, column: Column = 0) -> Axes:
    """Draw one column's histogram, under the fitted density and each component's part of it.

    Parameters
    ----------
    model, X
        As in `describe_clusters`. The columns drawn are those that the mixture itself takes.
    ax : Axes, optional
        By default, new ones. They are returned.
    column : name or number, default 0

    Examples
    --------
    >>> from comparisons.simulate import example_1
    >>> from em_sgas import StableMixture, plots
    >>> X, _ = example_1().sample(600, random_state=0)
    >>> ax = plots.plot_density(StableMixture(3, random_state=0).fit(X), X, column=1)
    """
    view = View.of(Clustered(model, X))
    view.draw(view.find([column]), ax := axes_or_new(ax))
    return ax


def plot_pairs(
    model: Any,
    X: ArrayLike,
    axes: ArrayLike | None = None,
    *,
    columns: Sequence[Column] | None = None,
) -> NDArray[Any]:
    """Draw each pair of columns, with histograms on the diagonal and nothing above it.

    Parameters
    ----------
    model, X
        As in `describe_clusters`. The columns drawn are those that the mixture itself takes.
    axes : square array of Axes, optional
        By default, new ones. They are returned.
    columns : names or numbers, default the first six

    Examples
    --------
    >>> from comparisons.simulate import example_1
    >>> from em_sgas import StableMixture, plots
    >>> X, _ = example_1().sample(600, random_state=0)
    >>> axes = plots.plot_pairs(StableMixture(3, random_state=0).fit(X), X)
    """
    view = View.of(Clustered(model, X))
    chosen = view.find(range(min(len(view.names), _MOST_PAIRED)) if columns is None else columns)
    size = len(chosen)
    if axes is None:
        from matplotlib import pyplot

        inches = (1 + 1.7 * size,) * 2
        axes = pyplot.subplots(size, size, figsize=inches, layout="constrained", squeeze=False)[1]
    grid = np.asarray(axes, object)
    if grid.shape != (size, size):
        raise ValueError(f"{size} columns need axes of shape ({size}, {size}); got {grid.shape}.")
    view.draw_pairs(chosen, grid)
    return grid


def plot_profiles(model: Any, X: ArrayLike, ax: Axes | None = None) -> Axes:
    """Draw a heat map of each cluster's median, as a percentile of all the rows.

    It shows the 25 columns that most set the clusters apart.

    Parameters
    ----------
    model, X
        As in `describe_clusters`.
    ax : Axes, optional
        By default, new ones. They are returned.

    Examples
    --------
    >>> from comparisons.simulate import example_1
    >>> from em_sgas import StableMixture, plots
    >>> X, _ = example_1().sample(600, random_state=0)
    >>> ax = plots.plot_profiles(StableMixture(3, random_state=0).fit(X), X)
    """
    clustered = Clustered(model, X)
    return draw_profiles(clustered, contrasts_of(clustered), axes_or_new(ax))


def draw_profiles(clustered: Clustered, contrasts: Contrasts, ax: Axes) -> Axes:
    """Draw the picture of `plot_profiles`."""
    columns = contrasts.ranked()[:MOST_PROFILED]
    ax.set_facecolor("0.6")  # shows where a cluster has no value
    image = ax.imshow(
        contrasts.percentiles[:, columns].T, "RdBu_r", vmin=0, vmax=100, aspect="auto"
    )
    text: dict[str, Any] = {"fontsize": "small", "parse_math": False}
    groups = [*map(shortened, clustered.index)]
    ax.set_xticks(range(len(groups)), groups, rotation=90 * (max(map(len, groups)) > 3), **text)
    ax.set_yticks(range(len(columns)), [shortened(clustered.names[j]) for j in columns], **text)
    ax.set_xlabel("cluster")
    ax.figure.colorbar(image, ax=ax, label="percentile of the median")
    return ax
