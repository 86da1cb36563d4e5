"""Pickles are stored data: a new one names only public classes, and every earlier one opens."""

import functools
import inspect
import pkgutil
import sys
from types import ModuleType
from typing import Any, ClassVar

from sklearn.base import BaseEstimator

# Pickles up to release 0.5 name the module that defined each class. These are the modules that
# have gone, and where their classes are now. Moving any other such class takes a line here.
_MOVED = {
    "em_sgas.data": ["em_sgas.mixture.data:Data"],
    "em_sgas.maximum_likelihood": ["em_sgas:StableMixture"],
    "em_sgas.operator": [],
    "em_sgas.operator.distribution": ["em_sgas.families.operator.distribution:OperatorStable"],
    "em_sgas.operator.estimator": ["em_sgas:OperatorStableMixture"],
    "em_sgas.parameters": [
        "em_sgas.mixture.parameters:Constraints",
        "em_sgas.mixture.parameters:Parameters",
    ],
    "em_sgas.selection": ["em_sgas:Selection"],
    "em_sgas.sem": ["em_sgas:StableMixtureSEM"],
    "em_sgas.skew": [],
    "em_sgas.skew.distribution": ["em_sgas:SkewSubGaussianStable"],
    "em_sgas.skew.estimator": ["em_sgas:SkewStableMixture"],
    "em_sgas.timing": ["em_sgas.support.timing:Seconds"],
    "bayes_sgas.diagnostics": ["bayes_sgas.posterior.diagnostics:Diagnostics"],
    "bayes_sgas.priors": ["bayes_sgas:Priors"],
}

# What held before there were these options. Any other that a pickle lacks has its default.
_BEFORE_OPTIONS: dict[str, Any] = {"covariance_type": "full", "detect_codes": False}


class Picklable(BaseEstimator):
    """An estimator whose pickle holds only plain values, arrays and public classes."""

    _not_pickled: ClassVar[tuple[str, ...]] = ()  # attributes that are left out
    _named_tuples: ClassVar[dict[str, type]] = {}  # attributes that are held as dicts

    def __getstate__(self) -> dict[str, Any]:
        state = {k: v for k, v in super().__getstate__().items() if k not in self._not_pickled}
        return state | {k: state[k]._asdict() for k in self._named_tuples if state.get(k)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Undo `__getstate__`, and give an earlier pickle what has been added since."""
        options = inspect.signature(type(self)).parameters.values()
        added = {
            o.name: _BEFORE_OPTIONS.get(o.name, o.default)
            for o in options
            if o.name not in state and o.default is not o.empty
        }
        fitted: dict[str, Any] = {"codes_": {}} if "n_features_in_" in state else {}
        state = {"detect_codes": False} | added | fitted | state  # a subclass may hide the option
        if "_fitted_options" in state:
            state["_fitted_options"] = added | state["_fitted_options"]
        for name, kind in self._named_tuples.items():
            if isinstance(state.get(name), dict):
                state[name] = kind(**state[name])
        super().__setstate__(state)


def name_publicly(package: str) -> None:
    """Have pickles name a package's classes as users import them, wherever they are defined."""
    module = sys.modules[package]
    for name in module.__all__:
        if isinstance(offered := getattr(module, name), type):
            offered.__module__ = package


def open_earlier_pickles() -> None:
    """Stand in for the modules that have gone, each with only the classes that pickles name."""
    for name, places in _MOVED.items():
        sys.modules[name] = ModuleType(name)
        vars(sys.modules[name])["__getattr__"] = functools.partial(_moved_class, places)


def _moved_class(places: list[str], name: str) -> type:
    for place in places:
        if place.endswith(f":{name}"):
            return pkgutil.resolve_name(place)
    raise AttributeError(name)
