"""How near a fit comes to the truth: in its partition, and in its parameters."""

import functools
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from scipy import optimize
from sklearn.pipeline import Pipeline

Scorer = Callable[[Any, Any, Any], float]  # of a fitted model, its rows and their labels

NOISE = 2  # standard errors
_RESAMPLES = 200
# What an estimator may call each parameter. Only a stable mixture's shapes are comparable.
_ATTRIBUTES = {
    "weight": ("weights_",),
    "location": ("locations_", "means_", "cluster_centers_"),
    "alpha": ("alphas_",),
    "shape": ("shapes_",),
}


def label_agreement(labels: ArrayLike, predicted: ArrayLike) -> float:
    """Return the adjusted Rand index of the rows that have a group, which None and NaN are not."""
    (truth, found), counts = _patterns(labels, [predicted])
    return _adjusted_rand(truth, found, counts)


def paired_aris(
    labels: ArrayLike, partitions: Mapping[str, NDArray], rng: np.random.Generator
) -> pd.DataFrame:
    """Return each ARI's difference from the best, and its error over resamples of the rows.

    Every method is scored on the same resamples, and none is fitted again.
    """
    (truth, *found), counts = _patterns(labels, [*partitions.values()])
    resampled = rng.multinomial(counts.sum(), counts / counts.sum(), _RESAMPLES)
    aris = np.array([[_adjusted_rand(truth, f, c) for f in found] for c in [counts, *resampled]])
    differences = aris - aris[:, [aris[0].argmax()]]
    table = {"ari_difference": differences[0], "ari_std_error": differences[1:].std(0, ddof=1)}
    return pd.DataFrame(table, list(partitions))


def matched_order(reference: ArrayLike, predicted: NDArray, count: int) -> NDArray[np.intp]:
    """Order components 0 to ``count`` - 1 as the sorted groups that share most of their rows.

    Any components that are left over come last.
    """
    groups = pd.factorize(np.asarray(reference), sort=True)[0]
    shared = np.zeros((groups.max() + 1, count))
    np.add.at(shared, (groups[groups >= 0], predicted[groups >= 0].astype(int)), 1)
    matched = optimize.linear_sum_assignment(shared, maximize=True)[1]
    return np.r_[matched, np.setdiff1d(np.arange(count), matched)]


def parameter_errors(truth: Any) -> dict[str, Scorer]:
    """Return scorers for the root mean square error of each kind of parameter.

    Each true component is matched to the fitted one that shares most of its rows. A score is NaN
    for a method that lacks that parameter, or has too few components.

    Parameters
    ----------
    truth : the mixture that the rows are drawn from
        Such as one made by ``StableMixture.from_parameters``.

    Returns
    -------
    dict for the ``scorers`` of `compare` or `run_study`
        ``weight_error``, ``location_error``, ``alpha_error`` and ``shape_error``. Means and
        centres count as locations. Only a stable mixture has the last two.

    Examples
    --------
    >>> from comparisons import parameter_errors
    >>> from comparisons.simulate import example_1
    >>> X, labels = example_1().sample(600, random_state=0)
    >>> parameter_errors(example_1(alphas=1.5))["alpha_error"](example_1(alphas=1.25), X, labels)
    0.25
    """
    return {f"{kind}_error": functools.partial(_error, kind, truth) for kind in _ATTRIBUTES}


def _error(kind: str, truth: Any, model: Any, X: Any, labels: Any) -> float:
    if isinstance(model, Pipeline):
        raise ValueError("a pipeline's parameters are for its own, transformed rows")
    true, fitted = _parameter(truth, kind), _parameter(model, kind)
    is_alike = true.shape[1:] == fitted.shape[1:] and 0 < len(true) <= len(fitted)
    if not is_alike or (kind == "shape" and not hasattr(model, "alphas_")):
        return np.nan
    owners = truth.predict_proba(np.asarray(X))
    predicted = np.ravel(model.predict(X) if hasattr(model, "predict") else model.labels_)
    if not np.isin(predicted, range(-1, len(fitted))).all():  # -1 is for noise
        raise ValueError("the labels must be the components' numbers, from 0")
    shared = owners.T @ (predicted[:, None] == np.arange(len(fitted)))
    order = optimize.linear_sum_assignment(shared, maximize=True)[1]
    return float(np.sqrt(np.mean((fitted[order] - true) ** 2)))


def _parameter(model: Any, kind: str) -> NDArray:
    found = (getattr(model, name) for name in _ATTRIBUTES[kind] if hasattr(model, name))
    return np.asarray(next(found, ()))


def _patterns(labels: ArrayLike, partitions: list) -> tuple[list[NDArray], NDArray]:
    """Return each distinct way that a row with a group is labelled, and how many rows have it."""
    codes = [pd.factorize(np.asarray(each))[0] for each in (labels, *partitions)]
    codes = [each[codes[0] >= 0] for each in codes]
    patterns = functools.reduce(_crossed, codes)
    examples = np.empty(patterns.max(initial=-1) + 1, np.intp)
    examples[patterns] = np.arange(len(patterns))
    return [each[examples] for each in codes], np.bincount(patterns)


def _crossed(first: NDArray, second: NDArray) -> NDArray:
    return pd.factorize(first * (second.max(initial=0) + 1) + second)[0]


def _adjusted_rand(first: NDArray, second: NDArray, counts: NDArray) -> float:
    """Return Hubert and Arabie's index, of rows that each stand for some ``counts``."""

    def pairs(groups: NDArray) -> float:
        sizes = np.bincount(groups, counts)
        return float(sizes @ (sizes - 1) / 2)

    if counts.sum() < 2:
        return np.nan
    in_first, in_second, in_both = pairs(first), pairs(second), pairs(_crossed(first, second))
    if in_first == in_second == in_both:  # as when neither has two groups
        return 1.0
    by_chance = in_first * in_second / pairs(0 * first)
    return float((in_both - by_chance) / ((in_first + in_second) / 2 - by_chance))
