"""Cross-validation: each method's log-density of rows that its fit did not see."""

from collections.abc import Mapping
from typing import NamedTuple

import joblib
import numpy as np
import pandas as pd
from numpy.typing import NDArray

from comparisons.errors import describe
from comparisons.harness.methods import Effort
from comparisons.harness.scoring import Problem, run_method
from comparisons.harness.starts import shared_starts
from em_sgas.support.progress import progress_bar
from em_sgas.support.threads import single_threaded_blas

NOISE = 2  # standard errors


class Fold(NamedTuple):
    """One method's fit to the rows outside a fold. A failure gives NaN, and its cause."""

    log_densities: NDArray[np.float64]
    status: str
    message: str


def folds_of(n_rows: int, count: int, seed: int) -> NDArray[np.intp]:
    """Deal the rows out at random, to folds of equal size."""
    return np.random.default_rng(seed).permutation(n_rows) % count


def _score_fold(
    name: str, training: Problem, held: pd.DataFrame, seed: int, effort: Effort
) -> Fold:
    """Fit one method, and score the rows that were held out."""
    with single_threaded_blas():
        result, model = run_method(name, training, seed, effort)
        scores = np.full(len(held), np.nan) if model is None else model.score_samples(held)
    return Fold(scores, result.status, result.message)


def cross_validate(
    problem: Problem, shapes: Mapping[str, str], count: int, seed: int, effort: Effort
) -> pd.DataFrame:
    """Return the `paired` scores of each method in ``shapes``, and a ``held_out_message``.

    All have the same folds. If the problem has shared starts, each fold gets its own, which have
    not seen its rows either.
    """
    X = problem.features.dropna(how="all")
    folds, alone = folds_of(len(X), count, seed), effort._replace(n_jobs=1, verbose=False)
    trainings = [problem._replace(features=X[folds != k], labels=None) for k in range(count)]
    scores = pd.DataFrame(np.nan, range(len(X)), list(shapes))
    tasks, fits = [(name, k) for name in shapes for k in range(count)], {}
    with (
        joblib.Parallel(effort.n_jobs, return_as="generator", batch_size=1) as parallel,
        progress_bar("Fitting the folds", len(tasks), effort.verbose) as advance,
    ):
        starts = list(parallel(joblib.delayed(_starts)(each, seed) for each in trainings))
        if failures := [each for each in starts if isinstance(each, str)]:
            message = f"A fold's rows gave no start. {failures[0]}"
            return paired(scores).assign(held_out_message=message)
        calls = (
            joblib.delayed(_score_fold)(
                name,
                trainings[k]._replace(starts=starts[k], shapes=shapes[name]),
                X[folds == k],
                seed,
                alone,
            )
            for name, k in tasks
        )
        for (name, k), fit in zip(tasks, parallel(calls), strict=True):
            scores.loc[folds == k, name], fits[name, k] = fit.log_densities, fit
            advance()
    messages = [_message([fits[name, k] for k in range(count)]) for name in shapes]
    return paired(scores).assign(held_out_message=messages)


def paired(scores: pd.DataFrame) -> pd.DataFrame:
    """Compare each column of rows' scores with the best. A column that lacks any gets none.

    The standard error is that of the mean of the rows' differences.
    """
    means = scores.mean(skipna=False)
    best = scores[means.idxmax()] if means.notna().any() else np.nan
    differences = scores.sub(best, axis=0)
    with np.errstate(invalid="ignore"):  # a density of 0 leaves the error unknown
        difference, error = differences.mean(skipna=False), differences.sem(skipna=False)
    is_noise = (-difference <= NOISE * error).astype("boolean").where(means.notna())
    return pd.DataFrame(
        {
            "held_out_score": means,
            "held_out_difference": difference,
            "held_out_std_error": error,
            "within_noise": is_noise,
        }
    )


def _starts(training: Problem, seed: int) -> list[NDArray] | str:
    """Return a fold's shared starts, or why it has none."""
    if not training.starts:
        return []
    features, count, shapes = training.features, training.n_components, training.shapes
    try:
        with single_threaded_blas():
            return shared_starts(features, count, np.random.default_rng(seed), shapes=shapes)
    except ValueError as error:
        return describe(error)


def _message(fits: list[Fold]) -> str:
    if failed := [fit for fit in fits if fit.status == "failed"]:
        return f"{len(failed)} of {len(fits)} folds failed. {failed[0].message}"
    unconverged = sum(fit.status != "ok" for fit in fits)
    return f"{unconverged} of {len(fits)} folds did not converge, and still count." * bool(
        unconverged
    )
