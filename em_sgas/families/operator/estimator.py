"""`OperatorStableMixture`: exact maximum likelihood with a tail index per axis."""

from typing import TYPE_CHECKING, Any, Literal, get_args

import numpy as np

from em_sgas.density.curve import ALPHA_MAX
from em_sgas.density.draws import RandomState
from em_sgas.families.estimator import FamilyMixture
from em_sgas.families.interface import Array, Components, whitened
from em_sgas.families.operator.distribution import operator_terms
from em_sgas.families.operator.family import Operator, OperatorParameters, normal_log_likelihood
from em_sgas.families.surface import FamilySurface
from em_sgas.mixture.data import Data
from em_sgas.mixture.directions import Ellipses
from em_sgas.mixture.parameters import AlphaOption, Constraints, CovarianceType, check_choice
from em_sgas.mixture.predictor import Traits
from em_sgas.search.init_option import Init

if TYPE_CHECKING:
    import pandas as pd

Axes = Literal["free", "columns"]


class UnidentifiedAxesWarning(UserWarning):
    """Two or more axes of a cluster are too near to normal for the data to fix their directions.

    Examples
    --------
    >>> import warnings
    >>> import numpy as np
    >>> from em_sgas import OperatorStableMixture, UnidentifiedAxesWarning
    >>> X = np.random.default_rng(0).normal(size=(500, 2))
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     model = OperatorStableMixture(random_state=0).fit(X)
    >>> UnidentifiedAxesWarning in [each.category for each in caught]
    True
    """


