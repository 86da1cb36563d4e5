"""What the commands do to a file's columns before a fit. It is saved with the model."""

import contextlib
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from em_sgas.columns.principal import Axes
from em_sgas.columns.projection import RobustProjection
from em_sgas.mixture.codes import Codes, codes_from_record, merged, without_codes
from em_sgas.mixture.label_names import folded
from em_sgas.support.frames import as_pandas, frame_like, is_frame
from em_sgas.support.missing import as_floats


def split_mark(item: str) -> tuple[str, str]:
    """Return the column, blank for all, and the word of an item of ``--missing-values``."""
    column, _, word = item.rpartition("=")
    return folded(column), folded(word)


class Preparation(NamedTuple):
    """NaN for codes, logarithms of some columns, and then perhaps a projection of all.

    Attributes
    ----------
    columns : the names of the file's columns, in order
    zeros : for each column whose logarithm is taken, what a zero stands for
    projection : a fitted `RobustProjection`, or None
    missing_values : the items of ``--missing-values`` that the file was read with
    recognised : the items of `Codes` that the command found for itself
    """

    columns: tuple[str, ...]
    zeros: Mapping[str, float]
    projection: RobustProjection | None = None
    missing_values: tuple[str, ...] = ()
    recognised: tuple[tuple[float, list[int]], ...] = ()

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

    @property
    def codes(self) -> Codes:
        """The numbers that stand for a missing value in the file's columns."""
        codes = dict(self.recognised)
        for word, columns in self._marks():
            with contextlib.suppress(ValueError):
                codes = merged(codes, {float(word): columns} if np.isfinite(float(word)) else {})
        return codes

    def attach_to(self, model: Any) -> None:
        """Give this to its model, which applies the codes itself if it takes the file's columns."""
        model.preparation_ = self
        if self.projection is not None:
            self.projection.detect_codes, self.projection.codes_ = model.detect_codes, {}
        elif not self.zeros:
            model.codes_ = merged(model.codes_, self.codes)

    def filled(self, X: Any, imputed: Any) -> NDArray[np.float64]:
        """Return ``X`` with its gaps filled in its own units, from what the model ``imputed``."""
        values = np.array(imputed, np.float64)
        if self.projection is not None:
            values = self.projection.inverse_transform(values)
        is_logged, given = [name in self.zeros for name in self.columns], self.own_columns(X)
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
        recognised = codes_from_record(record.get("recognised", []), len(columns))
        given = tuple(map(str, record["missing_values"]))
        result = cls(columns, zeros, projection, given, tuple(recognised.items()))
        if not is_sound or len(result.names) != n_outputs:
            raise ValueError("its logarithms or its projection do not match its columns.")
        return result

    def _marks(self) -> Iterator[tuple[str, list[int]]]:
        """Yield each of the ``missing_values`` in lower case, with its columns."""
        for column, word in map(split_mark, self.missing_values):
            yield word, [j for j, name in enumerate(self.columns) if column in ("", folded(name))]

    def own_columns(self, X: Any) -> NDArray[np.float64]:
        """Return the file's columns, with NaN for their codes."""
        if hasattr(X := as_pandas(X), "iloc"):
            if absent := [name for name in self.columns if name not in X.columns]:
                raise ValueError(
                    f"The table lacks the column(s) {', '.join(map(repr, absent[:10]))}."
                )
            X = X[list(self.columns)]
            for word, columns in self._marks():
                for j in (j for j in columns if X.dtypes.iloc[j].kind == "O"):
                    cells = X.iloc[:, j].astype(object)
                    X.isetitem(j, cells.mask(cells.map(str).map(folded) == word))
        values = as_floats(X)
        if values.ndim != 2 or values.shape[1] != len(self.columns):
            raise ValueError(
                f"The table needs {len(self.columns)} column(s); got shape {values.shape}."
            )
        return without_codes(values, self.codes)

    def logged(self, X: Any) -> NDArray[np.float64]:
        """Return the file's columns, with their logarithms taken but before any projection."""
        values = np.array(self.own_columns(X), order="C", copy=bool(self.zeros) or None)
        for j, name in enumerate(self.columns):
            if name in self.zeros:
                if np.any(is_negative := values[:, j] < 0):
                    raise ValueError(
                        f"Column {name!r} is negative at index {is_negative.argmax()}, so it has "
                        "no logarithm."
                    )
                values[:, j] = np.log(np.where(values[:, j] == 0, self.zeros[name], values[:, j]))
        return values
