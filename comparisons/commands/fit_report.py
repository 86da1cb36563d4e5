"""The sections of the report of `sgas fit` that tell of clusters and rows."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from comparisons.commands.findings import (
    Findings,
    contrast_phrases,
    legend,
    overview,
    sentences,
    told_apart,
)
from comparisons.reader import Dataset
from comparisons.report.page import Section
from em_sgas.interpretation.clustered import Clustered
from em_sgas.interpretation.unusual import UNUSUAL, odd_cells

_MOST_UNUSUAL = 10
_MOST_GROUPS = 30


def opening_sections(
    findings: Findings, scores: dict[str, float], warnings: list[str]
) -> list[Section]:
    """Return the findings in words, any warnings, and the table of clusters."""
    said, table, text = sentences(findings), overview(findings), legend(findings)
    if not findings.clustered.mixture.converged_:
        said.insert(0, "The fit has not converged, so all of this is in doubt: see the warnings.")
    if "ari" in scores:
        said.append(
            f"Against the given groups the adjusted Rand index is {scores['ari']:.2f}, where 1 is "
            "full agreement and 0 is chance."
        )
    if len(table) > 1:
        phrases = map(contrast_phrases, findings.clusters.itertuples())
        table["what sets it apart"] = ["; ".join(each) or "-" for each in phrases]
        text += " A column comes with the cluster's median, and in brackets that of the other rows."
    return [
        Section("Findings", " ".join(said)),
        *([Section("Warnings", "\n".join(warnings))] if warnings else []),
        Section("The clusters", text, table),
    ]


def crossed_section(clustered: Clustered, groups: NDArray) -> Section:
    """Count the rows of each cluster in each of the user's groups."""
    counts = pd.notna(groups) & (clustered.labels >= 0)
    table = pd.crosstab(clustered.labels[counts], groups[counts])
    table = table.reindex(range(clustered.count), fill_value=0)
    table = table.iloc[:, np.argsort(table.to_numpy().argmax(axis=0), kind="stable")]
    text = "Each line is a cluster, and each column one of the given groups."
    if table.shape[1] > _MOST_GROUPS:
        rest = table.sum().sort_values(ascending=False, kind="stable").index[_MOST_GROUPS - 1 :]
        others = table[rest].sum(axis=1).rename(f"{len(rest):,} smaller groups")
        table = pd.concat([table.drop(columns=rest), others], axis=1)
    table.insert(0, "cluster", clustered.index, allow_duplicates=True)
    return Section("Clusters and groups", text, table)


def unusual_section(clustered: Clustered, dataset: Dataset, scores: NDArray) -> Section:
    """List the rows of least outlier score, with their lines in the file and their odd cells."""
    rows = np.flatnonzero(clustered.labels >= 0)
    text = (
        "The score is the chance that the row's own cluster draws one even farther out. It is "
        f"under {UNUSUAL} for {np.sum(scores[rows] < UNUSUAL):,} row(s), where chance would give "
        f"about {UNUSUAL * len(rows):,.0f}. In brackets is what the cluster and the rest of the "
        "row would suggest."
    )
    rows = rows[np.argsort(scores[rows], kind="stable")[:_MOST_UNUSUAL]]
    cells = [
        "; ".join(
            "{} = {} ({})".format(cell.column, *told_apart(cell.value, cell.expected))
            for cell in odd_cells(clustered, row)
        )
        for row in rows.tolist()
    ]
    table = {
        "line": dataset.lines[rows],
        "cluster": clustered.index[clustered.labels[rows]],
        "score": [f"{score:.2g}" for score in scores[rows]],
        "cells that make it unusual": cells,
    }
    return Section("The most unusual rows", text, pd.DataFrame(table))
