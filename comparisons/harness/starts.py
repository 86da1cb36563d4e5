"""Partitions from which every method starts, so that none loses through a start of its own."""

import functools
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.spatial import distance
from sklearn.metrics import adjusted_rand_score

from comparisons.harness.scoring import takes_starts
from em_sgas import StableMixture
from em_sgas.columns.derived import find_derived
from em_sgas.mixture.data import Data, standardise
from em_sgas.mixture.parameters import Constraints
from em_sgas.search import partitions
from em_sgas.search.init_option import medoid_labels
from em_sgas.search.race import search_size
from em_sgas.support.missing import as_floats

Labels = NDArray[np.int64]
Kind = Callable[[Data, int, np.random.Generator], Labels]

_SAME = 0.9  # ARI above which a second start would only repeat the first
_BACKGROUND = 0.05  # share of the rows


def _on_a_sample(partition: partitions.Partitioner) -> Kind:
    """Partition at most a few thousand rows, and give the others their nearest one's group."""

    def kind(data: Data, count: int, rng: np.random.Generator) -> Labels:
        most = search_size(count, data.dim)
        if len(data.points) <= most:
            return partition(data.points, count, rng)
        sample = rng.choice(data.points, most, replace=False)
        chunks = np.array_split(data.points, len(data.points) // 1000)
        nearest = [distance.cdist(rows, sample, "sqeuclidean").argmin(axis=1) for rows in chunks]
        return partition(sample, count, rng)[np.concatenate(nearest)]

    return kind


def _background(points: NDArray[np.float64], count: int, rng: np.random.Generator) -> Labels:
    """Give the farthest rows a group of their own, as light-tailed mixtures tend to."""
    labels = partitions.trimmed_kmeans(points, max(count - 1, 1), rng)
    lengths = np.linalg.norm(partitions.sphere(points), axis=1)
    return np.where(lengths > np.quantile(lengths, 1 - _BACKGROUND), count - 1, labels)


def _cores(points: NDArray[np.float64], count: int, rng: np.random.Generator, wide: int) -> Labels:
    """Keep the inner half of every group but one, which takes all the other rows."""
    labels = partitions.trimmed_kmeans(points, count, rng)
    groups = sorted(np.unique(labels), key=lambda j: np.median(points[labels == j, 0]))
    cores = np.full(len(points), groups[wide])
    for j in groups:
        rows = np.flatnonzero(labels == j)
        lengths = np.linalg.norm(partitions.sphere(points[rows]), axis=1)
        cores[rows[lengths <= np.median(lengths)]] = j
    return cores


def _stable_search(data: Data, count: int, rng: np.random.Generator) -> Labels:
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # the fits repeat them
        needs_auto = len(data.points) < count * (data.dim + 1) or find_derived(data)
        form: Any = "auto" if needs_auto else "full"
        model = StableMixture(count, covariance_type=form, random_state=rng, detect_codes=False)
        return model.fit_predict(data.points)


KINDS: dict[str, Kind] = {
    "k-medoids": functools.partial(medoid_labels, most=3000),  # all the rows of Example 2
    "trimmed k-means": _on_a_sample(partitions.trimmed_kmeans),
    "k-means": _on_a_sample(partitions.kmeans),
    "sphered k-means": _on_a_sample(partitions.sphered_kmeans),
    "Ward": _on_a_sample(partitions.ward),
    "shells": _on_a_sample(partitions.shells),
    "orientations": _on_a_sample(partitions.orientations),
    "background": _on_a_sample(_background),
    "cores, the first group wide": _on_a_sample(functools.partial(_cores, wide=0)),
    "cores, the last group wide": _on_a_sample(functools.partial(_cores, wide=-1)),
    "random centres": _on_a_sample(partitions.random_centres),
    "stable search": _stable_search,
}
# For studies of many samples: the usual robust start, and the paper's. Neither knows any model.
PLAIN_KINDS = ("trimmed k-means", "k-medoids")


def shared_starts(
    X: ArrayLike,
    count: int,
    rng: np.random.Generator,
    kinds: Sequence[str] = tuple(KINDS),
    shapes: Any = "full",
) -> list[Labels]:
    """Return the distinct partitions of these kinds that use all ``count`` groups."""
    points = np.array(X, np.float64, order="C")
    names = [str(j) for j in range(points.shape[1])]
    free = Constraints.from_options(count, shapes, "free")
    data = standardise(points, np.ones(len(points)), free, names)
    starts: list[Labels] = []
    for kind in kinds:
        labels = KINDS[kind](data, count, rng)
        is_new = all(adjusted_rand_score(labels, other) < _SAME for other in starts)
        if is_new and len(np.unique(labels)) == count:
            starts.append(labels)
    if not starts:
        raise ValueError(f"No start of the kinds {', '.join(kinds)} found {count} groups.")
    return starts


class Starts:
    """Gives each estimator that takes any the starts for its number of components.

    They depend on nothing else about it, nor on its company. With no ``kinds`` there are none.
    """

    def __init__(self, X: Any, seed: int, kinds: Sequence[str]) -> None:
        self._X, self._seed, self._kinds = X, seed, kinds
        self._found: dict[int, list[Labels]] = {}

    def __call__(self, model: Any) -> list[Labels]:
        if not (self._kinds and takes_starts(model)):
            return []
        if (count := model.n_components) not in self._found:
            if np.isnan(points := as_floats(self._X)).any():
                raise ValueError("Shared starts need complete rows, and some cells are missing.")
            rng = np.random.default_rng(self._seed)
            self._found[count] = shared_starts(points, count, rng, self._kinds, "auto")
        return self._found[count]
