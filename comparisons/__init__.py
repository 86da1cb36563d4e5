"""The comparison harness, the studies and the `sgas` command."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from comparisons.harness import Comparison, Study, compare, parameter_errors, run_study

__all__ = ["Comparison", "Study", "compare", "parameter_errors", "run_study"]


def __getattr__(name: str) -> Any:
    """Import the harness only on demand, so that `sgas --help` answers at once."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module("comparisons.harness"), name)
