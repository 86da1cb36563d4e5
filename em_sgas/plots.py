"""Pictures of a fit. Each draws on the Matplotlib axes it is given, and returns them."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike, NDArray

from em_sgas.base import BaseMixture
from em_sgas.checks import column_labels
from em_sgas.density import SubGaussianStable
from em_sgas.sem import StableMixtureSEM

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Okabe and Ito's palette, which colour-blind readers can tell apart.
PALETTE = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#000000", "#999999")
_MOST_POINTS = 5000


def colour(index: int) -> str:
    """Return the colour of a component."""
    return PALETTE[index % len(PALETTE)]


def plot_clusters(model: BaseMixture, X: ArrayLike, ax: "Axes") -> "Axes":
    """Draw rows by cluster on their first two columns, with 50% and 90% probability contours.

    One column gives a histogram with the fitted density. Far rows fall outside the axes, and a
    note counts them.
    """
    labels, points, names = model.predict(X), np.asarray(X, float)[:, :2], column_labels(model)
    limits = np.array([_limits(column, labels) for column in points.T])
    if len(names) == 1:
        _draw_density(model, points[:, 0], limits[0], ax)
    else:
        shown = np.random.default_rng(0).permutation(len(points))[:_MOST_POINTS]
        x, y = points[shown].T
        ax.scatter(x, y, c=[colour(j) for j in labels[shown]], s=9, alpha=0.6, lw=0)
        for j, law in enumerate(model.components_):
            _draw_contours(law.marginal([0, 1]), colour(j), ax)
        ax.set_ylim(*limits[1])
    ax.set_xlim(*limits[0])
    ax.locator_params(nbins=5)
    ax.set_xlabel(names[0], parse_math=False)
    ax.set_ylabel([*names, "density"][1], parse_math=False)
    if hidden := np.any((points < limits[:, 0]) | (points > limits[:, 1]), axis=1).sum():
        note = f"{hidden} of {len(points)} rows lie outside"
        ax.text(0.98, 0.02, note, transform=ax.transAxes, ha="right", fontsize="small")
    return ax


def plot_trace(model: StableMixtureSEM, ax: "Axes") -> "Axes":
    """Draw SEM's alphas by iteration, with the burn-in shaded and the estimates dashed."""
    iterations = np.arange(1, model.n_iter_ + 1)
    ax.axvspan(0, model.burn_in + 0.5, color="0.92", label="burn-in")
    for j, trace in enumerate(model.history_["alphas"].T):
        ax.plot(iterations, trace, color=colour(j), label=f"component {j}")
        ax.hlines(model.alphas_[j], model.burn_in, model.n_iter_, colour(j), "dashed")
    ax.set(xlabel="iteration", ylabel="α", xlim=(0, model.n_iter_))
    ax.legend(frameon=False, fontsize="small")
    return ax


def _limits(values: NDArray[np.float64], labels: NDArray[np.intp]) -> tuple[float, float]:
    """Span every cluster's bulk, but not its outliers."""
    quartiles = np.array(
        [np.quantile(values[labels == j], [0.25, 0.75]) for j in np.unique(labels)]
    )
    reach = 3 * np.ptp(quartiles, axis=1)
    low = max((quartiles[:, 0] - reach).min(), values.min())
    high = min((quartiles[:, 1] + reach).max(), values.max())
    margin = 0.05 * ((high - low) or np.ptp(values) or 1)
    return low - margin, high + margin


def _draw_density(model: BaseMixture, values: NDArray, limits: Sequence[float], ax: "Axes") -> None:
    counts, edges = np.histogram(
        values, int(np.clip(2 * len(values) ** 0.5, 15, 80)), (limits[0], limits[1])
    )
    ax.stairs(counts / (len(values) * np.diff(edges)), edges, fill=True, color="0.85")
    grid = np.linspace(limits[0], limits[1], 500)
    parts = [w * law.pdf(grid) for w, law in zip(model.weights_, model.components_, strict=True)]
    ax.plot(grid, sum(parts), color="0.2", lw=1)
    for j, part in enumerate(parts):
        ax.plot(grid, part, color=colour(j))


def _draw_contours(law: SubGaussianStable, line_colour: str, ax: "Axes") -> None:
    radii, angles = np.geomspace(1e-2, 1e6, 400), np.linspace(0, 2 * np.pi, 200)
    inside = 1 - SubGaussianStable(law.alpha, [0, 0]).tail_probability(radii[:, None] * [1, 0])
    circle = np.column_stack([np.cos(angles), np.sin(angles)]) @ np.linalg.cholesky(law.shape).T
    for level, style in ((0.5, "-"), (0.9, "--")):
        ax.plot(
            *(law.loc + np.interp(level, inside, radii) * circle).T,
            style,
            color=line_colour,
            lw=1.2,
        )
