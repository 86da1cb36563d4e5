"""The relabelling minimises Stephens' criterion over all rows, whichever draw it starts from."""

import itertools

import numpy as np
import pytest
from scipy import special, stats

from bayes_sgas.posterior.relabel import permute, relabelling
from em_sgas.mixture.parameters import Parameters


def vague_draws(rng, total=400):
    """Return normal mixtures of a large cluster and two small ones, which wander all over it."""
    weights = rng.dirichlet([12, 2, 2], total)
    locations = rng.standard_normal((total, 3, 1)) * np.array([[0.3], [1], [1]])
    scales = rng.uniform(0.5, 1.2, (total, 3, 1, 1))
    return Parameters(weights, locations, scales, np.full((total, 3), 2.0))


def share_at_their_best(points, draws, permutations):
    """Try every further permutation of every draw, on all rows."""
    logs = stats.norm.logpdf(points.T, draws.locations, draws.chols[..., 0])
    shares = permute(special.softmax(logs + np.log(draws.weights)[..., None], axis=1), permutations)
    log_mean = np.log(shares.mean(axis=0))
    fits = [(shares[:, p] * log_mean).sum(axis=(1, 2)) for p in itertools.permutations(range(3))]
    return np.mean(np.argmax(fits, axis=0) == 0)


@pytest.mark.parametrize("pivot", range(3))
@pytest.mark.parametrize(("n_rows", "least"), [(150, 1), (5000, 0.95)], ids=["whole", "thinned"])
def test_vague_clusters_are_relabelled_as_all_their_rows_would_have_it(rng, n_rows, least, pivot):
    points, draws = rng.standard_normal((n_rows, 1)), vague_draws(rng)
    assert share_at_their_best(points, draws, relabelling(points, draws, pivot)) >= least
