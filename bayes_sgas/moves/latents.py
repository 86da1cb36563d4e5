"""Integrate a chain's shapes and weights out, and draw them again.

In between, the moves work on the labels and latent scales, for a target whose gaps are filled.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bayes_sgas.conjugate.wishart import (
    Wishart,
    add_scatter,
    around,
    diffuse,
    draw_scales,
    posterior_root,
    update_factor,
)
from bayes_sgas.gibbs.allocation import count_labels, rows_labelled
from bayes_sgas.gibbs.sweep import draw_log_weights
from bayes_sgas.model.state import Allocation, ComponentParameters, Hyperparameters
from bayes_sgas.model.target import Target
from em_sgas.compiling.jit import kernel
from em_sgas.mixture.gaps import Labels
from em_sgas.mixture.noise import add_noise
from em_sgas.mixture.parameters import TIED
from em_sgas.numerics.arithmetic import Vector
from em_sgas.numerics.linalg import Matrix, Stack, add_multiple, set_multiple


class Latents(NamedTuple):
    """Tied shapes have one set of scales, the first."""

    labels: Labels  # (n,)
    precisions: Vector  # (n,): 1 / P
    scales: Matrix  # (K, d): see `wishart`


@kernel
def draw_latents(
    target: Target,
    components: ComponentParameters,
    hyper: Hyperparameters | None,
    allocation: Allocation,
    rng: np.random.Generator,
) -> Latents:
    """Return an allocation's own arrays, with the prior's scales drawn given the shapes."""
    count, dim = components.locations.shape
    latents = Latents(allocation.labels, allocation.precisions, np.empty((count, dim)))
    for j in range(count):
        if hyper is None:
            scales = draw_scales(target.form.shapes, components.chols[j], target.priors, rng)
        else:
            scales = np.full(dim, hyper.sizes[j])
        for k in range(dim):
            latents.scales[j, k] = scales[k]
    return latents


@kernel
def restore(
    target: Target,
    latents: Latents,
    components: ComponentParameters,
    hyper: Hyperparameters | None,
    rng: np.random.Generator,
) -> None:
    """Draw the weights and the shapes afresh, given the latent variables."""
    count, shapes, is_fresh = len(components.alphas), target.form.shapes, True
    draw_log_weights(
        count_labels(latents.labels, count), components.log_weights, target.priors, rng, is_fresh
    )
    every = np.full(count, True)
    scatters, counts = scatters_of(target, latents, components.locations, every)
    wishart = prior_of(target, hyper)
    for j in range(count):
        if hyper is not None:
            hyper.sizes[j] = latents.scales[j, 0]
        if shapes != TIED:
            root = posterior_root(wishart, latents.scales[j], scatters[j])
            update_factor(wishart, root, counts[j], components.chols[j], is_fresh, rng)
        elif j:
            set_multiple(components.chols[j], 1.0, components.chols[0])
        else:
            root = posterior_root(wishart, latents.scales[0], pooled(scatters))
            update_factor(wishart, root, counts.sum(), components.chols[0], is_fresh, rng)


@kernel
def prior_of(target: Target, hyper: Hyperparameters | None) -> Wishart:
    """Return the shapes' prior."""
    if hyper is None:
        return diffuse(target.form.shapes, target.priors)
    return around(hyper.root, hyper.strengths[0] + len(hyper.root) - 1, target.priors.shape_floor)


@kernel
def scatters_of(
    target: Target, latents: Latents, locations: Matrix, is_wanted: NDArray[np.bool_]
) -> tuple[Stack, Vector]:
    """Return each wanted component's weighted scatter about its location, and its rows' count."""
    count, dim = locations.shape
    scatters, counts = np.zeros((count, dim, dim)), np.zeros(count)
    for j in range(count):
        if is_wanted[j]:
            members, precisions = rows_labelled(
                target.points, latents.precisions, latents.labels, j
            )
            add_scatter(scatters[j], members, precisions, locations[j])
            add_noise(scatters[j], precisions, target.noise)
            counts[j] = len(members)
    return scatters, counts


@kernel
def pooled(scatters: Stack) -> Matrix:
    """Return the sum of the scatters."""
    result = np.zeros(scatters[0].shape)
    for j in range(len(scatters)):
        add_multiple(result, 1.0, scatters[j])
    return result
