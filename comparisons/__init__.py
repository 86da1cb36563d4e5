"""The comparison harness, the studies and the `sgas` command."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from comparisons.harness.comparison import Comparison, compare
    from comparisons.harness.scorers import parameter_errors
    from comparisons.harness.study import Study, run_study

__all__ = ["Comparison", "Study", "compare", "parameter_errors", "run_study"]
_MODULES = {
    "Comparison": "comparison",
    "Study": "study",
    "compare": "comparison",
    "parameter_errors": "scorers",
    "run_study": "study",
}


def __getattr__(name: str) -> Any:
    """Import the harness only on demand, so that `sgas --help` answers at once."""
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"comparisons.harness.{_MODULES[name]}"), name)
