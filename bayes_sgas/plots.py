"""Pictures of a posterior, beyond ArviZ's own."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import Locator, SymmetricalLogLocator
from scipy.cluster import hierarchy
from scipy.optimize import linear_sum_assignment
from scipy.spatial import distance

from bayes_sgas.estimator import BayesianStableMixture, fitted_posterior
from bayes_sgas.partitions import co_clustering
from bayes_sgas.posterior.assembly import cluster_draws, observations
from bayes_sgas.views import replicates
from em_sgas.density.draws import RandomState
from em_sgas.interpretation.clustered import last_step
from em_sgas.mixture.checks import column_labels
from em_sgas.mixture.predictor import BaseMixture
from em_sgas.plots.style import add_legend, axes_or_new, colour, legend_label, shortened

__all__ = ["plot_alphas", "plot_co_clustering", "plot_predictive"]

_STYLES = ("dashed", "dotted", "dashdot")
_REPLICATES = 200
_MARKS = 150
_MOST_ROWS = 500
_HATCHES = ("", "///", "...", "xxx")


def plot_alphas(
    model: BayesianStableMixture,
    estimates: Mapping[str, BaseMixture] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the posterior of each alpha, with named point estimates of the nearest component.

    Parameters
    ----------
    model : a fitted BayesianStableMixture, or a pipeline that ends in one
    estimates : dict of name to fitted EM estimator, optional
    ax : Axes, optional
        By default, new ones. They are returned.

    Examples
    --------
    >>> from bayes_sgas import BayesianStableMixture
    >>> from bayes_sgas.plots import plot_alphas
    >>> from comparisons.simulate import example_1
    >>> X, _ = example_1(separation=3).sample(100, random_state=0)
    >>> ax = plot_alphas(BayesianStableMixture(3, random_state=0).fit(X))
    """
    model, ax = fitted_posterior(model), axes_or_new(ax)
    for j, draws in enumerate(cluster_draws(model.idata_).alphas.T):
        look: dict[str, Any] = {"color": colour(j), "hatch": _HATCHES[j // 8 % len(_HATCHES)]}
        ax.hist(draws, 40, density=True, alpha=0.45, label=f"component {j}", **look)
    variances = model.shapes_.diagonal(0, 1, 2).mean(axis=0)
    for index, (name, estimate) in enumerate((estimates or {}).items()):
        style, estimate = _STYLES[index % len(_STYLES)], last_step(estimate)
        gaps = distance.cdist(model.locations_, estimate.locations_, "seuclidean", V=variances)
        for ours, theirs in zip(*linear_sum_assignment(gaps), strict=True):
            ax.axvline(estimate.alphas_[theirs], color=colour(ours), linestyle=style)
        ax.plot([], [], color="0.3", linestyle=style, label=legend_label(name))
    ax.set(xlabel="α", ylabel="posterior density")
    add_legend(ax)
    return ax


def plot_co_clustering(
    model: BayesianStableMixture, ax: Axes | None = None, *, random_state: RandomState = None
) -> Axes:
    """Draw the probability that two rows share a cluster, with like rows side by side.

    Sure clusters are solid squares on the diagonal. At most 500 rows are drawn, taken at random.

    Parameters
    ----------
    model : a fitted BayesianStableMixture, or a pipeline that ends in one
    ax : Axes, optional
        By default, new ones. They are returned.
    random_state : int, Generator or None
        By default, the model's seed.

    Examples
    --------
    >>> from bayes_sgas import BayesianStableMixture
    >>> from bayes_sgas.plots import plot_co_clustering
    >>> from comparisons.simulate import example_1
    >>> X, _ = example_1(separation=3).sample(100, random_state=0)
    >>> ax = plot_co_clustering(BayesianStableMixture(3, random_state=0).fit(X))
    """
    model = fitted_posterior(model)
    fitted = model.idata_.observed_data["row"].to_numpy()
    rows = np.random.default_rng(0).permutation(fitted)[:_MOST_ROWS]
    together = co_clustering(model, rows, random_state).to_numpy()
    tree = hierarchy.linkage(distance.squareform(1 - together), "average", optimal_ordering=True)
    order, ax = hierarchy.leaves_list(tree), axes_or_new(ax)
    image = ax.imshow(together[np.ix_(order, order)], "Blues", vmin=0, vmax=1, interpolation="none")
    ax.set(xticks=[], yticks=[], xlabel=f"{len(rows)} of {len(fitted):,} rows")
    ax.figure.colorbar(image, ax=ax, label="probability of one cluster")
    return ax


def plot_predictive(
    model: BayesianStableMixture,
    ax: Axes | None = None,
    *,
    column: int | str = 0,
    random_state: RandomState = None,
) -> Axes:
    """Draw one column's quantiles over the band that holds 90% of the replicated data sets'.

    Both axes stretch the tails: the level is on the logit scale, and the value, in spreads from
    the median, is linear near 0 and logarithmic far out.

    Parameters
    ----------
    model : a fitted BayesianStableMixture, or a pipeline that ends in one
    ax : Axes, optional
        By default, new ones. They are returned.
    column : name or number, default 0
    random_state : int, Generator or None
        By default, the model's seed.

    Examples
    --------
    >>> from bayes_sgas import BayesianStableMixture
    >>> from bayes_sgas.plots import plot_predictive
    >>> from comparisons.simulate import example_1
    >>> X, _ = example_1(separation=3).sample(100, random_state=0)
    >>> ax = plot_predictive(BayesianStableMixture(3, random_state=0).fit(X), column=1)
    """
    model = fitted_posterior(model)
    names = column_labels(model)
    if column not in (*names, *range(len(names))):
        raise ValueError(f"Choose one column of {names}; got {column!r}.")
    j = names.index(column) if isinstance(column, str) else column
    values = observations(model.idata_)[0][:, j]
    values, ax = np.sort(values[~np.isnan(values)]), axes_or_new(ax)
    outer = np.geomspace(1, len(values) / 2 + 1, _MARKS // 2).astype(int) - 1
    ranks = np.unique(np.r_[outer, len(values) - 1 - outer])
    # Sorting puts the gaps last, beyond every rank.
    copies = [np.sort(rows[:, j])[ranks] for rows in replicates(model, _REPLICATES, random_state)]
    centre = np.median(values)
    spread = np.quantile(np.abs(values - centre), 0.75) or np.std(values)
    levels, band = (ranks + 0.5) / len(values), np.quantile(copies, [0.05, 0.95], axis=0)
    ax.fill_between(levels, *(band - centre) / spread, color="0.85", label="90% of replicates")
    ax.plot(levels, (values[ranks] - centre) / spread, ".", color=colour(0), ms=4, label="data")
    ax.set(xscale="logit", xlabel="share of rows below", ylabel="spreads from the median")
    ax.set_yscale("symlog", linthresh=2)
    ax.yaxis.set_major_locator(_value_ticks(*ax.get_ylim()))
    ax.yaxis.set_major_formatter("{x:g}")
    ticks = [
        level
        for level in (0.001, 0.01, 0.1, 0.5, 0.9, 0.99, 0.999)
        if levels[0] < level < levels[-1]
    ]
    ax.set_xticks(ticks, [f"{level:g}" for level in ticks])
    ax.minorticks_off()
    ax.set_title(shortened(names[j]), parse_math=False)
    add_legend(ax, loc="upper left")
    return ax


def _value_ticks(low: float, high: float) -> Locator:
    """Powers of ten alone would leave only -1, 0 and 1 on an axis of a few spreads."""
    reach = max(-low, high)
    multiples = (1, 2, 5) if reach < 20 else (1, 3) if reach < 200 else (1,)
    return SymmetricalLogLocator(base=10, linthresh=1, subs=multiples)
