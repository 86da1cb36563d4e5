"""Describe estimators and functions so that an edit shows, but a new process or notebook does not.

A pickle would not do: it holds a function's line numbers, and a library class's name alone.
"""

import functools
import numbers
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import joblib
import numpy as np
import pandas as pd

_DEEPEST = 30  # a function may close over a whole program


def fingerprint(thing: Any, seen: dict[int, Any] | None = None, depth: int = 0) -> Any:
    """Return plain values for its code, its class's, its attributes and what it closes over."""
    if thing is None or isinstance(thing, numbers.Number | str | bytes):
        return repr(thing)
    if isinstance(thing, np.ndarray | pd.DataFrame | pd.Series):
        return joblib.hash(np.asarray(thing))
    seen = {} if seen is None else seen
    if id(thing) in seen or isinstance(thing, ModuleType) or depth > _DEEPEST:
        return None
    if not isinstance(thing, tuple | CodeType):  # which Python may share or not
        seen[id(thing)] = thing  # kept, so that no other object gets its address
    return [fingerprint(part, seen, depth + 1) for part in _parts(thing)]


def _parts(thing: Any) -> list:
    if isinstance(thing, list | tuple):
        return list(thing)
    if isinstance(thing, dict):
        return list(thing.items())
    if isinstance(thing, set | frozenset):
        return sorted(map(repr, thing))
    if isinstance(thing, functools.partial):
        return [thing.func, thing.args, thing.keywords]
    if isinstance(thing, MethodType):
        return [thing.__func__, thing.__self__]
    if isinstance(thing, CodeType):
        return [thing.co_code, thing.co_names, thing.co_consts]
    if isinstance(thing, FunctionType):
        # A list or a dict that it closes over is likelier to be its log than its setting.
        cells = [cell.cell_contents for cell in thing.__closure__ or ()]
        values = [value for value in cells if not isinstance(value, list | dict | set)]
        named = map(thing.__globals__.get, thing.__code__.co_names)
        helpers = [
            f for f in named if isinstance(f, FunctionType) and f.__module__ == thing.__module__
        ]
        return [thing.__code__, thing.__defaults__, thing.__kwdefaults__, values, helpers]
    if isinstance(thing, type):
        return [thing.__name__, [f for f in vars(thing).values() if isinstance(f, FunctionType)]]
    return [type(thing), getattr(thing, "__name__", None), getattr(thing, "__dict__", None)]
