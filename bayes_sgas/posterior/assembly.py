"""From a sampler's raw draws to a relabelled ArviZ result, and back to arrays."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from bayes_sgas.compat import InferenceData, groups_of, make_result
from bayes_sgas.model.pymc_model import DIMS, coordinates
from bayes_sgas.model.restriction import Restriction
from bayes_sgas.model.state import Hyperparameters
from bayes_sgas.model.target import Target
from bayes_sgas.model.unconstrained import LOCATIONS
from bayes_sgas.posterior.diagnostics import Diagnostics, diagnose_and_locate
from bayes_sgas.posterior.modes import chain_modes
from bayes_sgas.posterior.pointwise import log_likelihoods
from bayes_sgas.posterior.relabel import permute, sorted_relabelling
from bayes_sgas.sampling.chains import Draws
from em_sgas.density.table import density_table
from em_sgas.mixture.gaps import NO_LABELS, Labels, gaps_of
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
) -> InferenceData:
    """Relabel the draws, and gather them with their statistics and the data."""
    points, known, priors = target.points, target.known, target.priors
    chains, length, count = raw.points[LOCATIONS].shape[:3]
    draws, hyper = mixtures_of(raw, target)
    statistics = {name: _pool(values) for name, values in raw.statistics.items()}

    totals = _totals(points, known, target.noise, draws)
    occupied = statistics["rows"] > 0 if is_sparse else np.ones(draws.weights.shape, bool)
    permutations = sorted_relabelling(target, draws, totals, occupied)

    posterior = {name: permute(getattr(draws, name), permutations) for name in PARAMETER_NAMES}
    if hyper is not None:
        posterior["common_shape"], posterior["strengths"] = (
            hyper.root @ hyper.root.mT,
            hyper.strengths,
        )
        posterior["sizes"] = permute(hyper.sizes, permutations)
    if is_sparse:
        posterior["n_clusters"] = occupied.sum(axis=1)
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
    groups["constant_data"]["least_rows"] = ("single", [target.restriction.rows])
    groups["constant_data"]["least_variances"] = ("column", target.restriction.variances)
    if len(known):
        groups["constant_data"]["known_labels"] = ("row", known)
        groups["constant_data"].coords["row"] = labels["row"]
    return make_result(groups)


def values_per_draw(target: Target) -> int:
    """Return about how many numbers `assemble` holds of each draw."""
    count, dim = len(target.fixed_alphas), target.points.shape[1]
    return (count + 1) * (dim * dim + dim + 10)


def mixtures_of(raw: Draws, target: Target) -> tuple[Parameters, Hyperparameters | None]:
    """Return a sampler's draws, with its chains laid end to end."""
    pooled = {name: _pool(values) for name, values in raw.points.items()}
    (log_weights, *others), hyper = target.from_point(pooled)
    return Parameters(np.maximum(np.exp(log_weights), _SMALLEST_WEIGHT), *others), hyper


def relabel_result(result: InferenceData, target: Target) -> InferenceData:
    """Relabel what `pm.sample` returned: all that has a value for each draw and component."""
    groups, draws = groups_of(result), pooled_draws(result)
    draws = draws._replace(weights=np.maximum(draws.weights, _SMALLEST_WEIGHT))
    totals = _totals(target.points, target.known, target.noise, draws)
    permutations = sorted_relabelling(target, draws, totals, np.ones(draws.weights.shape, bool))
    shape = groups["posterior"]["alphas"].shape
    old = xr.DataArray(permutations.reshape(shape), dims=("chain", "draw", "component"))
    labelled = old.assign_coords({name: groups["posterior"][name] for name in ("chain", "draw")})
    statistics = groups.get("sample_stats", xr.Dataset())
    if "rows" in statistics:  # a step method cannot name its statistics' dimensions
        statistics = statistics.assign(rows=(old.dims, statistics["rows"].to_numpy().astype(int)))
        statistics = statistics.drop_dims("rows_dim_0", errors="ignore")
    groups["sample_stats"] = statistics.assign_coords(component=groups["posterior"]["component"])
    # The prior and the warm-up have draws of their own, which are not these.
    for title in [title for title in groups if not re.search("^warmup|^prior|stats_prior", title)]:
        groups[title] = group = groups[title].copy()
        for name, values in group.data_vars.items():
            if {*old.dims} <= {*values.dims}:
                own = labelled.sel(chain=values["chain"], draw=values["draw"])  # it may be thinned
                places = own.drop_vars(old.dims, errors="ignore")
                permuted = values.drop_vars(old.dims, errors="ignore").isel(component=places)
                group[name] = values.copy(data=permuted.transpose(*values.dims).to_numpy())
    groups["sample_stats"] = groups["sample_stats"].assign(permutation=old)
    return make_result(groups)


