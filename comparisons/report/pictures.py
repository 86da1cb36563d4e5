"""The pictures in the reports of `sgas fit` and `sgas compare`, each with a word on reading it."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from numpy.typing import NDArray
from sklearn.metrics import adjusted_rand_score

from comparisons.report.page import Section, panels
from em_sgas.estimators.base import BaseEM
from em_sgas.families.estimator import FamilyMixture
from em_sgas.interpretation.clustered import Clustered
from em_sgas.interpretation.contrasts import Contrasts
from em_sgas.mixture.checks import column_labels
from em_sgas.plots import plot_bic, plot_clusters, plot_coordinates, plot_tails, plot_trace
from em_sgas.plots.clusters import MOST_OUTLINED, MOST_PROFILED, draw_profiles
from em_sgas.plots.style import shortened
from em_sgas.plots.view import View

_MOST_PAIRED = 5
_MOST_CHECKED = 6
_MOST_DRAWN = 100_000
_SAMPLED = f"The picture is of {_MOST_DRAWN:,} rows, taken at random."


def cluster_sections(clustered: Clustered, contrasts: Contrasts) -> list[Section]:
    """Show the clusters where they are farthest apart, and then in the columns that matter."""
    model, dim = clustered.mixture, len(clustered.names)
    figure, (ax,) = panels(1, size=(8, 5.5))
    draw_clusters(model, clustered.table, ax)
    sections = [
        Section("Clusters", clusters_caption(clustered.table, clustered.count, ax), figure=figure)
    ]
    if dim > 2:
        sections.append(_pairs_section(clustered, contrasts.ranked()[:_MOST_PAIRED]))
    if dim > 1 and clustered.count > 1:
        height = max(1.2 + 0.2 * min(dim, MOST_PROFILED), 2.8)
        height += 0.1 * max(len(shortened(name)) for name in clustered.index)  # they stand upright
        figure, (ax,) = panels(1, size=(5.5 + 0.25 * clustered.count, height))
        draw_profiles(clustered, contrasts, ax)
        text = "Red is high and blue is low. The columns that matter most come first."
        text += f" These are {MOST_PROFILED} of {dim:,}." * (dim > MOST_PROFILED)
        sections.append(Section("Profiles", text, figure=figure))
    return sections


def draw_clusters(model: Any, features: pd.DataFrame, ax: Axes) -> Axes:
    """Draw several clusters in over two columns by their best coordinates, or else by columns."""
    features = features.take(_drawn_rows(len(features)), axis=0)
    has_choice = features.shape[1] > 2 and len(model.weights_) > 1
    return (plot_coordinates if has_choice else plot_clusters)(model, features, ax)


def clusters_caption(features: pd.DataFrame, count: int, *axes: Axes) -> str:
    """Say how to read what `draw_clusters` has drawn."""
    dim, has_contours = features.shape[1], any(ax.lines for ax in axes)
    said = {
        "The axes are the two combinations of the columns that best part the clusters. Clusters "
        "that meet here can be apart in other directions.": dim > 2 and count > 1,
        "Solid and dashed contours hold 50% and 90% of a component.": dim > 1 and has_contours,
        _SAMPLED: len(features) > _MOST_DRAWN,
    }
    return " ".join(sentence for sentence, applies in said.items() if applies)


def partition_sections(clustered: Clustered) -> list[Section]:
    """Show how sure a posterior is of which rows go together."""
    model = clustered.mixture
    if not hasattr(model, "idata_") or clustered.count == 1:
        return []
    from bayes_sgas.partitions import credible_ball
    from bayes_sgas.plots import plot_co_clustering

    ball, (figure, (ax,)) = credible_ball(model), panels(1, size=(6, 5))
    plot_co_clustering(model, ax)
    labels = clustered.labels[ball.partitions.index]
    titles = "least expected distance", "farthest in the ball", "fewest clusters", "most clusters"
    table = pd.DataFrame(
        {
            "partition": title,
            "clusters": partition.nunique(),
            "ARI with the clusters above": adjusted_rand_score(labels, partition),
        }
        for title, (_, partition) in zip(titles, ball.partitions.items(), strict=True)
    )
    text = (
        f"With probability {ball.level:.0%}, the partition lies within {ball.radius:.2f} bits "
        "(variation of information) of the first in this table. The others are the bounds of that "
        "credible ball. In the picture, a sure cluster is a solid square."
    )
    return [Section("Which rows go together", text, table, figure)]


def fit_sections(
    model: Any, features: pd.DataFrame, criteria: pd.DataFrame | None
) -> list[Section]:
    """Show one model's tails, and how its number of components was chosen."""
    sections, count = [], len(model.weights_)
    if model._traits.has_distances:
        groups = np.array_split(range(count), -(-count // MOST_OUTLINED))
        figure, axes = panels(len(groups), per_row=1, size=(8, 4 if len(groups) == 1 else 3))
        drawn = features.iloc[_drawn_rows(len(features))]
        for ax, group in zip(axes, groups, strict=True):
            plot_tails(model, drawn, ax, components=group.tolist())
        reading = (
            "Marks are the rows, and lines the fit. Marks well below a line mean a lighter tail."
        )
        reading += f" {_SAMPLED}" * (len(drawn) < len(features))
        sections.append(Section("Tails", reading, figure=figure))
    if criteria is not None:
        figure, (ax,) = panels(1, size=(8, 3.2))
        plot_bic(criteria, ax)
        reading = "The ring is the choice, by exact EM. ICL also penalises overlap."
        sections.append(Section("The number of components", reading, figure=figure))
    return sections


def estimation_sections(models: dict[str, Any]) -> list[Section]:
    """Show each posterior of alpha under the EM estimates, and each SEM's trace."""
    sections = []
    if posteriors := {name: model for name, model in models.items() if hasattr(model, "idata_")}:
        from bayes_sgas.plots import plot_alphas, plot_predictive

        estimates = {
            n: m
            for n, m in models.items()
            if isinstance(m, BaseEM) and not isinstance(m, FamilyMixture)
        }
        figure, axes = panels(len(posteriors), per_row=1, size=(8, 3.4))
        for ax, (name, model) in zip(axes, posteriors.items(), strict=True):
            plot_alphas(model, estimates, ax).set_title(shortened(name), parse_math=False)
        text = "At α = 2 a component is normal; the smaller α is, the heavier its tail."
        sections.append(Section("The posterior of α", text, figure=figure))
        name, model = next(iter(posteriors.items()))
        figure, axes = panels(min(model.n_features_in_, _MOST_CHECKED), size=(5.5, 3))
        for column, ax in enumerate(axes):
            plot_predictive(model, ax, column=column)
        text = (
            f"The data against tables drawn from the posterior ({name}). Marks that "
            "run outside the band show where the model is wrong."
        )
        sections.append(Section("Predictive check", text, figure=figure))
    if traced := {name: model for name, model in models.items() if hasattr(model, "burn_in")}:
        figure, axes = panels(len(traced), per_row=1, size=(8, 3.4))
        for ax, (name, model) in zip(axes, traced.items(), strict=True):
            plot_trace(model, ax).set_title(shortened(name), parse_math=False)
        sections.append(Section("SEM's trace", "Dashed lines are its estimates.", figure=figure))
    return sections


def _pairs_section(clustered: Clustered, columns: list[int]) -> Section:
    model, size, dim = clustered.mixture, len(columns), len(clustered.names)
    rows = np.flatnonzero(clustered.labels >= 0)
    rows = rows[_drawn_rows(len(rows))]
    labels, preparation = clustered.labels[rows], model.preparation_
    if preparation and preparation.projection:  # the model has no law for the file's columns
        points = preparation.logged(clustered.values[rows])[:, columns]
        names = preparation._replace(projection=None).names
        view, columns = View(model, labels, points, [names[j] for j in columns]), [*range(size)]
    else:
        laws = model.components_ if clustered.count <= MOST_OUTLINED else []
        view = View(model, labels, clustered.points[rows], column_labels(model), laws)
    figure, axes = panels(size**2, per_row=size, size=(9.5 / size, 9.5 / size))
    view.draw_pairs(columns, np.reshape(axes, (size, size)))
    which = "that most set the clusters apart" if clustered.count > 1 else "that come first"
    text = f"These are the {size} of {dim:,} columns {which}." * (size < dim)
    text += f" {_SAMPLED}" * (len(clustered.points) > _MOST_DRAWN)
    return Section("Pairs of columns", text.strip(), figure=figure)


def _drawn_rows(count: int) -> NDArray[np.intp]:
    """Return all the rows, or of a long table as many as a picture can show."""
    return np.sort(np.random.default_rng(0).choice(count, min(count, _MOST_DRAWN), replace=False))
