"""Run any estimators on one table or on replicates, score them, and say which did best.

Other folders may import `contest`, `held_out`, `methods`, `outcome`, `replicates`, `scorers`,
`scoring` and `starts`.
"""

from comparisons.harness.comparison import Comparison, compare
from comparisons.harness.scorers import parameter_errors
from comparisons.harness.study import Study, run_study

__all__ = ["Comparison", "Study", "compare", "parameter_errors", "run_study"]

Comparison.__module__ = Study.__module__ = "comparisons"  # as pickles are to name them
