"""Fitted EM estimators as JSON. `docs/reference/files.md` describes the format."""

import json
from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray
from sklearn.utils.validation import check_is_fitted

from em_sgas.columns.preparation import Preparation
from em_sgas.columns.saving import restore_columns, restore_earlier_defaults, with_columns
from em_sgas.density.curve import ALPHA_MAX
from em_sgas.estimators.learnt_shapes import Shrinkage
from em_sgas.mixture.parameters import CovarianceType, check_count, check_parameters
from em_sgas.mixture.predictor import BaseMixture
from em_sgas.support.files import (
    PathLike,
    check_format_version,
    plain,
    plain_options,
    reporting_damage,
)
from em_sgas.support.version import __version__
from em_sgas.support.writing import atomically

FORMAT_VERSION = 5

_FORMAT = "sgas-mixtures model"
_KINDS: dict[str, type["Saveable"]] = {}  # our estimators, by name
_SAVED = ("converged", "degenerate", "rounding", "set_aside", "log_likelihood", "history")
_MOST_BYTES = 2_000_000_000


class Saveable(BaseMixture):
    """A mixture that the file can hold, with what its fit reported."""

    n_components: int
    verbose: bool  # no part of a fit, so it is saved as it stands
    covariance_type: CovarianceType
    unlabelled_weight_ = 1.0
    _alpha_max = ALPHA_MAX
    shrinkage_: Shrinkage | None = None  # as for every other form of shape, and earlier pickles
    _named_tuples: ClassVar = {"shrinkage_": Shrinkage, "preparation_": Preparation}

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Return the estimator that `save` wrote. A damaged or newer file raises a ValueError."""
        return read_model(path, cls)

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write the fit as JSON. It holds none of the rows, so `summary` must be given them."""
        check_is_fitted(self)
        write_model(self, path, overwrite)

    @classmethod
    def _checked(cls, **parameters: Any) -> Any:
        return check_parameters(**parameters)

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if cls.__module__.startswith("em_sgas.") and cls.fit is not BaseMixture.fit:
            _KINDS[cls.__name__] = cls

    def _set_status(self, degenerate: NDArray[np.bool_], converged: bool) -> None:
        raise NotImplementedError

    def _saved_report(self) -> dict[str, Any]:
        report = {name: getattr(self, f"{name}_", None) for name in _SAVED} | self._saved_labels()
        report |= {"unlabelled_weight": self.unlabelled_weight_, "alpha_max": self._alpha_max}
        return report | ({"shrinkage": self.shrinkage_._asdict()} if self.shrinkage_ else {})

    def _restore_report(self, report: dict[str, Any]) -> None:
        count, dim = self.locations_.shape
        degenerate = np.array(report["degenerate"], bool).reshape(count)
        if self.covariance_type == "auto":
            words, *numbers = Shrinkage(**report["shrinkage"])
            self.shrinkage_ = Shrinkage(str(words), *map(float, numbers))
        self._alpha_max = float(report.get("alpha_max", ALPHA_MAX))
        self._set_status(degenerate, bool(report["converged"]))
        self._restore_labels(report)
        self.unlabelled_weight_ = float(report.get("unlabelled_weight", 1))
        self.rounding_ = np.array(report["rounding"], np.float64).reshape(dim)
        self.set_aside_ = np.array(report["set_aside"], np.intp)
        self.history_ = {k: np.array(trace, np.float64) for k, trace in report["history"].items()}
        self.n_iter_ = len(self.history_["log_likelihood"])
        if report["log_likelihood"] is not None:
            self.log_likelihood_ = float(report["log_likelihood"])


def write_model(model: Saveable, path: PathLike, overwrite: bool) -> None:
    """Write a fitted estimator. Python prints floats so that they read back to the last bit."""
    options = {k: model.verbose if k == "verbose" else v for k, v in model._fitted_options.items()}
    document = {
        "format": _FORMAT,
        "format_version": FORMAT_VERSION,
        "written_by": __version__,
        "estimator": _kind(type(model)),
        "columns": plain(getattr(model, "feature_names_in_", None)),
        **{name: plain(getattr(model, f"{name}_")) for name in model._parameter_names()},
        "options": plain_options(options),
        "fit": plain(model._saved_report()),
    }
    document = with_columns(model, document)
    lines = (f" {json.dumps(name)}: {json.dumps(value)}" for name, value in document.items())
    with atomically(path, overwrite) as partial:
        partial.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")


def read_model(path: PathLike, *estimators: type[Saveable]) -> Any:
    """Return the estimator in a file, which must be one of ``estimators`` if any are given."""
    document = _read_document(path)
    check_format_version(path, document.get("format_version"), FORMAT_VERSION)
    kind = document.get("estimator")
    known = {_kind(each): each for each in estimators or _KINDS.values()}
    if isinstance(kind, str) and kind in _KINDS and kind not in known:
        raise ValueError(f"{path} holds a {kind}. Open it with {kind}.load.")
    with reporting_damage(path):
        return _restore(known[document["estimator"]](**document["options"]), document)


def _kind(estimator: type) -> str:
    """Return the name of our class, also for a user's subclass of it."""
    return next(kind.__name__ for kind in estimator.__mro__ if kind in _KINDS.values())


def _read_document(path: PathLike) -> dict[str, Any]:
    if Path(path).stat().st_size > _MOST_BYTES:
        raise ValueError(f"{path} is too large to be a saved model.")
    content = Path(path).read_bytes()
    if content.startswith(b"\x89HDF"):
        raise ValueError(f"{path} holds a posterior. Open it with BayesianStableMixture.load.")
    try:
        document = json.loads(content)
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{path} is damaged, or is no saved model ({error}).") from None
    if not isinstance(document, dict) or document.get("format") != _FORMAT:
        raise ValueError(f"{path} is not a model that sgas-mixtures saved.")
    return document


def _restore(model: Saveable, document: dict[str, Any]) -> Saveable:
    restore_earlier_defaults(model, document, "shrinkage" in document["fit"])
    parameters = {name: np.array(document[name], np.float64) for name in model._parameter_names()}
    checked = model._checked(**parameters)
    count, dim = checked.locations.shape
    if (
        parameters["alphas"].shape != checked.alphas.shape
        or check_count("n_components", model.n_components) != count
    ):
        raise ValueError(f"its alphas or n_components do not match its {count} weights.")
    model._set_parameters(**parameters)
    if (columns := document["columns"]) is not None:
        if np.shape(columns) != (dim,) or not all(isinstance(name, str) for name in columns):
            raise ValueError(f"it should name {dim} column(s), not {columns!r}.")
        model.feature_names_in_ = np.array(columns, object)

    model._restore_report(document["fit"])
    restore_columns(model, document)
    return model
