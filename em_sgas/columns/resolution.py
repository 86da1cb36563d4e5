"""Each column's resolution: the standard deviation of its measurement noise.

A likelihood pays without limit for a thin direction. With a resolution, each squared distance is
its mean over that noise, so no cluster is narrower. `docs/methods/shapes.md` states the rules.
"""

import warnings
from collections.abc import Mapping
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.spatial import distance

from em_sgas.columns.derived import find_derived
from em_sgas.columns.piles import Pile, PileWarning, find_piles, name_piles, pile_widths
from em_sgas.columns.splits import SHOWN, clear_splits, shares_shown
from em_sgas.mixture.data import Data, standardise, typical_rows
from em_sgas.mixture.gaps import NO_LABELS, Labels
from em_sgas.mixture.parameters import Constraints
from em_sgas.numerics.arithmetic import Vector
from em_sgas.support.missing import as_floats

Resolution = Literal["auto"] | ArrayLike | Mapping[str, float] | None

_CLOSEST = 0.25  # share of the rows; the others may belong to wider clusters, or to the tails
_LARGEST_FACTOR = 0.1  # which adds at most a fiftieth to a variance, and leaves alpha as it is
_QUARTILE = 0.6745  # of the standard normal law
_MOST_LISTED = 8
_WIDEST = 1e6  # in spreads


class DerivedColumnWarning(UserWarning):
    """A column follows from others. It was fitted, under a resolution.

    Examples
    --------
    >>> import warnings
    >>> import numpy as np
    >>> from em_sgas import DerivedColumnWarning, StableMixture
    >>> parts = np.random.default_rng(0).normal(size=(100, 2))
    >>> X = np.c_[parts, parts.sum(axis=1)]
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     model = StableMixture().fit(X)
    >>> DerivedColumnWarning in [each.category for each in caught]
    True
    """


class Measured(NamedTuple):
    """Data with their resolution, and what to tell the user of it."""

    data: Data
    notes: tuple[str, ...] = ()


def measure(
    points: NDArray[np.float64],
    row_weights: Vector,
    constraints: Constraints,
    names: list[str],
    known: Labels = NO_LABELS,
    resolution: Resolution = None,
) -> Measured:
    """Do as `standardise` does, under an estimator's ``resolution`` option."""
    given = _read_option(resolution, constraints.covariance_type, names)
    is_noisy = np.full(len(names), True) if given is None else given > 0
    data = standardise(points, row_weights, constraints, names, known)
    notes = []
    for derived in find_derived(data) if constraints.has_correlations else ():
        if not is_noisy[[derived.column, *derived.sources]].any():
            raise ValueError(
                f"{derived.describe(names)} Leave it out, as collinear columns need a resolution."
            )
        notes.append(f"{derived.describe(names)} It was fitted, but adds nothing to them.")
        warnings.warn(notes[-1], DerivedColumnWarning, stacklevel=4)
    piles = find_piles(data)
    if named := name_piles([pile for pile in piles if not is_noisy[pile.column]], names):
        message = (
            "With no resolution, a pile of equal values can draw a cluster, collapse it, or decide "
            f"the number of clusters: {named}."
        )
        warnings.warn(message, PileWarning, stacklevel=4)
    if not is_noisy.any():
        return Measured(data)
    rows, piles = typical_rows(data), piles if given is None else []
    data = data._replace(splits=clear_splits(rows, data.steps))
    widths = _automatic(data, rows, piles) if given is None else given / data.scale
    if widths.max() > _WIDEST:
        raise ValueError(f"The resolution of column {names[widths.argmax()]} dwarfs its values.")
    data = data._replace(resolution=widths)
    return Measured(data, (*_in_words(data, piles, names), *notes))


def _automatic(data: Data, rows: NDArray[np.float64], piles: list[Pile]) -> Vector:
    """Return the largest of what the rows can resolve, the rounding error and a pile's width."""
    differences, columns = _neighbours_differences(rows), np.eye(data.dim)
    # A shape from n rows in d columns is only good to a share of sqrt(d / n).
    widths = differences * min(np.sqrt(data.dim / data.n_rows), _LARGEST_FACTOR)
    for splits in data.splits[:1]:  # within a group, a curved relation can pass for a split
        # Groups that wide directions show too do not need the thin ones.
        is_thin = shares_shown(splits, columns, differences) < 0.5
        while np.any(is_thin & (shares_shown(splits, columns, widths) < SHOWN)):
            widths /= 2
    return np.max([widths, data.steps / np.sqrt(12), pile_widths(piles, data.dim)], axis=0)


def _neighbours_differences(rows: NDArray[np.float64]) -> Vector:
    """Return the deviation, by column, of the closest rows from their nearest neighbours."""
    distances = distance.squareform(distance.pdist(np.nan_to_num(rows), "sqeuclidean"))
    np.fill_diagonal(distances, np.inf)
    nearest = distances.min(axis=1)
    is_close = nearest <= np.quantile(nearest, _CLOSEST) * (1 + 1e-9)
    # Rounded rows can have several equally near ones, and none may be preferred.
    first, second = np.nonzero(distances[is_close] <= nearest[is_close, None] * (1 + 1e-9))
    differences, result = np.abs(rows[is_close][first] - rows[second]), np.ones(rows.shape[1])
    for j, (column, own) in enumerate(zip(rows.T, differences.T, strict=True)):
        # Medians, as among many columns some neighbours are in another cluster. In a column of
        # few values most agree, which still leaves it no finer than the gaps between those.
        gaps = np.diff(np.unique(column[~np.isnan(column)]))
        sizes = [np.median(each) for each in (own[~np.isnan(own)] / _QUARTILE, gaps) if len(each)]
        result[j] = max(sizes, default=0) or 1.0
    return result


def _read_option(resolution: Any, covariance_type: str, names: list[str]) -> Vector | None:
    """Return one number per column, or None for the automatic ones."""
    if resolution is None:
        resolution = "auto" if covariance_type == "auto" else 0.0
    if isinstance(resolution, str) and resolution == "auto":
        return None
    if hasattr(resolution, "keys"):
        # A saved model has numbers as text.
        by_name = {(str(k) if str(k) in names else repr(k)): v for k, v in dict(resolution).items()}
        if set(by_name) != set(names):
            raise ValueError(f"resolution must name exactly the columns {', '.join(names)}.")
        resolution = [by_name[name] for name in names]
    try:
        values = np.broadcast_to(as_floats(resolution), len(names))
    except (ValueError, TypeError):
        values = np.full(1, np.nan)
    if isinstance(resolution, bool) or not np.all(np.isfinite(values) & (values >= 0)):
        raise ValueError(
            f"resolution must be 'auto', or a standard deviation of at least 0: one for all "
            f"{len(names)} column(s), or one for each. Got {resolution!r}."
        )
    return values


def _in_words(data: Data, piles: list[Pile], names: list[str]) -> list[str]:
    widths = data.resolution * data.scale
    order = np.sort(np.argsort(-np.asarray(data.resolution), kind="stable")[:_MOST_LISTED])
    listed = ", ".join(f"{names[j]} {widths[j]:.2g}" for j in order)
    which = "" if len(order) == data.dim else f" The {len(order)} coarsest for their spread are"
    notes = [
        f"No cluster is narrower than a column's resolution{'.' * bool(which)}{which}: {listed}."
    ]
    if named := name_piles(piles, names):
        notes.append(f"Piles of equal values widened it: {named}.")
    return notes
