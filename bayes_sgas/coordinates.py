"""The model's unconstrained coordinates, as PyMC transforms and as plain arrays.

They are measured in the priors' own scales, so a sampler behaves the same in any units.
"""

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np
import pytensor.tensor as pt
from numpy.typing import NDArray
from pymc.logprob.transforms import Transform
from scipy import special

from bayes_sgas.ops import ShapesFromFree, Tensor
from bayes_sgas.priors import Hyperparameters
from bayes_sgas.sweep import Chain

WEIGHTS, LOCATIONS = "weights_simplex__", "locations_standard__"
SHAPES, ALPHAS = "shapes_cholesky__", "alphas_interval__"

Point = dict[str, NDArray[np.float64]]


class Standardised(Transform):
    """A normal variable in prior standard deviations from its prior mean."""

    name = "standard"
    ndim_supp = 0

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return (value - inputs[-2]) / inputs[-1]

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return inputs[-2] + inputs[-1] * value

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return pt.zeros_like(value) + pt.log(inputs[-1])


class ScaledCholesky(Transform):
    """Shape matrices as `op_kernels.chol_from_free` reads them."""

    name = "cholesky"
    ndim_supp = 2

    def __init__(self, dim: int) -> None:
        self.dim = dim

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        chols, (rows, columns) = pt.linalg.cholesky(value), np.tril_indices(self.dim, -1)
        diagonals = pt.diagonal(chols, axis1=-2, axis2=-1)
        ratios = chols[:, rows, columns] / diagonals[:, rows]
        return pt.concatenate([pt.log(diagonals / inputs[-3]), ratios], axis=1)

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        shapes = ShapesFromFree()(value, inputs[-3].ravel())
        return pt.specify_shape(shapes, (None, self.dim, self.dim))

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        log_diagonals = value[:, : self.dim] + pt.log(inputs[-3])
        return self.dim * np.log(2) + (self.dim + 1) * log_diagonals.sum(axis=1)


def to_point(chain: Chain, priors: Hyperparameters) -> Point:
    """Return the values of the model's transformed variables."""
    rows, columns = _below_diagonal(chain.locations.shape[1])
    diagonals = chain.chols.diagonal(0, 1, 2)
    ratios = chain.chols[:, rows, columns] / diagonals[:, rows]
    low, high = priors.alpha_range
    point = {
        LOCATIONS: (chain.locations - priors.location_mean) / priors.location_sd,
        SHAPES: np.concatenate([np.log(diagonals / priors.shape_scale), ratios], axis=1),
        ALPHAS: np.log((chain.alphas - low) / (high - chain.alphas)),
    }
    if len(chain.alphas) > 1:
        point[WEIGHTS] = chain.log_weights[:-1] - chain.log_weights.sum() / len(chain.alphas)
    return point


def from_point(point: Mapping[str, Any], priors: Hyperparameters) -> Chain:
    """Undo `to_point`. The values may have leading axes, such as chain and draw."""
    free, dim = point[SHAPES], len(priors.shape_scale)
    chols = np.zeros((*free.shape[:-1], dim, dim)) + np.eye(dim)
    chols[..., *_below_diagonal(dim)] = free[..., dim:]
    chols *= (priors.shape_scale * np.exp(free[..., :dim]))[..., None]

    log_weights = np.zeros(free.shape[:-1])
    if WEIGHTS in point:
        log_weights[..., :-1], log_weights[..., -1] = point[WEIGHTS], -point[WEIGHTS].sum(axis=-1)
    log_weights -= np.logaddexp.reduce(log_weights, axis=-1, keepdims=True)
    low, high = priors.alpha_range
    alphas = np.minimum(low + (high - low) * special.expit(point[ALPHAS]), np.nextafter(high, 0))
    return Chain(
        log_weights, priors.location_mean + priors.location_sd * point[LOCATIONS], chols, alphas
    )


@functools.cache
def _below_diagonal(dim: int) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    return np.tril_indices(dim, -1)
