"""The paper's Example 3: tell genuine Swiss banknotes from counterfeit ones."""

import numpy as np
import pandas as pd

from comparisons import datasets
from comparisons.harness.comparison import compare
from comparisons.harness.contest import CONTESTANTS, contest, unconverged
from comparisons.harness.methods import METHODS, Effort
from comparisons.harness.outcome import overview
from comparisons.harness.replicates import Rows, Task
from comparisons.harness.starts import KINDS, shared_starts
from comparisons.report.page import Section, panels
from em_sgas.plots.style import colour

TITLE = "Example 3: the Swiss banknotes"

_COLUMNS = {
    "Left and Bottom": ["Left", "Bottom"],
    "all six columns": ["Length", "Left", "Right", "Bottom", "Top", "Diagonal"],
}
_STARTS = {"the paper's start": ["k-medoids"], "all starts": list(KINDS)}
_COMPARED = ["method", "ARI", "log-lik", "alpha", "run s", "R-hat", "ESS", "status"]
_PAPERS_ARIS = {
    "sem": 0.721102,
    "normal": 0.704122,
    "t": 0.704122,
    "skew-normal": 0.0,
    "skew-t": 0.0,
    "gh": 0.7041185,
}


def tasks(quick: bool) -> list[Task]:
    contests: list[Task] = [{"columns": c, "starts": s} for c in _COLUMNS for s in _STARTS]
    return [{"command": "compare"}, *contests] + [
        {"columns": columns, "starts": "the paper's start", "replicate": r}
        for columns in _COLUMNS
        for r in range(30 if quick else 200)
    ]


def run(task: Task, rng: np.random.Generator) -> Rows:
    notes = datasets.load("banknote")
    if "command" in task:  # as `sgas compare` with no file
        names = "sem", "em", "gibbs", "nuts"
        methods = {name: METHODS[name].configured("full").build(2, 0, Effort()) for name in names}
        result = compare(methods, notes[_COLUMNS["Left and Bottom"]], notes.Status)
        return overview(result.table.set_index("method"))[_COMPARED].to_dict("records")
    X = notes[_COLUMNS[task["columns"]]].to_numpy()
    starts = shared_starts(X, 2, rng, _STARTS[task["starts"]])
    contestants = ("sem", "sem-draw") if "replicate" in task else CONTESTANTS
    return contest(X, notes.Status.to_numpy(), starts, rng, contestants)


def report(results: pd.DataFrame) -> list[Section]:
    is_command = results["columns"].isna()
    compared, results = results[is_command].reindex(columns=_COMPARED), results[~is_command]
    sections = [Section("sgas compare", table=compared, key="compare")]
    is_seed = results.replicate.notna()
    for columns, rows in results[~is_seed].groupby("columns", sort=False):
        table = pd.DataFrame(index=pd.Index(rows.method.unique(), name="method"))
        if columns == "Left and Bottom":
            table["the paper's ARI"] = pd.Series(_PAPERS_ARIS).map("{:.7g}".format)
        for starts, fits in rows.set_index("method").groupby("starts", sort=False):
            table[f"ARI from {starts}"] = fits.ari.map("{:.6f}".format)
            table[f"log-lik from {starts}"] = fits.log_likelihood.map("{:.2f}".format)
        table["best BIC"] = rows.groupby("method").bic.min().map("{:.1f}".format)
        key = f"{len(_COLUMNS[columns])}-columns"
        sections.append(Section(f"On {columns}", unconverged(rows), table.reset_index(), key=key))

    seeds = results[is_seed].groupby(["columns", "method"], sort=False).ari
    spread = seeds.describe(percentiles=[0.05, 0.5, 0.95]).drop(columns=["std"])
    spread["share at 0.721 or more"] = seeds.agg(lambda ari: (ari > 0.721).mean())
    figure, (ax,) = panels(1, size=(6, 3))
    ax.hist(seeds.get_group(("Left and Bottom", "sem")), bins=40, color=colour(0), label="SEM")
    ax.axvline(_PAPERS_ARIS["sem"], color=colour(1), linestyle="dashed", label="the paper's ARI")
    ax.set(xlabel="ARI on Left and Bottom", ylabel="seeds")
    ax.legend(frameon=False)
    text = f"The ARI over seeds, from the paper's start. {unconverged(results[is_seed])}"
    table = spread.astype({"count": int}).rename(columns={"count": "seeds"}).reset_index()
    return [*sections, Section("SEM's ARI over seeds", text, table, figure, key="seeds")]
