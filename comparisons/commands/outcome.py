"""Which method did best in `sgas compare`: in words, against run time, and in how they agree."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from comparisons.harness.held_out import NOISE
from comparisons.harness.scoring import Result, label_agreement
from comparisons.report.page import Section, panels
from em_sgas.plots.style import add_legend, colour, legend_label, marker

_AXES = {
    "ari": "ARI against the given groups",
    "held_out_score": "held-out score, in nats per row",
    "log_likelihood": "log-likelihood of the fitted rows",
}


def results_table(results: Sequence[Result], held_out: pd.DataFrame | None) -> pd.DataFrame:
    """Return the results and any held-out scores, indexed by method."""
    table = pd.DataFrame([result.as_row() for result in results]).set_index("method")
    return table if held_out is None else table.join(held_out)


def outcome(table: pd.DataFrame) -> str:
    """Say which method was the most accurate, and which the fastest."""
    if len(table := table[table.status != "failed"]) < 2:
        return f"Only {table.index[0]} gave a fit." if len(table) else "Every method failed."
    said, measures = [], _measures(table)
    if "held_out_score" in measures:
        best = table.held_out_score.idxmax()
        close = table.index[table.within_noise.fillna(False)].drop(best, errors="ignore")
        rest = (
            f"{_joined(close)} {'are' if len(close) > 1 else 'is'} within noise of it"
            if len(close)
            else "its lead is beyond noise"
            if table.held_out_score.count() > 1
            else "no other has a score"
        )
        said.append(f"Unseen rows are best predicted by {best}, and {rest}.")
    if "ari" in measures:
        leaders = table.index[np.isclose(table.ari, table.ari.max(), rtol=0, atol=5e-4)]
        said.append(f"The best ARI, {table.ari.max():.3f}, is that of {_joined(leaders)}.")
    if not said:
        said.append(
            f"These rows are most likely under {table.log_likelihood.idxmax()}, but that flatters "
            "a flexible model: --folds 5 scores rows that the fit did not see."
        )
    fastest = table.run_seconds.idxmin()
    said.append(f"The fastest is {fastest}, at {table.run_seconds.min():.2g} s.")
    if len(unsettled := table.index[table.status != "ok"]):
        said.append(f"Note that {_joined(unsettled)} did not converge.")
    return " ".join(said)


def held_out_section(table: pd.DataFrame) -> Section:
    """Show each method's held-out score, the best first."""
    table = table.sort_values("held_out_score", ascending=False, kind="stable")
    is_scored = table.held_out_score.notna()
    verdicts = np.where(table.within_noise.fillna(False), "within noise", "worse").astype(object)
    verdicts[0] = "best"
    shown = {
        "method": table.index,
        "held_out_score": table.held_out_score.map("{:.4f}".format).where(is_scored),
        "difference": table.held_out_difference,
        "std_error": table.held_out_std_error,
        "verdict": np.where(is_scored, verdicts, "no score"),
    }
    text = (
        "The mean log-density of rows that the fit did not see; higher is better. The difference "
        f"from the best is within noise if it is at most {NOISE} of its paired standard errors."
    )
    remarks = [f"{name}: {said}" for name, said in table.held_out_message.dropna().items() if said]
    return Section("Held-out rows", "\n".join([text, *remarks]), pd.DataFrame(shown))


def accuracy_section(table: pd.DataFrame) -> Section:
    """Draw each measure of accuracy against run time."""
    table = table[table.status != "failed"]
    measures = _measures(table) or ["log_likelihood"]
    figure, axes = panels(len(measures), size=(5.6, 3.8))
    for ax, measure in zip(axes, measures, strict=True):
        for j, (name, row) in enumerate(table.iterrows()):
            label = legend_label(name) + " (not converged)" * (row.status != "ok")
            ax.plot(row.run_seconds, row[measure], marker(j), color=colour(j), label=label)
            if measure == "held_out_score":
                ends = row[measure] + NOISE * row.held_out_std_error * np.array([-1, 1])
                ax.plot([row.run_seconds] * 2, ends, color=colour(j), lw=1)
        low, high = np.log10([table.run_seconds.min(), table.run_seconds.max()])
        ax.set(xscale="log", xlim=(10 ** np.floor(low - 0.1), 10 ** np.ceil(high + 0.1)))
        ax.xaxis.set_major_formatter("{x:g}")
        ax.xaxis.set_minor_formatter("")
        ax.ticklabel_format(axis="y", useOffset=False)
        ax.set(xlabel="run time, in seconds", ylabel=_AXES[measure])
        add_legend(ax)
    text = "Higher is more accurate, and left is faster."
    if "held_out_score" in measures:
        text += f" A bar reaches {NOISE} standard errors of the difference from the best."
    return Section("Accuracy and run time", text, figure=figure)


def agreement_section(models: dict[str, Any], features: pd.DataFrame) -> Section:
    """Compare every two methods' partitions."""
    labels = {name: model.predict(features.dropna(how="all")) for name, model in models.items()}
    table = pd.DataFrame(1.0, list(labels), list(labels))
    for a, b in itertools.combinations(labels, 2):
        table.loc[a, b] = table.loc[b, a] = label_agreement(labels[a], labels[b])
    a, b = min(itertools.combinations(labels, 2), key=lambda pair: table.loc[pair])
    text = "The adjusted Rand index of each pair: 1 is the same partition, and 0 is chance. "
    least = table.loc[a, b]
    text += "All are the same." if least == 1 else f"{a} and {b} agree least, at {least:.2f}."
    shown = table.map("{:.2f}".format).reset_index(names="method")
    return Section("How far the partitions agree", text, shown)


def _measures(table: pd.DataFrame) -> list[str]:
    """Return the measures of accuracy that some method has."""
    return [n for n in ("held_out_score", "ari") if n in table and table[n].notna().any()]


def _joined(names: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
