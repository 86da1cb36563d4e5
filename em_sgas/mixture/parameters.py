"""A mixture's parameters, and the constraints that a model puts on them."""

from collections.abc import Sequence
from typing import Literal, NamedTuple, get_args

import numpy as np
from numpy.typing import ArrayLike, NDArray

from em_sgas.compiling.jit import kernel
from em_sgas.density import SubGaussianStable
from em_sgas.density.curve import ALPHA_MAX
from em_sgas.density.radial import check_alpha
from em_sgas.numerics.linalg import Stack, add_multiple, set_multiple
from em_sgas.support.missing import as_floats, with_nan

CovarianceType = Literal["full", "tied", "diag", "spherical", "auto"]
AlphaOption = Literal["free", "shared"] | float | Sequence[float]

PARAMETER_NAMES = ("weights", "locations", "shapes", "alphas")
MOST_COMPONENTS = 100  # in a fit, from Python or the command
_NEARLY_NORMAL = 1.99  # the highest alpha that a fit starts from

FULL, TIED, DIAG, SPHERICAL, AUTO = range(5)  # the forms of shape, as kernels know them
FORMS = {"full": FULL, "tied": TIED, "diag": DIAG, "spherical": SPHERICAL, "auto": AUTO}


class Parameters(NamedTuple):
    """K components in d dimensions. Kernels need every array C-contiguous and float64."""

    weights: NDArray[np.float64]  # (K,)
    locations: NDArray[np.float64]  # (K, d)
    chols: NDArray[np.float64]  # (K, d, d): lower Cholesky factors of the shapes
    alphas: NDArray[np.float64]  # (K,)

    @property
    def shapes(self) -> NDArray[np.float64]:
        return self.chols @ self.chols.mT

    def laws(self) -> list[SubGaussianStable]:
        components = zip(self.alphas, self.locations, self.shapes, strict=True)
        return [SubGaussianStable(*component) for component in components]

    def take(self, components: ArrayLike) -> "Parameters":
        return Parameters(*(values[np.asarray(components)] for values in self))


def check_parameters(
    weights: ArrayLike, locations: ArrayLike, shapes: ArrayLike, alphas: ArrayLike
) -> Parameters:
    """Check a user's parameters. One alpha may stand for all components."""
    shares, centres, matrices = (as_floats(v).copy() for v in (weights, locations, shapes))
    if shares.ndim != 1 or not np.all(shares > 0) or abs(shares.sum() - 1) > 1e-6:
        raise ValueError(f"weights must be positive and sum to 1; got {shares.tolist()}.")
    count = len(shares)
    if centres.ndim != 2 or len(centres) != count:
        raise ValueError(f"locations must have shape ({count}, d); got {centres.shape}.")
    expected = (count, centres.shape[1], centres.shape[1])
    if matrices.shape != expected:
        raise ValueError(f"shapes must have shape {expected}; got {matrices.shape}.")
    tail_indices = _alpha_per_component(alphas, count)
    for j in range(count):
        try:
            SubGaussianStable(tail_indices[j], centres[j], matrices[j])
        except ValueError as error:
            raise ValueError(f"Component {j}: {error}") from None
    chols = np.ascontiguousarray(np.linalg.cholesky(matrices))
    return Parameters(shares / shares.sum(), np.ascontiguousarray(centres), chols, tail_indices)


