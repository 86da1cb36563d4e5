"""Hamiltonian steps in the slow subspace: the few directions in which the sweep crawls.

Where clusters overlap, labels and parameters hold each other back.

Target
    The posterior density p of all parameters, in `WhitenedCoordinates` x, with the labels, the
    latent scales and any missing cells integrated out.
Proposal
    The rows of a matrix D span the subspace. They are learnt from tuning draws, and are fixed for
    the kept ones. A momentum m ~ N(0, I) takes leapfrog steps of a jittered size along
    dx/dt = D'm, dm/dt = D grad log p(x).
Acceptance ratio
    exp(H(x, m) - H(x*, m*)), with H = m'm / 2 - log p(x). The components are first put in a
    reference order. If x* is in another order the ratio is 0, as no such steps would lead back.
    It is 0 too if the restriction refuses the allocation that is then drawn at x*.
Source
    Hamiltonian Monte Carlo (Duane and others, 1987; Neal, 2011), on an affine subspace.
"""

import math

import numpy as np
from numpy.typing import NDArray

from bayes_sgas.gibbs.allocation import reallocate
from bayes_sgas.gibbs.chain import Chain
from bayes_sgas.model.restriction import ALLOWED
from bayes_sgas.model.state import ComponentParameters, Hyperparameters
from bayes_sgas.moves.slow_subspace import Relabelling, slow_directions
from bayes_sgas.reparameterisation.coordinates import WhitenedCoordinates
from em_sgas.numerics.linalg import Matrix

_LEAPFROG_STEPS = 4
_ACCEPTANCE, _ADAPTATION = 0.7, 0.15


class SlowSubspaceHMC:
    """A move for ``chain``, learnt from ``states`` whose components are all in one order."""

    def __init__(self, chain: Chain, states: Matrix) -> None:
        self._chain, self.step_size, middle = chain, 0.5, states.mean(axis=0)
        middle = middle.clip(states.min(axis=0), states.max(axis=0))  # keeps fixed values exact
        self._coordinates = WhitenedCoordinates(chain.target, *chain.unpack(middle))
        self._order = Relabelling(chain, middle).orders
        positions = np.array([self._coordinates.position(*chain.unpack(state)) for state in states])
        self._directions = slow_directions(positions)

    def step(self, is_tuning: bool) -> None:
        """Move the chain, or leave it where it is."""
        components, hyper, rng = self._chain.components, self._chain.hyper, self._chain.rng
        if self._coordinates.target is not self._chain.target:
            self._coordinates.observe(self._chain.target)
        order = self._order(components)
        position = self._coordinates.position(*_take(components, hyper, order))
        momentum = rng.standard_normal(len(self._directions))
        size = self.step_size * math.exp(rng.uniform(-0.7, 0.4))
        value, gradient = self._coordinates.log_density(position)
        log_ratio = momentum @ momentum / 2 - value
        with np.errstate(all="ignore"):  # a path that diverges is refused
            for _ in range(_LEAPFROG_STEPS):
                momentum += size / 2 * (self._directions @ gradient)
                position += size * (momentum @ self._directions)
                value, gradient = self._coordinates.log_density(position)
                momentum += size / 2 * (self._directions @ gradient)
            log_ratio += value - momentum @ momentum / 2
        chance = math.exp(min(float(log_ratio), 0)) if math.isfinite(log_ratio) else 0.0
        if is_tuning:
            self.step_size *= math.exp(_ADAPTATION * (chance - _ACCEPTANCE))
        if rng.random() < chance:
            moved = self._coordinates.mixture(position)
            if np.array_equal(self._order(moved[0]), np.arange(len(order))):
                chain, before = self._chain, self._chain.state.copy()
                _write(components, hyper, order, *moved)
                if (
                    reallocate(chain.target, chain.gaps, components, chain.allocation, rng)
                    != ALLOWED
                ):
                    chain.state[:] = before


def _take(
    components: ComponentParameters, hyper: Hyperparameters | None, order: NDArray
) -> tuple[ComponentParameters, Hyperparameters | None]:
    ordered = ComponentParameters(*(values[order] for values in components))
    return ordered, hyper and hyper._replace(sizes=hyper.sizes[order])


def _write(
    components: ComponentParameters,
    hyper: Hyperparameters | None,
    places: NDArray,
    new: ComponentParameters,
    new_hyper: Hyperparameters | None,
) -> None:
    for out, values in zip(components, new, strict=True):
        out[places] = values
    if hyper and new_hyper:
        hyper.root[:], hyper.sizes[places], hyper.strengths[:] = new_hyper
