"""What `sgas fit` found, and how far to trust it, as a table and as sentences."""

import math
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from comparisons.commands.followed import Followed, followed_columns, in_words
from comparisons.harness.scoring import collected_remarks
from comparisons.reader import Dataset, listed
from comparisons.report.page import as_text, wrapped
from em_sgas import cluster_stability
from em_sgas.interpretation.clustered import Clustered
from em_sgas.interpretation.contrasts import Contrasts, contrasts_of
from em_sgas.interpretation.description import described
from em_sgas.plots.style import shortened
from em_sgas.search.subsamples import STABLE, UNSTABLE

_WIDTH, _MOST_LETTERS = 100, 16  # of the terminal, and of a cluster's name on it
_STABILITY = {"jaccard": "stability", "std_error": "stability_error", "verdict": "verdict"}


class Findings(NamedTuple):
    """``clusters`` is the table of `describe_clusters`, with each one's stability or NaN."""

    clustered: Clustered
    contrasts: Contrasts
    clusters: pd.DataFrame
    followed: list[Followed]
    warnings: list[str]

    @property
    def has_stability(self) -> bool:
        """Whether it was measured."""
        return bool(self.clusters.stability.notna().any())


def examine(model: Any, dataset: Dataset, seed: int, with_stability: bool) -> Findings:
    """Describe the clusters in the columns of ``dataset``, which are the file's own."""
    clustered = Clustered(model, dataset.features, dataset.known_labels)
    contrasts, remarks = contrasts_of(clustered), []
    clusters = described(clustered, contrasts).assign(
        stability=np.nan, stability_error=np.nan, verdict="unknown"
    )
    if with_stability and clustered.count > 1:  # a lone cluster always comes back
        try:
            with collected_remarks() as remarks:
                found = cluster_stability(
                    model, clustered.table, seed, known_labels=dataset.known_labels, verbose=True
                )
            clusters = clusters.assign(**found.rename(columns=_STABILITY))
        except ValueError as error:  # the fit itself stands
            remarks.append(str(error))
    followed = followed_columns(dataset, clustered.labels, seed)
    remarks += [each.advice for each in followed if each.advice][:1]
    return Findings(clustered, contrasts, clusters, followed, remarks)


def as_screen(findings: Findings) -> str:
    """Return two lines for each cluster, and what they mean."""
    table = overview(findings)
    for name in {"cluster", "neighbour"} & set(table):
        table[name] = [shortened(each, _MOST_LETTERS) for each in table[name]]
    lines = [as_text(table), wrapped(legend(findings)), ""]
    if len(table) > 1:
        lines.append("What sets each apart, with its median (and that of the other rows):")
        names = table.cluster.str.rjust(table.cluster.str.len().max())
        for name, cluster in zip(names, findings.clusters.itertuples(), strict=True):
            phrases = contrast_phrases(cluster, is_short=True) or ["-"]
            options = [f"{name}  {'; '.join(phrases[: n + 1])}" for n in range(len(phrases))]
            lines.append([options[0], *(o for o in options if len(o) <= _WIDTH)][-1])
        lines += ["", wrapped(" ".join(_trust(findings) + in_words(findings.followed)))]
    return "\n".join(lines).rstrip()


def overview(findings: Findings) -> pd.DataFrame:
    """Return the numbers of each cluster, as text."""
    clusters = findings.clusters

    def show(name: str) -> list[str]:
        return ["-" if math.isnan(value) else f"{value:.2f}" for value in clusters[name]]

    table = {"cluster": clusters.index.astype(str), "rows": clusters["size"].map("{:,}".format)}
    table["alpha"] = show("alpha")
    if len(clusters) > 1:
        table |= {"certainty": show("certainty"), "neighbour": clusters.neighbour.astype(str)}
        table["overlap"] = show("overlap")
    if findings.has_stability:
        table |= {"stability": show("stability"), "verdict": clusters.verdict}
    return pd.DataFrame({name: list(values) for name, values in table.items()})


def legend(findings: Findings) -> str:
    """Say how to read the `overview`."""
    text = "At alpha = 2 a cluster is normal; the smaller alpha, the heavier its tail."
    if len(findings.clusters) > 1:
        text += (
            " Certainty is its rows' mean probability. Overlap is the chance of taking one of them "
            "for the neighbour's, plus the reverse."
        )
    if findings.has_stability:
        text += (
            " Stability is its mean Jaccard similarity to its match in refits of subsamples: "
            f"stable from {STABLE}, unstable under {UNSTABLE}."
        )
    return text


def contrast_phrases(cluster: Any, is_short: bool = False) -> list[str]:
    """Return a phrase for each column that sets apart a row of ``clusters``."""
    phrases = []
    parts = cluster.columns, cluster.kinds, cluster.medians, cluster.other_medians
    for name, kind, own, other in zip(*parts, strict=True):
        if kind in ("high", "low"):
            values = "{} ({})".format(*told_apart(own, other))
        else:
            values = f"around {told_apart(own, own)[0]}"
        phrases.append(f"{shortened(name) if is_short else name} {kind}, {values}")
    return phrases


def sentences(findings: Findings) -> list[str]:
    """Say what was found in plain words."""
    clusters, columns = findings.clusters, findings.clustered.names
    sizes = clusters["size"]
    rows = f"The {sizes.sum():,} rows"
    if len(clusters) == 1:
        return [f"{rows} are fitted as one cluster, so no groups are told apart."]
    spread = " to ".join(dict.fromkeys(f"{size:,}" for size in (sizes.min(), sizes.max())))
    said = [f"{rows} fall into {len(clusters)} clusters, of {spread} rows."]
    named = {name for names in clusters["columns"] for name in names}
    if len(columns) > 1 and (
        best := [j for j in findings.contrasts.ranked() if columns[j] in named]
    ):
        said.append(f"They differ most in {', '.join(columns[j] for j in best[:3])}.")
    return said + _trust(findings) + in_words(findings.followed)


def told_apart(value: float, other: float) -> tuple[str, str]:
    """Write two numbers to three digits, or to as many as show how they differ."""
    digits, gap = 3, abs(value - other)
    if 0 < gap < math.inf:
        lost = math.floor(math.log10(max(abs(value), abs(other)))) - math.floor(math.log10(gap))
        digits = min(max(digits, lost + 2), 15)

    def show(number: float) -> str:
        if 1e-4 <= abs(number) < 1e9:
            return np.format_float_positional(number, digits, fractional=False, trim="-")
        return f"{number:.{digits}g}"

    return show(value), show(other)


def _trust(findings: Findings) -> list[str]:
    clusters, said = findings.clusters, []
    for verdict, meaning in (
        ("unstable", "did not come back in subsamples, so do not rely on {}"),
        ("doubtful", "came back only in part"),
    ):
        if names := [*map(shortened, clusters.index[clusters.verdict == verdict])]:
            noun, verb, subject, them = (
                ("Clusters", "are", "they", "them") if names[1:] else ("Cluster", "is", "it", "it")
            )
            said.append(
                f"{noun} {listed(names)} {verb} {verdict}: {subject} {meaning.format(them)}."
            )
    if (clusters.verdict == "stable").all():
        said.append("Every cluster came back in subsamples.")
    elif not findings.has_stability:
        said.append("Their stability was not measured.")
    worst = next(clusters.nlargest(1, "overlap").itertuples())
    if round(worst.overlap, 2):
        pair = f"{shortened(worst.Index)} and {shortened(worst.neighbour)}"
        said.append(f"Clusters {pair} overlap most, by {worst.overlap:.2f}.")
    return said
