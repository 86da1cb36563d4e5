"""The posterior of the number of clusters in a few rows, by brute force and by the sampler."""

import itertools
import warnings

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import special

from bayes_sgas import BayesianStableMixture
from bayes_sgas.compat import az
from comparisons.studies.prior_draws import Case, draw_state
from em_sgas.mixture.estep import joint_log_densities
from em_sgas.mixture.parameters import Parameters

# Not rounded, or the restriction would bind, which the enumeration leaves out.
ROWS = (
    np.array([[-1.5, -0.4], [-0.6, -1.3], [0.8, 0.3], [1.3, 1.9]])
    + np.sqrt(np.arange(2, 10)).reshape(4, 2) / 100
)

_BATCHES = 20


def enumerated_counts(
    points: NDArray[np.float64], case: Case, prior_draws: int, rng: np.random.Generator
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Return each count's probability and its standard error, with no Markov chain.

    Every labelling is enumerated. The weights are integrated out exactly, and the other parameters
    by averaging the labelling's likelihood over draws from the prior.
    """
    priors, count = case.hyperparameters(points.shape[1]), case.components
    labellings = np.array(list(itertools.product(range(count), repeat=len(points))))
    sizes = (labellings[:, :, None] == np.arange(count)).sum(axis=1)
    log_priors = special.gammaln(sizes + priors.weight_concentration).sum(axis=1)
    masses = np.zeros((_BATCHES, count))
    for draw in range(prior_draws):
        components, _ = draw_state(priors, case.constraints, rng)
        densities = joint_log_densities(points, Parameters(np.ones(count), *components[1:]))
        joint = np.exp(log_priors + densities[labellings, np.arange(len(points))].sum(axis=1))
        masses[draw % _BATCHES] += np.bincount((sizes > 0).sum(axis=1) - 1, joint, count)
    shares = masses.sum(axis=0) / masses.sum()
    residuals = (masses - shares * masses.sum(axis=1, keepdims=True)) / masses.sum(axis=1).mean()
    return shares, residuals.std(axis=0, ddof=1) / np.sqrt(_BATCHES)


def sampled_counts(
    points: NDArray[np.float64], case: Case, draws: int, rng: np.random.Generator
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Return the same from one chain of the estimator."""
    model = BayesianStableMixture(
        "auto",
        draws=draws,
        tune=400,
        chains=1,
        priors=case.priors,
        max_components=case.components,
        random_state=rng,
        covariance_type=case.covariance_type,
        alpha=case.alpha,
    )
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        counts = model.fit(points).idata_.posterior["n_clusters"].to_numpy()
    hits = [(counts == count + 1).astype(float) for count in range(case.components)]
    return np.mean(hits, axis=(1, 2)), np.array(
        [float(np.ravel(az.mcse(each))[0]) for each in hits]
    )


def side_by_side(
    enumerated: tuple[NDArray, NDArray], sampled: tuple[NDArray, NDArray]
) -> pd.DataFrame:
    """Return both answers, and their difference in standard errors."""
    scores = (sampled[0] - enumerated[0]) / np.hypot(sampled[1], enumerated[1])
    columns = {"enumerated": enumerated[0], "sampled": sampled[0], "z": scores}
    return pd.DataFrame({"clusters": np.arange(len(scores)) + 1} | columns)
