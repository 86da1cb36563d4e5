"""Find the likelihood's best mode: many kinds of start, short runs, then regrouping moves."""

import itertools
from collections.abc import Callable, Iterable, Iterator

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import distance

from em_sgas import partitions
from em_sgas.data import Data, spread_rows
from em_sgas.ecme import State, ecme_step, evaluate
from em_sgas.estep import joint_log_densities, normalise
from em_sgas.guard import is_degenerate
from em_sgas.parameters import Constraints, Parameters
from em_sgas.partitions import Labels, Points

_KINDS_OF_START: list[Callable[[Points, int, np.random.Generator], Labels]] = [
    partitions.trimmed_kmeans,
    partitions.barely_trimmed_kmeans,
    partitions.sphered_kmeans,
    partitions.ward,
    partitions.shells,
    partitions.orientations,
]
_RACE = ((4, 6), (8, 3), (16, 3))  # ECME steps for every runner, and how many then stay in
_START_ALPHA = 1.7
_SETTLED = 1e-3  # gain in log-likelihood per step
_BETTER = 0.5  # gain that makes a regrouping count as a new mode


def search_size(n_components: int, dim: int) -> int:
    """Return how many rows the search looks at. Larger data are sampled."""
    return max(4000, 20 * n_components * (dim + 1))


def parameters_from_labels(
    data: Data, constraints: Constraints, points: Points, labels: Labels
) -> Parameters:
    """Return a rough, outlier-proof mixture with one component per label."""
    groups = [points[labels == j] for j in range(constraints.n_components)]
    sizes = np.array([max(len(group), 1) for group in groups])
    moments = [partitions.robust_moments(group if len(group) else points) for group in groups]
    locations, shapes = map(np.array, zip(*moments, strict=True))
    chols = np.linalg.cholesky(shapes + np.diag(8 * data.floor))
    alphas = np.full(len(groups), _START_ALPHA)
    return constraints.impose(Parameters(sizes / sizes.sum(), locations, chols, alphas))


