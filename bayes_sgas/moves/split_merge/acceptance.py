"""The importance weight w of a state, from which `move` builds its acceptance ratio.

w is the target's density over the density with which the other state would propose this one's
parameters, given its labels. So one function serves both directions: with ``draws`` it first draws
those parameters, and without it weighs those that are there.
"""

import math

import numpy as np
from numpy.typing import NDArray

from bayes_sgas.conjugate.wishart import (
    Wishart,
    around,
    diffuse,
    log_evidence,
    posterior_root,
    update_factor,
)
from bayes_sgas.gibbs.allocation import put_labelled, rows_labelled
from bayes_sgas.model.hierarchy_prior import log_common_prior
from bayes_sgas.model.restriction import is_narrow
from bayes_sgas.model.state import Hyperparameters
from bayes_sgas.model.target import Target
from bayes_sgas.moves.latents import pooled, prior_of
from bayes_sgas.moves.split_merge.common_shape import carry_common_shape
from bayes_sgas.moves.split_merge.component_proposal import (
    draw_empty_component,
    log_weight_of_location,
    log_weight_of_scales,
    log_weight_of_tails,
)
from bayes_sgas.moves.split_merge.state import Pool, State, Variant, record_scatter
from em_sgas.compiling.jit import kernel
from em_sgas.mixture.parameters import TIED
from em_sgas.numerics.linalg import (
    set_multiple,
)


@kernel
def log_importance_weight(
    target: Target,
    pool: Pool,
    state: State,
    other: State,
    hyper: Hyperparameters | None,
    variant: Variant,
    draws: bool,
    rng: np.random.Generator,
) -> float:
    """Return log w, less what cancels between the two states. NaN rules the move out."""
    priors, shapes, dim = target.priors, target.form.shapes, pool.rows.shape[1]
    prior, result = proposal_prior(target, other, hyper), 0.0
    masses, least = np.empty(state.used), target.restriction.variances
    all_stays = np.empty(len(pool.rows))
    for i, label in enumerate(state.labels):
        all_stays[i] = variant.keeps_tails and label == other.labels[i]
    # The labels' prior, then each component's alpha and its rows' latent scales.
    for place, j in enumerate(pool.slots):
        rows, precisions = rows_labelled(pool.rows, state.precisions, state.labels, place)
        result += math.lgamma(len(rows) + priors.weight_concentration)
        if len(rows):
            alpha, stays = (
                state.alphas[j : j + 1],
                rows_labelled(pool.rows, all_stays, state.labels, place)[1],
            )
            result += log_weight_of_tails(target, rows, prior, alpha, precisions, stays, draws, rng)
            put_labelled(state.precisions, state.labels, place, precisions)
        mass, mean = record_scatter(state, j, rows, precisions, target.noise)
        if is_narrow(pool.rows, state.labels, state.precisions, place, target.noise, least):
            return math.nan
        if len(rows):
            masses[place] = mass
            for k in range(dim if draws else 0):
                state.locations[j, k] = mean[k]
        elif draws:
            draw_empty_component(target, state.alphas[j : j + 1], state.locations[j], rng)
    if not math.isfinite(result):
        return math.nan

    # The shapes' prior and evidence, then each location.
    if hyper is not None:
        if draws and variant.carries_common:
            carry_common_shape(other, state, hyper.strengths, priors)
        result += log_common_prior(state.root, hyper.strengths[1], priors.shape_scale)
    wishart, chol = _shape_prior(target, state, hyper), np.zeros((dim, dim))
    for place, j in enumerate(pool.slots):
        scales, scatter, count = state.scales[j], state.scatters[j], state.counts[j]
        if shapes == TIED:
            scales, scatter, count = state.scales[0], pooled(state.scatters), state.counts.sum()
        else:
            result += log_weight_of_scales(wishart, scatter, count, scales, priors, draws, rng)
        is_own = shapes != TIED or not place
        if is_own:
            result += log_evidence(wishart, scales, scatter, count)
        if place < state.used:
            if draws and is_own:
                update_factor(
                    wishart, posterior_root(wishart, scales, scatter), count, chol, draws, rng
                )
            for k in range(dim if draws else 0):
                noise = rng.standard_normal() / math.sqrt(masses[place])
                for i in range(k, dim):
                    state.locations[j, i] += chol[i, k] * noise
            result += log_weight_of_location(state.locations[j], masses[place], priors)
    for j in range(len(state.counts) if hyper is not None else 0):
        if not _is_among(j, pool.slots):
            result += log_evidence(wishart, state.scales[j], state.scatters[j], state.counts[j])
    return result


@kernel
def proposal_prior(target: Target, state: State, hyper: Hyperparameters | None) -> Wishart:
    """Return the prior on a shape with which quick fits propose a way out of this state."""
    wishart = _shape_prior(target, state, hyper)
    if target.form.shapes != TIED:
        return wishart
    degrees = wishart.degrees + state.counts.sum()
    root = posterior_root(wishart, state.scales[0], pooled(state.scatters))
    set_multiple(root, 1 / math.sqrt(degrees), root)
    return around(root, degrees, wishart.floor)


@kernel
def _shape_prior(target: Target, state: State, hyper: Hyperparameters | None) -> Wishart:
    if hyper is None:
        return diffuse(target.form.shapes, target.priors)
    return prior_of(target, Hyperparameters(state.root, hyper.sizes, hyper.strengths))


@kernel
def _is_among(component: int, slots: NDArray[np.int64]) -> bool:
    is_among = False
    for j in slots:
        is_among |= j == component
    return is_among
