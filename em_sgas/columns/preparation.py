"""What the commands do to a file's columns before a fit. It is saved with the model."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from em_sgas.columns.principal import Axes
from em_sgas.columns.projection import RobustProjection
from em_sgas.support.frames import as_pandas, frame_like, is_frame
from em_sgas.support.missing import as_floats


class Preparation(NamedTuple):
    """Logarithms of some columns, and then perhaps a projection of all.

    Attributes
    ----------
    columns : the names of the file's columns, in order
    zeros : for each column whose logarithm is taken, what a zero stands for
    projection : a fitted `RobustProjection`, or None
    missing_values : the codes that the file was read with
    """

    columns: tuple[str, ...]
    zeros: Mapping[str, float]
    projection: RobustProjection | None = None
    missing_values: tuple[str, ...] = ()

    def transform(self, X: Any) -> Any:
        """Return the frame that the model takes. A frame's columns are found by name."""
        import pandas as pd

        values = self.logged(X)
        if self.projection is not None:
            values = self.projection.transform(values)
        if is_frame(X):
            return frame_like(X, values, self.names)
        return pd.DataFrame(values, columns=self.names, copy=False)

    def is_needed_for(self, X: Any) -> bool:
        """Tell the file's columns from the model's: a frame by its names, an array by its width."""
        if hasattr(X := as_pandas(X), "iloc"):
            return list(X.columns) != self.names
        return np.shape(X)[1:] == (len(self.columns),) and len(self.columns) != len(self.names)

    @property
    def names(self) -> list[str]:
        """Those of the model's columns."""
        if self.projection is not None:
            return [f"PC{j + 1}" for j in range(self.projection.n_dimensions_)]
        return [f"log({name})" if name in self.zeros else name for name in self.columns]

    def filled(self, X: Any, imputed: Any) -> NDArray[np.float64]:
        """Return ``X`` with its gaps filled in its own units, from what the model ``imputed``."""
        values = np.array(imputed, np.float64)
        if self.projection is not None:
            values = self.projection.inverse_transform(values)
        is_logged, given = [name in self.zeros for name in self.columns], self._own_columns(X)
        values[:, is_logged] = np.exp(values[:, is_logged])
        return np.where(np.isnan(given), values, given)

    def as_record(self) -> dict[str, Any]:
        """Return JSON's types."""
        axes = self.projection and {
            k: v.tolist() for k, v in self.projection._axes._asdict().items()
        }
        return self._asdict() | {"zeros": dict(self.zeros), "projection": axes}

    @classmethod
    def from_record(cls, record: dict[str, Any], n_outputs: int) -> "Preparation":
        """Undo `as_record`, for a model of so many columns."""
        columns, projection = tuple(map(str, record["columns"])), None
        zeros = {str(name): float(value) for name, value in record["zeros"].items()}
        is_sound = set(zeros) <= set(columns) and all(0 < z < np.inf for z in zeros.values())
        if record["projection"] is not None:
            axes = Axes(**{k: np.array(v, np.float64) for k, v in record["projection"].items()})
            sizes = [(len(columns),)] * 2 + [(len(columns), n_outputs), (n_outputs,)]
            is_sound &= [each.shape for each in axes] == sizes and bool(np.all(axes.scale > 0))
            is_sound &= all(np.isfinite(each).all() for each in axes)
            projection = RobustProjection(n_outputs)._adopt(axes)
        result = cls(columns, zeros, projection, tuple(map(str, record["missing_values"])))
        if not is_sound or len(result.names) != n_outputs:
            raise ValueError("its logarithms or its projection do not match its columns.")
        return result

    def _own_columns(self, X: Any) -> NDArray[np.float64]:
        if hasattr(X := as_pandas(X), "iloc"):
            if absent := [name for name in self.columns if name not in X.columns]:
                raise ValueError(
                    f"The table lacks the column(s) {', '.join(map(repr, absent[:10]))}."
                )
            X = X[list(self.columns)]
        values = as_floats(X)
        if values.ndim != 2 or values.shape[1] != len(self.columns):
            raise ValueError(
                f"The table needs {len(self.columns)} column(s); got shape {values.shape}."
            )
        return values

    def logged(self, X: Any) -> NDArray[np.float64]:
        """Return the file's columns, with their logarithms taken but before any projection."""
        values = np.array(self._own_columns(X), order="C", copy=bool(self.zeros) or None)
        for j, name in enumerate(self.columns):
            if name in self.zeros:
                if np.any(is_negative := values[:, j] < 0):
                    raise ValueError(
                        f"Column {name!r} is negative at index {is_negative.argmax()}, so it has "
                        "no logarithm."
                    )
                values[:, j] = np.log(np.where(values[:, j] == 0, self.zeros[name], values[:, j]))
        return values