class OperatorStableMixture(FamilyMixture):
    """A mixture whose clusters have independent stable coordinates, each with its own alpha.

    A cluster is ``location + A @ S``, where S_k is ``SubGaussianStable(alpha_k)``. This definition
    is the project's own. It holds no elliptical law but the normal, so compare it with
    `StableMixture` by BIC. It takes no missing cells or known labels.

    Parameters
    ----------
    n_components, n_init, tol, max_iter, random_state, n_jobs, verbose, detect_codes
        As in `StableMixture`, but a code is refused, as a missing cell is.
    axes : {"free", "columns"}, default "free"
        Learn each cluster's axes, which need not be at right angles; or take the table's columns,
        which are then independent within a cluster. Neither depends on the columns' units.
    covariance_type : "full"
        It has no other form; see ``axes``.
    alpha : {"free", "shared"}, float or sequence of K floats, default "free"
        Estimate one per axis of each component, estimate one for all, or fix each component's.
    init
        As in `StableMixture`. A dict may hold ``axes`` in place of ``shapes``, and is then the
        only start.

    Attributes
    ----------
    axes_ : ndarray of shape (K, d, d)
        ``axes_[j][:, k]`` is axis k of component j. Free axes are in order of rising alpha. Of an
        axis's entries, each over the length of its row of A, the largest in size is positive.
    alphas_, alpha_at_bound_ : ndarrays of shape (K, d)
    unidentified_axes_ : boolean ndarray of shape (K, d)
        Free axes that cannot be told from normal, where a component has two or more. The data fix
        their span, but their directions within it only weakly, and at alpha = 2 not at all.
        `fit` warns of them.
    weights_, locations_, converged_, degenerate_, log_likelihood_, ...
        As in `StableMixture`.

    Examples
    --------
    >>> import numpy as np
    >>> from em_sgas import OperatorStableMixture, SubGaussianStable
    >>> rng = np.random.default_rng(0)
    >>> X = np.column_stack([SubGaussianStable(alpha).rvs(2000, rng) for alpha in (1, 2)])
    >>> OperatorStableMixture(axes="columns", random_state=0).fit(X).alphas_.round().tolist()
    [[1.0, 2.0]]
    """

    axes_: Array

    # A profile would swap the axes, and there are K d of them to climb.
    _Public, _has_profiles = OperatorParameters, False
    _traits = Traits("axes", False, "Each axis of a cluster has its own alpha, the least first.")

    def __init__(
        self,
        n_components: int = 1,
        *,
        axes: Axes = "free",
        covariance_type: CovarianceType = "full",
        alpha: AlphaOption = "free",
        init: Init = "auto",
        n_init: int = 12,
        tol: float = 1e-12,
        max_iter: int = 1000,
        random_state: RandomState = None,
        n_jobs: int | None = None,
        verbose: bool = False,
        detect_codes: bool = True,
    ) -> None:
        self.axes = axes
        super().__init__(
            n_components,
            covariance_type=covariance_type,
            alpha=alpha,
            init=init,
            n_init=n_init,
            tol=tol,
            max_iter=max_iter,
            random_state=random_state,
            n_jobs=n_jobs,
            verbose=verbose,
            detect_codes=detect_codes,
        )

    @property
    def _family(self) -> Operator:
        return Operator(self._fitting("axes") == "free")

    def _check_options(self) -> Constraints:
        check_choice("axes", self.axes, get_args(Axes))
        elliptical = super()._check_options()
        return elliptical._replace(covariance_type="full" if self.axes == "free" else "diag")

    def _surface(self, data: Data, constraints: Constraints) -> FamilySurface:
        return super()._surface(data, self._per_axis(constraints, data.dim))

    def _per_axis(self, constraints: Constraints, dim: int) -> Constraints:
        """Give each axis its component's rule for alpha. Free ones are all apart."""
        kind, groups, fixed = constraints[:3]
        is_free = isinstance(alpha := self._fitting("alpha"), str) and alpha == "free"
        each = np.arange(len(groups) * dim) if is_free else groups.repeat(dim)
        return Constraints(kind, each, fixed.repeat(dim))

    def _fitting(self, option: str) -> Any:
        """Return an option as it was at the fit, whatever has been set since."""
        return self._fitted_options[option] if hasattr(self, "axes_") else getattr(self, option)

    def _given_start(self, data: Data) -> Components | None:
        given = super()._given_start(data)
        if (
            given is not None
            and self.axes != "free"
            and np.any(given.chols * (1 - np.eye(data.dim)))
        ):
            raise ValueError("With axes='columns', init's axes must be diagonal matrices.")
        return given

    def _count_parameters(self, constraints: Constraints) -> int:
        count, dim = self.locations_.shape
        groups = self._per_axis(constraints, dim).alpha_groups
        return (
            count
            - 1
            + count * dim
            + count * dim ** (1 + self._family.is_free)
            + len(set(groups[groups >= 0]))
        )

    def _to_components(self, public: OperatorParameters, data: Data) -> Components:
        weights, locations, axes, alphas = public
        locations = (locations - data.centre) / data.scale
        return Components(
            weights, locations, axes / data.scale[:, None], alphas.ravel(), locations[:, :0]
        )

    def _to_public(
        self, components: Components, data: Data, keeps_order: bool = False
    ) -> OperatorParameters:
        weights, locations, axes, alphas, _ = components
        alphas = alphas.reshape(locations.shape)
        if self._family.is_free and not keeps_order:
            axes, alphas = map(np.array, zip(*map(_in_order, axes, alphas), strict=True))
        return OperatorParameters(
            weights, data.centre + locations * data.scale, axes * data.scale[:, None], alphas
        )

    def _alpha_labels(self, names: list[str]) -> list[str]:
        return [f"alpha[{axis}]" for axis in (range(len(names)) if self._family.is_free else names)]

    def _lay_out(
        self, public: OperatorParameters, names: list[str]
    ) -> tuple[list[str], Array, list[str]]:
        if self._family.is_free:
            labels = [f"axis[{k}, {name}]" for k in range(len(names)) for name in names]
            return labels, public.axes.mT.reshape(len(public.axes), -1), []
        labels = [f"scale[{name}]" for name in names]
        return labels, public.axes.diagonal(0, 1, 2), labels

    def _set_status(self, degenerate: Any, converged: bool) -> None:
        super()._set_status(degenerate, converged)
        self.unidentified_axes_ = self._two_or_more(self.alphas_ == ALPHA_MAX)

    def _examine(self, data: Data) -> list[Warning]:
        _, locations, axes, *_ = self._in_standard_units(data)
        shares = self._memberships(data.centre + data.points * data.scale)[0] * data.row_weights
        gains = [
            _gains_over_normal(whitened(data.points, *component), tails, share)
            for *component, tails, share in zip(locations, axes, self.alphas_, shares, strict=True)
        ]
        # As BIC would charge for an alpha and a direction.
        charge = np.log(np.maximum(shares.sum(axis=1, keepdims=True) * data.weight_unit, 2))
        self.unidentified_axes_ = self._two_or_more(np.multiply(gains, data.weight_unit) < charge)
        if not (is_named := self.unidentified_axes_.any(axis=1) & ~self.degenerate_).any():
            return []
        message = (
            f"In component(s) {np.flatnonzero(is_named).tolist()}, two or more axes cannot be "
            "told from normal, so their directions are not identified; see unidentified_axes_."
        )
        return [UnidentifiedAxesWarning(message)]

    def _two_or_more(self, is_normal: Any) -> Any:
        return is_normal & (is_normal.sum(axis=1, keepdims=True) > 1) & self._family.is_free

    def _saved_report(self) -> dict[str, Any]:
        return super()._saved_report() | {"unidentified_axes": self.unidentified_axes_}

    def _restore_report(self, report: dict[str, Any]) -> None:
        super()._restore_report(report)
        self.unidentified_axes_ = np.array(report["unidentified_axes"], bool).reshape(
            self.alphas_.shape
        )

    @property
    def _ellipses(self) -> Ellipses:
        return Ellipses(self.weights_, self.locations_, self.axes_ @ self.axes_.mT)

    def _summarised(self, *arguments: Any) -> "pd.DataFrame":
        table = super()._summarised(*arguments)
        for j, k in np.argwhere(self.unidentified_axes_):
            is_entry = [i == j and name.startswith(f"axis[{k},") for i, name in table.index]
            table.loc[is_entry, ["std_error", "lower", "upper", "note"]] = [
                *[np.nan] * 3,
                "not identified",
            ]
        return table


def _in_order(axes: Array, alphas: Array) -> tuple[Array, Array]:
    """Give the axes an order and a sign, and the normal ones a turn, that no unit can change."""
    units, is_normal = np.linalg.norm(axes, axis=1, keepdims=True), alphas == ALPHA_MAX
    axes = axes / units
    if is_normal.any():
        directions, lengths, _ = np.linalg.svd(axes[:, is_normal], full_matrices=False)
        axes[:, is_normal] = directions * lengths
    order = np.lexsort([-np.linalg.norm(axes, axis=0), alphas])
    axes = axes[:, order]
    largest = np.take_along_axis(axes, np.abs(axes).argmax(axis=0)[None], axis=0)
    return axes * np.sign(largest) * units, alphas[order]


def _gains_over_normal(z: Array, alphas: Array, shares: Array) -> list[float]:
    """Return how much likelier each axis's values are under its alpha than under a normal law."""
    weights, gains = shares[shares > 0], []
    for line, alpha in zip(z[:, shares > 0], alphas, strict=True):
        stable = operator_terms(line[None], np.array([alpha]), np.zeros(1)).log_values @ weights
        gains.append(float(stable) - normal_log_likelihood(line, weights))
    return gains
