"""Checked data in standard units. Fits run on these, so no column's unit or offset matters."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from em_sgas.mixture.checks import check_gaps, check_size, distinct_rows
from em_sgas.mixture.gaps import NO_LABELS, UNKNOWN, Labels, observed_dims
from em_sgas.mixture.parameters import Constraints, Parameters

_SUMMARY_ROWS, _PAIRED_ROWS = 20_000, 2000
_FAR, _FEW = 100, 0.05  # in standard units; as a share of the rows
# The least ratio of a wild row's distance to the next, and its chance. Hill's estimate is rough.
_LEAP, _RARE = 10, 1e-8
_FARTHEST = 1e100  # keeps squares and their sums inside the floating-point range


class Splits(NamedTuple):
    """Clear groups along m directions, as `columns.splits` finds them in some of the rows."""

    rows: NDArray[np.float64]  # (n, d), centred, and with far ones pulled in
    groups: NDArray[np.float64]  # (n, m): the mean of each row's group along each direction
    directions: NDArray[np.float64]  # (d, m)


class Data(NamedTuple):
    """Rows as ``(row - centre) / scale``, with their weights."""

    points: NDArray[np.float64]  # (n, d)
    row_weights: NDArray[np.float64]  # (n,): positive, and at least 1 on average
    weight_unit: float  # the user's weights are row_weights * weight_unit
    centre: NDArray[np.float64]  # (d,)
    scale: NDArray[np.float64]  # (d,)
    steps: NDArray[np.float64]  # (d,): what each column is rounded to, or 0
    is_blurred: bool = False  # by the rounding error, as in a search; see `blurred`
    n_jobs: int = 1
    observed_dims: tuple[int, ...] = ()  # those of any rows with gaps, which are NaN in ``points``
    known: Labels = NO_LABELS  # (n,): each row's component or -1; empty if none is known
    resolution: NDArray[np.float64] | float = 0.0  # (d,): the standard deviation of any noise
    splits: tuple[Splits, ...] = ()  # sought only where there is a resolution
    unlabelled_weight: float = 1.0  # a factor that ``row_weights`` have where no label is known

    @property
    def dim(self) -> int:
        return self.points.shape[1]

    @property
    def n_rows(self) -> float:
        """The number of rows, each counted by its weight."""
        return float(self.row_weights.sum())

    @property
    def noise_variances(self) -> NDArray[np.float64]:
        """The variance of a row's noise, per column."""
        return np.maximum(self.steps**2 / 12 * self.is_blurred, self.resolution**2)

    def blurred(self) -> "Data":
        """Return these data as a search reads them, so that tied values cannot draw it.

        Unlike a resolution, this still leaves a component on one tied value degenerate, as the
        exact fit that follows would find it.
        """
        return self._replace(is_blurred=bool(np.any(self.steps / np.sqrt(12) > self.resolution)))

    def with_unlabelled_weight(self, weight: float) -> "Data":
        """Return these data with another factor on the rows that have no known label."""
        if weight == self.unlabelled_weight or not len(self.known):
            return self
        factors = np.where(self.known == UNKNOWN, weight / self.unlabelled_weight, 1)
        return self._replace(row_weights=self.row_weights * factors, unlabelled_weight=weight)

    def without(self, rows: NDArray[np.intp] | NDArray[np.bool_]) -> "Data":
        return self._replace(
            points=np.delete(self.points, rows, axis=0),
            row_weights=np.delete(self.row_weights, rows),
            known=np.delete(self.known, rows) if len(self.known) else self.known,
        )

    def sampled(self, rows: NDArray[np.intp]) -> "Data":
        """Return these rows, each with a weight of 1."""
        known = self.known[rows] if len(self.known) else self.known
        plain = self._replace(row_weights=np.ones(len(rows)), unlabelled_weight=1.0)
        return plain._replace(points=self.points[rows], known=known)

    def to_user_units(self, parameters: Parameters) -> Parameters:
        return parameters._replace(
            locations=self.centre + parameters.locations * self.scale,
            chols=parameters.chols * self.scale[:, None],
        )

    def to_standard_units(self, parameters: Parameters) -> Parameters:
        return parameters._replace(
            locations=(parameters.locations - self.centre) / self.scale,
            chols=parameters.chols / self.scale[:, None],
        )

    def user_log_likelihood(self, values: NDArray[np.float64]) -> NDArray[np.float64]:
        """Convert log-likelihoods of these data to the user's units and weights."""
        cells = self.row_weights @ ~np.isnan(self.points) if self.observed_dims else self.n_rows
        return (values - np.sum(cells * np.log(self.scale))) * self.weight_unit


def standardise(
    points: NDArray[np.float64],
    row_weights: NDArray[np.float64],
    constraints: Constraints,
    names: list[str],
    known: Labels = NO_LABELS,
) -> Data:
    """Check that the model can be fitted to ``points``, and put them in standard units.

    Rows of no weight are left out. Every other row must have something observed.
    """
    if not row_weights.all():
        known = known[row_weights > 0] if len(known) else known
        points, row_weights = points[row_weights > 0], row_weights[row_weights > 0]
    weight_unit = min(1.0, float(row_weights.mean()))
    if weight_unit < 1:
        row_weights = row_weights / weight_unit
    check_enough_rows(points, row_weights, constraints, names)

    dims = observed_dims(points)
    samples = column_samples(points, row_weights)
    centre = np.array([np.quantile(values, 0.5, method="lower") for values in samples])
    scale = np.array([np.quantile(abs(v - c), 0.75) for v, c in zip(samples, centre, strict=True)])
    for j in np.flatnonzero(scale <= 4 * np.spacing(np.abs(centre))):
        deviations = np.abs(points[:, j] - centre[j])  # mostly ties: measure the rest
        scale[j] = np.median(deviations[deviations > 2 * np.spacing(abs(centre[j]))])
    if constraints.covariance_type == "spherical":
        scale[:] = np.exp(np.log(scale).mean())

    with np.errstate(over="ignore"):
        standardised = points - centre
        standardised /= scale
    for name, column, unit in zip(names, standardised.T, scale, strict=True):
        if (
            max(np.fmax.reduce(column), -np.fmin.reduce(column)) > _FARTHEST
            or not 1 / _FARTHEST < unit < _FARTHEST
        ):
            raise ValueError(
                f"Column {name} spans too wide a range: its spread must be between 1e-100 and "
                "1e100, and its values within 1e100 spreads of the median."
            )
    steps = np.array([_rounding_step((v - centre[j]) / scale[j]) for j, v in enumerate(samples)])
    if constraints.covariance_type == "spherical":
        steps[:] = steps.min()  # one column of distinct values is enough to keep a sphere open
    return Data(
        standardised,
        row_weights,
        weight_unit,
        centre,
        scale,
        steps,
        observed_dims=dims,
        known=known,
    )


