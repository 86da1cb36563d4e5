"""Do the samplers converge on real tables, and does the number of clusters mix?"""

import warnings
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from bayes_sgas import BayesianStableMixture
from bayes_sgas.posterior.diagnostics import diagnose
from comparisons.harness.scoring import score
from comparisons.report.page import Section
from comparisons.studies.runner import Rows, Task
from comparisons.studies.tables import TRUTH, Tables, load  # noqa: F401  (the runner calls it)
from em_sgas import StableMixture
from em_sgas.support.timing import Stopwatch

TITLE = "Convergence on real tables"

_MOST_NUTS_COLUMNS = 13
_COUNTED = 300, 13  # the most rows and columns of a table whose number of clusters is sampled
_CLUSTERS, _ROWS_EACH, _APART = 4, 100, 12.0
_STARTS = {"ten": 1, "one": 2}  # the chains that start from so many clusters


def tasks(quick: bool, tables: Tables) -> list[Task]:
    listed: list[Task] = []
    for name, table in tables.items():
        rows, columns = len(table), table.shape[1] - 1
        fits = ["auto", "full"] + ["nuts"] * (columns <= _MOST_NUTS_COLUMNS and not quick)
        fits += ["count"] * (rows <= _COUNTED[0] and columns <= _COUNTED[1] and not quick)
        listed += [{"table": name, "fit": fit, "draws": 200 if quick else 1000} for fit in fits]
    return listed + [
        {"fit": "simulated", "dim": dim, "shapes": shapes, "replicate": replicate}
        for dim in (10, 20)
        for shapes in ("auto", "full")
        for replicate in range(1 if quick else 10)
    ]


def run(task: Task, rng: np.random.Generator, tables: Tables) -> Rows:
    if task["fit"] == "simulated":
        X = separated_clusters(task["dim"], rng).sample(_CLUSTERS * _ROWS_EACH, rng)[0]
        model, _ = _fit(
            X, rng, "auto", covariance_type=task["shapes"], chains=3, draws=100, tune=300
        )
        counts = model.idata_.posterior["n_clusters"].to_numpy()
        found = {start: np.bincount(counts[chain]).argmax() for start, chain in _STARTS.items()}
        return [{"start": start, "is_right": count == _CLUSTERS} for start, count in found.items()]

    X, groups, fit = (
        tables[task["table"]].drop(columns=TRUTH),
        tables[task["table"]][TRUTH],
        task["fit"],
    )
    model, seconds = _fit(
        X,
        rng,
        "auto" if fit == "count" else groups.nunique(),
        covariance_type="auto" if fit in ("auto", "count") else "full",
        sampler="nuts" if fit == "nuts" else "gibbs",
        draws=task["draws"],
        tune=task["draws"],
    )
    row: Task = {"converged": model.converged_, "cpu_seconds": seconds, "modes": len(model.modes_)}
    row |= {"ari": score(model, X, groups.to_numpy())["ari"], **model.diagnostics_._asdict()}
    if fit == "count":
        counts = model.idata_.posterior["n_clusters"].to_numpy()
        shares = (f"{k}: {p:.2f}" for k, p in model.n_clusters_probabilities_.items() if p >= 0.005)
        # Chains that reach one count from far apart, and all stay there, agree perfectly.
        row |= {"count_rhat": diagnose([counts], 0).rhat if np.ptp(counts) else 1.0}
        row |= {"clusters": ", ".join(shares), "groups": groups.nunique()}
    return [row]


def separated_clusters(dim: int, rng: np.random.Generator) -> StableMixture:
    """Return clusters of unlike shapes and tails, in random directions from each other."""
    turn = stats.ortho_group.rvs(dim, _CLUSTERS + 1, rng).reshape(-1, dim, dim)
    halves = turn[1:] * rng.uniform(0.6, 1.4, (_CLUSTERS, 1, dim))
    return StableMixture.from_parameters(
        weights=np.full(_CLUSTERS, 1 / _CLUSTERS),
        locations=turn[0, :_CLUSTERS] * _APART / np.sqrt(2),
        shapes=halves @ halves.mT,
        alphas=rng.uniform(1.2, 1.9, _CLUSTERS),
    )


def report(results: pd.DataFrame, tables: Tables) -> list[Section]:
    results = results.assign(ess=results[["ess_bulk", "ess_tail"]].min(axis=1))
    for name in {"rhat", "count_rhat"} & set(results):  # a table would round them to 1
        results[name] = results[name].map("{:.3f}".format)
    fits = {name: rows.set_index("table") for name, rows in results.groupby("fit")}
    columns, sections = ["rhat", "ess", "modes", "ari", "cpu_seconds"], []
    for shapes in ("auto", "full"):
        rows = fits[shapes]
        text = (
            f"{int(rows.converged.sum())} of {len(rows)} converge, with R-hat at most 1.01 and "
            f"every ESS at least 400. The mean ARI is {rows.ari.mean():.3f}."
        )
        sections.append(
            Section(f"Gibbs, K given, {shapes} shapes", text, rows[columns].reset_index())
        )
    if "nuts" in fits:
        rates = {name: fits[name].ess_bulk / fits[name].cpu_seconds for name in ("nuts", "full")}
        table = fits["nuts"][["converged", *columns]].assign(ratio=rates["nuts"] / rates["full"])
        text = "The ratio is NUTS's least bulk ESS per CPU second over Gibbs's."
        sections.append(Section("NUTS, K given, full shapes", text, table.reset_index()))
    if "count" in fits:
        table = fits["count"][["groups", "clusters", "count_rhat", *columns]]
        sections.append(Section("The number of clusters, auto shapes", table=table.reset_index()))
    right = fits["simulated"].astype({"is_right": float, "dim": int})
    text = (
        f"The share of samples on which a chain settles on the {_CLUSTERS} true clusters, "
        f"of about {_ROWS_EACH} rows each and {_APART:g} scales apart, within 300 tuning draws."
    )
    table = right.pivot_table("is_right", ["dim", "shapes"], "start").reset_index()
    return [*sections, Section("Counts from a start of one cluster, and of ten", text, table)]


def _fit(
    X: Any, rng: np.random.Generator, count: Any, **options: Any
) -> tuple[BayesianStableMixture, float]:
    model, stopwatch = (
        BayesianStableMixture(count, log_likelihood=False, random_state=rng, **options),
        Stopwatch(),
    )
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # the row records them
        model.fit(X)
    return model, stopwatch.elapsed().cpu - model.compile_time_.cpu
