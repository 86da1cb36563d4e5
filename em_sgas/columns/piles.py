"""Piles: values that many rows share, such as the zeros of a column or an instrument's limit."""

from typing import NamedTuple

import numpy as np

from em_sgas.mixture.data import Data, column_samples
from em_sgas.numerics.arithmetic import Vector

_NOTABLE = 0.1  # the share of the rows from which a pile is named: a small cluster's worth
_MOST_NAMED = 3
_STEPS = 2.5  # of rounding; a pile that needs no more room is only the peak of a tight cluster


class PileWarning(UserWarning):
    """Many rows share one value in a column that has no resolution.

    Examples
    --------
    >>> import warnings
    >>> import numpy as np
    >>> from em_sgas import PileWarning, StableMixture
    >>> X = np.random.default_rng(0).normal(size=(400, 2)).clip(min=-0.5)
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     model = StableMixture(covariance_type="full").fit(X)
    >>> PileWarning in [each.category for each in caught]
    True
    """


class Pile(NamedTuple):
    """A column's largest pile."""

    column: int
    value: float  # in the user's units
    share: float
    width: float  # the resolution that it calls for, in standard units


def find_piles(data: Data) -> list[Pile]:
    """Return each column's largest pile, if it has any. The largest come first."""
    piles = []
    for j, column in enumerate(column_samples(data.points, data.row_weights)):
        values, counts = np.unique(column, return_counts=True)
        # Rounding makes ties too, but about as many at the neighbouring values.
        beside = np.maximum(np.r_[counts[1:], 0], np.r_[0, counts[:-1]])
        is_pile = counts - beside > np.maximum(3 * np.sqrt(counts + beside), beside)
        if is_pile.any():
            top = np.argmax(counts * is_pile)
            share, others = counts[top] / len(column), values[~is_pile].repeat(counts[~is_pile])
            value = np.round(data.centre[j] / data.scale[j] + values[top], 12) * data.scale[j]
            width = min(share, _narrowest(others, counts[top]))
            if width > _STEPS * data.steps[j]:
                piles.append(Pile(j, value + 0.0, share, width))
    return sorted(piles, key=lambda pile: -pile.share)


def pile_widths(piles: list[Pile], dim: int) -> Vector:
    """Return the resolution that each column's pile calls for, or 0."""
    widths = np.zeros(dim)
    widths[[pile.column for pile in piles]] = [pile.width for pile in piles]
    return widths


def name_piles(piles: list[Pile], names: list[str]) -> str:
    """Describe the notable ones, as part of a sentence. It is empty if there are none."""
    named = [
        f"column {names[pile.column]} has {pile.share:.0%} of its values at {pile.value:.6g}"
        for pile in piles
        if pile.share >= _NOTABLE
    ]
    more = len(named) - _MOST_NAMED
    return "; ".join(named[:_MOST_NAMED]) + f"; and {more} more" * (more > 0)


def _narrowest(ordered: Vector, size: int) -> float:
    """Return the least width that holds ``size`` of these values, or else half of them.

    Where clusters lie far apart, this reads the width of one, which the column's spread does not.
    """
    size = min(size, len(ordered) // 2)
    return float(np.min(ordered[size:] - ordered[: len(ordered) - size], initial=np.inf)) or np.inf
