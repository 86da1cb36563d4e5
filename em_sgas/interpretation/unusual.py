"""The rows that fit their clusters least, and the cells that make them so."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from em_sgas.interpretation.clustered import Clustered

Array = NDArray[np.float64]

UNUSUAL = 0.01  # an outlier score
_MOST_CELLS = 3


class Cell(NamedTuple):
    """A value in the user's units, beside what the rest of its row and its cluster suggest."""

    column: str
    value: float
    expected: float


def odd_cells(clustered: Clustered, row: int) -> list[Cell]:
    """Return the few cells that add most to a row's distance from its cluster, the oddest first.

    Under a projection the model knows no single cell, so each is judged by its own column alone.
    """
    mixture, label, values = clustered.mixture, clustered.labels[row], clustered.values[row]
    preparation = mixture.preparation_
    if preparation and preparation.projection:
        places, expected = _far_from_medians(values, clustered.values[clustered.members[label]])
    else:
        _, centres, shapes = mixture._ellipses
        places, expected = _far_from_ellipse(clustered.points[row], centres[label], shapes[label])
        is_logged = [bool(preparation) and clustered.names[j] in preparation.zeros for j in places]
        with np.errstate(over="ignore"):
            expected = np.where(is_logged, np.exp(expected), expected)
    return [Cell(clustered.names[j], values[j], e) for j, e in zip(places, expected, strict=True)]


def _far_from_ellipse(row: Array, centre: Array, shape: Array) -> tuple[list[int], Array]:
    """Drop cells one by one, each time the one whose loss shortens the distance most."""
    scales = np.sqrt(shape.diagonal())
    offsets, shape = (row - centre) / scales, shape / np.outer(scales, scales)
    kept, first = np.flatnonzero(~np.isnan(row)).tolist(), 0.0
    dropped: list[int] = []
    while kept and len(dropped) < _MOST_CELLS:
        precision = np.linalg.inv(shape[np.ix_(kept, kept)])
        residuals = np.abs(precision @ offsets[kept]) / np.sqrt(precision.diagonal())
        if residuals.max() < (first := first or residuals.max()) / 2:
            break
        dropped.append(kept.pop(residuals.argmax()))
    pull = np.linalg.solve(shape[np.ix_(kept, kept)], offsets[kept])
    return dropped, centre[dropped] + scales[dropped] * (shape[np.ix_(dropped, kept)] @ pull)


def _far_from_medians(row: Array, members: Array) -> tuple[list[int], Array]:
    observed = np.flatnonzero(~np.isnan(row))
    low, medians, high = np.nanquantile(members[:, observed], [0.1, 0.5, 0.9], axis=0)
    residuals = np.abs(row[observed] - medians) / np.where(high > low, high - low, np.inf)
    order = np.argsort(-residuals)[:_MOST_CELLS]
    order = order[residuals[order] >= residuals.max() / 2]
    return observed[order].tolist(), medians[order]
