"""Summaries of the posterior over partitions, after Wade and Ghahramani (2018).

They depend only on which rows go together, so they need no relabelling.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from bayes_sgas.estimator import BayesianStableMixture, fitted_posterior
from bayes_sgas.posterior.label_draws import label_draws
from bayes_sgas.posterior.variation import distances_from, least_expected
from em_sgas.compiling.signals import watching
from em_sgas.density.draws import RandomState, as_generator
from em_sgas.mixture.summary import check_level

__all__ = ["CredibleBall", "co_clustering", "credible_ball"]

_MOST_ROWS = 5000  # their matrix takes 200 MB
_MOST_DRAWS, _FEWEST_DRAWS, _MOST_LABELS = 4000, 100, 20_000_000


class CredibleBall(NamedTuple):
    """Distances are variations of information, in bits.

    Attributes
    ----------
    partitions : DataFrame with a row for each fitted row
        ``estimate`` has the least expected distance from the posterior's partitions. The others
        are the ball's bounds: its ``farthest`` draw, and the farthest of those that have the
        ``fewest`` clusters and the ``most``. Each numbers its clusters from 0, the largest first.
    expected_distance : float
    radius : float
        The posterior's partitions lie so near to the estimate with probability ``level``.
    level : float

    Examples
    --------
    >>> from bayes_sgas import BayesianStableMixture
    >>> from bayes_sgas.partitions import credible_ball
    >>> from comparisons.simulate import example_1
    >>> X, _ = example_1(separation=3).sample(100, random_state=0)
    >>> ball = credible_ball(BayesianStableMixture(3, random_state=0).fit(X))
    >>> sorted(ball.partitions)
    ['estimate', 'farthest', 'fewest', 'most']
    """

    partitions: pd.DataFrame
    expected_distance: float
    radius: float
    level: float


def co_clustering(
    model: BayesianStableMixture, rows: ArrayLike | None = None, random_state: RandomState = None
) -> pd.DataFrame:
    """Return the posterior probability that two fitted rows are in one cluster.

    Parameters
    ----------
    model : a fitted BayesianStableMixture, or a pipeline that ends in one
    rows : array_like of int, optional
        Places in the fitted table, at most 5,000; by default, all that have a value.
    random_state : int, Generator or None
        By default, the model's seed.

    Examples
    --------
    >>> from bayes_sgas import BayesianStableMixture
    >>> from bayes_sgas.partitions import co_clustering
    >>> from comparisons.simulate import example_1
    >>> X, _ = example_1(separation=3).sample(100, random_state=0)
    >>> model = BayesianStableMixture(3, random_state=0).fit(X)
    >>> co_clustering(model, rows=range(10)).shape
    (10, 10)
    """
    model = fitted_posterior(model)
    fitted = _fitted_rows(model)
    chosen = fitted if rows is None else pd.Index(np.ravel(rows), name="row")
    if len(chosen) > _MOST_ROWS:
        raise ValueError(
            f"A matrix for {len(chosen):,} rows is too large. Pass at most {_MOST_ROWS:,} as rows."
        )
    if np.any((places := fitted.get_indexer(chosen)) < 0):
        raise ValueError(f"Row {chosen[places.argmin()]} is not among those that were fitted.")
    draws, together = _draws(model, places, random_state), np.zeros((len(chosen),) * 2)
    for label in np.unique(draws):
        is_member = (draws == label).astype(np.float32)
        together += is_member @ is_member.T
    together /= draws.shape[1]
    return pd.DataFrame(together, chosen, chosen, copy=False)


def credible_ball(
    model: BayesianStableMixture, level: float = 0.95, random_state: RandomState = None
) -> CredibleBall:
    """Return the partition of least expected variation of information, and the ball around it.

    The search is greedy, from several starts. It uses up to 4,000 draws, and fewer past 5,000 rows.

    Parameters
    ----------
    model : a fitted BayesianStableMixture, or a pipeline that ends in one
    level : float, default 0.95
        The probability that the ball holds.
    random_state : int, Generator or None
        By default, the model's seed.

    Examples
    --------
    >>> from bayes_sgas import BayesianStableMixture
    >>> from bayes_sgas.partitions import credible_ball
    >>> from comparisons.simulate import example_1
    >>> X, _ = example_1(separation=3).sample(100, random_state=0)
    >>> model = BayesianStableMixture(3, random_state=0).fit(X)
    >>> credible_ball(model).partitions.estimate.nunique()
    3
    """
    model = fitted_posterior(model)
    level, fitted = check_level(level), _fitted_rows(model)
    draws = _draws(model, np.arange(len(fitted)), random_state)
    estimate = least_expected(draws)
    distances = distances_from(estimate, draws)
    radius = float(np.quantile(distances, level, method="inverted_cdf"))
    inside = np.flatnonzero(distances <= radius + 1e-12)
    inside = inside[np.argsort(-distances[inside], kind="stable")]
    counts = [len(np.unique(draws[:, draw])) for draw in inside]
    bounds = {"farthest": 0, "fewest": counts.index(min(counts)), "most": counts.index(max(counts))}
    partitions = {"estimate": estimate} | {name: draws[:, inside[k]] for name, k in bounds.items()}
    table = pd.DataFrame({name: _by_size(labels) for name, labels in partitions.items()}, fitted)
    return CredibleBall(table, float(distances.mean()), radius, level)


def _fitted_rows(model: BayesianStableMixture) -> pd.Index:
    return pd.Index(model.idata_.observed_data["row"].to_numpy(), name="row")


def _draws(
    model: BayesianStableMixture, places: NDArray[np.intp], random_state: RandomState
) -> NDArray[np.int16]:
    """Return the labels of some rows, of shape (rows, draws)."""
    rng = as_generator(model.random_state if random_state is None else random_state)
    most = np.clip(
        _MOST_LABELS // model.idata_.observed_data.sizes["row"], _FEWEST_DRAWS, _MOST_DRAWS
    )
    with watching():
        drawn = [labels[places].astype(np.int16) for labels in label_draws(model.idata_, most, rng)]
    return np.stack(drawn, axis=1)


def _by_size(labels: NDArray) -> NDArray[np.intp]:
    return np.argsort(np.argsort(-np.bincount(labels), kind="stable"))[labels]
