"""The paper's Example 2: tell (JPM, MCD) from (AXP - delta, SBC), as delta shrinks."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from sklearn.metrics import adjusted_rand_score

from comparisons import datasets
from comparisons.errors import InputError
from comparisons.harness.contest import CEILING, by_method, contest, plot_ari_lines, unconverged
from comparisons.harness.replicates import Rows, Task
from comparisons.harness.starts import KINDS, PLAIN_KINDS, shared_starts
from comparisons.reader import read_dataset
from comparisons.report.page import Section, legend_above, panels
from comparisons.rivals import RivalMixture
from comparisons.studies.summary import Summarised, numbers_in, summarised
from em_sgas import StableMixture
from em_sgas.plots.style import colour

TITLE = "Example 2: Dow Jones returns"

_STOCKS = ["AXP", "JPM", "MCD", "SBC"]
_DELTAS = (0.12, 0.1, 0.07, 0.06, 0.045, 0.03, 0.025)
_STARTS = {"the paper's start": ["k-medoids"], "all starts": list(KINDS), "two starts": PLAIN_KINDS}
_KEYS = dict(zip(_STARTS, ("paper", "all", "two"), strict=True))
_FEWEST_DAYS = 20


def load(path: Path | None) -> pd.DataFrame:
    returns = read_dataset(path or datasets.path("dow_jones"), _STOCKS).features
    if len(returns) < _FEWEST_DAYS:
        raise InputError(f"--data needs at least {_FEWEST_DAYS} days; it has {len(returns)}.")
    if returns.abs().median().max() > 0.2:
        raise InputError("--data needs daily log returns such as 0.012, not prices or per cent.")
    return returns.set_axis(_STOCKS, axis=1)


def tasks(quick: bool) -> list[Task]:
    starts = ["the paper's start", "two starts" if quick else "all starts"]
    contests: list[Task] = [{"starts": s, "delta": delta} for s in starts for delta in _DELTAS]
    return contests + [{"stocks": stocks} for stocks in [*_STOCKS, "JPM MCD", "AXP SBC"]]


def run(task: Task, rng: np.random.Generator, returns: pd.DataFrame) -> Rows:
    if "stocks" in task:
        return [_one_component(returns[task["stocks"].split()], rng)]
    X, labels = mixed_sample(returns, task["delta"])
    single = StableMixture(covariance_type="full", random_state=rng)
    apart = [single.fit(X[labels == j]).score_samples(X) for j in (0, 1)]
    ceiling = {"method": CEILING, "ari": adjusted_rand_score(labels, np.argmax(apart, axis=0))}
    return [*contest(X, labels, shared_starts(X, 2, rng, _STARTS[task["starts"]]), rng), ceiling]


def mixed_sample(returns: pd.DataFrame, delta: float) -> tuple[NDArray, NDArray]:
    """Stack the paper's X1 on its X2."""
    X = np.vstack([returns[["JPM", "MCD"]], returns[["AXP", "SBC"]] - [delta, 0]])
    return X, np.repeat([0, 1], len(returns))


def report(results: pd.DataFrame, returns: pd.DataFrame) -> list[Section]:
    contests = results.dropna(subset="delta")
    text = (
        f"{len(returns):,} days of your file."
        if not returns.equals(load(None))
        else "1,247 days that end on 2 January 2001. The paper gives the same number of days but "
        "no dates, and its window is probably another."
    )
    text += " The ceiling fits a stable law to each group apart."
    sections = []
    for starts, rows in contests.groupby("starts", sort=False):
        aris = by_method(rows, "delta", "ari", lambda ari: f"{ari.iloc[0]:.3f}")
        fits, key = rows[rows.method != CEILING], _KEYS[starts]
        heights = by_method(fits, "delta", "log_likelihood", lambda value: f"{value.iloc[0]:.1f}")
        said = f"ARI from {starts}. {unconverged(rows)}"
        sections.append(Section(f"ARI, from {starts}", said, aris, key=f"ari-{key}"))
        sections.append(Section(f"Log-likelihood, from {starts}", "", heights, key=f"fit-{key}"))
    sections.insert(0, Section("The contest", text, figure=picture(summarised(sections), returns)))
    singles = results.dropna(subset="stocks").loc[
        :, ["stocks", "alpha", "lower", "upper", "t gain"]
    ]
    text = (
        "One stable law per row, with a 95% interval, and how much more likely a t law is, in logs."
    )
    return [*sections, Section("The stocks' tails", text, singles, key="tails")]


def _one_component(returns: pd.DataFrame, rng: np.random.Generator) -> dict[str, Any]:
    stable = StableMixture(covariance_type="full", random_state=rng).fit(returns)
    student = RivalMixture(family="t", random_state=rng).fit(returns)
    alpha = stable.summary().loc[0, "alpha"]
    return {
        "alpha": alpha.estimate,
        "lower": alpha.lower,
        "upper": alpha.upper,
        "log_likelihood": stable.log_likelihood_,
        "t gain": student.log_likelihood_ - stable.log_likelihood_,
    }


def picture(tables: Summarised, returns: pd.DataFrame | None = None) -> Any:
    """Draw the ARIs against delta, and the returns, which by default are the bundled ones."""
    aris = {s: tables[f"ari-{key}"] for s, key in _KEYS.items() if f"ari-{key}" in tables}
    figure, (*axes, scatter) = panels(len(aris) + 1, per_row=3, size=(3.9, 3.5))
    for ax, (starts, table) in zip(axes, aris.items(), strict=True):
        lines = numbers_in(table).set_index("delta")
        plot_ari_lines(lines, ax).set(title=f"From {starts}", xlabel="δ")
    X, labels = mixed_sample(load(None) if returns is None else returns, 0.07)
    for j, (name, marker) in enumerate((("JPM, MCD", "*"), ("AXP − δ, SBC", "o"))):
        scatter.scatter(
            *X[labels == j].T, s=7, color=colour(j), marker=marker, alpha=0.6, lw=0, label=name
        )
    scatter.set(title="δ = 0.07", xlabel="first log return", ylabel="second log return")
    scatter.legend(frameon=False, fontsize="small", markerscale=2)
    legend_above(figure)
    return figure
