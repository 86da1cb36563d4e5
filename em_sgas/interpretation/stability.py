"""`cluster_stability`: does each cluster come back in a subsample (Hennig, 2007)?"""

import warnings
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.base import clone

from em_sgas.density.draws import RandomState, as_generator
from em_sgas.estimators.base import BaseEM
from em_sgas.estimators.fitting import fit_task, prepare
from em_sgas.estimators.maximum_likelihood import StableMixture
from em_sgas.interpretation.clustered import Clustered
from em_sgas.mixture.checks import counted_weights
from em_sgas.mixture.gaps import UNKNOWN
from em_sgas.mixture.parameters import check_count
from em_sgas.search.subsamples import STABLE, UNSTABLE, best_jaccards, subsample_size
from em_sgas.support.frames import frame_like
from em_sgas.support.progress import progress_bar

if TYPE_CHECKING:
    import pandas as pd

SUBSAMPLES = 5


def cluster_stability(
    model: Any,
    X: ArrayLike,
    random_state: RandomState = None,
    *,
    n_subsamples: int = SUBSAMPLES,
    sample_weight: ArrayLike | None = None,
    known_labels: ArrayLike | None = None,
    verbose: bool = False,
) -> "pd.DataFrame":
    """Refit on subsamples, and give each cluster's mean Jaccard similarity to its best match.

    Each refit has the model's options and number of clusters, and makes a brief search of its own
    on 70% of the rows, but at most a few thousand. A posterior is refitted by exact EM. A stable
    cluster need not be a real one, as a cut through one long cloud is stable too. So read this
    beside the overlap in `describe_clusters`.

    Parameters
    ----------
    model, X
        As in `describe_clusters`. Any projection, or other step before the mixture, is kept.
    random_state : int, Generator, RandomState or None
        Seeds the subsamples and their searches.
    n_subsamples : int, default 5
    sample_weight, known_labels : array_likes of shape (n,), optional
        Those that the model was fitted with.
    verbose : bool, default False
        Show progress on standard error.

    Returns
    -------
    pandas.DataFrame with a row per cluster
        ``jaccard`` runs from 0 to 1, and has a ``std_error`` over the subsamples. The ``verdict``
        is "stable" from 0.85, "unstable" under 0.6, and "doubtful" between. A cluster with no row
        in any subsample is "unknown".

    Examples
    --------
    >>> from comparisons.simulate import example_1
    >>> from em_sgas import StableMixture, cluster_stability
    >>> X, _ = example_1().sample(600, random_state=0)
    >>> model = StableMixture(3, random_state=0).fit(X)
    >>> cluster_stability(model, X, random_state=0).verdict.tolist()
    ['stable', 'stable', 'stable']
    """
    import pandas as pd

    n_subsamples, rng = check_count("n_subsamples", n_subsamples), as_generator(random_state)
    clustered = Clustered(model, X, known_labels)
    mixture, count = clustered.mixture, clustered.count
    if hasattr(mixture, "classes_") and known_labels is None:
        message = "The model was fitted with known_labels, and these refits have none. Pass them."
        warnings.warn(message, stacklevel=2)
    weights = counted_weights(clustered.points, sample_weight)
    used = np.flatnonzero(weights)
    size = subsample_size(len(used), count, mixture.n_features_in_)
    similarities, failures = [], []
    with progress_bar("Refitting on subsamples", n_subsamples, verbose) as advance:
        for _ in range(n_subsamples):
            rows = np.sort(rng.choice(used, size, replace=False))
            table = clustered.points[rows]  # with NaN for codes, which a subsample may not show
            if hasattr(clustered.table, "iloc"):
                table = frame_like(clustered.table.iloc[rows], table)
            given = {"sample_weight": None if sample_weight is None else weights[rows]}
            given["known_labels"] = clustered.known[rows] if len(clustered.known) else None
            try:
                labels = _refitted_labels(mixture, table, given, rng)
            except ValueError as error:
                failures.append(f"{error}")
            else:
                similarities.append(
                    best_jaccards(mixture.predict(table), labels, count, weights[rows])
                )
            advance()
    if failures:
        cause = f"{len(failures)} of {n_subsamples} subsamples of {size} rows could not be fitted"
        if not similarities:
            raise ValueError(f"The stability is unknown: {cause}. {failures[0]}")
        warnings.warn(f"{cause}, and are left out. {failures[0]}", stacklevel=2)
    found = pd.DataFrame(similarities, columns=clustered.index)
    means = found.mean()
    bands = [means >= STABLE, means >= UNSTABLE, means < UNSTABLE]
    verdicts = np.select(bands, ["stable", "doubtful", "unstable"], "unknown")
    return pd.DataFrame({"jaccard": means, "std_error": found.sem(), "verdict": verdicts})


def _refitted_labels(
    mixture: Any, X: Any, given: dict[str, Any], rng: np.random.Generator
) -> NDArray[np.intp]:
    """Fit afresh, as a start from the estimate would flatter it."""
    count, options = len(mixture.weights_), mixture.get_params(deep=False)
    if count == 1:
        return np.zeros(len(X), np.intp)
    if hasattr(mixture, "idata_"):
        shared = ("covariance_type", "alpha", "resolution", "n_jobs")
        mixture = StableMixture(**{name: options[name] for name in shared})
    fresh = {"n_components": count, "random_state": rng, "verbose": False, "detect_codes": False}
    if not isinstance(options.get("init", ""), str | None):
        fresh["init"] = "auto" if isinstance(mixture, BaseEM) else None
    refit = clone(mixture)
    refit.set_params(**{name: fresh[name] for name in fresh.keys() & refit.get_params().keys()})
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # a poor refit scores low
        if isinstance(refit, BaseEM) and not refit._is_overridden("fit"):
            task = prepare(refit, X, **given)
            is_unlabelled = not np.any(task.known != UNKNOWN)
            fit_task(refit, task._replace(is_rough=True, is_compared=is_unlabelled))
        else:
            refit.fit(X, **{name: values for name, values in given.items() if values is not None})
    return refit.predict(X)
