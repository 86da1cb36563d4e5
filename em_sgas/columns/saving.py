"""What a saved model holds about its columns. `docs/reference/files.md` has the keys."""

from typing import Any

import numpy as np

from em_sgas.columns.preparation import Preparation
from em_sgas.mixture.predictor import BaseMixture


def with_columns(model: BaseMixture, record: dict[str, Any]) -> dict[str, Any]:
    """Return a record with its ``measurement``."""
    options, preparation = record["options"], model.preparation_
    if hasattr(given := model._fitted_options.get("resolution"), "keys"):  # a Series has names
        options = options | {"resolution": {k: float(v) for k, v in dict(given).items()}}
    measurement = {
        "resolution": model.resolution_.tolist(),
        "notes": list(model.notes_),
        "preparation": preparation and preparation.as_record(),
    }
    return record | {"options": options, "measurement": measurement}


def restore_columns(model: BaseMixture, record: dict[str, Any]) -> None:
    """Undo `with_columns`."""
    model.notes_ = ()
    if (measurement := record.get("measurement")) is None:
        return
    model._resolution = np.array(measurement["resolution"], float).reshape(model.n_features_in_)
    model.notes_ = tuple(map(str, measurement["notes"]))
    if measurement["preparation"] is not None:
        model.preparation_ = Preparation.from_record(
            measurement["preparation"], model.n_features_in_
        )
