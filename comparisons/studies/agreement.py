"""Do two fits of one posterior give each row the same probabilities, within Monte Carlo error?"""

import itertools
import json

import numpy as np
import pandas as pd
from scipy import stats
from scipy.optimize import linear_sum_assignment

from bayes_sgas import BayesianStableMixture
from bayes_sgas.posterior.assembly import observations, pooled_draws
from bayes_sgas.posterior.pointwise import posterior_averages
from em_sgas.density.table import density_table
from em_sgas.mixture.gaps import gaps_of

_MOST_ROWS, _BATCHES = 600, 40
_LEVEL = 0.01  # for each pair, over all its probabilities
_RESOLVED = 0.01  # batch means cannot give the error of a probability that only a few draws make


def row_probabilities(model: BayesianStableMixture) -> str:
    """Return some rows' probabilities and their standard errors by batch means, as JSON."""
    points, draws = observations(model.idata_)[0], pooled_draws(model.idata_)
    rows = np.array(points[:: 1 + (len(points) - 1) // _MOST_ROWS])
    means = [
        posterior_averages(density_table(rows.shape[1]), rows, draws.take(batch), gaps_of(rows))[0]
        for batch in np.array_split(np.arange(len(draws.weights)), _BATCHES)
    ]
    return json.dumps(np.round([np.mean(means, axis=0), stats.sem(means)], 4).tolist())


def compare(first: str, second: str) -> tuple[float, bool]:
    """Return the largest gap between two fits' probabilities, and if any is beyond its error."""
    (one, one_error), (other, other_error) = (
        np.array(json.loads(first)),
        np.array(json.loads(second)),
    )
    order = linear_sum_assignment(abs(one[:, None] - other).sum(axis=2))[1]
    gaps, errors = abs(one - other[order]), np.hypot(one_error, other_error[order])
    most = np.maximum(stats.t.isf(_LEVEL / 2 / gaps.size, _BATCHES - 1) * errors, _RESOLVED)
    return float(gaps.max()), bool((gaps > most).any())


def disagreements(fits: pd.DataFrame) -> pd.DataFrame:
    """Compare every two fits that have one ``table`` and one form of ``shapes``."""
    pairs = [
        (*posterior, f"{a.fit} and {b.fit}", *compare(a.probabilities, b.probabilities))
        for posterior, rows in fits.groupby(["table", "shapes"])
        for a, b in itertools.combinations(rows.itertuples(), 2)
    ]
    return pd.DataFrame(pairs, columns=["table", "shapes", "fits", "gap", "differs"])
