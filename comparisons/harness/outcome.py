"""Which method did best on one table: in words, against run time, and in how they agree.

Each function takes the table of a `Comparison`, indexed by method.
"""

import html
import itertools
from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from comparisons.harness.scorers import NOISE, label_agreement
from comparisons.report.page import Section, as_text, panels, sections_as_text, wrapped
from em_sgas.plots.style import add_legend, colour, legend_label, marker

_AXES = {
    "ari": "ARI against the given groups",
    "held_out_score": "held-out score, in nats per row",
    "log_likelihood": "log-likelihood of the fitted rows",
}
# Each column's heading and decimals.
_SHOWN = {
    "ari": ("ARI", 3),
    "log_likelihood": ("log-lik", 2),
    "bic": ("BIC", 2),
    "run_seconds": ("run s", 2),
    "compile_seconds": ("compile s", 1),
    "rhat": ("R-hat", 3),
    "ess_bulk": ("ESS", 0),
    "divergences": ("divergences", 0),
}
_MOST_LISTED = 12


def overview(table: pd.DataFrame) -> pd.DataFrame:
    """Return the table that the terminal and the report show."""
    shown = pd.DataFrame(
        {
            heading: table[name].map(f"{{:.{digits}f}}".format).where(table[name].notna(), "-")
            for name, (heading, digits) in _SHOWN.items()
        }
    )
    alphas = table.filter(regex=r"^alpha_\d+$").to_numpy(float)
    shown.insert(3, "alpha", [_listed(row[~np.isnan(row)]) for row in alphas])
    # A user's scores lie between our last number and the message.
    own = table.loc[:, "divergences":"message"].iloc[:, 1:-1]
    return pd.concat([shown, own, table.status], axis=1).reset_index(names="method")


def as_screen(table: pd.DataFrame) -> str:
    """Return the comparison as a terminal shows it."""
    parts = as_text(overview(table)), sections_as_text(held_out_sections(table))
    return "\n\n".join([*filter(None, parts), wrapped(in_words(table))])


def as_html(table: pd.DataFrame) -> str:
    """Return it as a notebook does."""
    tables = [overview(table), *(section.table for section in held_out_sections(table))]
    shown = (each.to_html(index=False, border=0, na_rep="-") for each in tables if each is not None)
    return f"{''.join(shown)}<p>{html.escape(in_words(table))}</p>"


def in_words(table: pd.DataFrame) -> str:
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
        close = table.index[-table.ari_difference <= NOISE * table.ari_std_error]
        best = f"{table.ari.max():.3f}"
        said.append(
            f"No ARI is the best beyond noise: {_joined(close)} are within noise of {best}."
            if len(close) > 1
            else f"The best ARI, {best}, is that of {table.ari.idxmax()}, by more than noise."
        )
    if not said and table.log_likelihood.notna().any():
        said.append(
            f"These rows are most likely under {table.log_likelihood.idxmax()}, but that flatters "
            "a flexible model: --folds 5, or cv=5, scores rows that the fit did not see."
        )
    fastest = table.run_seconds.idxmin()
    said.append(f"The fastest is {fastest}, at {table.run_seconds.min():.2g} s.")
    if len(unsettled := table.index[table.status != "ok"]):
        said.append(f"Note that {_joined(unsettled)} did not converge.")
    return " ".join(said)


def held_out_sections(table: pd.DataFrame) -> list[Section]:
    """Show each method's held-out score, the best first, if there were folds."""
    if "held_out_score" not in table:
        return []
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
    return [Section("Held-out rows", "\n".join([text, *remarks]), pd.DataFrame(shown))]


def accuracy_section(table: pd.DataFrame) -> Section:
    """Show the `accuracy_figure`, and how to read it."""
    text = "Higher is more accurate, and left is faster."
    if _measures(table):
        text += f" A bar reaches {NOISE} standard errors of the difference from the best."
    return Section("Accuracy and run time", text, figure=accuracy_figure(table))


def accuracy_figure(table: pd.DataFrame, is_shown: bool = False) -> Figure:
    """Draw each measure of accuracy against run time."""
    marks = np.where(table.status == "not converged", " (not converged)", "")
    table, measures = table.set_axis(table.index + marks), _measures(table) or ["log_likelihood"]
    figure, axes = panels(len(measures), size=(5.6, 3.8), is_shown=is_shown)
    for ax, measure in zip(axes, measures, strict=True):
        draw_accuracy(table, measure, f"{measure.removesuffix('_score')}_std_error", ax)
    return figure


def draw_accuracy(table: pd.DataFrame, measure: str, error: str, ax: Axes) -> None:
    """Draw each method that has this measure against its run time, with bars if it has errors."""
    times = table.run_seconds.clip(lower=1e-6)
    for j, (name, row) in enumerate(table.iterrows()):
        if np.isfinite(row[measure]):
            ends = row[measure] + NOISE * row.get(error, np.nan) * np.array([-1, 1])
            ax.plot(times[name], row[measure], marker(j), color=colour(j), label=legend_label(name))
            ax.plot([times[name]] * 2, ends, color=colour(j), lw=1)
    if ax.lines:
        low, high = np.log10([times.min(), times.max()])
        ax.set(xscale="log", xlim=(10 ** np.floor(low - 0.1), 10 ** np.ceil(high + 0.1)))
        ax.xaxis.set_major_formatter("{x:g}")
        ax.xaxis.set_minor_formatter("")
        ax.ticklabel_format(axis="y", useOffset=False)
        add_legend(ax)
    ax.set_xlabel("run time, in seconds")
    ax.set_ylabel(_AXES.get(measure, measure), parse_math=False)


def agreement_section(labels: pd.DataFrame) -> Section:
    """Compare every two methods' partitions, which are the columns."""
    table = pd.DataFrame(1.0, list(labels), list(labels))
    for a, b in itertools.combinations(labels, 2):
        table.loc[a, b] = table.loc[b, a] = label_agreement(labels[a], labels[b])
    a, b = min(itertools.combinations(labels, 2), key=lambda pair: table.loc[pair])
    text = "The adjusted Rand index of each pair: 1 is the same partition, and 0 is chance. "
    least = table.loc[a, b]
    text += "All are the same." if least == 1 else f"{a} and {b} agree least, at {least:.2f}."
    shown = table.map("{:.2f}".format).reset_index(names="method", allow_duplicates=True)
    return Section("How far the partitions agree", text, shown)


def _measures(table: pd.DataFrame) -> list[str]:
    """Return the measures of accuracy that some method has."""
    return [n for n in ("held_out_score", "ari") if n in table and table[n].notna().any()]


def _joined(names: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def _listed(alphas: np.ndarray) -> str:
    if len(alphas) > _MOST_LISTED:  # as with one per axis
        return f"{min(alphas):.2f} to {max(alphas):.2f}"
    return " ".join(f"{alpha:.2f}" for alpha in alphas) or "-"
