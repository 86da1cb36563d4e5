"""Build mixtures from groups of rows: from a partition, or by regrouping a fitted mixture."""

from collections.abc import Iterable, Iterator

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import distance

from em_sgas.likelihood.ecme import State
from em_sgas.mixture.data import Data
from em_sgas.mixture.estep import joint_log_densities, normalise
from em_sgas.mixture.parameters import Constraints, Parameters
from em_sgas.search import partitions
from em_sgas.search.partitions import Labels, Partitioner, Points

Members = NDArray[np.intp]

FEWEST_TO_SPLIT = 4
_START_ALPHA = 1.7
_OTHER_SPLITS: list[Partitioner] = [
    partitions.sphered_kmeans,
    partitions.shells,
    partitions.orientations,
    partitions.random_centres,
]


def parameters_from_labels(
    data: Data, constraints: Constraints, points: Points, labels: Labels
) -> Parameters:
    """Return a rough, outlier-proof mixture with one component per label."""
    count = constraints.n_components
    rough = _rough_components(data, points, labels, range(count))
    return constraints.impose(Parameters(_shares(labels, count), *rough))


class Grouping:
    """The rows as a fitted mixture groups them, and the starts that lie one move away."""

    def __init__(self, data: Data, points: Points, parameters: Parameters) -> None:
        self.data, self.points, self.parameters = data, points, parameters
        self.joint = joint_log_densities(points, parameters)
        responsibilities, self._log_densities = normalise(self.joint)
        # Of log-likelihood, were a component removed and nothing else changed.
        self.losses = -np.log(np.maximum(1 - responsibilities, 1e-12)).sum(axis=1)
        self.losses += len(points) * np.log1p(-np.minimum(parameters.weights, 1 - 1e-12))

    def with_one_more(self, rng: np.random.Generator) -> Iterator[Parameters]:
        """Spend a new component on a split of each cluster, and on neglected rows."""
        labels, count = self.joint.argmax(axis=0), len(self.joint)
        for moved in [*self.neglected_rows(1, rng), *self.halves(labels, True, True, rng)]:
            yield self.moved(labels, moved, count)

    def with_one_fewer(self, breadth: int) -> Iterator[Parameters]:
        """Remove one of the components that the others cover best."""
        for removed in np.argsort(self.losses)[:breadth]:
            rest = self.parameters.take(np.delete(np.arange(len(self.joint)), removed))
            yield rest._replace(weights=_shares(self._without(removed), len(rest.weights)))

    def labels_without(self, removed: int) -> Labels:
        """Return each row's likeliest other component."""
        labels = self._without(removed)
        return labels + (labels >= removed)

    def halves(
        self, labels: Labels, is_plain: bool, is_varied: bool, rng: np.random.Generator
    ) -> Iterator[Members]:
        """Split each group by k-means, and in another way that is drawn at random."""
        for target in np.flatnonzero(np.bincount(labels) >= FEWEST_TO_SPLIT):
            members = np.flatnonzero(labels == target)
            for split in splitters(is_plain, is_varied, rng):
                yield members[split(self.points[members], 2, rng) == 1]

    def moved(self, labels: Labels, rows: Members, slot: int) -> Parameters:
        """Give some rows to a component that has none. Those that lose few stay as fitted."""
        count, regrouped = max(len(self.joint), slot + 1), labels.copy()
        regrouped[rows] = slot
        weights = _shares(regrouped, count)
        is_touched = np.bincount(labels[rows], minlength=count) >= 0.1 * weights * len(labels)
        is_touched[slot] = True
        result = self.parameters.take(np.arange(count) % len(self.joint))._replace(weights=weights)
        rough = _rough_components(self.data, self.points, regrouped, np.flatnonzero(is_touched))
        for old, new in zip(result[1:], rough, strict=True):
            old[is_touched] = new
        return result

    def neglected_rows(self, count: int, rng: np.random.Generator) -> list[Members]:
        """Return neighbourhoods whose rows lie most densely for what the model expects.

        No two share a row, until the candidates run out and one is repeated.
        """
        (n_rows, dim), log_densities = self.points.shape, self._log_densities
        size = min(max(int(rng.uniform(2, 5) * (dim + 1)), n_rows // 100), n_rows // 2)
        candidates = rng.permutation(np.argsort(log_densities)[: max(size, n_rows // 4)])[:150]
        distances = distance.cdist(self.points[candidates], self.points, "sqeuclidean")
        nearest = np.argpartition(distances, size - 1, axis=1)[:, :size]
        reaches = np.take_along_axis(distances, nearest[:, -1:], axis=1)[:, 0]
        surprise = -dim / 2 * np.log(reaches + 1e-300) - log_densities[nearest].max(axis=1)
        surprise[reaches == 0] = -np.inf  # identical rows would only collapse

        chosen, is_taken = [], np.zeros(n_rows, bool)
        for _ in range(count):
            chosen.append(nearest[surprise.argmax()])
            is_taken[chosen[-1]] = True
            surprise[is_taken[nearest].any(axis=1)] = -np.inf
        return chosen

    def _without(self, removed: int) -> Labels:
        return np.delete(self.joint, removed, axis=0).argmax(axis=0)


def regroupings(
    data: Data,
    constraints: Constraints,
    points: Points,
    state: State,
    breadth: int,
    rng: np.random.Generator,
) -> Iterator[Parameters]:
    """Remove a component that the others can cover, and spend it on a split or on neglected rows.

    A larger ``breadth`` tries more of each.
    """
    grouping = Grouping(data, points, state.parameters)
    losses = np.where(state.degenerate(data, constraints), -np.inf, grouping.losses)
    neglected = grouping.neglected_rows(breadth, rng)
    for rank, removed in enumerate(np.argsort(losses)[: max(2, breadth)]):
        labels = grouping.labels_without(removed)
        for rows in [*neglected, *grouping.halves(labels, rank < 2, rank < breadth, rng)]:
            yield constraints.impose(grouping.moved(labels, rows, removed))


def splitters(is_plain: bool, is_varied: bool, rng: np.random.Generator) -> list[Partitioner]:
    """Return k-means if ``is_plain``, and another way to split a cluster if ``is_varied``."""
    splits: list[Partitioner] = [partitions.barely_trimmed_kmeans] if is_plain else []
    return splits + ([_OTHER_SPLITS[rng.integers(len(_OTHER_SPLITS))]] if is_varied else [])


def _shares(labels: Labels, count: int) -> NDArray[np.float64]:
    sizes = np.maximum(np.bincount(labels, minlength=count), 1)
    return sizes / sizes.sum()


def _rough_components(
    data: Data, points: Points, labels: Labels, wanted: Iterable[int]
) -> tuple[NDArray, NDArray, NDArray]:
    """Return the locations, Cholesky factors and alphas of some groups."""
    groups = (points[labels == j] for j in wanted)
    moments = [partitions.robust_moments(group if len(group) else points) for group in groups]
    locations, shapes = map(np.array, zip(*moments, strict=True))
    chols = np.linalg.cholesky(shapes + np.diag(data.steps**2 / 12 + data.resolution**2 + 1e-12))
    return locations, chols, np.full(len(locations), _START_ALPHA)
