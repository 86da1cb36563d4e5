"""Pictures that help to judge a fit."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, MaxNLocator
from numpy.typing import ArrayLike, NDArray
from scipy import stats

from em_sgas.density import SubGaussianStable
from em_sgas.density.points import squared_distances
from em_sgas.density.radial import DistanceLaw, curve_for
from em_sgas.interpretation.clustered import Clustered, last_step
from em_sgas.mixture.gaps import has_values
from em_sgas.mixture.outliers import OutlierScorer
from em_sgas.mixture.parameters import check_choice
from em_sgas.plots.style import add_legend, axes_or_new, colour, line, marker, shortened

if TYPE_CHECKING:
    import pandas as pd

_TRACES = {"alphas": "α", "weights": "weight", "log_likelihood": "log-likelihood"}
_CRITERIA = {"bic": "BIC", "icl": "ICL", "icl_entropy": "ICL by entropy"}
_TAIL_MARKS = 80


def plot_trace(model: Any, ax: Axes | None = None, *, name: str = "alphas") -> Axes:
    """Draw SEM's iterations, with the burn-in shaded and the estimates dashed.

    Parameters
    ----------
    model : a fitted StableMixtureSEM, or a pipeline that ends in one
    ax : Axes, optional
        By default, new ones. They are returned.
    name : {"alphas", "weights", "log_likelihood"}, default "alphas"

    Examples
    --------
    >>> from comparisons.simulate import example_1
    >>> from em_sgas import StableMixtureSEM, plots
    >>> X, _ = example_1().sample(600, random_state=0)
    >>> ax = plots.plot_trace(StableMixtureSEM(3, random_state=0).fit(X))
    """
    check_choice("name", name, tuple(_TRACES))
    model = last_step(model)
    if "alphas" not in getattr(model, "history_", {}):
        raise ValueError("plot_trace needs a fitted StableMixtureSEM.")
    ax, traces = axes_or_new(ax), model.history_[name].reshape(model.n_iter_, -1).T
    ax.axvspan(0, model.burn_in + 0.5, color="0.92", label="burn-in")
    for j, (trace, estimate) in enumerate(
        zip(traces, np.ravel(getattr(model, f"{name}_")), strict=True)
    ):
        label = None if name == "log_likelihood" else f"component {j}"
        ax.plot(np.arange(1, model.n_iter_ + 1), trace, **line(j), label=label)
        ax.hlines(estimate, model.burn_in, model.n_iter_, colour(j), "dashed")
    ax.set(xlabel="iteration", ylabel=_TRACES[name], xlim=(0, model.n_iter_))
    add_legend(ax)
    return ax


def plot_bic(table: "pd.DataFrame", ax: Axes | None = None) -> Axes:
    """Draw BIC and ICL against K, and ring the choice.

    Parameters
    ----------
    table : DataFrame
        That of `select_components`.
    ax : Axes, optional
        By default, new ones. They are returned.

    Examples
    --------
    >>> from comparisons.simulate import example_1
    >>> from em_sgas import plots, select_components
    >>> X, _ = example_1().sample(600, random_state=0)
    >>> ax = plots.plot_bic(select_components(X, range(1, 5), random_state=0).table)
    """
    ax, ringed = axes_or_new(ax), table.attrs.get("column", "bic")
    finite = table[list(dict.fromkeys(["bic", "icl", ringed]))].replace(np.inf, np.nan)
    for j, name in enumerate(finite):
        ax.plot(
            finite.index, finite[name], color=colour(j), marker=marker(j), label=_CRITERIA[name]
        )
    best = finite[ringed].idxmin()
    if "verdict" in table and (table.verdict == "chosen").any():
        best = (table.verdict == "chosen").idxmax()
    ax.plot(best, finite[ringed][best], "o", color="0.2", markersize=14, fillstyle="none")
    for count, status in table.status[finite.bic.isna()].items():
        place: dict[str, Any] = {
            "transform": ax.get_xaxis_transform(),
            "ha": "center",
            "va": "center",
        }
        ax.text(count, 0.5, status, rotation=90, color="0.4", fontsize="small", **place)
    ax.set(xlabel="number of components", ylabel="criterion (lower is better)")
    ax.set_xlim(table.index.min() - 0.4, table.index.max() + 0.4)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    add_legend(ax)
    return ax


def plot_tails(
    model: Any,
    X: ArrayLike,
    ax: Axes | None = None,
    *,
    components: Sequence[int] | None = None,
) -> Axes:
    """Draw the share of each component's rows beyond each Mahalanobis distance, on log scales.

    Marks are the rows, weighted by their probabilities; lines are the fitted laws. Marks that
    fall away below a line show a tail lighter than the stable one, whose slope tends to -alpha.
    A row with gaps stands where a complete one would be as unusual. A skewed component's distances
    are those of its symmetrised law. `OperatorStableMixture` has no such distance.

    Parameters
    ----------
    model, X
        As in `describe_clusters`.
    ax : Axes, optional
        By default, new ones. They are returned.
    components : sequence of int, default all

    Examples
    --------
    >>> from comparisons.simulate import example_1
    >>> from em_sgas import StableMixture, plots
    >>> X, _ = example_1().sample(600, random_state=0)
    >>> ax = plots.plot_tails(StableMixture(3, random_state=0).fit(X), X)
    """
    clustered = Clustered(model, X)
    model, points = clustered.mixture, clustered.points
    if not model._traits.has_distances:
        raise ValueError(
            "plot_tails needs one alpha per component, and this model has one per axis."
        )
    shares, ax = model.predict_proba(clustered.table), axes_or_new(ax)
    if not (counts := has_values(points)).all():
        shares, points = shares[counts], points[counts]
    has_gap, names = np.isnan(points).any(axis=1), model._component_names()
    whole = np.ascontiguousarray(np.nan_to_num(points) if has_gap.any() else points)
    dim, least, farthest = points.shape[1], 0.5 / len(points), 0.0
    nearest = stats.chi(dim).ppf(0.1)
    laws = [getattr(each, "symmetrised", each) for each in model.components_]
    if components is not None and not (len(components) and set(components) <= {*range(len(laws))}):
        raise ValueError(f"components takes numbers from 0 to {len(laws) - 1}, not {components!r}.")
    for j in range(len(laws)) if components is None else components:
        law = laws[j]
        squares = squared_distances(whole, law.loc.copy(), np.linalg.cholesky(law.shape))
        distances = np.sqrt(np.abs(squares))
        distances[squares < 0] = np.exp(-squares[squares < 0] / 2)  # too far to be squared
        if has_gap.any():
            tails = OutlierScorer(model._parameters).under(j, points[has_gap])
            distances[has_gap] = _equivalent_distances(tails, law)
        order = np.argsort(-distances)
        weights = shares[order, j] / (shares[:, j].sum() or 1)
        beyond = np.cumsum(weights) - weights / 2
        levels = np.geomspace(least, 1, _TAIL_MARKS)
        marks = np.unique(np.minimum(np.searchsorted(beyond, levels), len(points) - 1))
        ax.plot(distances[order][marks], beyond[marks], marker(j), color=colour(j), markersize=3)
        reach = max(1.5 * distances[order][marks].max(), 3 * nearest)
        radii, farthest = np.geomspace(nearest / 2, reach, 200), max(farthest, reach)
        tail = SubGaussianStable(law.alpha, np.zeros(dim)).tail_probability(
            radii[:, None] * np.eye(dim)[0]
        )
        label = f"component {shortened(names[j])}, α = {law.alpha:.2f}"
        ax.plot(radii, tail, **line(j), lw=1, label=label)
    radii = np.linspace(nearest / 2, stats.chi(dim).isf(least / 2), 200)
    ax.plot(radii, stats.chi(dim).sf(radii), color="0.5", linestyle="dashed", lw=1, label="normal")
    ax.set(xscale="log", yscale="log", xlim=(nearest / 2, farthest), ylim=(least, 1.3))
    ax.xaxis.set_major_formatter("{x:g}")
    if farthest < 10 * nearest:  # too short a range for the powers of ten
        ax.xaxis.set_major_locator(LogLocator(subs=(1, 1.5, 2, 3, 5, 7)))
    ax.xaxis.set_minor_formatter("")
    ax.set(xlabel="Mahalanobis distance", ylabel="share farther out")
    add_legend(ax, loc="lower left")
    return ax


def _equivalent_distances(
    tails: NDArray[np.float64], law: SubGaussianStable
) -> NDArray[np.float64]:
    """Return the Mahalanobis distances that complete rows exceed with these probabilities."""
    log_squares = np.linspace(-20, 200, 5000)
    levels = DistanceLaw(curve_for(law.alpha, law.dim)).survival(log_squares)
    return np.exp(np.interp(-tails, -levels, log_squares) / 2)
