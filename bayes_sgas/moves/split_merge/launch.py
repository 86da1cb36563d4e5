"""Propose labels from a launch state (Jain and Neal, 2004): a clustering from a random start.

Robust EM steps stand in for their restricted Gibbs scans.
"""

import math

import numpy as np
from numpy.typing import NDArray

from bayes_sgas.conjugate.wishart import Wishart, posterior_root
from bayes_sgas.model.target import Target
from bayes_sgas.moves.split_merge.label_proposal import LabelProposal, to_probabilities
from bayes_sgas.moves.split_merge.quick_fit import (
    first_precisions,
    improve_scales,
    moments,
    quick_fit,
    weighted_mean,
)
from em_sgas.compiling.jit import kernel
from em_sgas.density.curve import Curve
from em_sgas.density.points import squared_distances
from em_sgas.mixture.parameters import AUTO
from em_sgas.numerics.arithmetic import Vector, total
from em_sgas.numerics.linalg import Matrix, cholesky

_STEPS, _KEPT_STEPS, _MEANS_STEPS = 10, 6, 3
# Uneven splits: the rows that leave on average, and how much outliers are preferred.
_UNEVEN_SPLITS = np.array([[1, 0], [1, 1], [4, 0.1]])


@kernel
def launch(
    rows: Matrix,
    count: int,
    prior: Wishart,
    curve: Curve,
    target: Target,
    rng: np.random.Generator,
) -> LabelProposal:
    """Cluster the rows, with ``prior`` on the shapes. Each of the last steps gives a part."""
    size, dim = rows.shape
    parts = _KEPT_STEPS + len(_UNEVEN_SPLITS) * (count == 2)
    probabilities, scales = np.empty((parts, count, size)), np.zeros((count, dim))
    precisions = [first_precisions(rows, target.priors) for _ in range(count)]
    shares, log_weights = (
        _first_shares(rows, count, precisions[0], prior, target, rng),
        np.empty(count),
    )
    for step in range(_STEPS):
        lines = probabilities[step % _KEPT_STEPS]
        for j in range(count):
            log_weights[j] = math.log(total(shares[j]) + 0.1)
            _, values = quick_fit(rows, shares[j], precisions[j], scales[j], prior, curve, target)
            for i in range(size):
                lines[j, i] = values[i]
        to_probabilities(lines, log_weights)
        shares = lines
    if count == 2:
        _write_uneven_splits(rows, prior, curve, target, probabilities[_KEPT_STEPS:])
    return LabelProposal(probabilities, np.zeros(parts))


@kernel
def _write_uneven_splits(
    rows: Matrix,
    prior: Wishart,
    curve: Curve,
    target: Target,
    probabilities: NDArray[np.float64],
) -> None:
    """Let a few rows split off. No clustering proposes that, so no such few could merge back."""
    size, dim = rows.shape
    shares, precisions, scales = (
        np.full(size, 1.0),
        first_precisions(rows, target.priors),
        np.zeros(dim),
    )
    for _ in range(_MEANS_STEPS):
        values = quick_fit(rows, shares, precisions, scales, prior, curve, target)[1]
    for part in range(len(probabilities)):
        log_weights, whole = np.zeros(2), -math.inf
        for i in range(size):
            probabilities[part, 0, i], probabilities[part, 1, i] = (
                0.0,
                -_UNEVEN_SPLITS[part, 1] * values[i],
            )
            whole = np.logaddexp(whole, probabilities[part, 1, i])
        log_weights[1] = math.log(_UNEVEN_SPLITS[part, 0]) - whole
        to_probabilities(probabilities[part], log_weights)


@kernel
def _first_shares(
    rows: Matrix,
    count: int,
    weights: Vector,
    prior: Wishart,
    target: Target,
    rng: np.random.Generator,
) -> Matrix:
    """Part the rows around random ones. No one metric or balance finds every kind of cluster."""
    size, dim = rows.shape
    metric = np.zeros((dim, dim))
    if rng.random() < 0.5:
        for k in range(dim):
            metric[k, k] = target.priors.shape_scale[k]
    elif prior.shapes == AUTO:
        metric = cholesky(prior.base)
    else:
        scales, scatter = np.zeros(dim), moments(rows, weights, target.noise)[2]
        improve_scales(prior, scales, scatter, float(size), target.priors)
        metric = posterior_root(prior, scales, scatter)
    is_balanced = rng.random() < 0.5
    centres = [rows[int(size * rng.random())].copy() for _ in range(count)]
    reaches = [
        1.0 if is_balanced else math.exp(rng.standard_normal() / math.sqrt(dim / 4))
        for _ in range(count)
    ]
    shares, member_weights = np.zeros((count, size)), np.empty(size)
    for step in range(_MEANS_STEPS if is_balanced else 1):
        for j in range(count if step else 0):
            for i in range(size):
                member_weights[i] = (shares[j, i] + 1e-9) * weights[i]
            centres[j] = weighted_mean(rows, member_weights)
        distances = [squared_distances(rows, centre, metric) for centre in centres]
        for i in range(size):
            nearest = 0
            for j in range(count):
                shares[j, i] = 0.0
                if distances[j][i] / reaches[j] < distances[nearest][i] / reaches[nearest]:
                    nearest = j
            shares[nearest, i] = 1.0
    return shares
