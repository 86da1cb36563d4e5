"""Every speed target, as a ratio of CPU times in one run. Run it on a quiet machine."""

import importlib.util

import numpy as np
import pandas as pd

from comparisons.errors import InputError
from comparisons.harness.replicates import Rows, Task
from comparisons.report.page import Section
from comparisons.studies.benchmarks import em, first_run, gaps, jobs, sampling
from comparisons.studies.tables import TRUTH, Tables, load
from em_sgas.support.threads import single_threaded_blas

__all__ = ["load", "report", "run", "tasks"]

TITLE = "Speed"
IS_TIMED = True

_BENCHMARKS = {
    "density": em.density,
    "fit": em.whole_fit,
    "family": em.other_family,
    "pass": em.one_pass,
    "gaps": gaps.cost,
    "set-up": em.set_up,
    "growth": em.growth,
    "efficiency": sampling.efficiency,
    "cost per draw": sampling.cost_per_draw,
    "start-up": sampling.start_up,
    "choice": jobs.choice,
    "many clusters": jobs.many_clusters,
    "harness": jobs.harness,
    "large file": jobs.large_file,
    "wide file": jobs.wide_file,
    "stability": jobs.stability,
    "compilation": first_run.compilation,
    "NUTS's start-up": first_run.nuts_start_up,
}


