"""Undo label switching, by Stephens' (2000) Kullback-Leibler algorithm."""

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import linear_sum_assignment

from bayes_sgas.model.target import Target
from bayes_sgas.posterior.pointwise import responsibilities
from em_sgas.density.table import density_table
from em_sgas.mixture.estep import joint_log_densities
from em_sgas.mixture.gaps import UNKNOWN, gaps_of
from em_sgas.mixture.parameters import Parameters

_MOST_ROWS, _ROWS_PER_COMPONENT = 600, 30
_MOST_ROUNDS = 50


def sorted_relabelling(
    target: Target, draws: Parameters, log_likelihoods: NDArray, occupied: NDArray[np.bool_]
) -> NDArray[np.int64]:
    """Return `relabelling`'s permutations, from the likeliest draw with the commonest count.

    Known groups come first, then clusters by their first coordinate, as in the EM estimators, and
    last the components that are seldom ``occupied``.
    """
    n_clusters = occupied.sum(axis=1)
    commonest, (named, kinds) = np.bincount(n_clusters).argmax(), fixed_components(target)
    pivot = int(np.argmax(np.where(n_clusters == commonest, log_likelihoods, -np.inf)))
    permutations = relabelling(target.points, draws, pivot, named, kinds)
    usage = permute(occupied, permutations)[n_clusters == commonest].mean(axis=0)
    is_spare = np.argsort(np.argsort(-usage, kind="stable")) >= commonest
    places = np.median(permute(draws.locations[:, :, 0], permutations), axis=0)
    places[:named] = -np.inf
    order = np.empty(len(places), np.intp)
    order[np.argsort(kinds, kind="stable")] = np.lexsort((places, is_spare, kinds))
    return permutations[:, order]


def relabelling(
    points: NDArray[np.float64],
    draws: Parameters,
    pivot: int,
    fixed: int = 0,
    kinds: NDArray | None = None,
) -> NDArray[np.int64]:
    """Return permutations (draws, K): new component j is old component ``result[draw, j]``.

    Each draw is permuted so that its classification probabilities come closest to their mean over
    the draws, starting from the ``pivot`` draw. The first ``fixed`` components, the known groups,
    stay, and others trade places only with their own ``kinds``.
    """
    total, count = draws.weights.shape
    permutations = np.tile(np.arange(count), (total, 1))
    if count - fixed <= 1:
        return permutations
    rows, weights = _stratified(joint_log_densities(points, draws.take(pivot)).argmax(axis=0))
    table, sample = density_table(points.shape[1]), points[rows]
    probabilities = responsibilities(table, sample, draws, gaps_of(sample))[:, fixed:]
    count, free = count - fixed, permutations[:, fixed:]

    mean, barriers = probabilities[pivot], np.zeros((count, count), np.float32)
    if kinds is not None:
        barriers[kinds[fixed:, None] != kinds[fixed:]] = np.inf
    for round_number in range(_MOST_ROUNDS):
        logs = np.log(mean + np.float32(1e-3 if round_number == 0 else 1e-9))
        agreement = probabilities @ (weights * logs).T - barriers
        updated = agreement.argmax(axis=1)
        # Where each component's favourite is its own, that is already the best assignment.
        for draw in np.flatnonzero((np.sort(updated) != np.arange(count)).any(axis=1)):
            updated[draw] = linear_sum_assignment(-agreement[draw].T)[1]
        if round_number and np.array_equal(fixed + updated, free):
            break
        free[:] = fixed + updated
        mean = np.array([probabilities[np.arange(total), old].mean(axis=0) for old in updated.T])
    return permutations


def _stratified(labels: NDArray[np.intp]) -> tuple[NDArray[np.intp], NDArray[np.float32]]:
    """Return rows that stand for the table, and for how many each stands.

    Thinning bounds the memory, and spares small clusters. Where clusters are vague, the relabelling
    follows the choice of rows, so a short table keeps them all.
    """
    stride, rows, weights = 1 + (len(labels) - 1) // _MOST_ROWS, [], []
    for label in np.unique(labels):
        group = np.flatnonzero(labels == label)
        rows.append(group[:: min(stride, 1 + len(group) // _ROWS_PER_COMPONENT)])
        weights.append(np.full(len(rows[-1]), len(group) / len(rows[-1]), np.float32))
    return np.concatenate(rows), np.concatenate(weights)


def fixed_components(target: Target) -> tuple[int, NDArray[np.float64]]:
    """Return `relabelling`'s ``fixed`` and ``kinds``. Unlike fixed alphas are unlike models."""
    return int(target.known.max(initial=UNKNOWN)) + 1, np.nan_to_num(target.fixed_alphas)


def permute(values: NDArray, permutations: NDArray[np.int64]) -> NDArray:
    """Apply permutations (draws, K) to an array (draws, K, ...)."""
    return values[np.arange(len(values))[:, None], permutations]
