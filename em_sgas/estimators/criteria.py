"""BIC and both forms of ICL, and how they rank the numbers of components. Lower is better."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Literal

import numpy as np
from numpy.typing import NDArray
from scipy.special import entr

from em_sgas.estimators.learnt_shapes import Shrinkage
from em_sgas.mixture.estep import CHUNK, normalise
from em_sgas.search.subsamples import REPEATS, UNSTABLE

if TYPE_CHECKING:
    import pandas as pd

Array = NDArray[np.float64]

Criterion = Literal["bic", "icl", "clusters"]

CRITERIA = ("bic", "icl", "icl_entropy")
CLOSE = 6.0  # below this difference, evidence is not yet strong (Kass and Raftery, 1995)


def information_criteria(
    joint_log_densities: Callable[[slice], Array],
    weights: Array,
    n_parameters: float,
    shrinkage: Shrinkage | None,
) -> dict[str, float]:
    """Return the `CRITERIA`, from one pass. The function gives log(w_j f_j) (K, n) of some rows."""

    def log_terms(rows: slice) -> Array:
        responsibilities, log_densities = normalise(joint_log_densities(rows))
        certainty = np.log(responsibilities.max(axis=0))
        return np.column_stack([log_densities, certainty, -entr(responsibilities).sum(axis=0)])

    terms = np.vstack([log_terms(slice(i, i + CHUNK)) for i in range(0, len(weights), CHUNK)])
    deviance, *doubts = (-2 * float((weights * values).sum()) for values in terms.T)
    log_rows = float(np.log(weights.sum()))
    bic = deviance + n_parameters * log_rows
    if shrinkage is not None:  # the shrunk parameters are integrated out, not counted
        bic += 2 * shrinkage.penalty - shrinkage.n_parameters * log_rows
    values = bic, *(bic + doubt for doubt in doubts)
    return dict(zip(CRITERIA, values, strict=True))


def ranking(table: "pd.DataFrame", criterion: Criterion) -> "pd.Series":
    """Return the criterion for each count that may win, the best first."""
    if criterion != "clusters":
        return table[criterion].sort_values(kind="stable")
    # BIC bounds the choice. Entropy alone would join clusters that only their tails overlap.
    most, excess = table.bic.idxmin(), table.bic - table.bic.min()
    fewest = table.peaks[(excess < CLOSE).idxmax()]
    scores = table.icl_entropy.clip(
        lower=(table.icl_entropy[most] + excess).where(table.index > most)
    )
    return scores[~(table.index < fewest)].sort_values(kind="stable")


def best_count(table: "pd.DataFrame", criterion: Criterion) -> int:
    """Return the criterion's choice. "clusters" steps down from it to one whose clusters repeat.

    If none does, it takes the count that comes nearest, or one cluster for a lone unstable peak.
    """
    finest = int(ranking(table, criterion).index[0])
    if criterion != "clusters":
        return finest
    if (measured := table.stability[np.isfinite(table.bic)].loc[:finest].dropna()).empty:
        return finest
    if (measured >= REPEATS).any():
        return int(measured.index[measured >= REPEATS][-1])
    # Too few components join separate groups in any way, which is unstable too, but has peaks.
    is_one_cloud = measured.max() < UNSTABLE and table.peaks[finest] == 1
    return 1 if is_one_cloud and table.bic.get(1, np.inf) < np.inf else int(measured.idxmax())