def with_pointwise(result: InferenceData, as_sampled: bool = False) -> InferenceData:
    """Return ``result`` with each row's log-density under each draw.

    That of the likelihood ``as_sampled`` has the resolution and the known labels in it. It is no
    density of the rows, so it would not compare with another fit's.
    """
    (points, known), draws, groups = observations(result), pooled_draws(result), groups_of(result)
    known, noise = (known, noise_of(result)) if as_sampled else (NO_LABELS, np.empty(0))
    labels = {name: groups["posterior"][name].to_numpy() for name in ("chain", "draw")}
    labels["row"] = groups["observed_data"]["row"].to_numpy()
    values = np.empty([*map(len, labels.values())])
    table, out = density_table(points.shape[1]), values.reshape(-1, len(points))
    log_likelihoods(table, points, draws, out, gaps_of(points, known), noise)
    group = _dataset({"y": values}, {"y": tuple(labels)}, labels)
    return make_result(groups | {"log_likelihood": group})


def observations(result: InferenceData) -> tuple[NDArray[np.float64], Labels]:
    """Return the rows that were fitted, and their known labels."""
    known = result.constant_data.get("known_labels", NO_LABELS)
    return np.array(result.observed_data["y"], order="C"), np.array(known, np.int64)


def restriction_of(result: InferenceData) -> Restriction | None:
    """Return the restriction. Releases up to 0.4.1 held their draws to none."""
    if "least_rows" not in (given := result.constant_data):
        return None
    return Restriction(int(given["least_rows"][0]), np.array(given["least_variances"]))


def noise_of(result: InferenceData) -> NDArray[np.float64]:
    """Return the variances of the resolution; empty if there was none."""
    return np.array(result.constant_data.get("noise_variances", []), np.float64)


def _totals(points: NDArray, known: Labels, noise: NDArray, draws: Parameters) -> NDArray:
    """Return each draw's log-likelihood, as it was sampled."""
    table, one_line = density_table(points.shape[1]), np.empty((1, len(points)))
    return log_likelihoods(table, points, draws, one_line, gaps_of(points, known), noise)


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
    return diagnose_with_slowest(result)[0]


def diagnose_with_slowest(result: InferenceData) -> tuple[Diagnostics, str]:
    """Also name the quantity that has the least effective sample size."""
    statistics, judged = result.sample_stats, _judged(result)
    divergences = int(statistics["diverging"].sum()) if "diverging" in statistics else 0
    diagnostics, place = diagnose_and_locate([*judged.values()], divergences)
    names = [name for name, values in judged.items() for _ in range(values[0, 0].size)]
    return diagnostics, names[place]


def modes_of(result: InferenceData) -> pd.DataFrame:
    """Group the chains by their modes."""
    totals = result.sample_stats["total_log_likelihood"].to_numpy()
    return chain_modes([*_judged(result).values()], totals, result.posterior["weights"].to_numpy())


def log_likelihood_at(result: InferenceData, mixture: Parameters) -> float:
    """Return the log-likelihood of the fitted rows under one mixture."""
    points, known = observations(result)
    one = Parameters(*(values[None].copy() for values in mixture))
    return float(_totals(points, known, noise_of(result), one)[0])


def _judged(result: InferenceData) -> dict[str, NDArray]:
    """Return what must have mixed, under the names that a warning gives it."""
    posterior, judged = result.posterior, {}
    entries = np.tril_indices(posterior.sizes["column"])
    for name in PARAMETER_NAMES:
        values = posterior[name].to_numpy()
        for j in range(_cluster_count(result)):
            own = values[:, :, j][..., *entries] if name == "shapes" else values[:, :, j]
            judged[f"the {name[:-1]} of component {j}"] = own
    if "strengths" in posterior:
        judged["a strength of the shapes' shrinkage"] = posterior["strengths"].to_numpy()
    if "n_clusters" in posterior:
        judged["the number of clusters"] = posterior["n_clusters"].to_numpy()
        judged["the log-likelihood"] = result.sample_stats["total_log_likelihood"].to_numpy()
    return judged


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
