"""Do the 95% intervals of `StableMixture.summary` cover the truth 95% of the time?"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from comparisons.harness.contest import mean_and_error
from comparisons.harness.replicates import Rows, Task
from comparisons.report.page import Section
from comparisons.simulate import EXAMPLE_ALPHAS, example_1, match_components, parameter_rows
from em_sgas import StableMixture
from em_sgas.mixture.parameters import CovarianceType

TITLE = "Coverage of the 95% intervals on Example 1"


class _Case(NamedTuple):
    samples: int
    alphas: tuple[float, ...] = EXAMPLE_ALPHAS
    shapes: CovarianceType = "full"
    n_rows: int = 600
    dim: int = 2


_CASES = {
    "Example 1": _Case(1000),
    "third alpha at 2": _Case(300, alphas=(1.2, 1.5, 2.0)),
    "auto shapes": _Case(300, shapes="auto"),
    "auto shapes, 150 rows in 8 columns": _Case(100, shapes="auto", n_rows=150, dim=8),
}


def tasks(quick: bool) -> list[Task]:
    return [
        {"case": name, "replicate": r}
        for name, case in _CASES.items()
        for r in range(case.samples * 3 // 100 if quick else case.samples)
    ]


def run(task: Task, rng: np.random.Generator) -> Rows:
    case = _CASES[task["case"]]
    truth = example_1(case.alphas, dim=case.dim)
    X, _ = truth.sample(case.n_rows, rng)
    model = StableMixture(3, covariance_type=case.shapes, random_state=rng).fit(X)
    summary, rows = model.summary(), []
    for j, fitted in enumerate(match_components(truth, model, X)):
        values = parameter_rows(truth)[j]
        for value, line in zip(values, summary.loc[fitted].itertuples(), strict=True):
            covers = bool(line.lower <= value <= line.upper)
            rows.append(
                {"component": j, "parameter": line.Index, "covers": covers, "note": line.note}
            )
    return rows


def report(results: pd.DataFrame) -> list[Section]:
    sections = [_overview(results)]
    for case, rows in results.groupby("case", sort=False):
        covers, samples = rows.covers.astype(float), rows.replicate.nunique()
        entries = rows.parameter
        if _CASES[case].dim > 2:  # too many to list
            entries = _kinds(entries)
        table = covers.groupby([entries, rows.component], sort=False).mean().unstack()
        table.columns = [f"alpha = {alpha}" for alpha in _CASES[case].alphas]
        text = (
            f"{samples} samples of {_CASES[case].n_rows} rows. Overall coverage is "
            f"{covers.mean():.3f}; each entry has a standard error of at most about "
            f"{np.sqrt(0.95 * 0.05 / samples):.3f}."
        )
        sections.append(Section(case, text, table.reset_index()))
    return sections


def _overview(results: pd.DataFrame) -> Section:
    rows = results.assign(covers=100 * results.covers.astype(float), kind=_kinds(results.parameter))
    rows = pd.concat([rows.assign(kind="all"), rows])
    samples = rows.groupby(["case", "kind", "replicate"], sort=False).covers.mean()
    table = samples.groupby(["case", "kind"], sort=False).agg(mean_and_error, digits=1)
    table = table.unstack(sort=False).rename(columns={"shape": "shape, off it"})
    table.insert(0, "samples", results.groupby("case").replicate.nunique())
    text = "The per cent of exact EM's 95% intervals that hold the true value."
    return Section("By kind of parameter", text, table.reset_index(), key="coverage")


def _kinds(parameters: pd.Series) -> pd.Series:
    diagonals = parameters.str.replace(r"\[(\w+), \1\]", " diagonal", regex=True)
    return diagonals.str.replace(r"\[.*", "", regex=True)
