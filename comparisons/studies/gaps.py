"""The part of `robustness` on missing cells: using them as they are, dropping, and imputing."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
from sklearn import impute
from sklearn.metrics import adjusted_rand_score

from comparisons.harness.contest import by_method, mean_and_error, unconverged
from comparisons.harness.replicates import Rows
from comparisons.report.page import Section, legend_above, panels
from comparisons.simulate import example_1, match_components, turned
from em_sgas import StableMixture, StableMixtureSEM
from em_sgas.plots.style import colour, marker

if "IterativeImputer" not in vars(impute):  # it was experimental before scikit-learn 1.10
    from sklearn.experimental import enable_iterative_imputer  # noqa: F401

PER_CENTS = (0, 10, 20, 30, 40)

_DIM = 5
_IMPUTERS = {
    "median": lambda: impute.SimpleImputer(strategy="median"),
    "neighbours": impute.KNNImputer,
    "iterative": lambda: impute.IterativeImputer(random_state=0),
}


def contest(per_cent: int, n_rows: int, rng: np.random.Generator) -> Rows:
    """Return one row per way of treating the gaps, on one sample."""
    truth = turned(example_1(dim=_DIM), rng)
    whole, labels = truth.sample(n_rows, rng)
    X = np.where(rng.random(whole.shape) < per_cent / 100, np.nan, whole)

    def outcome(name: str, model: Any, fitted: np.ndarray, labelled: np.ndarray) -> dict[str, Any]:
        model.set_params(n_components=3, covariance_type="full", random_state=rng).fit(fitted)
        errors = model.alphas_[match_components(truth, model, whole)] - truth.alphas_
        return {
            "method": name,
            "status": "ok" if model.converged_ else "not converged",
            "ari": adjusted_rand_score(labels, model.predict(labelled)),
            "alpha error": np.abs(errors).mean(),
        }

    with warnings.catch_warnings(action="ignore", category=UserWarning):  # the status has them
        rows = [
            outcome("em", StableMixture(), X, X),
            outcome("sem-draw", StableMixtureSEM(assignment="draw"), X, X),
            outcome("drop rows", StableMixture(), X[~np.isnan(X).any(axis=1)], X),
        ]
        for name, imputer in _IMPUTERS.items():
            filled = imputer().fit_transform(X)
            rows.append(outcome(name, StableMixture(), filled, filled))
    return rows


def report(results: pd.DataFrame, samples: str) -> list[Section]:
    """Return the sections on ARI and on alpha, if any such replicate ran."""
    if results.empty:
        return []
    results = results.astype({"per cent": int})
    figure, axes = panels(2, size=(5, 3.6))
    for ax, (column, name) in zip(
        axes, {"ari": "ARI", "alpha error": "mean error in α"}.items(), strict=True
    ):
        for j, (method, rows) in enumerate(results.groupby("method", sort=False)):
            means = rows.groupby("per cent")[column].mean()
            ax.plot(means, label=method, color=colour(j), marker=marker(j), markersize=4, lw=1.2)
        ax.set(xlabel="per cent of cells missing", ylabel=name)
    legend_above(figure)
    text = (
        f"Example 1 in {_DIM} columns, turned at random; {samples}. Cells go missing at random. "
        "drop rows fits exact EM to the complete rows, and then labels all. The last three fit it "
        f"after scikit-learn's imputers. {unconverged(results)}"
    )
    tables = [by_method(results, "per cent", c, mean_and_error) for c in ("ari", "alpha error")]
    return [
        Section("Missing cells: mean ARI", f"Mean ARI. {text}", tables[0], figure, key="gaps"),
        Section("Missing cells: mean absolute error in α", table=tables[1], key="gaps-alpha"),
    ]
