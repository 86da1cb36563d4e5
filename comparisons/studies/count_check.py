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
from em_sgas.compiling.signals import watching
from em_sgas.mixture.estep import joint_log_densities
from em_sgas.mixture.parameters import Parameters

# Not rounded, or the restriction would bind, which the enumeration leaves out.
ROWS = (
    np.array([[-1.5, -0.4], [-0.6, -1.3], [0.8, 0.3], [1.3, 1.9]])
    + np.sqrt(np.arange(2, 10)).reshape(4, 2) / 100
)

_BATCHES = 20


@watching()
def enumerated_labellings(
    points: NDArray[np.float64], case: Case, prior_draws: int, rng: np.random.Generator
) -> tuple[NDArray[np.int64], NDArray[np.float64]]:
    """Return every labelling, and batches (lines) of its unnormalised mass, with no Markov chain.

    The weights are integrated out exactly, and the other parameters by averaging the labelling's
    likelihood over draws from the prior.
    """
    priors, count = case.hyperparameters(points.shape[1]), case.components
    labellings = np.array(list(itertools.product(range(count), repeat=len(points))))
    sizes = (labellings[:, :, None] == np.arange(count)).sum(axis=1)
    log_priors = special.gammaln(sizes + priors.weight_concentration).sum(axis=1)
    masses = np.zeros((_BATCHES, len(labellings)))
    for draw in range(prior_draws):
        components, _ = draw_state(priors, case.constraints, rng)
        densities = joint_log_densities(points, Parameters(np.ones(count), *components[1:]))
        log_likelihoods = densities[labellings, np.arange(len(points))].sum(axis=1)
        masses[draw % _BATCHES] += np.exp(log_priors + log_likelihoods)
    return labellings, masses


def posterior_means(
    masses: NDArray[np.float64], values: NDArray
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Return the mean and standard error of each column of ``values``, a line per labelling."""
    totals, sums = masses.sum(axis=1, keepdims=True), masses @ values
    means = sums.sum(axis=0) / totals.sum()
    residuals = (sums - means * totals) / totals.mean()
    return means, residuals.std(axis=0, ddof=1) / np.sqrt(_BATCHES)


def enumerated_counts(
    points: NDArray[np.float64], case: Case, prior_draws: int, rng: np.random.Generator
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Return each count's probability and its standard error."""
    labellings, masses = enumerated_labellings(points, case, prior_draws, rng)
    counts = np.array([len(set(labels)) for labels in labellings])
    return posterior_means(masses, np.eye(case.components)[counts - 1])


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
        resolution=0,  # as in the enumeration; "auto" shapes would otherwise have one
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
