"""Timings of whole jobs: a comparison, choosing K, many clusters, large files, the stability."""

import subprocess
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.cluster import KMeans
from sklearn.metrics import adjusted_rand_score
from sklearn.mixture import GaussianMixture

from comparisons.harness.replicates import Rows
from comparisons.harness.study import run_study
from comparisons.report.output import write_csv
from comparisons.simulate import example_1
from comparisons.studies.benchmarks.processes import SGAS, compared, measure
from comparisons.studies.mclust import fit_mclust, has_mclust
from em_sgas import StableMixture, select_components

_MCLUST_SECONDS = 60  # after which it is stopped, and the ratio is an upper bound
_BY_HAND = """
import sys, pandas
from em_sgas import RobustProjection, StableMixture
X = table = pandas.read_csv(sys.argv[1])
if table.shape[1] > 100:
    X = RobustProjection().fit_transform(table)
table["label"] = StableMixture(3, random_state=0).fit(X).predict(X)
table.to_csv(sys.argv[2], index=False)
"""


def choice(rng: np.random.Generator, X: pd.DataFrame) -> Rows:
    """Time the choice among 1 to 10 components, with mclust's iterations capped."""
    if not has_mclust():
        return [{"skipped": "R's package mclust is not installed"}]
    if X.isna().any(axis=None):
        return [{"skipped": "mclust takes no missing cells"}]
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        select_components(X, range(1, 3), random_state=rng)
        start = time.process_time()
        select_components(X, range(1, 11), random_state=0)
        ours = time.process_time() - start
    try:
        peer, note = fit_mclust(X, range(1, 11), _MCLUST_SECONDS)[1], ""
    except subprocess.TimeoutExpired:
        peer, note = _MCLUST_SECONDS, "mclust was stopped"
    return [{"ours s": ours, "peer s": peer, "ratio": ours / peer, "note": note}]


def many_clusters(rng: np.random.Generator, n: int, dim: int, count: int, spread: float) -> Rows:
    """Time default fits. Centres are normal with this ``spread``, and shapes near the identity."""
    factors = rng.standard_normal((count, dim, 2 * dim))
    truth = StableMixture.from_parameters(
        weights=rng.dirichlet(np.full(count, 5)),
        locations=spread * rng.standard_normal((count, dim)),
        shapes=factors @ factors.mT / (2 * dim),
        alphas=1.6,
    )
    X, labels = truth.sample(n, rng)
    ours = StableMixture(2, covariance_type="full", random_state=0).fit(X[: 20 * dim])
    seconds, aris = [], []
    for model in (ours.set_params(n_components=count), GaussianMixture(count, random_state=0)):
        start = time.process_time()
        model.fit(X)
        seconds.append(time.process_time() - start)
        aris.append(adjusted_rand_score(labels, model.predict(X)))
    best = adjusted_rand_score(labels, truth.predict(X))
    case = f"n = {n:,}, d = {dim}, K = {count}, spread {spread}"
    note = f"ARI {aris[0]:.3f}; the true parameters' {best:.3f}, the peer's {aris[1]:.3f}"
    return [compared(case, "GaussianMixture", seconds[0], seconds[1], limit=1) | {"note": note}]


def harness(rng: np.random.Generator, replicates: int) -> Rows:
    """Time `run_study` on a quick method, beside the loop that one would write by hand."""
    truth = example_1()

    def by_hand(count: int) -> None:
        for _ in range(count):
            X, labels = truth.sample(10_000, rng)
            adjusted_rand_score(labels, KMeans(3).fit(X).predict(X))

    def by_harness(count: int) -> None:
        run_study({"k-means": KMeans(3)}, {"case": lambda own: truth.sample(10_000, own)}, count)

    seconds = []
    for run in (by_harness, by_hand):
        run(1)
        start = time.process_time()
        run(replicates)
        seconds.append(time.process_time() - start)
    case = f"run_study, {replicates} replicates of k-means on 10,000 rows"
    return [compared(case, "a plain loop", seconds[0], seconds[1], limit=1.1)]


def wide_file(rng: np.random.Generator, n: int, dim: int) -> Rows:
    """Measure ``sgas fit`` on a table that it must project, beside a script that does as much."""
    signal = example_1(separation=2).sample(n, rng)[0] @ rng.standard_normal((2, dim))
    table = pd.DataFrame(signal + rng.standard_normal((n, dim))).add_prefix("x").round(4)
    return _against_script(
        table, table[:100], f"sgas fit, {n:,} rows of {dim:,} columns", (np.nan, np.nan)
    )


def large_file(rng: np.random.Generator, n: int, decimals: int | None) -> Rows:
    """Measure ``sgas fit`` and a plain script, each as a process of its own with warm caches."""
    table = pd.DataFrame(example_1(dim=8).sample(n, rng)[0]).add_prefix("x")
    table = table if decimals is None else table.round(decimals)
    case = f"sgas fit, {n:,} rows" + ("" if decimals is None else f" of {decimals} decimals")
    limits = (1.2, 1.5) if n >= 10**6 else (np.nan, np.nan)  # the report's cost is fixed
    return _against_script(table, table[:40_000], case, limits)


def stability(rng: np.random.Generator, X: pd.DataFrame | None = None, n: int = 0) -> Rows:
    """Measure ``sgas fit`` with its refits and without, on a table or on ``n`` simulated rows."""
    table = pd.DataFrame(example_1(dim=8).sample(n, rng)[0]).add_prefix("x") if X is None else X
    with tempfile.TemporaryDirectory() as folder:
        write_csv(table, path := Path(folder, "rows.csv"))
        fit = [SGAS, "fit", str(path), "--out", f"{folder}/out", "--overwrite"]
        fit += ["--components", "3"] * (X is None)  # the quicker command, so the harder test
        _, ours, plain = (measure(*fit, *more) for more in ([], [], ["--no-stability"]))
    case, limit = (f"sgas fit, {n:,} rows", 1.2) if X is None else ("sgas fit", 2)
    return [compared(case, "with --no-stability", ours.seconds, plain.seconds, limit=limit)]


def _against_script(
    table: pd.DataFrame, warm_up: pd.DataFrame, case: str, limits: tuple[float, float]
) -> Rows:
    with tempfile.TemporaryDirectory() as folder:
        path, out = f"{folder}/rows.csv", f"{folder}/out"
        for rows in (warm_up, table):
            write_csv(rows, Path(path))
            ours = measure(SGAS, "fit", path, "--components", "3", "--out", out, "--overwrite")
            peer = measure(_BY_HAND, path, f"{folder}/labelled.csv")
    script = "pandas and the estimator"
    memory = {"ratio": ours.bytes / peer.bytes, "limit": limits[1]}
    memory_note = f"{ours.bytes / 1e6:.0f} MB against {peer.bytes / 1e6:.0f}"
    return [
        compared(case, script, ours.seconds, peer.seconds, limit=limits[0]),
        {"case": "its peak memory", "peer": script, "note": memory_note} | memory,
    ]
