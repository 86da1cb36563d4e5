"""The one PyMC model, whose posterior every sampler draws from."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from numpy.typing import ArrayLike, NDArray

from bayes_sgas.compat import own_settings
from bayes_sgas.model.form import form_of
from bayes_sgas.model.ops import (
    UNIT_WEIGHTS,
    MixtureLogDensity,
    MixtureLogDensityWithGaps,
    Tensor,
    table_variable,
)
from bayes_sgas.model.priors import Priors, ResolvedPriors, resolve
from bayes_sgas.model.target import Target
from bayes_sgas.model.unconstrained import Standardised
from bayes_sgas.model.variables import add_alphas, add_shapes, core
from em_sgas.density.draws import standard_draws
from em_sgas.mixture.gaps import NO_LABELS, Labels, gaps_of
from em_sgas.mixture.parameters import AUTO, Constraints

DIMS = {
    "weights": ("component",),
    "locations": ("component", "column"),
    "shapes": ("component", "column", "other_column"),
    "alphas": ("component",),
    "common_shape": ("column", "other_column"),
    "sizes": ("component",),
    "strengths": ("strength",),
    "y": ("row", "column"),
}


def coordinates(
    n_rows: int, count: int, columns: Sequence[str], row_numbers: ArrayLike | None = None
) -> dict[str, Any]:
    """Return the labels along each named dimension."""
    names, rows = list(columns), range(n_rows) if row_numbers is None else row_numbers
    labels = {"row": rows, "component": range(count), "column": names, "other_column": names}
    return labels | {"strength": ["pooling", "decorrelation"]}


def model_inputs(
    points: NDArray[np.float64],
    priors: ResolvedPriors,
    known: Labels = NO_LABELS,
    is_hierarchy: bool = False,
    resolution: NDArray[np.float64] | float = 0.0,
) -> dict[str, NDArray]:
    """Return, by name, all that differs between models of one dimension and component count."""
    inputs = {"rows": points, "noise": np.zeros(points.shape[1]) + resolution**2} | priors.named(
        is_hierarchy
    )
    gaps = gaps_of(points, known)
    return inputs if gaps is None else inputs | {"margins": gaps.margins, "known": known}


def model_of(
    target: Target,
    columns: Sequence[str],
    row_numbers: ArrayLike | None = None,
    likelihood: bool = True,
) -> pm.Model:
    """Return the model of a target, less its restriction, which it keeps for `target_of`."""
    count, form = len(target.fixed_alphas), (target.constraints, np.sqrt(target.noise), likelihood)
    model = build_model(
        target.points, count, target.priors, columns, target.known, row_numbers, *form
    )
    model.sgas_target, model.sgas_variables = target, _variable_names(model) if likelihood else None
    return model


def target_of(model: pm.Model, is_whole: bool = False) -> Target:
    """Undo `model_of`, with the priors' present values.

    With ``is_whole``, the model must have its own likelihood and no variable or potential added.
    """
    if not hasattr(model, "sgas_target"):
        raise ValueError(
            "This model is not from BayesianStableMixture.build_model, or is a copy of one."
        )
    if is_whole and _variable_names(model) != model.sgas_variables:
        raise ValueError(
            "The Gibbs step knows only the mixture as build_model returns it, with its likelihood "
            "and nothing added. Sample an extended model with NUTS."
        )
    priors = model.sgas_target.priors
    given = {
        name: model[name].get_value().squeeze()
        for name in priors._fields
        if name in model.named_vars
    }
    return model.sgas_target._replace(
        priors=resolve(Priors(**given), Priors(**priors._asdict()), len(priors.location_sd))
    )


def _variable_names(model: pm.Model) -> set[str]:
    return {variable.name for variable in (*model.basic_RVs, *model.potentials)}


@own_settings()
def build_model(
    points: NDArray[np.float64],
    count: int,
    priors: ResolvedPriors,
    columns: Sequence[str],
    known: Labels = NO_LABELS,
    row_numbers: ArrayLike | None = None,
    constraints: Constraints | None = None,
    resolution: NDArray[np.float64] | float = 0.0,
    likelihood: bool = True,
) -> pm.Model:
    """Return the mixture with labels and latent scales integrated out, in the data's own units.

    Data and priors are shared variables, so that compiled code serves other data as well.
    The likelihood is that of the observed cells and the ``known`` labels. A ``resolution`` pads
    its distances, as in exact EM.
    """
    dim, form = points.shape[1], form_of(constraints)
    inputs = model_inputs(points, priors, known, form.shapes == AUTO, resolution)
    rows = pytensor.shared(inputs.pop("rows"), "rows", shape=(None, dim))
    noise = pytensor.shared(inputs.pop("noise"), "noise", shape=(dim,))
    gaps = [
        pytensor.shared(inputs.pop(name), name) for name in ("margins", "known") if name in inputs
    ]
    labels = coordinates(len(points), count, columns, row_numbers)
    # With no parent, it stays out of any model whose block the caller is in.
    with pm.Model(coords=labels, model=None) as model:
        given = {name: pm.Data(name, value, shape=value.shape) for name, value in inputs.items()}
        if count == 1:
            weights = pm.Deterministic("weights", pt.ones(1), dims=DIMS["weights"])
        else:
            concentrations = pt.ones(count) * given["weight_concentration"]
            weights = pm.Dirichlet("weights", concentrations, shape=count, dims=DIMS["weights"])
        locations = pm.Normal(
            "locations",
            given["location_mean"],
            given["location_sd"],
            shape=(count, dim),
            dims=DIMS["locations"],
            default_transform=Standardised(),
        )
        shapes = add_shapes(given, count, dim, form.shapes, DIMS)
        alphas = add_alphas(given, count, constraints, DIMS["alphas"])
        if not likelihood:
            return model
        pm.CustomDist(
            "y",
            weights,
            locations,
            shapes,
            alphas,
            logp=functools.partial(_rows_logp, noise, gaps),
            random=draw_rows,
            signature="(k),(k,d),(k,d,d),(k)->(d)",
            observed=rows,
            size=(rows.shape[0],),
            dims=DIMS["y"],
        )
    return model


def _rows_logp(noise: Tensor, gaps: list[Tensor], value: Tensor, *parameters: Tensor) -> Tensor:
    cores = map(core, parameters, (1, 2, 3, 1))
    if gaps:
        return MixtureLogDensityWithGaps()(value, UNIT_WEIGHTS, *cores, noise, *gaps)[0]
    table = table_variable(value.type.shape[-1] or parameters[1].type.shape[-1])
    return MixtureLogDensity()(value, UNIT_WEIGHTS, *cores, noise, table)[0]


def draw_rows(*parameters: NDArray, rng: np.random.Generator, size: tuple[int]) -> NDArray:
    """Draw rows from a mixture, given its weights, locations, shapes and alphas."""
    return draw_labelled_rows(*parameters, rng=rng, size=size)[0]


def draw_labelled_rows(
    *parameters: NDArray, rng: np.random.Generator, size: tuple[int]
) -> tuple[NDArray, NDArray]:
    """Like `draw_rows`, with each row's component too."""
    weights, locations, shapes, alphas = map(core, parameters, (1, 2, 3, 1))
    labels = rng.choice(len(weights), size[0], p=weights)
    rows = standard_draws(alphas[labels], labels.shape, locations.shape[1], rng)
    for j, chol in enumerate(np.linalg.cholesky(shapes)):
        rows[labels == j] = locations[j] + rows[labels == j] @ chol.T
    return rows, labels
