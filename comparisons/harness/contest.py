"""The paper's contest: its estimator and exact EM against five rivals, from the same starts."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import stats

from comparisons.harness.methods import FAMILIES, RIVALS, Problem, run_method
from em_sgas.plots.style import line, marker

CONTESTANTS = ("sem", "em", *RIVALS)
OUTLIER = -1  # a simulated row with this label belongs to no cluster, so the ARI leaves it out
CEILING = "ceiling"  # in the method column: the ARI of a classifier that knows the truth


def contest(
    X: NDArray[np.float64],
    labels: NDArray,
    starts: Sequence[NDArray],
    rng: np.random.Generator,
    methods: Sequence[str] = CONTESTANTS,
) -> list[dict[str, Any]]:
    """Return one result row per method."""
    groups = np.where(labels == OUTLIER, None, labels)  # type: ignore[call-overload]
    problem = Problem(pd.DataFrame(X), groups, len(set(labels) - {OUTLIER}), starts)
    seed = int(rng.integers(2**31))
    return [run_method(name, problem, seed)[0] for name in methods]


def mean_and_error(values: pd.Series, digits: int = 3) -> str:
    """Format a mean with its Monte Carlo standard error."""
    values = values.dropna().astype(float)
    if len(values) < 2:
        return f"{values.mean():.{digits}f}" if len(values) else "-"
    return f"{values.mean():.{digits}f} ± {values.sem():.{digits}f}"


def median_and_error(values: pd.Series) -> str:
    """Format a median with its standard error, from the order statistics on either side."""
    reach = 0.5 / np.sqrt(max(values.count(), 1))
    low, median, high = values.quantile([0.5 - reach, 0.5, 0.5 + reach])
    return f"{median:.3f} ± {(high - low) / 2:.3f}"


def share_errors(samples: int) -> str:
    """Say how precise a share of so many samples is."""
    return f"A share's standard error is at most {0.5 / np.sqrt(max(samples, 1)):.2f}."


def mean_and_interval(values: pd.Series) -> str:
    """Format a mean with its 95% t interval."""
    values = values.dropna()
    reach = stats.t.ppf(0.975, len(values) - 1) * values.sem()
    return f"{values.mean():+.3f} ({values.mean() - reach:+.3f}, {values.mean() + reach:+.3f})"


def by_method(results: pd.DataFrame, index: Any, values: str, summarise: Any) -> pd.DataFrame:
    """Return a table with one column per method, in the order in which they ran."""
    cells = results.groupby([*np.atleast_1d(index), "method"], sort=False)[values].agg(summarise)
    rows = cells.index.droplevel("method").unique()
    table = cells.unstack().reindex(rows, columns=results.method.unique())
    return table.rename_axis(columns=None).reset_index()


def unconverged(results: pd.DataFrame) -> str:
    """Say how many of each method's fits did not converge."""
    fits = results[results.method != CEILING]
    counts = fits[fits.status != "ok"].method.value_counts()
    if counts.empty:
        return f"All {len(fits)} finished fits converged."
    listed = ", ".join(f"{method} {count}" for method, count in counts.items())
    return f"Degenerate or unconverged, of {len(fits)} finished fits, and still counted: {listed}."


def plot_ari_lines(aris: pd.DataFrame, ax: Any) -> Any:
    """Draw each method's column of ARIs against the index."""
    for method, means in aris.items():
        style = {"color": "0.5", "linestyle": "dashed"}
        if method != CEILING:
            place = [*CONTESTANTS, *FAMILIES].index(method)
            style = line(place) | {"marker": marker(place)}
        ax.plot(means.index, means, label=method, markersize=4, linewidth=1.2, **style)
    ax.set(ylabel="ARI", ylim=(-0.05, 1.02))
    return ax