def tasks(quick: bool, tables: Tables | None = None) -> list[Task]:
    if importlib.util.find_spec("studenttmixture") is None:
        raise InputError('The speed study needs its peer. In the project: pip install ".[peers]"')
    shrink = 10 if quick else 1
    listed: list[tuple[str, Task]] = [
        *(("density", {"alpha": alpha, "n": 10**6}) for alpha in (1.5, 1.999)),
        ("fit", {"method": "em", "n": 600, "repeats": 30 // shrink, "limit": 2}),
        ("fit", {"method": "em", "n": 10**5, "repeats": 1 if quick else 5, "limit": 0.5}),
        ("fit", {"method": "sem", "n": 600, "repeats": 30 // shrink, "limit": 3}),
        *(
            ("family", {"method": method, "case": case, "repeats": 30 // shrink})
            for method in ("skew-em", "operator-em")
            for case in ("Example 1", "log-normal")
        ),
        ("pass", {"n": 10**6 // shrink, "dim": 2, "limit": 0.6}),
        ("pass", {"n": 10**5 // shrink, "dim": 20, "limit": 1}),
        *(("set-up", {"dim": dim}) for dim in (2, 20, 100)),
        *(("growth", {"n": n // shrink}) for n in (10**5, 10**6, 10**7)),
        ("efficiency", {"dim": 2, "draws": 300 if quick else 1000, "repeats": 1 if quick else 5}),
        *(("cost per draw", {"n": n}) for n in (600, 6000, 60_000)[: 2 if quick else 3]),
    ]
    for method in ("em",) if quick else ("em", "sem", "gibbs", "nuts"):
        repeats = 1 if quick or method == "nuts" else 2 if method == "gibbs" else 4
        for dim, n, limit in ((5, 1000, 3), (30, 2000, 6)):
            settings: Task = {"method": method, "dim": dim, "n": n, "repeats": repeats}
            listed.append(("gaps", settings | {"limit": limit}))
    listed += [("choice", {"table": name}) for name in list(tables or ())[: 1 if quick else None]]
    many = {"n": 20_000, "dim": 10, "count": 8} if quick else {"n": 200_000, "dim": 30, "count": 20}
    listed += [("many clusters", many | {"spread": s}) for s in ((2,) if quick else (1, 2, 4))]
    listed.append(("harness", {"replicates": 200 // shrink}))
    files = [(50_000, None)] if quick else [(10**5, None), (10**6, None), (10**6, 4), (10**7, None)]
    listed += [("large file", {"n": n, "decimals": decimals}) for n, decimals in files]
    if not quick:
        listed.append(("wide file", {"n": 1000, "dim": 20_000}))
        listed.append(("stability", {"n": 10**6}))
        listed += [("stability", {"table": name}) for name in tables or ()]
        listed.append(("efficiency", {"dim": 6, "draws": 1000, "repeats": 3}))
        listed += [(name, {}) for name in ("start-up", "compilation", "NUTS's start-up")]
    return [{"benchmark": name} | settings for name, settings in listed]


def run(task: Task, rng: np.random.Generator, tables: Tables | None = None) -> Rows:
    settings = {name: value for name, value in task.items() if name != "benchmark"}
    if tables and "table" in settings:
        settings = {"X": tables[task["table"]].drop(columns=TRUTH)}
    # Idle BLAS threads spin, which would inflate the peers' CPU time.
    with single_threaded_blas():
        return _BENCHMARKS[task["benchmark"]](rng, **settings)  # type: ignore[operator]


def report(results: pd.DataFrame, tables: Tables | None = None) -> list[Section]:
    def table(benchmarks: list[str], columns: list[str]) -> pd.DataFrame:
        return results[results.benchmark.isin(benchmarks)].reindex(columns=columns)

    times = table(
        ["density", "fit", "family", "pass", "gaps"],
        ["case", "peer", "ours ms", "peer ms", "ratio", "limit"],
    )
    rates = table(
        ["efficiency"],
        ["case", "peer", "ours ESS/s", "ours range", "peer ESS/s", "peer range", "ratio", "least"],
    ).astype({"least": float})
    verdicts = {True: "yes", False: "NO"}
    choices = table(["choice"], ["table", "ours s", "peer s", "ratio", "note"]).dropna(
        subset="ratio"
    )
    whole = table(
        ["many clusters", "harness", "large file", "wide file", "compilation", "NUTS's start-up"],
        ["case", "peer", "ours s", "peer s", "ratio", "limit", "note"],
    ).dropna(subset="ratio")
    if len(choices):
        case = f"choosing K from 1 to 10, in all on {len(choices)} table(s)"
        ours, peer = choices["ours s"].sum(), choices["peer s"].sum()
        total = {"case": case, "peer": "mclust", "ours s": ours, "peer s": peer}
        total |= {"ratio": ours / peer, "limit": 1}
        whole = pd.concat([pd.DataFrame([total], columns=whole.columns), whole])
    skipped = results.reindex(columns=["benchmark", "skipped"]).dropna().drop_duplicates()
    sections = [
        Section("Skipped", table=skipped, key="skipped"),
        Section(
            "Whole jobs, in CPU time",
            table=whole.assign(
                met=(whole.ratio <= whole.limit).map(verdicts).where(whole.limit.notna())
            ),
            key="jobs",
        ),
        Section(
            "Choosing K, by table", 'Ours has "auto" shapes, and mclust its 14 models.', choices
        ),
        Section(
            "The cost of the stability",
            table=table(["stability"], ["case", "table", "ours s", "peer s", "ratio", "limit"]),
            key="stability",
        ),
        Section(
            "CPU time against peers",
            table=times.assign(met=(times.ratio <= times.limit).map(verdicts)),
            key="peers",
        ),
        Section(
            "The density's set-up",
            table=table(["set-up"], ["dim", "new dimension s", "new alpha µs"]),
            key="set-up",
        ),
        Section(
            "Growth with the number of rows",
            "Default fits on Example 1. Memory is the fit's peak allocation over the data's size.",
            table(["growth"], ["n", "CPU s", "wall s on 2 cores", "memory ratio"]),
            key="growth",
        ),
        Section(
            "Least bulk ESS per CPU second",
            "The least bulk ESS per CPU second: medians and ranges over samples. "
            "Example 1 at n = 600, tuning included and compilation apart. The peer is a pm.Mixture "
            "of MvStudentT on the t version of the data.",
            rates.assign(met=(rates.ratio >= rates.least).map(verdicts).where(rates.least.notna())),
            key="samplers",
        ),
        Section(
            "CPU time per draw",
            table=table(["cost per draw"], ["n", "gibbs ms", "nuts ms"]),
            key="draws",
        ),
        Section(
            "Start-up",
            "Wall seconds for a new process to import and make a very short fit: with empty "
            "caches, then again on other data. Each method finds the caches of those above.",
            table(["start-up"], ["case", "cold s", "warm s"]),
            key="start-up",
        ),
    ]
    return [section for section in sections if section.table is not None and len(section.table)]
