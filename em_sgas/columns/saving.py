"""What a saved model holds about its columns. `docs/reference/files.md` has the keys."""

from typing import Any

import numpy as np

from em_sgas.columns.preparation import Preparation
from em_sgas.mixture.codes import codes_from_record
from em_sgas.mixture.predictor import BaseMixture


def with_columns(model: BaseMixture, record: dict[str, Any]) -> dict[str, Any]:
    """Return a record with its ``measurement``."""
    options, preparation = record["options"], model.preparation_
    if hasattr(given := model._fitted_options.get("resolution"), "keys"):  # a Series has names
        options = options | {"resolution": {k: float(v) for k, v in dict(given).items()}}
    measurement = {
        "resolution": model.resolution_.tolist(),
        "codes": [*model.codes_.items()],
        "notes": list(model.notes_),
        "units": model.units_,
        "preparation": preparation and preparation.as_record(),
    }
    return record | {"options": options, "measurement": measurement}


def restore_columns(model: BaseMixture, record: dict[str, Any]) -> None:
    """Undo `with_columns`."""
    model.notes_, model.codes_ = (), {}
    if (measurement := record.get("measurement")) is None:
        return
    model._resolution = np.array(measurement["resolution"], float).reshape(model.n_features_in_)
    model.notes_ = tuple(map(str, measurement["notes"]))
    model.codes_ = codes_from_record(measurement.get("codes", []), model.n_features_in_)
    if measurement.get("units") is not None:
        model.units_ = tuple(map(str, measurement["units"]))
    if measurement["preparation"] is not None:
        Preparation.from_record(measurement["preparation"], model.n_features_in_).attach_to(model)


def restore_earlier_defaults(model: Any, record: dict[str, Any], is_shrunk: bool) -> None:
    """Up to format 4, no code was recognised, and the shapes were full unless the record says."""
    if "codes" not in (record.get("measurement") or ()):
        model.detect_codes = False
        if model.covariance_type == "auto" and not is_shrunk:
            model.covariance_type = "full"