class Constraints(NamedTuple):
    """Which parameters of a K-component mixture are free, shared or fixed."""

    covariance_type: CovarianceType
    alpha_groups: NDArray[np.int64]  # (K,): equal numbers share one alpha; -1 is fixed
    fixed_alphas: NDArray[np.float64]  # (K,): read where the group is -1
    alpha_max: float = ALPHA_MAX  # of the free alphas

    @classmethod
    def from_options(
        cls, n_components: int, covariance_type: CovarianceType, alpha: AlphaOption
    ) -> "Constraints":
        check_choice("covariance_type", covariance_type, get_args(CovarianceType))
        if not isinstance(alpha, str):
            fixed = _alpha_per_component(alpha, n_components)
            return cls(covariance_type, np.full(n_components, -1), fixed)
        if alpha not in ("free", "shared"):
            raise ValueError(f"alpha must be 'free', 'shared' or a fixed value, not {alpha!r}.")
        groups = np.arange(n_components) * (alpha == "free")
        return cls(covariance_type, groups, np.full(n_components, np.nan))

    @property
    def n_components(self) -> int:
        return len(self.alpha_groups)

    @property
    def free_alphas(self) -> NDArray[np.bool_]:
        return self.alpha_groups >= 0

    @property
    def has_correlations(self) -> bool:
        return self.covariance_type in ("full", "tied", "auto")

    def n_parameters(self, dim: int) -> int:
        count, triangle = self.n_components, dim * (dim + 1) // 2
        shapes = {
            "full": count * triangle,
            "tied": triangle,
            "diag": count * dim,
            "spherical": count,
            "auto": count + dim - 1,  # the sizes and the columns' scales, which are never shrunk
        }
        alphas = len(set(self.alpha_groups[self.free_alphas]))
        return count - 1 + count * dim + shapes[self.covariance_type] + alphas

    def rows_per_component(self, dim: int) -> int:
        """Return the fewest rows that determine a component's own location and shape."""
        return {"full": dim + 1, "tied": 1, "auto": min(dim + 1, 3)}.get(self.covariance_type, 2)

    def resized(self, count: int) -> "Constraints":
        """Return those of the first ``count`` components."""
        return self._replace(
            alpha_groups=self.alpha_groups[:count], fixed_alphas=self.fixed_alphas[:count]
        )

    def given_rows(self, n_rows: float) -> "Constraints":
        """Return these with, for "auto" shapes, each free alpha at most 2 - 1/n, or else 1.99.

        The share of far rows is of the order of 2 - alpha, and n rows cannot rule out one of 1/n.
        At 2 itself, one far new row would outweigh all the others in a score.
        """
        if self.covariance_type != "auto":
            return self
        return self._replace(alpha_max=max(ALPHA_MAX - 1 / n_rows, _NEARLY_NORMAL))

    def fixing(self, components: NDArray[np.bool_], alphas: ArrayLike) -> "Constraints":
        """Return these constraints with the alphas of some components fixed too."""
        groups = np.where(components, -1, self.alpha_groups)
        fixed = np.where(components, alphas, self.fixed_alphas)
        return self._replace(alpha_groups=groups, fixed_alphas=fixed)

    def pool_alpha(self, values: NDArray) -> NDArray:
        """Sum per-component values over the components that share an alpha."""
        return np.bincount(self.alpha_groups + 1, values)[self.alpha_groups + 1]

    def shapes_from(self, scatters: NDArray, masses: NDArray) -> NDArray[np.float64]:
        """Return the allowed shapes that maximise -sum(mass log|S| + tr(S^-1 scatter))."""
        arrays = (np.ascontiguousarray(values, float) for values in (scatters, masses))
        return allowed_shapes(FORMS[self.covariance_type], *arrays)

    def impose(self, parameters: Parameters) -> Parameters:
        """Move starting parameters to the nearest that these constraints allow."""
        weights, locations, chols, alphas = parameters
        if self.covariance_type not in ("full", "auto"):
            shapes = self.shapes_from(parameters.shapes * weights[:, None, None], weights)
            chols = np.linalg.cholesky(shapes).astype(np.float64)
        pooled = self.pool_alpha(weights * alphas) / self.pool_alpha(weights)
        # A free alpha starts inside its range: at 2 its score can overflow.
        free = np.clip(pooled, 0.31, _NEARLY_NORMAL)
        alphas = np.where(self.free_alphas, free, self.fixed_alphas)
        return Parameters(weights, locations, chols, alphas)


@kernel
def allowed_shapes(form: int, scatters: Stack, masses: NDArray[np.float64]) -> Stack:
    """Do as `Constraints.shapes_from` does."""
    count, dim, _ = scatters.shape
    shapes = np.zeros(scatters.shape)
    for j in range(count):
        mass = trace = 0.0
        for other in range(count):
            if other == j or form == TIED:
                mass += masses[other]
                add_multiple(shapes[j], 1.0, scatters[other])
        set_multiple(shapes[j], 1 / mass, shapes[j])
        if DIAG <= form <= SPHERICAL:
            for k in range(dim):
                trace += shapes[j, k, k]
            for k in range(dim):
                for i in range(dim):
                    variance = shapes[j, k, k] if form == DIAG else trace / dim
                    shapes[j, k, i] = variance if i == k else 0.0
    return shapes


def check_choice(name: str, value: object, choices: Sequence[str]) -> None:
    """Refuse an option that is not one of ``choices``."""
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}.")


def check_count(name: str, value: object, least: int = 1, most: float = np.inf) -> int:
    """Refuse an option that is not a whole number from ``least`` to ``most``."""
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < least:
        raise ValueError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    if value > most:
        raise ValueError(f"{name} must be at most {most}, not {value}.")
    return int(value)


def _alpha_per_component(alphas: ArrayLike, count: int) -> NDArray[np.float64]:
    if np.shape(alphas) not in ((), (count,)):
        raise ValueError(f"Give one alpha, or one for each of the {count} components.")
    return np.array([check_alpha(alpha) for alpha in np.broadcast_to(with_nan(alphas), count)])
