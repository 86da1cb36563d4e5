"""Find the tied values on which a component has settled, so that a warning can name them."""

from typing import NamedTuple

import numpy as np

from em_sgas.density.radial import curve_for, precision_weights
from em_sgas.mixture.data import Data
from em_sgas.mixture.estep import joint_log_densities, normalise
from em_sgas.mixture.outliers import observed_distances
from em_sgas.mixture.parameters import Parameters

# A component this far gathered on one value is a tenth of a rounding step wide, as in `guard`.
_GATHERED = 0.99
_MOST_ROWS = 20_000


class Tie(NamedTuple):
    """A component whose weight rests on one value of one column."""

    component: int
    column: int
    value: float  # in the user's units
    rows: int

    def describe(self, names: list[str]) -> str:
        return f"column {names[self.column]} has {self.rows} rows tied at {self.value:.6g}"


def find_ties(data: Data, parameters: Parameters) -> list[Tie]:
    """Return the ties that hold a component. Each row counts by its precision weight."""
    stride = 1 + len(data.points) // _MOST_ROWS
    points = np.ascontiguousarray(data.points[::stride])
    shares = normalise(joint_log_densities(points, parameters))[0] * data.row_weights[::stride]
    ties = []
    for j, alpha in enumerate(parameters.alphas):
        distances = observed_distances(points, parameters, j)
        weights = shares[j] * precision_weights(distances, curve_for(alpha, data.dim))
        heaviest = points[weights.argmax()]
        is_tied = (points == heaviest) & (data.resolution == 0)
        for k in np.flatnonzero(weights @ is_tied > _GATHERED * (weights @ ~np.isnan(points))):
            if shares[j] @ is_tied[:, k] > 2 * (data.dim + 1):
                rows = np.count_nonzero(data.points[:, k] == heaviest[k])
                value = data.centre[k] + data.scale[k] * heaviest[k]
                ties.append(Tie(j, int(k), float(value), int(rows)))
    return ties
