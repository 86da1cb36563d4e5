"""What kernels need to know of the constraints, and of the data beyond their rows."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from em_sgas.mixture.data import Data
from em_sgas.mixture.parameters import FORMS, Constraints

_SHARE_OF_STEP = 0.1
_SMALLEST_VARIANCE = 1e-14  # in standard units


class Rules(NamedTuple):
    """Numbers and arrays only, which a kernel can take."""

    form: int  # of the shapes
    alpha_groups: NDArray[np.int64]
    alpha_max: float
    n_rows: float
    n_present: float  # the same with unlabelled rows in full, as all of them fill a component
    fewest_rows: int  # that determine a component
    least_variances: NDArray[np.float64]
    has_resolution: bool


def rules_for(data: Data, constraints: Constraints) -> Rules:
    """Gather them."""
    return Rules(
        FORMS[constraints.covariance_type],
        constraints.alpha_groups,
        constraints.alpha_max,
        data.n_rows,
        data.with_unlabelled_weight(1.0).n_rows,
        constraints.rows_per_component(data.dim),
        least_variances(data),
        bool(np.any(data.resolution)),
    )


def least_variances(data: Data) -> NDArray[np.float64]:
    """Return, for each column, the spread below which a component counts as collapsed.

    A resolution bounds the likelihood, so a component may rest on one value of such a column.
    """
    least = np.maximum((_SHARE_OF_STEP * data.steps) ** 2, _SMALLEST_VARIANCE)
    return np.where(data.resolution, _SMALLEST_VARIANCE, data.noise_variances + least)
