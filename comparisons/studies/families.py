"""Do the other families recover their parameters, and does BIC know when they fit?"""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from comparisons.harness.contest import share_errors
from comparisons.harness.replicates import Rows, Task
from comparisons.report.page import Section
from comparisons.simulate import EXAMPLE_LOCATIONS, EXAMPLE_SHAPES, example_1, match_components
from comparisons.studies import dow_jones
from em_sgas import OperatorStableMixture, SkewStableMixture, StableMixture

TITLE = "Beyond ellipses"

_SHARED = {"weights": np.full(3, 1 / 3), "locations": EXAMPLE_LOCATIONS}
_STOCKS = ("JPM MCD", "AXP SBC", "AXP JPM MCD SBC")


def load(path: Path | None) -> pd.DataFrame:
    return dow_jones.load(path)


def tasks(quick: bool) -> list[Task]:
    listed: list[Task] = [{"part": "returns", "stocks": stocks} for stocks in _STOCKS]
    for part, kinds, size in (("recovery", ("skewed", "operator"), 20), ("choice", _truths(), 100)):
        replicates = range(size // 20 if quick else size)
        listed += [{"part": part, "truth": k, "replicate": r} for k in kinds for r in replicates]
    return listed


def run(task: Task, rng: np.random.Generator, returns: pd.DataFrame) -> Rows:
    if task["part"] == "returns":
        return _contest(returns[task["stocks"].split()].to_numpy(), 1, rng)
    truth = _truths()[task["truth"]]
    if task["part"] == "choice":
        return _contest(truth.sample(1000, rng)[0], 3, rng)
    X, _ = truth.sample(15_000, rng)
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # the row records them
        model = type(truth)(3, random_state=rng).fit(X)
    order = match_components(truth, model, X)
    errors = {
        f"{name} error": np.abs(
            getattr(model, f"{name}_")[order] - getattr(truth, f"{name}_")
        ).max()
        for name in ("alphas", "skews" if task["truth"] == "skewed" else "axes")
    }
    return [errors | {"converged": model.converged_}]


def report(results: pd.DataFrame, returns: pd.DataFrame) -> list[Section]:
    stocks, recovery, choice = (
        results[results.part == p] for p in ("returns", "recovery", "choice")
    )
    errors = recovery.groupby("truth")[["alphas error", "skews error", "axes error"]].agg(
        ["median", "max"]
    )
    errors.columns = [", ".join(names) for names in errors.columns]
    bics = choice.pivot_table("bic", ["truth", "replicate"], "model", sort=False)
    wins = bics.drop(columns="elliptical").lt(bics.elliptical, axis=0).groupby("truth").mean()
    on_stocks = stocks.assign(excess=stocks.bic - stocks.groupby("stocks").bic.transform("first"))
    return [
        Section(
            "Each sample's largest error, with 5,000 rows per cluster",
            "Each sample's largest error, with 5,000 rows at each of Example 1's locations; "
            f"{recovery.replicate.nunique()} sample(s).",
            errors.reset_index(),
            key="errors",
        ),
        Section(
            "The share of samples in which BIC prefers a model to the elliptical one",
            f"The share of {choice.replicate.nunique()} sample(s) of 1,000 rows in which BIC "
            f"prefers a model to the elliptical one. {share_errors(choice.replicate.nunique())}",
            wins.rename_axis(columns=None).reset_index(),
            key="choice",
        ),
        Section(
            "One component on daily returns",
            "The excess is of BIC over the elliptical model's.",
            on_stocks[["stocks", "model", "log_likelihood", "excess", "alphas"]],
            key="returns",
        ),
    ]


def _truths() -> dict[str, Any]:
    return {
        "elliptical": example_1(),
        "skewed": SkewStableMixture.from_parameters(
            **_SHARED,
            shapes=EXAMPLE_SHAPES,
            alphas=[1.2, 1.5, 1.8],
            skews=np.array([[1, 2], [2, -1], [-1.5, -1.5]]),
        ),
        "operator": OperatorStableMixture.from_parameters(
            **_SHARED,
            axes=np.linalg.cholesky(EXAMPLE_SHAPES),
            alphas=[[1.2, 1.8], [1.5, 1.9], [1.1, 1.6]],
        ),
    }


def _contest(X: np.ndarray, count: int, rng: np.random.Generator) -> Rows:
    seed = int(rng.integers(2**31))
    models = {
        "elliptical": StableMixture(count, covariance_type="full", random_state=seed),
        "skewed": SkewStableMixture(count, random_state=seed),
        "operator, free": OperatorStableMixture(count, random_state=seed),
        "operator, columns": OperatorStableMixture(count, axes="columns", random_state=seed),
    }
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # the rows record them
        return [
            {
                "model": name,
                "bic": model.fit(X).bic(X),
                "log_likelihood": model.log_likelihood_,
                "alphas": " ".join(f"{alpha:.2f}" for alpha in model.alphas_.ravel()),
                "converged": model.converged_,
            }
            for name, model in models.items()
        ]
