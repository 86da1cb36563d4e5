"""The real tables of `em_vs_bayes`: with no truth to compare with, rows are held out and scored."""

from typing import Any

import numpy as np
import pandas as pd

from comparisons.harness.contest import by_method, mean_and_error, unconverged
from comparisons.harness.held_out import folds_of
from comparisons.harness.methods import Effort, Problem, run_method
from comparisons.harness.replicates import Rows, Task
from comparisons.report.page import Section, legend_above, panels
from comparisons.studies.tables import TRUTH, Tables
from em_sgas.plots.style import colour, marker

CASE = "real table"

_FOLDS = 4
_EFFORT = Effort(draws=300, tune=300, chains=2)
_FITS = [(method, shapes) for shapes in ("auto", "full") for method in ("em", "gibbs")]
_REFERENCE = "em, auto"


def tasks(quick: bool, tables: Tables) -> list[Task]:
    names, folds = list(tables)[: 1 if quick else None], range(2 if quick else _FOLDS)
    return [{"case": CASE, "table": name, "replicate": fold} for name in names for fold in folds]


def run(task: Task, rng: np.random.Generator, tables: Tables) -> Rows:
    table, seed = tables[task["table"]], int(rng.integers(2**31))
    # Every task must cut a table into the same folds, whatever its own seed.
    is_held = folds_of(len(table), _FOLDS, seed=0) == task["replicate"]
    X, groups, rows = table.drop(columns=TRUTH), table[TRUTH], []
    for method, shapes in _FITS:
        problem = Problem(X[~is_held], groups[~is_held].to_numpy(), groups.nunique(), shapes=shapes)
        result, model = run_method(method, problem, seed, _EFFORT)
        log_score = np.nan if model is None else model.score(X[is_held])
        rows.append(result | {"method": f"{method}, {shapes}", "log_score": log_score})
    return rows


def report(results: pd.DataFrame) -> list[Section]:
    keys = ["table", "replicate"]
    reference = results[results.method == _REFERENCE].set_index(keys).log_score
    gains = results.assign(
        gain=results.log_score - results.join(reference.rename("reference"), on=keys).reference
    )
    table = by_method(
        gains[gains.method != _REFERENCE], "table", "gain", lambda cell: mean_and_error(cell, 3)
    )
    text = (
        "The gain in log-density over exact EM with auto shapes, in nats per held-out row. Each of "
        f"{results.replicate.nunique()} folds holds out a quarter of the rows, and K is the number "
        f"of groups. Gibbs runs {_EFFORT.chains} chains of {_EFFORT.draws} draws. "
        f"{unconverged(results)}"
    )
    seconds = by_method(results, "table", "cpu_seconds", lambda cell: mean_and_error(cell, 1))
    return [
        Section(
            "Real tables: the gain in held-out log score", text, table, _picture(gains), key="real"
        ),
        Section("Real tables: CPU seconds", table=seconds, is_detail=True),
    ]


def _picture(gains: pd.DataFrame) -> Any:
    figure, (ax,) = panels(1, size=(6, 1.5 + 0.3 * gains.table.nunique()))
    for place, (method, rows) in enumerate(gains.groupby("method", sort=False)):
        means = rows.groupby("table", sort=False).gain.mean()
        ax.plot(means, means.index, marker(place), color=colour(place), label=method)
    ax.set_xscale("symlog", linthresh=0.1)
    ax.set_xlabel("gain in nats per held-out row")
    ax.margins(y=0.15)
    legend_above(figure)
    return figure
