"""Does the posterior find the number of clusters, and do the priors leave tight ones alone?"""

import warnings

import numpy as np
import pandas as pd

from bayes_sgas import BayesianStableMixture
from bayes_sgas.posterior.assembly import cluster_draws
from comparisons import datasets
from comparisons.harness.replicates import Rows, Task
from comparisons.report.page import Section, panels
from comparisons.simulate import example_1
from em_sgas.plots.style import colour

TITLE = "The number of clusters, and the default priors"
_SCALES = np.array([1, 0.01, 1])


def tasks(quick: bool) -> list[Task]:
    draws = 1000 if quick else 10_000
    singles: list[Task] = [
        {"data": "galaxies", "draws": draws},
        {"data": "hundredfold", "draws": 1000},
    ]
    return singles + [
        {"data": "Example 1", "draws": 500, "replicate": r} for r in range(4 if quick else 40)
    ]


def run(task: Task, rng: np.random.Generator) -> Rows:
    if task["data"] == "galaxies":
        X = datasets.load("galaxies").to_numpy(float)
    elif task["data"] == "hundredfold":
        labels = np.arange(300) % 3
        X = rng.standard_normal((300, 2)) * _SCALES[labels, None] + 8 * labels[:, None]
    else:
        X, _ = example_1().sample(600, rng)
    draws = task["draws"]
    model = BayesianStableMixture(
        "auto", covariance_type="full", draws=draws, tune=draws // 2, random_state=rng
    )
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # `rhat` records them
        predicted = model.fit_predict(X)

    overall = {"mode": model.n_components_, "rhat": model.diagnostics_.rhat}
    rows: Rows = [
        overall | {"clusters": k, "probability": p}
        for k, p in model.n_clusters_probabilities_.items()
    ]
    scales = np.median(cluster_draws(model.idata_).chols[:, :, 0, 0], axis=0)
    for j in np.unique(predicted) if task["data"] != "Example 1" else ():
        members = X[predicted == j, 0]
        own = {"rows": len(members), "rows' mean": members.mean(), "rows' sd": members.std(ddof=1)}
        rows.append(
            own
            | {"location": model.locations_[j, 0], "scale": scales[j], "alpha": model.alphas_[j]}
        )
    return rows


def report(results: pd.DataFrame) -> list[Section]:
    counts = results.dropna(subset="clusters").astype({"clusters": int, "mode": int})
    samples = counts[counts.data == "Example 1"].drop_duplicates("replicate")
    modes = samples.groupby("mode").agg(samples=("rhat", "size"), median_rhat=("rhat", "median"))
    modes = modes.map("{:.4g}".format)  # three digits would round an R-hat to 1
    galaxies = counts[counts.data == "galaxies"][["clusters", "probability", "rhat"]]
    galaxies["rhat"] = galaxies.rhat.map("{:.3f}".format)
    figure, (ax,) = panels(1)
    ax.bar(galaxies.clusters, galaxies.probability, color=colour(0))
    ax.set(xlabel="number of clusters", ylabel="posterior probability", xticks=galaxies.clusters)
    columns = ["data", "rows", "rows' mean", "location", "rows' sd", "scale", "alpha"]
    return [
        Section(
            "Example 1: the most probable number of clusters",
            table=modes.reset_index(),
            key="example",
        ),
        Section("The 82 galaxy velocities", table=galaxies, figure=figure, key="galaxies"),
        Section(
            "Tight clusters beside wide ones",
            "Each cluster's posterior in the first column, beside its own rows. The scale is the "
            "posterior median of the root of the shape.",
            results.dropna(subset="rows")[columns].astype({"rows": int}),
            key="tight",
        ),
    ]
