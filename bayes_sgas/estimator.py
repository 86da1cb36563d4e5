"""`BayesianStableMixture`: the posterior of the mixture, by Gibbs sampling or NUTS."""

import math
import warnings
from collections.abc import Sequence
from typing import Any, ClassVar, Literal, Self

import numpy as np
import pandas as pd
import pymc as pm
from numpy.typing import ArrayLike, NDArray
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted

from bayes_sgas.compat import InferenceData, groups_of, make_result, own_settings, quiet_pymc
from bayes_sgas.model.priors import Priors, by_name, default_priors, resolve
from bayes_sgas.model.pymc_model import model_of
from bayes_sgas.model.restriction import Restriction, least_rows
from bayes_sgas.model.target import Target
from bayes_sgas.posterior import assembly, saving, verdict
from bayes_sgas.posterior.diagnostics import RAISE_DRAWS, Diagnostics
from bayes_sgas.posterior.modes import uncrossed
from bayes_sgas.posterior.pointwise import posterior_averages
from bayes_sgas.sampling.chains import Draws
from bayes_sgas.sampling.dispatch import AUTO_BLOCKS, Options, sample
from em_sgas.columns.preparation import Preparation
from em_sgas.columns.resolution import Resolution, measure
from em_sgas.columns.saving import restore_columns, restore_earlier_defaults, with_columns
from em_sgas.compiling.signals import watching
from em_sgas.density.draws import RandomState, as_generator
from em_sgas.density.table import density_table
from em_sgas.interpretation.clustered import last_step
from em_sgas.mixture.checks import check_table, column_labels, column_names, counted_weights
from em_sgas.mixture.data import Data
from em_sgas.mixture.gaps import Labels, gaps_of
from em_sgas.mixture.parameters import (
    MOST_COMPONENTS,
    PARAMETER_NAMES,
    AlphaOption,
    Constraints,
    CovarianceType,
    Parameters,
    check_choice,
    check_count,
)
from em_sgas.mixture.predictor import BaseMixture
from em_sgas.mixture.summary import lay_out, rows_and_level, summary_table
from em_sgas.support.files import PathLike, plain, plain_options, reporting_damage
from em_sgas.support.threads import single_threaded_blas
from em_sgas.support.timing import Seconds

_MOST_VALUES = 5_000_000  # in a default result: 40 MB, so that its file is easily passed on
_BUDGET_SPENT = "draws='auto' has spent its budget. Give a larger number of draws, or raise sweeps."


