"""A result, recast for those of ArviZ's tools that cannot take it as it is."""

from collections.abc import Iterator

import numpy as np
import pymc as pm
import xarray as xr
from numpy.typing import NDArray

from bayes_sgas.compat import InferenceData, groups_of, make_result, own_settings, quiet_pymc
from bayes_sgas.estimator import BayesianStableMixture, fitted_posterior
from bayes_sgas.model.pymc_model import draw_rows, target_of
from bayes_sgas.posterior import assembly
from em_sgas.compiling.signals import watching
from em_sgas.density.draws import RandomState, as_generator
from em_sgas.mixture.outliers import observed_distances
from em_sgas.mixture.parameters import PARAMETER_NAMES

__all__ = ["distance_view", "relabelled", "sensitivity_view"]


def relabelled(result: InferenceData, model: pm.Model | None = None) -> InferenceData:
    """Return what `pm.sample` gave for a model from ``build_model``, with label switching undone.

    Every variable with the dimension ``component`` is permuted, also those that you added and
    `StableGibbs`'s ``sample_stats.rows``. ``sample_stats.permutation`` says how. Draws of the prior
    and of the warm-up are left as they are.

    Parameters
    ----------
    result : InferenceData or DataTree
    model : pymc.Model, optional
        By default, that of the enclosing ``with`` block.

    Examples
    --------
    >>> import pymc as pm
    >>> from bayes_sgas import BayesianStableMixture, StableGibbs
    >>> from bayes_sgas.views import relabelled
    >>> from comparisons.simulate import example_1
    >>> X, _ = example_1(separation=3).sample(100, random_state=0)
    >>> with BayesianStableMixture(3).build_model(X) as model:
    ...     result = pm.sample(100, tune=100, chains=1, step=StableGibbs(), progressbar=False)
    >>> relabelled(result, model).sample_stats["permutation"].shape
    (1, 100, 3)
    """
    target = target_of(pm.modelcontext(model))
    if missing := [name for name in PARAMETER_NAMES if name not in result.posterior]:
        raise ValueError(f"Relabelling needs the posterior's {', '.join(missing)}.")
    with watching():
        return assembly.relabel_result(result, target)


def distance_view(model: BayesianStableMixture, random_state: RandomState = None) -> InferenceData:
    """Return the result with each row as one number, which `arviz.loo_pit` needs.

    ``y`` is the row's Mahalanobis distance from the nearest cluster of the posterior mean, in the
    data and in one replicate per draw.

    Parameters
    ----------
    model : a fitted BayesianStableMixture, or a pipeline that ends in one
    random_state : int, Generator or None
        By default, the model's seed.

    Examples
    --------
    >>> from bayes_sgas import BayesianStableMixture
    >>> from bayes_sgas.views import distance_view
    >>> from comparisons.simulate import example_1
    >>> X, _ = example_1(separation=3).sample(100, random_state=0)
    >>> model = BayesianStableMixture(3, random_state=0).fit(X)
    >>> distance_view(model).observed_data["y"].shape
    (100,)
    """
    model = fitted_posterior(model)
    groups, mean = _groups_with_log_likelihood(model), model._parameters

    def distances(rows: NDArray[np.float64]) -> NDArray[np.float64]:
        squares = np.array([observed_distances(rows, mean, j) for j in range(len(mean.weights))])
        return np.sqrt(np.where(squares < 0, np.inf, squares).min(axis=0))  # negative is vast

    pointwise = groups["log_likelihood"]
    with watching():
        replicated = np.array([distances(rows) for rows in replicates(model, None, random_state)])
    observed = distances(assembly.observations(model.idata_)[0])
    return make_result(
        {name: groups[name] for name in ("posterior", "sample_stats", "log_likelihood")}
        | {
            "observed_data": xr.Dataset({"y": ("row", observed)}, {"row": pointwise["row"]}),
            "posterior_predictive": pointwise.copy(
                data={"y": replicated.reshape(pointwise["y"].shape)}
            ),
        }
    )


def sensitivity_view(model: BayesianStableMixture) -> InferenceData:
    """Return the result with a ``log_prior`` group, for ArviZ's power-scaling checks.

    Those use the name ``component`` themselves, so here that dimension is called ``cluster``.

    Parameters
    ----------
    model : a fitted BayesianStableMixture, or a pipeline that ends in one

    Examples
    --------
    >>> from bayes_sgas import BayesianStableMixture
    >>> from bayes_sgas.views import sensitivity_view
    >>> from comparisons.simulate import example_1
    >>> X, _ = example_1(separation=3).sample(100, random_state=0)
    >>> model = BayesianStableMixture(3, random_state=0).fit(X)
    >>> sensitivity_view(model).posterior["alphas"].dims
    ('chain', 'draw', 'cluster')
    """
    model = fitted_posterior(model)
    groups = _groups_with_log_likelihood(model)
    with quiet_pymc(), own_settings(), watching():
        groups["log_prior"] = pm.stats.compute_log_prior(
            model.idata_,
            model=model.model_,
            extend_inferencedata=False,
            progressbar=False,
            compile_kwargs={"mode": "FAST_COMPILE"},
        )
    renamed = {"component": "cluster"}
    return make_result(
        {n: g.rename(renamed) if "component" in g.dims else g for n, g in groups.items()}
    )


def replicates(
    model: BayesianStableMixture, most: int | None, random_state: RandomState
) -> Iterator[NDArray[np.float64]]:
    """Yield a replicate of the data, with the same gaps, for each of up to ``most`` draws."""
    rng = as_generator(model.random_state if random_state is None else random_state)
    points, draws = assembly.observations(model.idata_)[0], assembly.pooled_draws(model.idata_)
    total = len(draws.weights)
    for index in np.linspace(0, total - 1, min(most or total, total)).round().astype(int):
        draw = draws.take(index)
        parts = draw.weights, draw.locations, draw.shapes, draw.alphas
        yield np.where(np.isnan(points), np.nan, draw_rows(*parts, rng=rng, size=(len(points),)))


def _groups_with_log_likelihood(model: BayesianStableMixture) -> dict[str, xr.Dataset]:
    """Both views reweight the draws, which takes the likelihood that was sampled."""
    return groups_of(assembly.with_pointwise(model.idata_, as_sampled=True))