class Search:
    """One search for starting points, on the data or on a sample of them."""

    def __init__(self, data: Data, constraints: Constraints, rng: np.random.Generator) -> None:
        most = search_size(constraints.n_components, data.dim)
        self._points = data.points[spread_rows(data.row_weights, most, rng)]
        self._full_data, self._constraints, self._rng = data, constraints, rng
        self._data = data
        if len(data.points) > most:
            self._data = data._replace(points=self._points, row_weights=np.ones(most))

    def run(self, n_init: int, advance: Callable[[], None]) -> list[Parameters]:
        """Return a few distinct starts, the most promising first."""
        count = self._constraints.n_components
        kinds = itertools.chain(_KINDS_OF_START, itertools.repeat(partitions.random_centres))
        if count == 1:
            labelings: Iterable[Labels] = [np.zeros(len(self._points), np.int64)]
        else:
            labelings = (next(kinds)(self._points, count, self._rng) for _ in range(n_init))
        leaders = self._race(map(self._from_labels, labelings))
        advance()
        for _ in range(2 * count if count > 1 and n_init > 1 else 0):
            best = self._merit(leaders[0])
            leaders = self._rank(leaders + self._race(self._regroupings(leaders[0].parameters)))
            advance()
            if self._merit(leaders[0]) < (best[0], best[1] + _BETTER):
                break
        return [state.parameters for state in leaders]

    def _from_labels(self, labels: Labels) -> Parameters:
        return parameters_from_labels(self._data, self._constraints, self._points, labels)

    def _race(self, starts: Iterable[Parameters]) -> list[State]:
        """Give all starts a few steps, and the better ones more."""
        runners = [evaluate(self._data, start) for start in starts]
        for steps, survivors in _RACE:
            runners = self._rank([self._short_run(state, steps) for state in runners])[:survivors]
        return runners

    def _short_run(self, state: State, steps: int) -> State:
        for _ in range(steps):
            before, state = state, ecme_step(self._data, self._constraints, state)
            if state.log_likelihood - before.log_likelihood < _SETTLED:
                break
        return state

    def _merit(self, state: State) -> tuple[int, float]:
        """Order states so that no likelihood makes up for a degenerate component."""
        flags = state.collapsed | is_degenerate(self._data, self._constraints, state.parameters)
        return -int(flags.sum()), state.log_likelihood

    def _rank(self, states: list[State]) -> list[State]:
        """Sort by merit, and drop states that repeat a better one."""
        distinct: list[State] = []
        for state in sorted(states, key=self._merit, reverse=True):
            if not any(_is_same_mode(state.parameters, kept.parameters) for kept in distinct):
                distinct.append(state)
        return distinct

    def _regroupings(self, parameters: Parameters) -> Iterator[Parameters]:
        """Remove a component that the others can cover, and spend it elsewhere."""
        points, rng = self._points, self._rng
        joint = joint_log_densities(points, parameters)
        responsibilities, log_densities = normalise(joint)
        losses = -np.log(np.maximum(1 - responsibilities, 1e-12)).sum(axis=1)
        losses += len(points) * np.log1p(-np.minimum(parameters.weights, 1 - 1e-12))
        losses[is_degenerate(self._data, self._constraints, parameters)] = -np.inf
        neglected = self._neglected_rows(log_densities)

        for rank, removed in enumerate(np.argsort(losses)[:2]):
            others = joint.copy()
            others[removed] = -np.inf
            labels = others.argmax(axis=0)
            yield self._regroup(parameters, removed, labels, neglected)
            for target in set(labels.tolist()):
                members = np.flatnonzero(labels == target)
                if len(members) < 4:
                    continue
                splitters = [
                    _halve,
                    partitions.sphered_kmeans,
                    partitions.shells,
                    partitions.orientations,
                ]
                for split in (
                    splitters[:1] if rank else [splitters[0], splitters[rng.integers(1, 4)]]
                ):
                    moved = members[split(points[members], 2, rng) == 1]
                    yield self._regroup(parameters, removed, labels, moved)

    def _regroup(
        self, parameters: Parameters, removed: int, labels: Labels, moved: NDArray[np.intp]
    ) -> Parameters:
        """Give the ``moved`` rows to the removed component; untouched components stay as they are."""
        labels, donors = (
            labels.copy(),
            np.bincount(labels[moved], minlength=len(parameters.weights)),
        )
        labels[moved] = removed
        result = self._from_labels(labels)
        untouched = donors < 0.1 * result.weights * len(labels)
        untouched[removed] = False
        for new, old in zip(result[1:], parameters[1:], strict=True):
            new[untouched] = old[untouched]
        return self._constraints.impose(result)

    def _neglected_rows(self, log_densities: NDArray[np.float64]) -> NDArray[np.intp]:
        """Return the neighbourhood whose rows lie most densely for what the model expects."""
        points = self._points
        size = min(max(3 * (self._data.dim + 1), len(points) // 100), len(points) // 2)
        unlikely = np.argsort(log_densities)[: max(size, len(points) // 5)]
        candidates = self._rng.permutation(unlikely)[:100]
        distances = distance.cdist(points[candidates], points, "sqeuclidean")
        nearest = np.argpartition(distances, size - 1, axis=1)[:, :size]
        reaches = np.take_along_axis(distances, nearest[:, -1:], axis=1)[:, 0]
        log_volumes = self._data.dim / 2 * np.log(reaches + 1e-300)
        surprise = -log_volumes - log_densities[nearest].max(axis=1)
        return nearest[np.argmax(np.where(reaches > 0, surprise, -np.inf))]


def _halve(points: Points, count: int, rng: np.random.Generator) -> Labels:
    return partitions.trimmed_kmeans(points, count, rng, trim=0.05, tries=2)


def _is_same_mode(first: Parameters, second: Parameters) -> bool:
    """Tell whether each component has a twin of nearly the same weight, place and size."""
    widths, other_widths = (np.sqrt((p.chols**2).sum(axis=2)) for p in (first, second))
    shifts = np.abs(first.locations[:, None] - second.locations) / widths[:, None]
    gaps = (shifts + np.abs(np.log(widths[:, None] / other_widths))).max(axis=2)
    gaps += np.abs(np.log(first.weights[:, None] / second.weights))
    return bool(gaps.min(axis=1).max() < 0.2)
