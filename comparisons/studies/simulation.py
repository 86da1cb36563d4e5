"""The paper's Example 1: which mixture clusters stable data best, and which t data?"""

from typing import Any

import numpy as np
import pandas as pd
from sklearn.metrics import adjusted_rand_score

from comparisons.harness.contest import (
    CEILING,
    by_method,
    contest,
    mean_and_interval,
    median_and_error,
    unconverged,
)
from comparisons.harness.replicates import Rows, Task
from comparisons.harness.starts import PLAIN_KINDS, shared_starts
from comparisons.report.page import Section, panels
from comparisons.simulate import StudentExample, example_1
from comparisons.studies.summary import Summarised, numbers_in, summarised
from em_sgas.plots.style import colour

TITLE = "Example 1: the simulation"

# Each truth, and its number of samples. The paper gives no alpha, so several are shown.
_CASES: dict[str, tuple[Any, int]] = {
    "stable, α = (1.2, 1.5, 1.8)": (example_1(), 200),
    "t, ν = (2, 4, 8)": (StudentExample(), 200),
    "stable, α = 0.8": (example_1(0.8), 100),
    "stable, α = 1.9": (example_1(1.9), 100),
}
_PAIRS = (("sem", "t"), ("em", "t"), ("em", "sem"))
_BOX = {"whislo": 0.05, "q1": 0.25, "med": 0.5, "q3": 0.75, "whishi": 0.95}


def tasks(quick: bool) -> list[Task]:
    sizes = {case: size // 20 if quick else size for case, (_, size) in _CASES.items()}
    return [{"case": case, "replicate": r} for case, size in sizes.items() for r in range(size)]


def run(task: Task, rng: np.random.Generator) -> Rows:
    truth = _CASES[task["case"]][0]
    X, labels = truth.sample(600, rng)
    ceiling = {"method": CEILING, "ari": adjusted_rand_score(labels, truth.predict(X))}
    return [*contest(X, labels, shared_starts(X, 3, rng, PLAIN_KINDS), rng), ceiling]


def report(results: pd.DataFrame) -> list[Section]:
    text = (
        "Median ARI on samples of 600 rows, with its standard error. Every method keeps its most "
        "likely fit from the same starts: trimmed k-means, and k-medoids where that differs. The "
        f"ceiling is the ARI of the true parameters. {unconverged(results)}"
    )
    medians = by_method(results, "case", "ari", median_and_error)
    medians.insert(1, "samples", results.groupby("case", sort=False).replicate.nunique().to_numpy())
    boxes = results.groupby(["case", "method"], sort=False).ari.quantile([*_BOX.values()])
    boxes = boxes.unstack(sort=False).reset_index()
    quantiles = Section("Quantiles of the ARI", table=boxes, is_detail=True, key="quantiles")
    paired, details = "Mean differences in ARI on the same samples, with 95% intervals.", []
    aris = results.pivot(index=["case", "replicate"], columns="method", values="ari")
    for case, rows in results.groupby("case", sort=False):
        own = aris.loc[case, rows.method.unique()]
        differences = {
            f"{ours} less this": own.rsub(own[ours], axis=0)
            .drop(columns=ours)
            .apply(mean_and_interval)
            for ours in ("sem", "em")
        }
        table = pd.DataFrame(differences, own.columns).reset_index(names="method")
        details.append(Section(f"Paired differences: {case}", paired, table))
    closest = pd.DataFrame({f"{a} less {b}": aris[a] - aris[b] for a, b in _PAIRS})
    closest = closest.groupby("case").agg(mean_and_interval).loc[medians.case].reset_index()
    return [
        Section("Median ARI", text, medians, picture(summarised([quantiles])), key="ari"),
        Section("Against the t mixture", paired, closest, key="differences"),
        *details,
        quantiles,
    ]


def picture(tables: Summarised) -> Any:
    """Draw box plots of the ARI, with whiskers to the 5% and 95% quantiles."""
    table = numbers_in(tables["quantiles"].set_index(["case", "method"]))
    cases = table.set_axis(list(_BOX), axis=1).groupby("case", sort=False)
    figure, axes = panels(len(cases), size=(4.8, 3.3))
    for ax, (case, rows) in zip(axes, cases, strict=True):
        boxes = rows.droplevel("case").to_dict("index")
        ax.bxp(
            [box | {"label": method.replace("-n", "-\nn")} for method, box in boxes.items()],
            medianprops={"color": colour(0), "linewidth": 2},
            showfliers=False,
        )
        ax.axhline(boxes[CEILING]["med"], color="0.5", linestyle="dashed", linewidth=1)
        ax.set(title=case, ylabel="ARI", ylim=(-0.03, 1))
        ax.tick_params(labelsize="small")
    return figure
