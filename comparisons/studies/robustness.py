"""The paper's three claims of robustness: to starting values, to outliers and to a wrong model.

A fourth part adds missing cells.
"""

import warnings
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from comparisons.harness.contest import (
    CONTESTANTS,
    OUTLIER,
    by_method,
    contest,
    mean_and_error,
    plot_ari_lines,
    share_errors,
    unconverged,
)
from comparisons.harness.methods import FAMILIES, METHODS, Effort
from comparisons.harness.replicates import Rows, Task
from comparisons.harness.starts import PLAIN_KINDS, shared_starts
from comparisons.report.page import Section, legend_above, panels
from comparisons.simulate import NOISES, example_1, example_on_noise
from comparisons.studies import gaps
from comparisons.studies.summary import Summarised, numbers_in, summarised
from em_sgas import select_components

TITLE = "Robustness"

_ROWS = 600
_METHODS, _COUNTED = (*CONTESTANTS, *FAMILIES), ("em", *FAMILIES)
_STARTS = ("true labels", *PLAIN_KINDS, "k-means", "random centres", "random labels", "own search")
_PER_CENTS = (0, 2, 5, 10, 20)
_SLACK = 0.05  # a start succeeds within this ARI of a start from the true labels

# Each function takes a generator and an array's shape.
_OUTLIERS = {
    "scattered": lambda rng, size: rng.uniform(-20, 20, size),
    "in one clump": lambda rng, size: rng.normal(12, 1, size),
}


def tasks(quick: bool) -> list[Task]:
    cases: list[Task] = [{"claim": "starts"}]
    cases += [
        {"claim": "outliers", "kind": k, "per cent": p} for k in _OUTLIERS for p in _PER_CENTS
    ]
    cases += [{"claim": "model", "kind": kind} for kind in NOISES]
    cases += [{"claim": "gaps", "per cent": p} for p in gaps.PER_CENTS]
    return [case | {"replicate": r} for r in range(2 if quick else 40) for case in cases]


def run(task: Task, rng: np.random.Generator) -> Rows:
    if task["claim"] == "gaps":
        return gaps.contest(task["per cent"], _ROWS, rng)
    if task["claim"] == "starts":
        X, labels = example_1().sample(_ROWS, rng)
        return [
            row | {"kind": kind} for kind in _STARTS for row in _from_start(kind, X, labels, rng)
        ]
    if task["claim"] == "outliers":
        X, labels = example_1(alphas=2).sample(_ROWS, rng)
        count = _ROWS * task["per cent"] // 100
        X[:count], labels[:count] = _OUTLIERS[task["kind"]](rng, (count, 2)), OUTLIER
        return contest(X, labels, shared_starts(X, 3, rng, PLAIN_KINDS), rng, _METHODS)
    X, labels = example_on_noise(task["kind"], _ROWS, rng)
    rows = contest(X, labels, shared_starts(X, 3, rng, PLAIN_KINDS), rng, _METHODS)
    for row in rows:
        if row["method"] in _COUNTED:
            method = METHODS[row["method"]].configured("full")
            estimator = method.build(1, int(rng.integers(2**31)), Effort())
            with warnings.catch_warnings(
                action="ignore", category=UserWarning
            ):  # only the count matters
                best = select_components(X, range(2, 6), estimator=estimator).best
            row["BIC's count"] = best.n_components
    return rows


def _from_start(kind: str, X: NDArray, labels: NDArray, rng: np.random.Generator) -> Rows:
    if kind == "own search":
        return contest(X, labels, [], rng, ("sem", "em", *FAMILIES))
    given = {"true labels": labels, "random labels": rng.permutation(labels)}
    starts = [given[kind]] if kind in given else shared_starts(X, 3, rng, [kind])
    return contest(X, labels, starts, rng, _METHODS)


def report(results: pd.DataFrame) -> list[Section]:
    starts, outliers, model = (results[results.claim == c] for c in ("starts", "outliers", "model"))
    samples = f"{results.replicate.nunique()} samples of {_ROWS} rows each"

    guided = starts[(starts.kind == "true labels") & (starts.method == "em")]
    aims = starts.replicate.map(guided.set_index("replicate").ari) - _SLACK
    successes = by_method(
        starts.assign(succeeds=starts.ari >= aims),
        "kind",
        "succeeds",
        lambda hits: hits.sum() / starts.replicate.nunique(),
    )

    spoilt = Section(
        "Outliers: mean ARI on the other rows",
        f"Example 1 with normal clusters; {samples}. Outliers are uniform on [−20, 20]², or a unit "
        f"normal clump at (12, 12). The ARI is of the other rows. {unconverged(outliers)}",
        by_method(outliers.astype({"per cent": int}), ["kind", "per cent"], "ari", mean_and_error),
        key="outliers",
    )
    wrong = by_method(model, "kind", "ari", mean_and_error)
    counted = model.dropna(subset="BIC's count")
    counts = by_method(counted, "kind", "BIC's count", lambda chosen: (chosen == 3).mean())
    precision = share_errors(results.replicate.nunique())
    return [
        Section(
            "Starting values: the share of fits that find the clusters",
            f"The share of fits whose ARI is at most {_SLACK} below that of exact EM from the true "
            f"labels. Example 1; {samples}. {precision} {unconverged(starts)}",
            successes.rename(columns={"kind": "start"}),
            key="starts",
        ),
        spoilt._replace(figure=picture(summarised([spoilt]))),
        Section(
            "A wrong model: mean ARI",
            f"Mean ARI, with Example 1's locations and shapes on other noise; {samples}. "
            + unconverged(model),
            wrong,
            key="model",
        ),
        Section(
            "A wrong model: the number of clusters",
            f"The share of samples in which BIC picks 3 components, from 2 to 5. {precision}",
            counts,
            key="counts",
        ),
        *gaps.report(results[results.claim == "gaps"], samples),
    ]


def picture(tables: Summarised) -> Any:
    """Draw the mean ARI against the share of outliers."""
    kinds = numbers_in(tables["outliers"].set_index("kind")).groupby("kind", sort=False)
    figure, axes = panels(len(kinds), size=(5, 3.6))
    for ax, (kind, rows) in zip(axes, kinds, strict=True):
        plot_ari_lines(rows.set_index("per cent"), ax)
        ax.set(title=f"Outliers {kind}", xlabel="per cent of rows")
    legend_above(figure)
    return figure
