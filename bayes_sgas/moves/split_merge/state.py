"""The current and the proposed state of a split-merge move, and the rows that they deal out."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bayes_sgas.gibbs.allocation import rows_labelled
from bayes_sgas.model.state import ComponentParameters, Hyperparameters
from bayes_sgas.model.target import Target
from bayes_sgas.moves.latents import Latents, scatters_of
from bayes_sgas.moves.split_merge.quick_fit import moments
from em_sgas.compiling.jit import kernel
from em_sgas.mixture.gaps import UNKNOWN, Labels
from em_sgas.mixture.parameters import AUTO, TIED
from em_sgas.numerics.arithmetic import Vector
from em_sgas.numerics.linalg import Matrix, Stack, set_multiple


class Pool(NamedTuple):
    """What both states have in common."""

    slots: NDArray[np.int64]  # the components that take part
    members: NDArray[np.int64]  # (n,): the numbers of their rows
    rows: Matrix
    pinned: Labels  # (n,): the place among the slots that a known label demands, or UNKNOWN


class Variant(NamedTuple):
    """What a move does to the rest of the state. It is drawn alike for both directions."""

    keeps_tails: bool  # rows that stay in their cluster keep their P, and the cluster its alpha
    carries_common: bool  # see `common_shape`


class State(NamedTuple):
    """Arrays of K cover every component, and those of n the pooled rows."""

    used: int  # the first of the slots, which hold rows
    labels: Labels  # (n,): places among the slots
    precisions: Vector  # (n,)
    alphas: Vector  # (K,)
    locations: Matrix  # (K, d)
    scales: Matrix  # (K, d)
    root: Matrix  # of the common shape; empty if there is none
    # A slot's scatter is about its rows' mean, which costs one of their count. Other components
    # have one only if the shapes are tied or "auto", as otherwise it cancels from the ratio.
    scatters: Stack
    counts: Vector  # (K,)


@kernel
def current_state(
    target: Target,
    latents: Latents,
    components: ComponentParameters,
    hyper: Hyperparameters | None,
    slots: NDArray[np.int64],
    used: int,
) -> tuple[Pool, State]:
    """Return the pool, and the state that the chain is in."""
    points, known, (_, locations, _, alphas) = target.points, target.known, components
    places, size = np.full(len(alphas), UNKNOWN), 0
    is_linked = np.full(len(alphas), target.form.shapes == TIED or target.form.shapes == AUTO)
    for place, j in enumerate(slots):
        places[j], is_linked[j] = place, False
    work = np.empty((4, len(points)), np.int64)
    members, labels, pinned, is_pooled = work[0], work[1], work[2], work[3]
    for i, label in enumerate(latents.labels):
        is_pooled[i], members[size], labels[size] = places[label] != UNKNOWN, i, places[label]
        pinned[size] = places[label] if len(known) and known[i] != UNKNOWN else UNKNOWN
        size += is_pooled[i]
    rows, precisions = rows_labelled(points, latents.precisions, is_pooled, 1)
    scatters, counts = scatters_of(target, latents, locations, is_linked)
    labels, root = labels[:size], np.empty((0, 0)) if hyper is None else hyper.root
    state = State(
        used, labels, precisions, alphas, locations, latents.scales, root, scatters, counts
    )
    for place, j in enumerate(slots):
        record_scatter(state, j, *rows_labelled(rows, precisions, labels, place), target.noise)
    return Pool(slots, members[:size], rows, pinned[:size]), state


@kernel
def relabelled(state: State, used: int, labels: Labels) -> State:
    """Return a copy with other labels, whose slots are still to be drawn."""
    _, _, precisions, alphas, locations, scales, root, scatters, counts = state
    own = precisions.copy(), alphas.copy(), locations.copy(), scales.copy(), root.copy()
    return State(used, labels, *own, scatters.copy(), counts.copy())


@kernel
def adopt(pool: Pool, state: State, latents: Latents, components: ComponentParameters) -> None:
    """Write an accepted state into the chain."""
    for place, i in enumerate(pool.members):
        latents.labels[i] = pool.slots[state.labels[place]]
        latents.precisions[i] = state.precisions[place]
    for j in pool.slots:
        components.alphas[j] = state.alphas[j]
        for k in range(state.locations.shape[1]):
            components.locations[j, k] = state.locations[j, k]
            latents.scales[j, k] = state.scales[j, k]


@kernel
def record_scatter(
    state: State, j: int, rows: Matrix, precisions: Vector, noise: Vector
) -> tuple[float, Vector]:
    """Record a slot's scatter and count, and return its rows' total weight and mean."""
    mass, mean, scatter = moments(rows, precisions, noise)
    set_multiple(state.scatters[j], 1.0, scatter)
    state.counts[j] = max(len(rows) - 1, 0)
    return mass, mean