def check_enough_rows(
    points: NDArray, row_weights: NDArray, constraints: Constraints, names: list[str]
) -> None:
    """Make those checks of `standardise` that depend on the number of components."""
    check_size(points, row_weights.sum(), constraints, names)
    if np.isnan(points).any():
        check_gaps(points, row_weights, constraints, names)


def spread_rows(
    row_weights: NDArray[np.float64], most: int, rng: np.random.Generator
) -> NDArray[np.intp]:
    """Return an unweighted stand-in for the rows, by stratified sampling in their order.

    Whole weights that sum to at most ``most`` give each row exactly that many times.
    """
    ends = np.cumsum(row_weights)
    size = min(most, math.ceil(ends[-1] - 1e-6))
    positions = (np.arange(size) + rng.random(size)) * (ends[-1] / size)
    return np.minimum(np.searchsorted(ends, positions, side="right"), len(ends) - 1)


def stray_rows(points: NDArray[np.float64]) -> NDArray[np.bool_]:
    """Flag a few rows with a far value that is alone or merely repeated, such as -99999."""
    flags = np.zeros(len(points), bool)
    for column in points.T:
        rows = np.flatnonzero((column > _FAR) | (column < -_FAR))
        far, which = np.unique(column[rows], return_inverse=True)
        reach = np.abs(far) / 10
        company = np.searchsorted(far, far + reach) - np.searchsorted(far, far - reach)
        flags[rows[company[which] < 3]] = True
    return flags & (flags.mean() <= _FEW)


def wild_rows(data: Data) -> NDArray[np.bool_]:
    """Flag the unlabelled `stray_rows` that lie too far beyond the others to be their tail.

    In a tail of index a, the k-th farthest row is g times as far as the next with chance g^(-a k).
    Hill's estimate of a is from the next tenth of the rows, and at most 2.
    """
    flags = stray_rows(data.points) & (data.known == UNKNOWN if len(data.known) else True)
    if not 0 < data.row_weights @ flags <= _FEW * data.n_rows:
        return np.zeros_like(flags)
    logs = np.log1p(np.fmax.reduce(np.abs(data.points), axis=1))
    ordered, tenth = -np.sort(-logs), len(logs) // 10
    ranks = np.arange(1, min(int(np.sum(logs >= logs[flags].min())), tenth) + 1)
    sums = np.cumsum(ordered)
    excess = (sums[ranks + tenth - 1] - sums[ranks - 1]) / tenth - ordered[ranks + tenth]
    gaps = ordered[ranks - 1] - ordered[ranks]
    is_cut = (gaps > math.log(_LEAP)) & (np.exp(-ranks * gaps / np.maximum(excess, 1 / 2)) < _RARE)
    return flags & (logs >= ordered[ranks - 1][is_cut].min(initial=np.inf))


def typical_rows(data: Data) -> NDArray[np.float64]:
    """Return some distinct rows, few enough to compare in pairs. Their order is not the user's."""
    rows = data.points[spread_rows(data.row_weights, _SUMMARY_ROWS, np.random.default_rng(0))]
    distinct = distinct_rows(np.nan_to_num(rows, nan=np.inf))
    distinct = distinct[:: math.ceil(len(distinct) / _PAIRED_ROWS)]
    return np.where(np.isinf(distinct), np.nan, distinct)


def column_samples(
    points: NDArray[np.float64], row_weights: NDArray[np.float64]
) -> list[NDArray[np.float64]]:
    """Return an unweighted stand-in for each column's observed values."""

    def sample(values: NDArray[np.float64], weights: NDArray[np.float64]) -> NDArray[np.float64]:
        return values[spread_rows(weights, _SUMMARY_ROWS, np.random.default_rng(0))]

    if not np.isnan(points.min()):
        return list(sample(points, row_weights).T)
    return [sample(c[~np.isnan(c)], row_weights[~np.isnan(c)]) for c in points.T]


def _rounding_step(column: NDArray[np.float64]) -> float:
    """Return the spacing of a column whose values are tied and evenly spaced, and otherwise 0.

    Repeated rows alone do not count: in continuous data they are a spike to guard against.
    """
    values, counts = np.unique(np.round(column, 9), return_counts=True)
    if len(values) in (1, len(column)):
        return 0.0
    gaps = np.diff(values)
    nearest = np.repeat(np.minimum(np.r_[gaps, np.inf], np.r_[np.inf, gaps]), np.minimum(counts, 5))
    step = float(np.quantile(nearest, 0.5, method="lower"))
    return min(step, 1.0) if np.mean(np.abs(np.log(nearest / step)) < 0.4) >= 0.5 else 0.0
