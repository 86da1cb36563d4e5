"""Part of the `tables` study: does a cluster's stability foretell that it is a true group?"""

import warnings

import numpy as np
import pandas as pd
from scipy import stats

from comparisons.harness.contest import mean_and_error
from comparisons.harness.replicates import Rows
from comparisons.report.page import Section, panels
from em_sgas import StableMixture, cluster_stability, describe_clusters
from em_sgas.plots.style import colour
from em_sgas.search.subsamples import STABLE, UNSTABLE, best_jaccards

_VERDICTS = ("stable", "doubtful", "unstable")


def cluster_rows(model: StableMixture, X: pd.DataFrame, groups: pd.Series, seed: int) -> Rows:
    """Return each cluster's stability, overlap, and Jaccard similarity to its nearest group."""
    if model.n_components == 1:  # which always comes back
        return []
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        table = cluster_stability(model, X, seed).rename(columns={"jaccard": "stability"})
    codes = pd.factorize(groups)[0]
    table["truth"] = best_jaccards(model.predict(X)[codes >= 0], codes[codes >= 0], len(table))
    table["overlap"] = describe_clusters(model, X).overlap
    return table.drop(columns="std_error").reset_index().to_dict("records")


def stability_section(rows: pd.DataFrame) -> Section:
    """Relate the two, over the clusters of all tables."""
    rows = rows.reindex(columns=["components", "table", "verdict", "stability", "truth"]).dropna()
    title = "Stability, and the true groups"
    if rows.empty:
        return Section(title, "No fit had more than one cluster.")
    order = pd.MultiIndex.from_product(
        [rows.components.unique(), _VERDICTS], names=["K", "verdict"]
    )
    table = rows.groupby(["components", "verdict"]).agg(
        clusters=("truth", "size"),
        tables=("table", "nunique"),
        similarity=("truth", lambda values: mean_and_error(values, 2)),
        over_half=("truth", lambda values: np.mean(values > 0.5)),
    )
    with warnings.catch_warnings(action="ignore", category=stats.ConstantInputWarning):
        correlation = stats.spearmanr(rows.stability, rows.truth).statistic
    text = (
        "Exact EM with auto shapes. The similarity is a cluster's mean Jaccard similarity to the "
        "nearest true group, and over_half the share of clusters for which that is over 0.5. Its "
        f"rank correlation with the stability is {correlation:.2f}."
    )
    figure, (ax,) = panels(1, size=(5, 4))
    ax.scatter(rows.stability, rows.truth, 12, colour(0), alpha=0.6, lw=0)
    ax.vlines([UNSTABLE, STABLE], 0, 1, "0.6", "dashed")
    ax.set(xlabel="stability", ylabel="similarity to the nearest true group")
    table = table.reindex(order).dropna().astype({"clusters": int, "tables": int})
    return Section(title, text, table.reset_index(), figure, key="stability")
