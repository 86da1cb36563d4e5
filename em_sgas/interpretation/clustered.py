"""A user's table beside the rows that a mixture takes, and the cluster of each row."""

import contextlib
import functools
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.utils.validation import check_is_fitted

from em_sgas.mixture.checks import column_labels
from em_sgas.mixture.codes import without_codes
from em_sgas.mixture.gaps import UNKNOWN, has_values
from em_sgas.mixture.labels import places_among
from em_sgas.mixture.predictor import MixturePredictor
from em_sgas.support.frames import as_pandas
from em_sgas.support.missing import as_floats

if TYPE_CHECKING:
    import pandas as pd


def last_step(model: Any) -> Any:
    """Return the estimator that a pipeline ends in. Any other model is returned itself."""
    return last_step(model[-1]) if isinstance(model, Pipeline) else model


class Clustered:
    """``model`` is a fitted mixture, or a pipeline that ends in one.

    Where it has a ``preparation_``, ``X`` may hold either the file's columns or the model's.

    Attributes
    ----------
    mixture : the mixture itself
    table, points : the rows as it takes them, and the same as floats
    own_names : the names of those columns
    values, names : the columns as they were given, or if some are text, the mixture's own
    known : each row's known component or -1; empty if none is known
    """

    def __init__(self, model: Any, X: ArrayLike, known_labels: ArrayLike | None = None) -> None:
        self.mixture = mixture = last_step(model)
        if not isinstance(mixture, MixturePredictor):
            raise TypeError(
                f"The model must be one of our mixtures, or a pipeline that ends in one; got "
                f"{type(mixture).__name__}."
            )
        check_is_fitted(mixture)
        given = self.table = as_pandas(X)
        self.names = self.own_names = column_labels(mixture)
        preparation = getattr(mixture, "preparation_", None)
        if steps := _earlier_steps(model):
            for step in steps:  # a slice of the pipeline would refuse a step that keeps no state
                self.table = step.transform(self.table)
            self.table = as_pandas(self.table)
            with contextlib.suppress(AttributeError):  # not every step names its output
                self.own_names = [*map(str, make_pipeline(*steps).get_feature_names_out())]
            default = (f"x{j}" for j in range(np.shape(given)[1]))
            self.names = [*map(str, getattr(given, "columns", default))]
        elif preparation and preparation.is_needed_for(given):
            self.table, self.names = preparation.transform(given), list(preparation.columns)
            given = preparation.own_columns(given)
        self.points = mixture._checked_rows(self.table)
        try:
            self.values = self.points if given is self.table else as_floats(given)
        except (TypeError, ValueError):  # a pipeline may take text
            self.values, self.names = self.points, self.own_names
        for first in steps[:1]:
            self.values = without_codes(self.values, getattr(first, "codes_", {}))
        classes = getattr(mixture, "classes_", None)
        self.known = places_among(classes, known_labels, len(self.points))

    @property
    def count(self) -> int:
        """The number of clusters, of which some may hold no row."""
        return len(self.mixture.weights_)

    @property
    def index(self) -> "pd.Index":
        """What results call the clusters: their groups' names, or else their numbers."""
        import pandas as pd

        is_named = hasattr(self.mixture, "classes_")
        names = self.mixture._component_names() if is_named else range(self.count)
        return pd.Index(names, name="cluster")

    @functools.cached_property
    def probabilities(self) -> NDArray[np.float64]:
        """Of shape (n, K). A known label is certain, and a row with no value has only zeros."""
        shares = self.mixture.predict_proba(self.table)
        pinned = np.flatnonzero(self.known != UNKNOWN)
        shares[pinned] = np.eye(self.count)[self.known[pinned]]
        shares[~has_values(self.points)] = 0
        return shares

    @functools.cached_property
    def labels(self) -> NDArray[np.intp]:
        """Each row's most probable cluster, or -1 if it has no value."""
        return np.where(self.probabilities.any(axis=1), self.probabilities.argmax(axis=1), UNKNOWN)

    @functools.cached_property
    def members(self) -> list[NDArray[np.intp]]:
        """The rows of each cluster."""
        return [np.flatnonzero(self.labels == j) for j in range(self.count)]


def _earlier_steps(model: Any) -> list[Any]:
    if not isinstance(model, Pipeline):
        return []
    *steps, last = (step for _, step in model.steps if step not in (None, "passthrough"))
    return steps + _earlier_steps(last)
