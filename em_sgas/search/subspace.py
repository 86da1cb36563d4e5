"""Search where many columns are correlated: in their leading principal components.

The directions left over are thin, so a likelihood would spend its clusters on them, and slowly.
"""

import warnings
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import stats

from em_sgas.columns.principal import USUAL_COMPONENTS, principal_axes
from em_sgas.columns.resolution import DerivedColumnWarning, measure
from em_sgas.columns.splits import SHOWN, shares_shown
from em_sgas.likelihood.ecme import Climber, first_state
from em_sgas.mixture.data import Data, spread_rows, typical_rows
from em_sgas.mixture.estep import joint_log_densities
from em_sgas.mixture.gaps import has_values
from em_sgas.mixture.parameters import Constraints, Parameters
from em_sgas.numerics.linalg import Matrix
from em_sgas.search.guidance import roughly_filled
from em_sgas.search.race import search_size
from em_sgas.search.regrouping import parameters_from_labels

_WORTH = 1.5  # columns per component, from which the work at least halves
_LEVEL = 0.05
_STEPS, _SETTLED = 50, 0.01  # gain in log-likelihood per step


class Subspace(NamedTuple):
    """Coordinates for the rows of some data."""

    rows: Matrix  # (n, q): the components, independent columns, and directions of clear groups
    n_components: int
    n_replaced: int  # columns

    def measured(self, data: Data, constraints: Constraints) -> Data:
        """Return these coordinates as data of their own."""
        names = [str(j) for j in range(self.rows.shape[1])]
        # The user's own columns have drawn any such warning already.
        with warnings.catch_warnings(action="ignore", category=DerivedColumnWarning):
            own = measure(self.rows, data.row_weights, constraints, names).data
        return own._replace(n_jobs=data.n_jobs)

    def lifted(self, mode: Parameters, data: Data, constraints: Constraints) -> Parameters:
        """Return a start in all the columns that groups the rows as ``mode`` does here."""
        most = search_size(constraints.n_components, data.dim)
        chosen = spread_rows(data.row_weights, most, np.random.default_rng(0))
        labels = joint_log_densities(self.rows[chosen], mode).argmax(axis=0)
        points = roughly_filled(data.points[chosen])
        start = parameters_from_labels(data, constraints, points, labels)
        # EM steps settle the directions that were left out far sooner than quasi-Newton ones.
        sample = data.sampled(chosen) if len(data.points) > most else data
        state = first_state(
            sample, constraints, constraints.impose(start._replace(alphas=mode.alphas))
        )
        return Climber(sample, constraints).run(state, _STEPS, _SETTLED).parameters

    def describe(self, what: str) -> str:
        kept = self.rows.shape[1] - self.n_components
        return (
            f"{self.n_replaced} columns are correlated, so {what} in their first "
            f"{self.n_components} principal components"
            f"{f' and {kept} other direction(s)' * bool(kept)}. The estimate is in all the columns."
        )


def leading_subspace(data: Data, constraints: Constraints) -> Subspace | None:
    """Return the subspace to search in, if it is much smaller than the data."""
    size = max(USUAL_COMPONENTS, constraints.n_components)  # K locations span K - 1 dimensions
    if len(data.known) or data.dim < _WORTH * size or constraints.n_components == 1:
        return None
    sample = typical_rows(data)
    is_replaced = _are_correlated(sample)
    if is_replaced.sum() < _WORTH * size:
        return None
    replaced = sample[:, is_replaced]
    axes = principal_axes(replaced[has_values(replaced)], size)
    # Components say nothing for an independent column, so it stays as it is.
    basis = np.zeros((data.dim, axes.directions.shape[1]))
    basis[is_replaced] = axes.directions / axes.scale[:, None]
    basis = np.hstack([basis, np.eye(data.dim)[:, ~is_replaced]])
    for splits in data.splits:
        while basis.shape[1] < data.dim and min(shown := shares_shown(splits, basis)) < SHOWN:
            basis = np.column_stack([basis, splits.directions[:, shown.argmin()]])
    if basis.shape[1] >= data.dim:
        return None
    return Subspace(
        roughly_filled(data.points) @ basis, axes.directions.shape[1], int(is_replaced.sum())
    )


def _are_correlated(sample: Matrix) -> NDArray[np.bool_]:
    """Flag the columns whose ranks correlate with another's, by Bonferroni's test."""
    is_seen, dim = 1.0 * ~np.isnan(sample), sample.shape[1]
    ranks = stats.rankdata(sample, axis=0, nan_policy="omit")
    ranks = np.nan_to_num(ranks - (is_seen.sum(axis=0) + 1) / 2)
    # Heavy tails make far rows far in every column, so the variance is taken from the products.
    scores = ranks.T @ ranks / np.sqrt((ranks**2).T @ ranks**2 + 1e-300)
    np.fill_diagonal(scores, 0)
    return np.asarray(np.abs(scores).max(axis=0) > stats.norm.isf(_LEVEL / 2 / (dim - 1)))
