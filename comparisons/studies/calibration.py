"""Do Gibbs and NUTS draw from the right posterior?"""

import dataclasses
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from comparisons.harness.replicates import Rows, Task
from comparisons.report.page import Section, panels
from comparisons.studies.count_check import ROWS, enumerated_counts, sampled_counts, side_by_side
from comparisons.studies.prior_draws import DEFAULT_FORM, PRIORS, SPARSE_FORM, Case
from comparisons.studies.sampler_checks import (
    RANKED_DRAWS,
    geweke_scores,
    one_step_scores,
    rank_replicate,
    uniformity,
)
from em_sgas.plots.style import colour

TITLE = "Calibration of the samplers"

_SOME_EMPTY = dataclasses.replace(PRIORS, weight_concentration=0.2)
_LOW_FLOOR = dataclasses.replace(_SOME_EMPTY, shape_floor=0.05)  # so that few draws are rejected
_SPLIT_MERGE = ("launch", "stored")
_ALL_MOVES = (*_SPLIT_MERGE, "hamiltonian")
# A case's name seeds it and is saved in results.csv, so only the report spells these out.
_IN_REPORT = {
    "jumps": "split-merge",
    "launches": "split-merge from a launch",
    "look-ups": "split-merge from stored partitions",
    "ridge": "Hamiltonian steps",
}

_CHECKS = {
    "geweke": "Geweke's test",
    "one step": "drift in one step",
    "count": "enumeration",
    "gibbs": "ranks, Gibbs",
    "nuts": "ranks, NUTS",
}
_CORRECTED = "Each run's least is also multiplied by the number of tests in the whole table."
_PRIOR_DRAWS = 300
_GIBBS, _NUTS, _BOTH = ("gibbs",), ("nuts",), ("gibbs", "nuts")
# So few rows, and so high a least spread, that the restriction often binds.
_HELD: dict[str, Any] = {"least_rows": 2, "least_spread": 0.2}

