"""From a sampler's raw draws to a relabelled ArviZ result, and back to arrays."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from bayes_sgas.compat import InferenceData, groups_of, make_result
from bayes_sgas.model.pymc_model import DIMS, coordinates
from bayes_sgas.model.target import Target
from bayes_sgas.model.unconstrained import LOCATIONS
from bayes_sgas.posterior.diagnostics import Diagnostics, diagnose
from bayes_sgas.posterior.modes import chain_modes
from bayes_sgas.posterior.pointwise import log_likelihoods
from bayes_sgas.posterior.relabel import permute, relabelling
from bayes_sgas.sampling.chains import Draws
from em_sgas.density.table import density_table
from em_sgas.mixture.gaps import NO_LABELS, UNKNOWN, Labels, gaps_of
from em_sgas.mixture.parameters import PARAMETER_NAMES, Parameters
from em_sgas.support.version import __version__

_DIMS = DIMS | {"permutation": ("component",), "rows": ("component",)}
_PRIOR_DIMS = {
    "weight_concentration": "single",
    "shape_df": "single",
    "alpha_range": "pair",
    "alpha_beta": "pair",
    "strength_medians": "pair",
}
_SMALLEST_WEIGHT = 1e-300


def assemble(
    raw: Draws,
    target: Target,
    columns: Sequence[str],
    row_numbers: NDArray[np.intp],
    is_sparse: bool,
    keeps_pointwise: bool,
) -> InferenceData:
    """Relabel the draws, and gather them with their statistics and the data."""
    points, known, priors = target.points, target.known, target.priors
    chains, length, count = raw.points[LOCATIONS].shape[:3]
    pooled = {name: _pool(values) for name, values in raw.points.items()}
    (log_weights, *others), hyper = target.from_point(pooled)
    draws = Parameters(np.maximum(np.exp(log_weights), _SMALLEST_WEIGHT), *others)
    statistics = {name: _pool(values) for name, values in raw.statistics.items()}

    pointwise = np.empty((chains * length if keeps_pointwise else 1, len(points)))
    totals = _log_likelihoods(points, known, target.noise, draws, pointwise)
    occupied = statistics["rows"] > 0 if is_sparse else np.ones(draws.weights.shape, bool)
    n_clusters = occupied.sum(axis=1)
    commonest = np.bincount(n_clusters).argmax()
    pivot = int(np.argmax(np.where(n_clusters == commonest, totals, -np.inf)))
    named = int(known.max(initial=UNKNOWN)) + 1
    # Components with different fixed alphas are different models, and never trade places.
    kinds = np.nan_to_num(target.fixed_alphas)
    permutations = relabelling(points, draws, pivot, named, kinds)
    # Known groups come first, then clusters by their first coordinate, as in the EM estimators.
    usage = permute(occupied, permutations)[n_clusters == commonest].mean(axis=0)
    is_spare = np.argsort(np.argsort(-usage, kind="stable")) >= commonest
    places = np.median(permute(draws.locations[:, :, 0], permutations), axis=0)
    places[:named] = -np.inf
    order = np.empty(count, np.intp)
    order[np.argsort(kinds, kind="stable")] = np.lexsort((places, is_spare, kinds))
    permutations = permutations[:, order]

    posterior = {name: permute(getattr(draws, name), permutations) for name in PARAMETER_NAMES}
    if hyper is not None:
        posterior["common_shape"], posterior["strengths"] = (
            hyper.root @ hyper.root.mT,
            hyper.strengths,
        )
        posterior["sizes"] = permute(hyper.sizes, permutations)
    if is_sparse:
        posterior["n_clusters"] = n_clusters
    if "rows" in statistics:
        statistics["rows"] = permute(statistics["rows"], permutations)
    statistics |= {"permutation": permutations, "total_log_likelihood": totals}

    labels = coordinates(len(points), count, columns, row_numbers) | {
        "chain": range(chains),
        "draw": range(length),
    }

    def by_draw(arrays: dict[str, NDArray]) -> xr.Dataset:
        unpooled = {k: v.reshape(chains, length, *v.shape[1:]) for k, v in arrays.items()}
        return _dataset(unpooled, {k: ("chain", "draw", *_DIMS.get(k, ())) for k in arrays}, labels)

    groups = {
        "posterior": by_draw(posterior),
        "sample_stats": by_draw(statistics),
        "observed_data": _dataset({"y": points}, DIMS, labels),
        # PyMC's predictive sampling would redraw any variable whose inputs it does not find here.
        "constant_data": _dataset(
            priors.named(hyper is not None),
            {name: (_PRIOR_DIMS.get(name, "column"),) for name in priors._fields},
            labels,
        ),
    }
    if target.noise.any():
        groups["constant_data"]["noise_variances"] = ("column", target.noise)
    if len(known):
        groups["constant_data"]["known_labels"] = ("row", known)
        groups["constant_data"].coords["row"] = labels["row"]
    return _with_log_likelihood(groups, pointwise) if keeps_pointwise else make_result(groups)


def with_pointwise(result: InferenceData) -> InferenceData:
    """Return ``result`` with the pointwise log-likelihood added."""
    (points, known), draws = observations(result), pooled_draws(result)
    pointwise = np.empty((len(draws.weights), len(points)))
    _log_likelihoods(points, known, _noise(result), draws, pointwise)
    return _with_log_likelihood(groups_of(result), pointwise)


def observations(result: InferenceData) -> tuple[NDArray[np.float64], Labels]:
    """Return the rows that were fitted, and their known labels."""
    known = result.constant_data.get("known_labels", NO_LABELS)
    return np.array(result.observed_data["y"], order="C"), np.array(known, np.int64)


def _noise(result: InferenceData) -> NDArray[np.float64]:
    return np.array(result.constant_data.get("noise_variances", []), np.float64)


def _log_likelihoods(
    points: NDArray, known: Labels, noise: NDArray, draws: Parameters, out: NDArray
) -> NDArray:
    return log_likelihoods(
        density_table(points.shape[1]), points, draws, out, gaps_of(points, known), noise
    )


def _with_log_likelihood(groups: dict[str, xr.Dataset], pointwise: NDArray) -> InferenceData:
    rows = groups["observed_data"]["row"].to_numpy()
    labels = {name: groups["posterior"][name].to_numpy() for name in ("chain", "draw")}
    values = pointwise.reshape(len(labels["chain"]), -1, len(rows))
    group = _dataset({"y": values}, {"y": ("chain", "draw", "row")}, labels | {"row": rows})
    return make_result(groups | {"log_likelihood": group})


def pooled_draws(result: InferenceData) -> Parameters:
    """Return all draws, with chains laid end to end along the first axis."""
    weights, locations, shapes, alphas = (
        _pool(result.posterior[n].to_numpy()) for n in PARAMETER_NAMES
    )
    return Parameters(
        weights, locations, np.array(np.linalg.cholesky(shapes), np.float64, order="C"), alphas
    )


def cluster_draws(result: InferenceData) -> Parameters:
    """Return the draws that describe the clusters.

    For a sparse mixture, these have the commonest number of clusters, and no empty components.
    """
    draws = pooled_draws(result)
    if "n_clusters" not in result.posterior:
        return draws
    count, occupied = _cluster_count(result), _pool(result.sample_stats["rows"].to_numpy()) > 0
    has_count = occupied.sum(axis=1) == count
    matches = has_count & occupied[:, :count].all(axis=1)
    kept = Parameters(*(v[matches if matches.any() else has_count, :count].copy() for v in draws))
    return kept._replace(weights=kept.weights / kept.weights.sum(axis=1, keepdims=True))


def diagnose_result(result: InferenceData) -> Diagnostics:
    """Diagnose the clusters' parameters, any strengths, and a sparse mixture's count and fit."""
    statistics = result.sample_stats
    divergences = int(statistics["diverging"].sum()) if "diverging" in statistics else 0
    return diagnose(_judged(result), divergences)


def modes_of(result: InferenceData) -> pd.DataFrame:
    """Group the chains by their modes."""
    totals = result.sample_stats["total_log_likelihood"].to_numpy()
    return chain_modes(_judged(result), totals, result.posterior["weights"].to_numpy())


def log_likelihood_at(result: InferenceData, mixture: Parameters) -> float:
    """Return the log-likelihood of the fitted rows under one mixture."""
    points, known = observations(result)
    one = Parameters(*(values[None].copy() for values in mixture))
    return float(
        _log_likelihoods(points, known, _noise(result), one, np.empty((1, len(points))))[0]
    )


def _judged(result: InferenceData) -> list[NDArray]:
    count, statistics = _cluster_count(result), result.sample_stats
    weights, locations, shapes, alphas = (
        result.posterior[n].to_numpy()[:, :, :count] for n in PARAMETER_NAMES
    )
    entries = shapes[..., *np.tril_indices(shapes.shape[-1])]
    quantities = [weights, locations, entries, alphas]
    if "strengths" in result.posterior:
        quantities.append(result.posterior["strengths"].to_numpy())
    if "n_clusters" in result.posterior:
        quantities += [
            result.posterior["n_clusters"].values,
            statistics["total_log_likelihood"].values,
        ]
    return quantities


def _cluster_count(result: InferenceData) -> int:
    if "n_clusters" not in result.posterior:
        return result.posterior.sizes["component"]
    return int(np.bincount(result.posterior["n_clusters"].to_numpy().ravel()).argmax())


def _pool(values: NDArray) -> NDArray:
    return np.array(values.reshape(-1, *values.shape[2:]), order="C")


def _dataset(
    arrays: dict[str, NDArray], dims: dict[str, Any], labels: dict[str, Any]
) -> xr.Dataset:
    used = {dim for name in arrays for dim in dims[name]}
    return xr.Dataset(
        {name: (dims[name], values) for name, values in arrays.items()},
        {dim: np.array(values) for dim, values in labels.items() if dim in used},
        {
            "inference_library": "sgas-mixtures",
            "inference_library_version": __version__,
        },
    )
