"""Say when the posterior means are no fair summary, because there are several modes."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.cluster.hierarchy import fcluster, linkage
from scipy.spatial.distance import squareform

_FEWEST_DRAWS = 20
_BULK = (0.05, 0.95)


def chain_modes(
    quantities: list[NDArray], log_likelihoods: NDArray, weights: NDArray
) -> pd.DataFrame:
    """Group the chains by mode, the likeliest first. All arrays lead with chain and draw.

    Each chain is cut into batches. Two chains are apart if, for the log-likelihood or some
    quantity, the central 90% of their batches' medians do not overlap. No two in a mode are apart.
    """
    values = np.concatenate(
        [q.reshape(*q.shape[:2], -1) for q in [*quantities, log_likelihoods]], axis=2
    )
    modes = np.zeros(len(values), int)
    if len(values) > 1 and values.shape[1] >= _FEWEST_DRAWS:
        medians = [
            np.median(batch, axis=1) for batch in np.array_split(values, _FEWEST_DRAWS, axis=1)
        ]
        low, high = np.quantile(medians, _BULK, axis=0)
        is_above = (low[:, None] > high).any(axis=2)
        gaps = abs(np.subtract.outer(*[log_likelihoods.mean(axis=1)] * 2))
        # Under 1 unless they are apart, and least where they fit alike, so those are joined first.
        distances = (is_above | is_above.T) + gaps / (2 + 2 * gaps)
        modes = fcluster(linkage(squareform(distances), "complete"), 0.75, "distance")
    table = pd.DataFrame(
        {
            "chains": np.flatnonzero(modes == mode).tolist(),
            "share": np.mean(modes == mode),
            "log_likelihood": log_likelihoods[modes == mode].mean(),
            "weights": weights[modes == mode].mean(axis=(0, 1)).round(3).tolist(),
        }
        for mode in np.unique(modes)
    )
    return table.sort_values("log_likelihood", ascending=False, ignore_index=True).rename_axis(
        "mode"
    )


def uncrossed(modes: pd.DataFrame) -> list[str]:
    """Complain if the chains sit in several modes."""
    parts = (
        f"{mode.share:.0%} (chains {mode.chains}) at a log-likelihood of {mode.log_likelihood:.1f}"
        for mode in modes.itertuples()
    )
    message = (
        f"The chains sit in {len(modes)} different modes, which none of them crosses: "
        f"{'; '.join(parts)}. The modes are unweighed: these shares reflect the starts, and are no "
        "probabilities. The estimates and predictions average over the modes, so they describe "
        "none of them. Look at each mode's chains in idata_, and reconsider the number of "
        "components."
    )
    return [message] if len(modes) > 1 else []


def poor_means(at_means: float, log_likelihoods: NDArray) -> list[str]:
    """Remark on means that fit worse than nearly every draw. Within one mode they fit better."""
    message = (
        f"The posterior means fit the data worse (log-likelihood {at_means:.1f}) than a typical "
        f"draw does ({np.median(log_likelihoods):.1f}). They blend several modes, or a component "
        "has very few rows. Predictions average over the draws, and remain valid."
    )
    is_poor = log_likelihoods.size >= _FEWEST_DRAWS and at_means < np.quantile(
        log_likelihoods, 0.01
    )
    return [message] if is_poor else []
