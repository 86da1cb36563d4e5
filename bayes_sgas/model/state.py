"""The mixture's parameters, as a sampler holds them."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray


class ComponentParameters(NamedTuple):
    """Those of all K components, which a sweep updates in place. Sparse weights need logarithms."""

    log_weights: NDArray[np.float64]
    locations: NDArray[np.float64]
    chols: NDArray[np.float64]
    alphas: NDArray[np.float64]


class Hyperparameters(NamedTuple):
    """What ``"auto"`` shapes are drawn towards. A sweep updates this in place too."""

    root: NDArray[np.float64]  # (d, d): the lower Cholesky factor of the common shape T
    sizes: NDArray[np.float64]  # (K,): each component's multiple of T
    strengths: NDArray[np.float64]  # (2,): of pooling and of decorrelation


class Allocation(NamedTuple):
    """The latent variables. A chain keeps them, so that it can stay when new ones are refused."""

    labels: NDArray[np.int64]  # (n,)
    precisions: NDArray[np.float64]  # (n,): 1 / P
    points: NDArray[np.float64]  # (n, d): the rows, with draws in any gaps