# Each case's columns, model and samplers.
_RANKED: dict[str, tuple[int, Case, tuple[str, ...]]] = {
    "d = 1": (1, Case(), _BOTH),
    "d = 2": (2, Case(), _BOTH),
    "d = 3, gaps and labels": (3, Case(), _BOTH),
    "default prior": (2, Case(DEFAULT_FORM), _BOTH),
    "default prior, 3 sweeps": (2, Case(DEFAULT_FORM, sweeps=3), _GIBBS),
    "default prior, auto draws": (2, Case(DEFAULT_FORM, draws="auto"), _GIBBS),
    "sparse prior": (2, Case(SPARSE_FORM, 10, is_sparse=True), _GIBBS),
    "hierarchy": (2, Case(DEFAULT_FORM, 2, "auto"), _BOTH),
    "hierarchy, d = 5": (5, Case(DEFAULT_FORM, 2, "auto"), _BOTH),
    "hierarchy, sparse prior": (2, Case(SPARSE_FORM, 10, "auto", is_sparse=True), _GIBBS),
    "tied, shared alpha": (2, Case(PRIORS, 2, "tied", "shared"), _NUTS),
}
GEWEKE: dict[str, tuple[int, Case]] = {
    "d = 1": (1, Case(**_HELD)),
    "d = 2": (2, Case(**_HELD)),
    "d = 2, unrestricted": (2, Case()),
    "d = 3, gaps and labels": (3, Case(moves=_ALL_MOVES, **_HELD)),
    "default prior, 3 sweeps": (2, Case(DEFAULT_FORM, sweeps=3, least_rows=2)),
    "sparse prior": (2, Case(SPARSE_FORM, 10, is_sparse=True, moves=_SPLIT_MERGE)),
    "launches": (2, Case(_SOME_EMPTY, 4, is_sparse=True, moves=("launch",), least_spread=0.2)),
    "look-ups": (2, Case(_SOME_EMPTY, 4, is_sparse=True, moves=("stored",))),
    "ridge": (2, Case(moves=("hamiltonian",), **_HELD)),
    "hierarchy": (3, Case(PRIORS, 2, "auto", **_HELD)),
    "hierarchy, d = 5": (5, Case(PRIORS, 3, "auto", moves=_ALL_MOVES, least_rows=1)),
    "hierarchy, jumps": (2, Case(_SOME_EMPTY, 4, "auto", is_sparse=True, moves=_SPLIT_MERGE)),
    "tied, shared alpha": (2, Case(_SOME_EMPTY, 3, "tied", "shared", True, moves=_SPLIT_MERGE)),
    "tied": (2, Case(PRIORS, 2, "tied", moves=("hamiltonian",), **_HELD)),
    "diagonal, shared alpha": (2, Case(_SOME_EMPTY, 3, "diag", "shared", True, moves=_SPLIT_MERGE)),
    "spherical": (3, Case(_SOME_EMPTY, 3, "spherical", is_sparse=True, moves=_SPLIT_MERGE)),
    "fixed alphas": (2, Case(PRIORS, 2, "full", (2.0, 1.1), moves=_ALL_MOVES, **_HELD)),
}
_WIDE = dataclasses.replace(DEFAULT_FORM, weight_concentration=0.3)
ONE_STEP: dict[str, tuple[int, Case]] = {
    "launches": (2, Case(_WIDE, 4, is_sparse=True, moves=("launch",))),
    "look-ups": (2, Case(_WIDE, 4, is_sparse=True, moves=("stored",))),
    "look-ups, K given": (2, Case(PRIORS, 3, moves=("stored",), **_HELD)),
    "look-ups, K given, hierarchy": (2, Case(PRIORS, 2, "auto", moves=("stored",), **_HELD)),
    "look-ups, K given, tied": (2, Case(PRIORS, 2, "tied", moves=("stored",), **_HELD)),
    "jumps, gaps and labels": (3, Case(_WIDE, 3, is_sparse=True, moves=_SPLIT_MERGE)),
    "jumps, K given": (
        1,
        Case(DEFAULT_FORM, 3, "full", (2.0, 1.5, 1.1), moves=_SPLIT_MERGE, least_rows=2),
    ),
    "jumps, hierarchy, d = 5": (5, Case(_WIDE, 3, "auto", is_sparse=True, moves=_SPLIT_MERGE)),
    "jumps, tied": (2, Case(_WIDE, 3, "tied", "shared", True, moves=_SPLIT_MERGE)),
    "jumps, diagonal": (2, Case(_WIDE, 3, "diag", is_sparse=True, moves=_SPLIT_MERGE)),
    "jumps, spherical": (3, Case(_WIDE, 3, "spherical", is_sparse=True, moves=_SPLIT_MERGE)),
    "ridge, hierarchy": (2, Case(PRIORS, 2, "auto", moves=("hamiltonian",), **_HELD)),
}
COUNTED = {shapes: Case(_LOW_FLOOR, 3, shapes, is_sparse=True) for shapes in ("full", "auto")}  # type: ignore[arg-type]


def tasks(quick: bool) -> list[Task]:
    size = 500 if quick else 5000
    listed: list[Task] = [{"check": "geweke", "case": case, "iterations": size} for case in GEWEKE]
    listed += [{"check": "one step", "case": case, "iterations": size} for case in ONE_STEP]
    # The enumeration averages over the prior, which takes many draws to be precise.
    listed += [{"check": "count", "case": case, "iterations": 10 * size} for case in COUNTED]
    return listed + [
        {"check": sampler, "case": case, "replicate": replicate}
        for case, (_, _, samplers) in _RANKED.items()
        for sampler in samplers
        for replicate in range(2 if quick else _PRIOR_DRAWS)
    ]


def run(task: Task, rng: np.random.Generator) -> Rows:
    is_partial = "gaps" in task["case"]
    if task["check"] == "count":
        case = COUNTED[task["case"]]
        exact = enumerated_counts(ROWS, case, 3 * task["iterations"], rng)
        return side_by_side(exact, sampled_counts(ROWS, case, task["iterations"], rng)).to_dict(
            "records"
        )
    if task["check"] == "one step":
        dim, case = ONE_STEP[task["case"]]
        scores = one_step_scores(dim, task["iterations"], rng, case, is_partial=is_partial)
        return [{"quantity": name, "z": score} for name, score in scores.items()]
    if task["check"] == "geweke":
        dim, case = GEWEKE[task["case"]]
        scores = geweke_scores(dim, task["iterations"], rng, is_partial=is_partial, case=case)
        return [{"quantity": name, "z": score} for name, score in scores.items()]
    dim, case, _ = _RANKED[task["case"]]
    ranks, draws, is_unweighed = rank_replicate(
        task["check"], dim, rng, is_partial=is_partial, case=case
    )
    fit = {"draws": draws, "is_unweighed": is_unweighed}
    return [{"quantity": name, "rank": rank} | fit for name, rank in ranks.items()]


