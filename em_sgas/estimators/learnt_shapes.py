"""What ``covariance_type="auto"`` learnt, in numbers and in words."""

import math
from typing import NamedTuple

import numpy as np

from em_sgas.likelihood.shrinkage import Hierarchy, best_hierarchy, divergences, penalty
from em_sgas.mixture.data import Data
from em_sgas.mixture.parameters import Parameters

# By the typical log-ratio of a shape's variances to the common one's, sizes apart.
_LIKENESS = ((0.2, "nearly proportional"), (0.6, "similar"), (math.inf, "distinct"))
# By each column's largest correlation with another, averaged.
_CORRELATION = (
    (0.15, "nearly uncorrelated"),
    (0.4, "weakly correlated"),
    (0.7, "moderately correlated"),
    (math.inf, "strongly correlated"),
)


class Shrinkage(NamedTuple):
    """How the shapes borrowed strength. ``str`` gives the description.

    Attributes
    ----------
    description : str
        Such as "nearly proportional, strongly correlated".
    pooling : float
        The share of an average cluster's shape that is the common one, from 0 to 1.
    decorrelation : float
        The share of the common shape that is diagonal, from 0 to 1.
    n_parameters : float
        The effective number of shrunk parameters.
    penalty : float
        What the objective takes off the log-likelihood. BIC charges twice this for them.
    """

    description: str
    pooling: float
    decorrelation: float
    n_parameters: float
    penalty: float

    def __str__(self) -> str:
        return self.description


def describe_shrinkage(data: Data, parameters: Parameters, hierarchy: Hierarchy) -> Shrinkage:
    """Report on a fit in standard units."""
    count, dim = parameters.locations.shape
    m, m0 = hierarchy.pooling + dim - 1, hierarchy.decorrelation + dim - 1
    pooling = m / (m + data.n_rows / count)
    decorrelation = m0 / (m0 + data.n_rows * pooling)
    # Each free entry counts by the share of it that its own rows decide. What a column's scale or
    # the target gives to the shapes is counted there, and not again.
    correlations = dim * (dim - 1) / 2
    own = (1 - pooling) * (correlations + dim - 1)
    shared = pooling * (1 - decorrelation) * correlations - (1 - pooling) * (dim - 1)
    cost = penalty(parameters.chols, hierarchy, data.n_rows)
    words = _in_words(parameters, hierarchy)
    return Shrinkage(words, pooling, decorrelation, count * own + shared, cost)


def hierarchy_of(shrinkage: Shrinkage, data: Data, parameters: Parameters) -> Hierarchy:
    """Undo `describe_shrinkage`."""
    (count, dim), n_rows = parameters.locations.shape, data.n_rows
    m = n_rows / count * shrinkage.pooling / (1 - shrinkage.pooling)
    m0 = n_rows * shrinkage.pooling * shrinkage.decorrelation / (1 - shrinkage.decorrelation)
    return best_hierarchy(parameters.chols, m - dim + 1, m0 - dim + 1)


def _in_words(parameters: Parameters, hierarchy: Hierarchy) -> str:
    count, dim = parameters.locations.shape
    if dim == 1:
        return "one column, so nothing to share"
    spread = math.sqrt(4 * divergences(parameters.chols, hierarchy.root)[0] / (count * dim))
    unit_rows = parameters.chols / np.linalg.norm(parameters.chols, axis=2, keepdims=True)
    largest = np.abs(unit_rows @ unit_rows.mT - np.eye(dim)).max(axis=2).mean(axis=1)
    likeness = next(word for limit, word in _LIKENESS if spread < limit)
    correlation = next(word for limit, word in _CORRELATION if parameters.weights @ largest < limit)
    return f"{likeness}, {correlation}" if count > 1 else correlation