class BayesianStableMixture(BaseMixture):
    """A Bayesian mixture of sub-Gaussian alpha-stable laws.

    With K given, the posterior is that in which each component holds at least five rows, or d + 1
    with full shapes. No component may be narrower than the rounding of a column.

    Parameters
    ----------
    n_components : int or "auto", default 1
        "auto" fits a sparse mixture of ``max_components``, whose spare components stay empty, and
        so gives a posterior over the number of clusters. It needs the Gibbs sampler.
    sampler : {"gibbs", "nuts"}, default "gibbs"
    draws : int or "auto", default "auto"
        Kept draws per chain. "auto" stops at the first of 1,000, 3,000, 6,000 and 10,000 at which
        R-hat and ESS pass and the chains share one mode. Where those would take over 40 MB, it
        keeps only every few, but at least 1,000.
    tune, chains : int, default 1000 and 4
        Discarded draws per chain, and the number of chains.
    priors : Priors, optional
        The defaults scale with the data.
    max_components : int, default 10
    sweeps : int, default 1
        Gibbs sweeps per kept draw.
    nuts_sampler : {"nutpie", "pymc"}, default "nutpie"
    target_accept : float, default 0.8
        NUTS takes smaller steps as this nears 1.
    log_likelihood : bool or "auto", default "auto"
        Whether `idata_` holds each row's log-density under each draw, which `arviz.loo` needs.
        "auto" does so if all then fits in 40 MB. `add_log_likelihood` adds it later.
    random_state : int, Generator, RandomState or None
        A seed reproduces the draws, whatever ``n_jobs`` is.
    n_jobs : int or None
        Chains run at once; -1 is all cores.
    verbose : bool, default False
        Show progress on standard error.
    covariance_type : {"auto", "full", "tied", "diag", "spherical"}, default "auto"
    alpha : "free", "shared", float or one float per component, default "free"
        As in `em_sgas.StableMixture`. "auto" shapes have a hierarchical prior, whose strengths
        are sampled too. A fixed alpha needs no prior, and may lie outside its range.
    resolution : "auto", float, one float per column, or None
        As in `em_sgas.StableMixture`: it pads the distances in the likelihood that is sampled.
    detect_codes : bool, default True
        As in `em_sgas.StableMixture`.

    Attributes
    ----------
    idata_ : arviz.InferenceData or xarray.DataTree
        The relabelled posterior, sample statistics, the data and their log-likelihood.
    model_ : pymc.Model
        The model without those restrictions, which NUTS samples. See `build_model`.
    weights_, locations_, shapes_, alphas_ : ndarrays of shapes (K,), (K, d), (K, d, d), (K,)
        Posterior means. With "auto", K is the most probable number of clusters.
    classes_, doubted_labels_ : ndarrays, only after a fit with ``known_labels``
    resolution_, codes_, notes_
        As in `em_sgas.StableMixture`.
    n_components_ : int
    n_clusters_probabilities_ : dict
        The posterior probability of each number of clusters.
    priors_ : Priors
        With every default filled in.
    diagnostics_ : named tuple
        The worst ``rhat``, ``ess_bulk`` and ``ess_tail``, and the count of ``divergences``.
    converged_ : bool
        R-hat is at most 1.01, ESS is at least 400, nothing diverged, no known mode is left
        unweighed, and the draws keep to the restrictions. If not, `fit` warns.
    modes_ : DataFrame
        The ``chains`` in each mode that none of them leaves, their ``share`` of all chains, and
        their mean ``log_likelihood`` and ``weights``. It has one row unless `fit` warned.
    compile_time_ : named tuple
        The ``wall`` and ``cpu`` seconds of `fit` that went into compiling the model.

    Examples
    --------
    >>> from bayes_sgas import BayesianStableMixture
    >>> from comparisons.simulate import example_1
    >>> X, _ = example_1(separation=3).sample(100, random_state=0)
    >>> model = BayesianStableMixture(3, random_state=0).fit(X)
    >>> model.converged_
    True
    >>> model.idata_.posterior["alphas"].shape  # chains, draws, components
    (4, 1000, 3)
    """

    idata_: InferenceData
    diagnostics_: Diagnostics
    converged_: bool
    priors_: Priors
    compile_time_: Seconds
    _model: pm.Model

    _not_pickled = ("_model",)
    _named_tuples: ClassVar = {
        "diagnostics_": Diagnostics,
        "compile_time_": Seconds,
        "preparation_": Preparation,
        "_cluster_draws": Parameters,
    }

    def __init__(
        self,
        n_components: int | Literal["auto"] = 1,
        *,
        sampler: Literal["gibbs", "nuts"] = "gibbs",
        draws: int | Literal["auto"] = "auto",
        tune: int = 1000,
        chains: int = 4,
        priors: Priors | None = None,
        max_components: int = 10,
        sweeps: int = 1,
        nuts_sampler: Literal["nutpie", "pymc"] = "nutpie",
        target_accept: float = 0.8,
        log_likelihood: bool | Literal["auto"] = "auto",
        random_state: RandomState = None,
        n_jobs: int | None = None,
        verbose: bool = False,
        covariance_type: CovarianceType = "auto",
        alpha: AlphaOption = "free",
        resolution: Resolution = None,
        detect_codes: bool = True,
    ) -> None:
        self.n_components = n_components
        self.sampler = sampler
        self.draws = draws
        self.tune = tune
        self.chains = chains
        self.priors = priors
        self.max_components = max_components
        self.sweeps = sweeps
        self.nuts_sampler = nuts_sampler
        self.target_accept = target_accept
        self.log_likelihood = log_likelihood
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.covariance_type = covariance_type
        self.alpha = alpha
        self.resolution = resolution
        self.detect_codes = detect_codes

    def fit(self, X: ArrayLike, y: None = None, *, known_labels: ArrayLike | None = None) -> Self:
        """Sample the posterior given rows ``X``, of shape (n, d). Ctrl-C keeps the draws so far.

        Gaps and ``known_labels`` are as in `em_sgas.StableMixture.fit`.
        """
        self._forget_fit()
        self.__dict__.pop("_model", None)
        constraints, is_sparse = self._check_options()
        all_points = check_table(self, X, reset=True)
        weights = counted_weights(all_points, None)
        all_known = self._read_labels(known_labels, weights, constraints.n_components)
        used, names = np.flatnonzero(weights), column_labels(self)
        with single_threaded_blas(), quiet_pymc(), own_settings(), watching():
            target, data, notes = self._target(all_points, all_known, used, constraints, is_sparse)
            self.priors_ = Priors(**target.priors._asdict())
            per_draw = assembly.values_per_draw(target)

            def kept(raw: Draws) -> Draws:
                # Chains that needed to run longer move slowly, so few of their draws tell as much.
                needed = math.ceil(math.prod(raw.shape) * per_draw / _MOST_VALUES)
                allowed = raw.shape[1] // AUTO_BLOCKS[0] if self.draws == "auto" else 1
                return raw.thinned(max(min(needed, allowed), 1))

            def is_enough(raw: Draws) -> bool:
                result = assembly.assemble(kept(raw), target, names, used, is_sparse)
                is_apart = verdict.disagreements(result)
                return not is_apart and assembly.diagnose_result(result).has_mixed

            options = Options._make(getattr(self, name) for name in Options._fields)
            rng = as_generator(self.random_state)
            raw = kept(sample(target, data, is_sparse, options, rng, is_enough))
            slowest = self._adopt(assembly.assemble(raw, target, names, used, is_sparse))
            has_room = math.prod(raw.shape) * (per_draw + len(used)) <= _MOST_VALUES
            if self.log_likelihood and (has_room or self.log_likelihood != "auto"):
                self.add_log_likelihood()
            self.compile_time_ = raw.compile_time
            self._resolution, self.notes_ = data.resolution * data.scale, notes
            fit = self.idata_, raw, target
            faults = verdict.faults(*fit, self.sampler)
            remarks = verdict.remarks(*fit, None if faults else self._parameters)
        remedy = _BUDGET_SPENT if self.draws == "auto" and not raw.is_interrupted else RAISE_DRAWS
        faults += self.diagnostics_.complaints(slowest, remedy)
        self.converged_ = not faults
        if raw.is_interrupted:
            faults.insert(
                0, "Sampling was interrupted. {} chain(s) of {} draws are kept.".format(*raw.shape)
            )
        for fault in faults:
            warnings.warn(fault, ConvergenceWarning, stacklevel=2)
        for remark in remarks:
            warnings.warn(remark, stacklevel=2)
        self._doubt_labels(all_points, all_known)
        self._warn_of_unseen_columns(data)
        return self

    def build_model(
        self, X: ArrayLike, *, known_labels: ArrayLike | None = None, likelihood: bool = True
    ) -> pm.Model:
        """Return the PyMC model that `fit` would have as ``model_``, without fitting anything.

        With ``likelihood=False`` it has only the priors, for a likelihood of your own.
        """
        scratch = clone(self)  # reading the data must not touch any fit that this one holds
        constraints, is_sparse = scratch._check_options()
        points = check_table(scratch, X, reset=True)
        weights = counted_weights(points, None)
        known = scratch._read_labels(known_labels, weights, constraints.n_components)
        used = np.flatnonzero(weights)
        with single_threaded_blas(), watching():
            target = scratch._target(points, known, used, constraints, is_sparse)[0]
        return model_of(target, column_labels(scratch), used, likelihood)

    @property
    def model_(self) -> pm.Model:
        """The PyMC model. It is built when it is first asked for."""
        check_is_fitted(self)
        if "_model" not in vars(self):
            count = self.idata_.posterior.sizes["component"]
            form = (self._fitted_options[name] for name in ("covariance_type", "alpha"))
            target = Target.of(
                *assembly.observations(self.idata_),
                resolve(self.priors_, Priors(), self.n_features_in_),
                Constraints.from_options(count, *form),
                self.resolution_,
                assembly.restriction_of(self.idata_),
            )
            rows = self.idata_.observed_data["row"].to_numpy()
            self._model = model_of(target, column_labels(self), rows)
        return self._model

    @property
    def modes_(self) -> pd.DataFrame:
        """One row for each mode that holds chains of its own; see the class's attributes."""
        check_is_fitted(self)
        return assembly.modes_of(self.idata_)

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Return the estimator that `save` wrote. A damaged or newer file raises a ValueError."""
        result, record = saving.read_posterior(path)
        with reporting_damage(path):
            model = cls(**record["options"], priors=saving.priors_from_plain(record["priors"]))
            restore_earlier_defaults(model, record, "strengths" in result.posterior)
            model._adopt(result)
            model._restore_labels(record)
            restore_columns(model, record)
            if record["columns"] is not None:
                model.feature_names_in_ = np.array(record["columns"], object)
            filled = resolve(Priors(**record["priors_"]), Priors(), model.n_features_in_)
            model.priors_, model.converged_ = Priors(**filled._asdict()), record["converged"]
            model.compile_time_ = Seconds(*record["compile_time"])
        return model

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write the fit as netCDF: all of `idata_`, rows included, and this estimator's options."""
        check_is_fitted(self)
        record = {
            "options": {
                k: v for k, v in plain_options(self._fitted_options).items() if k != "priors"
            },
            "priors": saving.plain_priors(self._fitted_options["priors"]),
            "priors_": saving.plain_priors(self.priors_),
            "columns": plain(getattr(self, "feature_names_in_", None)),
            "converged": bool(self.converged_),
            "compile_time": self.compile_time_,
            **plain(self._saved_labels()),
        }
        saving.write_posterior(self.idata_, with_columns(self, record), path, overwrite)

    def summary(
        self,
        X: ArrayLike | None = None,
        level: float = 0.95,
        *,
        known_labels: ArrayLike | None = None,
    ) -> pd.DataFrame:
        """Return each parameter's posterior mean, standard deviation and equal-tailed interval.

        The call and the table are those of `StableMixture.summary`. But the draws say all, so
        ``X`` and ``known_labels`` are never needed, and are not read.
        """
        check_is_fitted(self)
        level = rows_and_level(X, level)[1]
        for complaint in uncrossed(self.modes_):
            warnings.warn(complaint, ConvergenceWarning, stacklevel=2)
        entries = np.tril_indices(self.n_features_in_)
        draws = lay_out(self._cluster_draws, *entries)
        limits = np.quantile(draws, 0.5 + level * np.array([-0.5, 0.5]), axis=0)
        values = [draws.mean(axis=0), draws.std(axis=0), *limits, np.full(draws.shape[1:], "")]
        return summary_table(values, column_labels(self), *entries)

    def add_log_likelihood(self) -> Self:
        """Add each row's log-density under each draw to `idata_`, at 8 bytes for each."""
        check_is_fitted(self)
        self.idata_ = assembly.with_pointwise(self.idata_)
        return self

    def add_posterior_predictive(self, random_state: RandomState = None) -> Self:
        """Add a replicated data set for every draw to `idata_`."""
        check_is_fitted(self)
        with quiet_pymc(), own_settings():
            # Unless it is told the names, PyMC 5 adds a second y to the model.
            options = self._predictive_options(random_state) | {"var_names": ["y"]}
            extra = pm.sample_posterior_predictive(self.idata_, progressbar=False, **options)
        return self._add_groups(extra, ["posterior_predictive"])

    def add_prior_predictive(self, draws: int = 500, random_state: RandomState = None) -> Self:
        """Add draws of the parameters and of the data from the prior to `idata_`."""
        check_is_fitted(self)
        with quiet_pymc(), own_settings():
            extra = pm.sample_prior_predictive(draws, **self._predictive_options(random_state))
        return self._add_groups(extra, ["prior", "prior_predictive"])

    def score_samples(self, X: ArrayLike) -> NDArray[np.float64]:
        """Return the log of each row's posterior predictive density, of shape (n,)."""
        return super().score_samples(X)

    def __getstate__(self) -> dict[str, Any]:
        state = super().__getstate__()
        if "idata_" in state:
            state["idata_"] = saving.plain_result(self.idata_)
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if type(state.get("idata_")) is dict:  # up to release 0.5, it is ArviZ's own object
            self.idata_ = saving.result_from_plain(self.idata_)

    def _brief_copy(self) -> Self:
        # With several components, Gibbs would compile moves that the real rows may never need.
        count = 1 if self.sampler == "gibbs" else self.n_components
        brief = {"draws": 10, "tune": 10, "chains": 1, "n_jobs": 1, "priors": None}
        return super()._brief_copy().set_params(n_components=count, **brief)

    def _check_options(self) -> tuple[Constraints, bool]:
        """Return the model's constraints, and whether it is the sparse one."""
        check_choice("sampler", self.sampler, ("gibbs", "nuts"))
        check_choice("nuts_sampler", self.nuts_sampler, ("nutpie", "pymc"))
        if isinstance(self.draws, str):
            check_choice("draws, unless it is a number,", self.draws, ("auto",))
        else:
            check_count("draws", self.draws)
        for name in ("tune", "chains", "sweeps"):
            check_count(name, getattr(self, name), least=0 if name == "tune" else 1)
        if not 0 < self.target_accept < 1:
            raise ValueError(f"target_accept must lie between 0 and 1, not {self.target_accept}.")
        if self.log_likelihood not in (True, False, "auto"):
            raise ValueError("log_likelihood must be True, False or 'auto'.")
        if not isinstance(self.priors, Priors | None):
            raise ValueError(f"priors must be a bayes_sgas.Priors, not {self.priors!r}.")
        if self.n_components != "auto":
            count = check_count("n_components", self.n_components, most=MOST_COMPONENTS)
            return Constraints.from_options(count, self.covariance_type, self.alpha), False
        if np.ndim(self.alpha):
            raise ValueError("n_components='auto' takes one fixed alpha, not one per component.")
        if self.sampler != "gibbs":
            raise ValueError(
                "n_components='auto' needs sampler='gibbs': it counts the components that hold "
                "rows, and NUTS has no labels."
            )
        count = check_count("max_components", self.max_components, least=2, most=MOST_COMPONENTS)
        return Constraints.from_options(count, self.covariance_type, self.alpha), True

    def _target(
        self,
        points: NDArray,
        known: Labels,
        used: NDArray,
        constraints: Constraints,
        is_sparse: bool,
    ) -> tuple[Target, Data, tuple[str, ...]]:
        """Return the posterior given the ``used`` rows, those in standard units, and any notes."""
        points, known = points[used], known[used] if len(known) else known
        fewest = len(getattr(self, "classes_", [0])) if is_sparse else constraints.n_components
        least = Constraints.from_options(fewest, self.covariance_type, "free")
        data, notes = measure(
            points, np.ones(len(points)), least, column_names(self), known, self.resolution
        )
        defaults = default_priors(data, is_sparse)
        priors = resolve(by_name(self.priors or Priors(), column_labels(self)), defaults, data.dim)
        if self.covariance_type == "spherical" and np.ptp(priors.shape_scale):
            raise ValueError("Spherical shapes need one shape_scale for all columns.")
        rows = 0 if is_sparse else least_rows(constraints, len(points), data.dim, known)
        restriction = Restriction(rows, np.square(np.asarray(defaults.shape_floor)))
        resolution = data.resolution * data.scale
        return Target.of(points, known, priors, constraints, resolution, restriction), data, notes

    def _adopt(self, result: InferenceData) -> str:
        """Set the fitted attributes that follow from a posterior, and name what mixed slowest."""
        self.idata_, draws = result, assembly.cluster_draws(result)
        self._cluster_draws = draws
        means = {name: getattr(draws, name).mean(axis=0) for name in PARAMETER_NAMES}
        # The mean of a fixed alpha would be off by rounding, and perhaps out of range.
        means["alphas"] = means["alphas"].clip(draws.alphas.min(axis=0), draws.alphas.max(axis=0))
        self._set_parameters(*means.values())
        self.n_components_ = len(self.weights_)
        counts = np.ravel(result.posterior.get("n_clusters", self.n_components_))
        self.n_clusters_probabilities_ = {
            int(k): float(np.mean(counts == k)) for k in np.unique(counts)
        }
        self.diagnostics_, slowest = assembly.diagnose_with_slowest(result)
        return slowest

    def _memberships(self, rows: NDArray[np.float64]) -> tuple[NDArray, NDArray]:
        return posterior_averages(
            density_table(rows.shape[1]), rows, self._cluster_draws, gaps_of(rows)
        )

    def _log_densities(self, rows: NDArray[np.float64]) -> NDArray[np.float64]:
        draws = assembly.pooled_draws(self.idata_)
        return posterior_averages(density_table(rows.shape[1]), rows, draws, gaps_of(rows))[1]

    def _parameter_sets(self, most: int | None) -> Sequence[Parameters]:
        total = len(self._cluster_draws.weights)
        chosen = np.linspace(0, total - 1, min(most or total, total)).astype(int)
        return [self._cluster_draws.take(draw) for draw in chosen]

    def _predictive_options(self, random_state: RandomState) -> dict[str, object]:
        rng = as_generator(self.random_state if random_state is None else random_state)
        return {
            "model": self.model_,
            "random_seed": rng,
            "compile_kwargs": {"mode": "FAST_COMPILE"},
        }

    def _add_groups(self, source: InferenceData, names: list[str]) -> Self:
        self.idata_ = make_result(groups_of(self.idata_) | {n: groups_of(source)[n] for n in names})
        return self


def fitted_posterior(model: Any) -> BayesianStableMixture:
    """Return a fitted `BayesianStableMixture` itself, or the one that a pipeline ends in."""
    if not isinstance(model := last_step(model), BayesianStableMixture):
        raise TypeError(f"This needs a BayesianStableMixture, not {type(model).__name__}.")
    check_is_fitted(model)
    return model
