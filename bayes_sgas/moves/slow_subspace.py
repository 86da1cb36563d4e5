"""Find in tuning draws whether the sweep is slow, and in which directions."""

import math

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import linear_sum_assignment

from bayes_sgas.gibbs.chain import Chain
from bayes_sgas.model.form import FIXED
from bayes_sgas.model.state import ComponentParameters
from em_sgas.numerics.linalg import Matrix

_DIRECTIONS = 4
_BLOCK = 10  # draws; the means of blocks keep only what is slow
_MOST_LEARNT = 600  # draws
_SLOW = 0.1


def is_slow(states: NDArray[np.float64], sweeps: int = 1) -> bool:
    """Tell whether some parameter is still correlated with itself `_BLOCK` kept draws later.

    ``states`` are aligned, lead with chain and draw, and are one sweep apart where kept draws are
    ``sweeps``. Chains that stay apart count as slow.
    """
    varying = states[..., np.ptp(states, axis=(0, 1)) > 0]
    middles = np.median(varying, axis=(0, 1))
    scores = np.tanh(
        (varying - middles) / (2 * np.median(abs(varying - middles), axis=(0, 1)) + 1e-300)
    )
    scores -= scores.mean(axis=(0, 1))
    lag = min(_BLOCK * sweeps, states.shape[1] // 2)
    products = scores[:, lag:] * scores[:, :-lag]
    noise = np.sqrt(2 * np.log(2 * len(middles)) / products[..., 0].size)  # in the largest of all
    return bool((products.mean(axis=(0, 1)) / scores.var(axis=(0, 1))).max() > _SLOW + noise)


def slow_directions(positions: Matrix) -> Matrix:
    """Return the moves that go with one standard deviation of each of the slowest signals."""
    centred = positions - positions.mean(axis=0)
    quick = np.diff(positions, axis=0).std(axis=0) + 1e-12
    totals = np.cumsum(centred / quick, axis=0)
    means = totals[_BLOCK:] - totals[:-_BLOCK]
    signals = centred / quick @ np.linalg.svd(means, full_matrices=False)[2][:_DIRECTIONS].T
    return np.linalg.qr(signals)[0].T @ centred / math.sqrt(len(centred))


def aligned(chain: Chain, states: Matrix, reference: NDArray[np.float64]) -> Matrix:
    """Return the latest of some states, with their components in the order of the reference's."""
    states = states[-_MOST_LEARNT:].copy()
    mixtures, hypers = chain.unpack(states)
    orders = np.arange(len(states))[:, None], Relabelling(chain, reference).orders(mixtures)
    for values in (*mixtures, *([hypers.sizes] if hypers else [])):
        values[:] = values[orders]
    return states


class Relabelling:
    """Matches a mixture's components with those of a reference state, by their divergences."""

    def __init__(self, chain: Chain, state: NDArray[np.float64]) -> None:
        components = chain.unpack(state.copy())[0]
        self._locations, self._whiteners = components.locations, np.linalg.inv(components.chols)
        self._precisions = (self._whiteners.mT @ self._whiteners).reshape(
            len(components.alphas), -1
        )
        is_fixed = chain.target.form.alphas == FIXED
        self._can_differ = not len(chain.target.known) and not (
            is_fixed and np.ptp(components.alphas)
        )

    def orders(self, components: ComponentParameters) -> NDArray[np.intp]:
        """Return the order of one mixture, or of several along a leading axis."""
        count = len(self._locations)
        if not self._can_differ:
            return np.broadcast_to(np.arange(count), components.alphas.shape)
        offsets = (
            components.locations[..., None, :, :] - self._locations[:, None]
        ) @ self._whiteners.mT
        shapes = (components.chols @ components.chols.mT).reshape(*components.alphas.shape, -1)
        costs = (offsets**2).sum(axis=-1) + self._precisions @ shapes.mT
        orders = [linear_sum_assignment(cost)[1] for cost in costs.reshape(-1, count, count)]
        return np.reshape(orders, components.alphas.shape)
