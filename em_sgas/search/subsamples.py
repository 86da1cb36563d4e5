"""Do clusters come back when a subsample is searched afresh (Hennig, 2007)?"""

import numpy as np
from numpy.typing import NDArray

from em_sgas.mixture.data import Data
from em_sgas.mixture.estep import joint_log_densities
from em_sgas.mixture.gaps import UNKNOWN
from em_sgas.mixture.parameters import Constraints, Parameters
from em_sgas.search.race import Search, search_size

UNSTABLE, STABLE = 0.6, 0.85  # the bands of one cluster's mean Jaccard similarity
REPEATS = 0.8  # their mean, for a whole clustering; 0.75 and 0.85 find real groups about as well

_SHARE = 0.7
_FEWEST_ROWS = 5  # expected in a subsample, which could not show a rarer cluster however clear


def subsample_size(n_rows: int, count: int, dim: int) -> int:
    """Return how many rows a refit takes: never more than a search would look at."""
    return min(round(_SHARE * n_rows), search_size(count, dim))


def best_jaccards(
    labels: NDArray[np.intp], others: NDArray[np.intp], count: int, weights: NDArray | float = 1.0
) -> NDArray[np.float64]:
    """Return each cluster's Jaccard similarity to the most similar of ``others``; NaN if empty."""
    shared = np.zeros((count, others.max() + 1))
    np.add.at(shared, (labels, others), weights)
    own = shared.sum(axis=1, keepdims=True)
    return (shared / np.where(own, own + shared.sum(axis=0) - shared, np.nan)).max(axis=1)


class Refit:
    """The clusters that a brief search finds in one subsample. Mixtures are in standard units."""

    def __init__(
        self, data: Data, constraints: Constraints, mixture: Parameters, n_init: int, seed: int
    ) -> None:
        rng, count = np.random.default_rng(seed), constraints.n_components
        size = subsample_size(len(data.points), count, data.dim)
        self._data = data.without(rng.permutation(len(data.points))[size:])._replace(n_jobs=1)
        is_rare = mixture.weights < min(_FEWEST_ROWS / size, mixture.weights.max())
        is_rare[: data.known.max(initial=UNKNOWN) + 1] = False
        self._data = self._data.without(is_rare[self._labels(mixture)])
        search = Search(self._data, constraints.resized(count - is_rare.sum()), rng)
        search.begin(n_init, lambda: None)
        self._found = self._labels(search.starts().leading[0])

    def similarity(self, mixture: Parameters) -> float:
        """Return the mean of `best_jaccards` over a mixture's clusters."""
        count, weights = len(mixture.weights), self._data.row_weights
        return float(np.nanmean(best_jaccards(self._labels(mixture), self._found, count, weights)))

    def _labels(self, mixture: Parameters) -> NDArray[np.intp]:
        return joint_log_densities(self._data.points, mixture, self._data.known).argmax(axis=0)
