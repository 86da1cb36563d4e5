"""Do the samplers converge on real tables, and then agree? Does the number of clusters mix?"""

from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from bayes_sgas import BayesianStableMixture
from bayes_sgas.posterior.diagnostics import diagnose
from bayes_sgas.sampling.dispatch import AUTO_BLOCKS
from comparisons.harness.contest import mean_and_error
from comparisons.harness.replicates import Rows, Task
from comparisons.harness.scoring import collected_remarks, score
from comparisons.report.page import Section
from comparisons.studies.agreement import disagreements, row_probabilities
from comparisons.studies.tables import TRUTH, Tables, load  # noqa: F401  (the runner calls it)
from em_sgas import StableMixture
from em_sgas.support.timing import Stopwatch, compile_clock

TITLE = "Convergence on real tables"

_SEEDS = 3
_FITS: dict[str, dict[str, Any]] = {
    "auto": {"draws": "auto"},
    "nuts, auto": {"sampler": "nuts"},
    "full": {"covariance_type": "full"},
    "nuts": {"covariance_type": "full", "sampler": "nuts"},
    "count": {},
}
_TITLES = {
    "auto": "Gibbs, auto shapes",
    "nuts, auto": "NUTS, auto shapes",
    "full": "Gibbs, full shapes",
    "nuts": "NUTS, full shapes",
}
_SMALL = 200, 6  # the most rows and columns of a table that gets every kind of fit
_CLUSTERS, _ROWS_EACH, _APART = 4, 100, 12.0
_STARTS = {"ten": 1, "one": 2}  # the chains that start from so many clusters


def tasks(quick: bool, tables: Tables) -> list[Task]:
    listed: list[Task] = []
    for name, table in tables.items():
        is_small = len(table) <= _SMALL[0] and table.shape[1] - 1 <= _SMALL[1]
        fits = ["auto", "full"] if quick else ["auto"] + ["full", "nuts", "count"] * is_small
        listed += [{"table": name, "fit": fit} | ({"draws": 200} if quick else {}) for fit in fits]
        listed += [
            {"table": name, "fit": fit, "replicate": replicate}
            for replicate in range(0 if quick else _SEEDS)
            for fit in ("auto", "nuts, auto")
            if replicate or fit != "auto"
        ]
    return listed + [
        {"fit": "simulated", "dim": dim, "shapes": shapes, "replicate": replicate}
        for dim in (10, 20)
        for shapes in ("auto", "full")
        for replicate in range(1 if quick else 3)
    ]


