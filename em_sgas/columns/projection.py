"""`RobustProjection`: from thousands of columns to a few."""

import math
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.base import ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from em_sgas.columns.principal import USUAL_COMPONENTS, Axes, principal_axes
from em_sgas.density.curve import DIM_MAX
from em_sgas.mixture.checks import check_table
from em_sgas.mixture.gaps import has_values
from em_sgas.mixture.parameters import check_count
from em_sgas.support.pickling import Picklable

MOST_COLUMNS = 20_000

_MOST_ROWS, _MOST_CELLS = 4000, 50_000_000  # a table is sampled only if it exceeds both
_CELLS_AT_ONCE = 4_000_000


class RobustProjection(ClassNamePrefixFeaturesOutMixin, TransformerMixin, Picklable):
    """Project a wide table onto principal components that far rows cannot steer.

    The columns are centred and scaled with far rows pulled in, and the axes are those of the rows'
    directions from the centre (Locantore and others, 1999). The projection itself is linear, so a
    stable cluster stays stable, with the same alpha. NaN is missing at random. Groups that differ
    only along a direction of little variance are lost.

    Parameters
    ----------
    n_dimensions : int or "auto", default "auto"
        At most 100, as a mixture takes no more. "auto" keeps ten, or the root of the number of
        rows if that is less, so that a cluster still has rows enough for its shape.
    detect_codes : bool, default True
        As in `StableMixture`.

    Attributes
    ----------
    n_dimensions_ : int
    codes_ : dict
    centre_, scale_ : ndarrays of shape (d,)
    components_ : ndarray of shape (``n_dimensions_``, d)
        A complete row becomes ``components_ @ ((row - centre_) / scale_)``.

    Examples
    --------
    >>> from sklearn.datasets import make_blobs
    >>> from em_sgas import RobustProjection
    >>> wide, _ = make_blobs(200, n_features=500, random_state=0)
    >>> RobustProjection().fit_transform(wide).shape
    (200, 10)
    """

    def __init__(
        self, n_dimensions: int | Literal["auto"] = "auto", *, detect_codes: bool = True
    ) -> None:
        self.n_dimensions = n_dimensions
        self.detect_codes = detect_codes

    def fit(self, X: ArrayLike, y: None = None) -> Self:
        """Learn the axes from rows ``X``, of shape (n, d)."""
        is_automatic = isinstance(self.n_dimensions, str) and self.n_dimensions == "auto"
        wanted = 0 if is_automatic else check_count("n_dimensions", self.n_dimensions, most=DIM_MAX)
        self.__dict__.pop("components_", None)  # a failed fit must not leave the last one's axes
        points = check_table(self, X, reset=True)
        if points.shape[1] > MOST_COLUMNS:
            raise ValueError(
                f"The data have {points.shape[1]:,} columns; the limit is {MOST_COLUMNS:,}."
            )
        rows = np.flatnonzero(has_values(points))
        if len(rows) < 2:
            raise ValueError(f"A projection needs two rows with values, but n_samples={len(rows)}.")
        most = max(_MOST_ROWS, _MOST_CELLS // points.shape[1])
        if len(rows) > most:
            rows = np.random.default_rng(0).choice(rows, most, replace=False)
        size = wanted or min(USUAL_COMPONENTS, math.isqrt(len(rows)))
        axes = principal_axes(points if len(rows) == len(points) else points[rows], size)
        if (found := axes.directions.shape[1]) < max(wanted, 1):
            raise ValueError(
                f"The rows span only {found} dimension(s), with n_features={points.shape[1]} and "
                f"n_samples={len(rows)}; n_dimensions is {self.n_dimensions!r}."
            )
        return self._adopt(axes)

    def transform(self, X: ArrayLike) -> NDArray[np.float64]:
        """Return the rows' coordinates, of shape (n, ``n_dimensions_``).

        A row with gaps is placed by its observed cells, and one with none is all NaN.
        """
        check_is_fitted(self, "components_")
        points = check_table(self, X, reset=False)
        parts = np.array_split(points, 1 + points.size // _CELLS_AT_ONCE)
        return np.vstack([self._axes.coordinates(part) for part in parts])

    def inverse_transform(self, X: ArrayLike) -> NDArray[np.float64]:
        """Return the rows in the original columns that lie at these coordinates."""
        check_is_fitted(self, "components_")
        return self.centre_ + self.scale_ * (np.asarray(X, np.float64) @ self.components_)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def _adopt(self, axes: Axes) -> Self:
        self.centre_, self.scale_, self._ridges = axes.centre, axes.scale, axes.ridges
        self.components_, self.n_features_in_ = axes.directions.T, len(axes.centre)
        self.n_dimensions_ = self._n_features_out = len(self.components_)
        return self

    @property
    def _axes(self) -> Axes:
        return Axes(self.centre_, self.scale_, self.components_.T, self._ridges)
