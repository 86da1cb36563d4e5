"""Cross-validation: each method's log-density of rows that its fit did not see."""

import contextlib
import numbers
from collections.abc import Mapping, Sequence
from typing import Any

import joblib
import numpy as np
import pandas as pd
from numpy.typing import NDArray
from sklearn.base import clone
from sklearn.model_selection import check_cv

from comparisons.errors import describe
from comparisons.harness.scorers import NOISE
from comparisons.harness.scoring import collected_remarks, run_trial
from comparisons.harness.starts import Starts
from em_sgas.mixture.predictor import MixturePredictor
from em_sgas.support.progress import progress_bar
from em_sgas.support.threads import single_threaded_blas

Split = tuple[NDArray[np.intp], NDArray[np.intp]]  # the rows to fit, and those to score


def folds_of(n_rows: int, count: int, seed: int) -> NDArray[np.intp]:
    """Deal the rows out at random, to folds of equal size."""
    return np.random.default_rng(seed).permutation(n_rows) % count


def splits_of(cv: Any, X: Any, labels: NDArray | None, groups: Any, seed: int) -> list[Split]:
    """Return the splits that a number, a splitter or a list gives. No empty row is scored."""
    counts = np.asarray(pd.notna(X).any(axis=1))
    if not isinstance(cv, numbers.Integral):
        splitter = check_cv(cv)
        if getattr(splitter, "random_state", 0) is None:
            (splitter := clone(splitter, safe=False)).random_state = seed
        codes, rows = None if labels is None else pd.factorize(labels)[0], np.arange(len(X))
        splits = splitter.split(X, codes, groups)
        return [(rows[fit], rows[held][counts[held]]) for fit, held in splits]
    rows, count = np.flatnonzero(counts), int(cv)
    if not 2 <= count <= len(rows) or groups is not None:
        raise ValueError(
            f"cv must be from 2 to the {len(rows)} rows, or a splitter, as groups need; got {cv}."
        )
    folds = folds_of(len(rows), count, seed)
    return [(rows[folds != k], rows[folds == k]) for k in range(count)]


def cross_validate(
    methods: Mapping[str, Any],
    X: Any,
    splits: list[Split],
    seed: int,
    kinds: Sequence[str],
    n_jobs: int | None,
    verbose: bool,
) -> pd.DataFrame:
    """Return the `paired` scores of these unfitted estimators, and a ``held_out_message``.

    Each split gets its own shared starts of any ``kinds``, which have not seen its
    held-out rows either. A row that several splits hold out counts once, by its mean.
    """
    tasks = [(name, k) for name in methods for k in range(len(splits))]
    totals = {name: np.zeros(len(X)) for name in methods}
    outcomes: dict[str, list[tuple[str, str]]] = {name: [] for name in methods}
    with (
        joblib.Parallel(n_jobs, return_as="generator", batch_size=1) as parallel,
        progress_bar("Fitting the folds", len(tasks), verbose) as advance,
    ):
        starts = [Starts(X, seed, ())] * len(splits)
        if kinds:
            find = joblib.delayed(_find_starts)
            starts = list(parallel(find(methods, X, fit, seed, kinds) for fit, _ in splits))
        calls = (
            joblib.delayed(_score_split)(methods[n], X, splits[k], starts[k]) for n, k in tasks
        )
        for (name, k), (scores, status, message) in zip(tasks, parallel(calls), strict=True):
            np.add.at(totals[name], splits[k][1], scores)
            outcomes[name].append((status, message))
            advance()
    times = np.bincount(np.concatenate([held for _, held in splits]), minlength=len(X))
    means = pd.DataFrame(totals, range(len(X)))[times > 0].div(times[times > 0], axis=0)
    return paired(means).assign(held_out_message=[*map(_message, outcomes.values())])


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


def _find_starts(
    methods: Mapping[str, Any], X: Any, rows: NDArray[np.intp], seed: int, kinds: Sequence[str]
) -> Starts:
    """Find a split's starts once, before its methods go to separate processes."""
    starts = Starts(X.take(rows, axis=0), seed, kinds)
    for model in methods.values():
        with single_threaded_blas(), collected_remarks(), contextlib.suppress(Exception):
            starts(model)  # a failure comes again in that method's fit, which reports it
    return starts


def _score_split(
    estimator: Any, X: Any, split: Split, starts: Starts
) -> tuple[NDArray | float, str, str]:
    """Return the held-out rows' log-densities, or NaN; and the fit's status and message."""
    training, held = (X.take(rows, axis=0) for rows in split)
    model = clone(estimator, safe=False)
    if isinstance(model, MixturePredictor):  # the splits have the cores, and the progress bar
        quiet = {"n_jobs": 1, "verbose": False}
        model.set_params(**{name: quiet[name] for name in quiet.keys() & model.get_params()})
    try:
        with single_threaded_blas(), collected_remarks():
            trial = run_trial(model, training, None, starts)
            scores = np.nan if trial.model is None else trial.model.score_samples(held)
    except Exception as error:  # the other methods must still run
        return np.nan, "failed", describe(error)
    return scores, trial.status, trial.message


def _message(outcomes: list[tuple[str, str]]) -> str:
    if failed := [message for status, message in outcomes if status == "failed"]:
        return f"{len(failed)} of {len(outcomes)} folds failed. {failed[0]}"
    if unconverged := sum(status != "ok" for status, _ in outcomes):
        return f"{unconverged} of {len(outcomes)} folds did not converge, and still count."
    return ""
