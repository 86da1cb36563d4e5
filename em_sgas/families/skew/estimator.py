"""`SkewStableMixture`: exact maximum likelihood for skewed clusters."""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from em_sgas.density.curve import DIM_MAX
from em_sgas.families.estimator import FamilyMixture
from em_sgas.families.interface import MOST_SLANT, Array, Components
from em_sgas.families.skew.family import Skewed, SkewParameters, stretched
from em_sgas.mixture.data import Data
from em_sgas.mixture.directions import Ellipses
from em_sgas.mixture.parameters import Constraints
from em_sgas.mixture.predictor import Traits
from em_sgas.mixture.summary import shape_labels

if TYPE_CHECKING:
    import pandas as pd


class SkewStableMixture(FamilyMixture):
    """A mixture of `SkewSubGaussianStable` laws, fitted by exact maximum likelihood.

    It starts from the fit of `StableMixture` with full shapes, among others, and is never less
    likely than that, under the same ``resolution_``. It takes no missing cells or known labels, and
    at most 99 columns.

    Parameters
    ----------
    n_components, alpha, n_init, tol, max_iter, random_state, n_jobs, verbose
        As in `StableMixture`. A ``tol`` below 1e-10 counts as that, which the quadrature resolves.
    detect_codes : bool, default True
        Refuse a code for a missing value, such as -999.
    covariance_type : "full"
        It has no other form.
    resolution, unlabelled_weight : None
        It has neither.
    init
        As in `StableMixture`. A dict may also hold ``skews``, and is then the only start.

    Attributes
    ----------
    skews_ : ndarray of shape (K, d)
        Each cluster's long side lies this way from its location, in the units of the columns.
    skew_at_bound_ : boolean ndarray of shape (K,)
        Which skews are 50 long, in their own shape's Mahalanobis distance. Such a cluster ends
        at a plane, and more skew would still raise the likelihood a little.
    weights_, locations_, shapes_, alphas_, converged_, degenerate_, log_likelihood_, ...
        As in `StableMixture`. A location is not its cluster's centre.

    Examples
    --------
    >>> from em_sgas import SkewStableMixture, SkewSubGaussianStable
    >>> X = SkewSubGaussianStable(1.7, skew=[3, 0]).rvs(2000, random_state=0)
    >>> SkewStableMixture(random_state=0).fit(X).skews_.round().astype(int).tolist()
    [[3, 0]]
    """

    skews_: Array

    _Public, _family, _has_profiles = SkewParameters, Skewed(), True
    _traits = Traits(legend="A cluster's long side lies along its skew, from its location.")
    _holds_ellipses, _least_tol = True, 1e-10

    @property
    def skew_at_bound_(self) -> NDArray[np.bool_]:
        slants = np.linalg.solve(np.linalg.cholesky(self.shapes_), self.skews_[..., None])
        return np.abs(np.linalg.norm(slants[..., 0], axis=1) / MOST_SLANT - 1) < 1e-3

    @property
    def _ellipses(self) -> Ellipses:
        return super()._ellipses.skewed(self.skews_)

    def _elliptical_init(self, data: Data) -> Any:
        if data.dim >= DIM_MAX:
            raise ValueError(f"The skewed density covers 1 to {DIM_MAX - 1} columns.")
        return super()._elliptical_init(data)

    def _count_parameters(self, constraints: Constraints) -> int:
        return constraints.n_parameters(self.n_features_in_) + self.skews_.size

    def _to_components(self, public: SkewParameters, data: Data) -> Components:
        chols = np.linalg.cholesky(public.shapes) / data.scale[:, None]
        slants = np.linalg.solve(chols, (public.skews / data.scale)[..., None])[..., 0]
        lengths = np.linalg.norm(slants, axis=1, keepdims=True)
        roots, locations = (
            stretched(chols, slants, np.hypot(1, lengths)),
            (public.locations - data.centre) / data.scale,
        )
        allowed = slants * (MOST_SLANT / np.maximum(lengths, MOST_SLANT))
        return Components(public.weights, locations, roots, public.alphas, allowed)

    def _to_public(
        self, components: Components, data: Data, keeps_order: bool = False
    ) -> SkewParameters:
        weights, locations, roots, alphas, slants = components
        roots, shrinkage = (
            roots * data.scale[:, None],
            1 / np.hypot(1, np.linalg.norm(slants, axis=1, keepdims=True)),
        )
        narrowed, skews = stretched(roots, slants, shrinkage), np.matvec(roots, slants * shrinkage)
        return SkewParameters(
            weights, data.centre + locations * data.scale, narrowed @ narrowed.mT, alphas, skews
        )

    def _lay_out(
        self, public: SkewParameters, names: list[str]
    ) -> tuple[list[str], Array, list[str]]:
        rows, columns = np.tril_indices(len(names))
        labels = shape_labels(names, rows, columns) + [f"skew[{name}]" for name in names]
        variances = shape_labels(names, *np.diag_indices(len(names)))
        return labels, np.column_stack([public.shapes[:, rows, columns], public.skews]), variances

    def _summarised(self, *arguments: Any) -> "pd.DataFrame":
        table = super()._summarised(*arguments)
        components, labels = (table.index.get_level_values(i) for i in range(2))
        is_held = self.skew_at_bound_[components] & labels.str.startswith("skew[")
        table.loc[is_held & (table.note == ""), "note"] = "given that the skew is at its bound"
        return table