def run(task: Task, rng: np.random.Generator, tables: Tables) -> Rows:
    if task["fit"] == "simulated":
        X = separated_clusters(task["dim"], rng).sample(_CLUSTERS * _ROWS_EACH, rng)[0]
        model, *_ = _fit(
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
    lengths = dict.fromkeys(("draws", "tune"), task["draws"]) if "draws" in task else {}
    if task.get("replicate"):  # a table that never converges takes ten times as long with "auto"
        lengths["draws"] = AUTO_BLOCKS[0]
    count = "auto" if fit == "count" else groups.nunique()
    model, seconds, remarks = _fit(X, rng, count, **_FITS[fit] | lengths)
    row: Task = {"converged": model.converged_, "cpu_seconds": seconds, "modes": len(model.modes_)}
    row |= {"ari": score(model, X, groups.to_numpy())["ari"], **model.diagnostics_._asdict()}
    row |= {"draws": model.idata_.posterior.sizes["draw"], "warnings": " ".join(remarks)}
    row["log_likelihood"] = float(model.idata_.sample_stats["total_log_likelihood"].mean())
    if fit == "count":
        counts = model.idata_.posterior["n_clusters"].to_numpy()
        shares = (f"{k}: {p:.2f}" for k, p in model.n_clusters_probabilities_.items() if p >= 0.005)
        row |= {"count_rhat": diagnose([counts], 0).rhat if np.ptp(counts) else "constant"}
        row |= {"clusters": ", ".join(shares), "groups": groups.nunique()}
    elif model.converged_:
        row |= {"shapes": model.covariance_type, "probabilities": row_probabilities(model)}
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
        results[name] = results[name].map(lambda v: v if isinstance(v, str) else f"{v:.3f}")
    fits = {name: rows.set_index("table") for name, rows in results.groupby("fit")}
    columns = ["rhat", "ess", "draws", "modes", "ari", "cpu_seconds"]
    given = {fit: fits[fit] for fit in _TITLES if fit in fits}
    sections = _records(given, tables)
    if "probabilities" in results and len(
        pairs := disagreements(results.dropna(subset="probabilities"))
    ):
        text = (
            f"Of {len(pairs)} pairs of converged fits of one posterior, {pairs.differs.sum()} "
            "differ in some row's probability by more than Monte Carlo error. The largest gap in "
            f"any probability is {pairs.gap.max():.2f}."
        )
        exceptions = pairs[pairs.differs].drop(columns="differs")
        sections.append(Section("Agreement of converged fits", text, exceptions, key="agreement"))
    for fit, rows in given.items():
        table = rows[["converged", *columns]].sort_index(kind="stable").reset_index()
        sections.append(Section(f"Each fit: {_TITLES[fit]}", table=table, is_detail=True, key=fit))
    if "count" in fits:
        table = fits["count"][["groups", "clusters", "count_rhat", "converged"]].reset_index()
        text = "The posterior of the number of clusters, with auto shapes, and that count's R-hat."
        sections.append(Section("The number of clusters", text, table, key="count"))
    right = fits["simulated"].astype({"is_right": float, "dim": int})
    text = (
        f"The share of {right.replicate.nunique()} samples on which a chain settles on the "
        f"{_CLUSTERS} true clusters, of about {_ROWS_EACH} rows each and {_APART:g} scales apart, "
        "within 300 tuning draws. It starts from one cluster, or from ten."
    )
    table = right.pivot_table("is_right", ["dim", "shapes"], "start").reset_index()
    title = "Counts from a start of one cluster, and of ten"
    return [*sections, Section(title, text, table, key="starts")]


def _records(fits: dict[str, pd.DataFrame], tables: Tables) -> list[Section]:
    """Say how many fits of each kind converged: in all, and on each table."""
    records = {}
    for fit, rows in fits.items():
        records[_TITLES[fit]] = rows.assign(
            converged=rows.converged.astype(bool) & (rows.draws <= AUTO_BLOCKS[0]),
            cpu_seconds=rows.cpu_seconds.where(rows.draws <= AUTO_BLOCKS[0]),
        )
        if "draws" in _FITS[fit]:
            records[f"{_TITLES[fit]}, auto draws"] = rows[rows.replicate.isna()]
    lines, each = [], {}
    for name, rows in records.items():
        passed = rows.converged.astype(bool).groupby("table")
        each[name] = passed.sum().astype(str) + "/" + passed.size().astype(str)
        lines.append(
            {
                "fit": name,
                "tables": len(passed),
                "fits": len(rows),
                "converged": passed.sum().sum(),
                "share": mean_and_error(passed.mean(), 2),
                "median CPU s": rows.cpu_seconds.median(),
                "most CPU s": rows.cpu_seconds.max(),
            }
        )
    sizes = {name: (len(table), table.shape[1] - 1) for name, table in tables.items()}
    listed = pd.DataFrame(sizes, ["rows", "columns"]).T.join(pd.DataFrame(each), how="right")
    text = (
        "The number of clusters is given. Runs have 1,000 draws, unless those are auto. "
        "A share's standard error is over the tables."
    )
    counted = "The fits that converged, out of those made."
    return [
        Section("In all", text, pd.DataFrame(lines), key="overview"),
        Section("Each table", counted, listed.reset_index(names="table"), key="each"),
    ]


def _fit(
    X: Any, rng: np.random.Generator, count: Any, **options: Any
) -> tuple[BayesianStableMixture, float, list[str]]:
    model = BayesianStableMixture(count, draws=1000, log_likelihood=False, random_state=rng)
    model, stopwatch = model.set_params(**options), Stopwatch()
    with collected_remarks() as remarks, compile_clock() as in_numba:
        model.fit(X)
    return model, stopwatch.elapsed().cpu - max(in_numba(), model.compile_time_).cpu, remarks