def report(results: pd.DataFrame) -> list[Section]:
    results = results.replace({"case": _IN_REPORT}, regex=True)
    results = results.assign(run=results.check + ", " + results.case)
    ranks = results[results.check.isin(["gibbs", "nuts"])]
    scores = results[results.check.isin(["geweke", "one step"])].set_index(["run", "quantity"]).z
    uniform = ranks.groupby(["run", "quantity"], sort=False)["rank"].agg(uniformity)
    normal = scores.abs().map(stats.norm.sf) * 2
    sections = [
        _overview(results, pd.concat([uniform, normal])),
        Section(
            "Simulation-based calibration",
            "Chi-square p-values for the uniformity of the true value's rank among the draws. "
            + _CORRECTED,
            _least(uniform),
            key="ranks",
        ),
        Section(
            "Geweke's test, and the drift in one step of a move",
            "Two-sided p-values of z-scores, which are standard normal if every step is exact. "
            + _CORRECTED,
            _least(normal),
            key="scores",
        ),
    ]
    is_unweighed = ranks.get("is_unweighed", True)  # absent if every rank's fit has failed
    if len(weighed := ranks[(ranks.check == "nuts") & np.equal(is_unweighed, False)]):
        table = _least(weighed.groupby(["run", "quantity"], sort=False)["rank"].agg(uniformity))
        table["prior draws"] = table.run.map(weighed.groupby("run").replicate.nunique())
        text = "The warnings mostly follow from the rows, so these should be nearly uniform."
        sections.insert(
            2, Section("NUTS, where it warned of no other mode", text, table, key="nuts")
        )
    if len(counts := results[results.check == "count"]):
        table = counts.astype({"clusters": int})[["case", "clusters", "enumerated", "sampled", "z"]]
        text = "Every labelling enumerated, against the sampler."
        sections.append(Section("The number of clusters in four rows", text, table, key="count"))
    for name, rows in ranks.groupby("run", sort=False):
        size = rows.replicate.nunique()
        figure, axes = panels(rows.quantity.nunique(), per_row=4, size=(2.4, 1.9))
        for ax, (quantity, values) in zip(
            axes, rows.groupby("quantity", sort=False)["rank"], strict=True
        ):
            ax.axhspan(*stats.binom(size, 0.1).interval(0.99), color="0.88")
            ax.hist(
                values,
                np.linspace(0, RANKED_DRAWS + 1, 11),
                color=colour(0),
                alpha=0.75,
                rwidth=0.9,
            )
            ax.set_title(quantity, fontsize="medium")
        text = f"{size} prior draws. A bar should end in the grey band 99% of the time."
        sections.append(Section(f"Ranks: {name}", text, figure=figure, is_detail=True))
    return sections


def _overview(results: pd.DataFrame, p_values: pd.Series) -> Section:
    """Give each kind of check one line."""
    lines = []
    for check, rows in results.groupby("check", sort=False):
        if check == "count":
            own = pd.Series(2 * stats.norm.sf(rows.z.abs()))
        else:
            own = p_values.loc[rows.run.unique()]
        size = rows.replicate.nunique() if check in _BOTH else int(rows.iterations.min())
        lines.append(
            {
                "check": _CHECKS[check],
                "cases": rows.case.nunique(),
                "size of each": size,
                "tests": len(own),
                "under 0.05": (own < 0.05).sum(),
                "least p": own.min(),
                "corrected": min(own.min() * len(own), 1.0),
            }
        )
    text = (
        "An exact sampler has about one p-value in twenty under 0.05. The corrected value is the "
        "least times the number of tests in its line, by Bonferroni's rule."
    )
    return Section("All checks", text, pd.DataFrame(lines), key="checks")


def _least(p_values: pd.Series) -> pd.DataFrame:
    """Return each run's least p-value, the quantity that has it, and Bonferroni's correction."""
    runs = p_values.groupby(level=0, sort=False)
    table = runs.agg(["size", "min"]).rename(columns={"size": "quantities"})
    corrected = (table["min"] * len(p_values)).clip(upper=1)
    return table.assign(corrected=corrected, quantity=runs.idxmin().str[1]).reset_index()
