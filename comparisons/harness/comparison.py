"""`compare`: any estimators on one table."""

import dataclasses
import sys
from collections.abc import Callable, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from comparisons.harness import outcome
from comparisons.harness.held_out import cross_validate, splits_of
from comparisons.harness.scorers import Scorer, paired_aris
from comparisons.harness.scoring import (
    as_frame,
    check_scorers,
    checked_data,
    checked_methods,
    has_density,
    run_trial,
    seeded,
)
from comparisons.harness.starts import KINDS, Starts
from comparisons.report.output import environment
from comparisons.report.page import Section, panels, write_report
from comparisons.report.pictures import clusters_caption, draw_clusters, estimation_sections
from em_sgas.interpretation.clustered import last_step
from em_sgas.mixture.parameters import check_count
from em_sgas.mixture.predictor import MixturePredictor
from em_sgas.plots.style import shortened

_LEGEND = (
    "ARI compares the clusters with the known labels, if any. Each method lists alpha in the same "
    "order of the clusters. For the samplers, alpha, the log-likelihood and BIC are at the "
    "posterior mean; R-hat is the largest over all parameters, and ESS the least bulk value."
)


@dataclasses.dataclass(repr=False, eq=False)
class Comparison:
    """What `compare` returns. Printed, or shown in a notebook, it gives its table and outcome.

    Attributes
    ----------
    table : DataFrame with a row per method
        It has the columns of the command's ``results.csv``, and one for each scorer.
    models : dict
        The fitted estimators by name, but for any that failed.
    partitions : DataFrame with a column per fitted method
        Each row's cluster.

    Examples
    --------
    >>> from sklearn.cluster import KMeans
    >>> from comparisons import compare
    >>> from comparisons.simulate import example_1
    >>> X, labels = example_1().sample(600, random_state=0)
    >>> compare({"k-means": KMeans(3)}, X, labels).models["k-means"].cluster_centers_.shape
    (3, 2)
    """

    __module__ = "comparisons"  # as pickles are to name it

    table: pd.DataFrame
    models: dict[str, Any]
    partitions: pd.DataFrame
    _X: Any = None

    def plot(self) -> Figure:
        """Draw each measure of accuracy against run time."""
        return outcome.accuracy_figure(self.table.set_index("method"), is_shown=True)

    def to_html(self, path: str | PathLike, title: str = "A comparison of methods") -> None:
        """Write the report of ``sgas compare``, as one file."""
        write_report(Path(path), title, self._sections(), {"seed": self.table.seed.iloc[0]})

    def __repr__(self) -> str:
        return outcome.as_screen(self.table.set_index("method"))

    def _repr_html_(self) -> str:
        return outcome.as_html(self.table.set_index("method"))

    def __getstate__(self) -> dict[str, Any]:
        """Leave the user's rows out of a pickle, whose report then lacks their picture."""
        return vars(self) | {"_X": None}

    def _sections(self, notes: Sequence[str] = ()) -> list[Section]:
        table = self.table.set_index("method")
        ours = {n: model for n, model in self.models.items() if isinstance(model, MixturePredictor)}
        remarks = [f"{name}: {message}" for name, message in table.message.items() if message]
        learnt = {name: getattr(model, "shrinkage_", None) for name, model in ours.items()}
        remarks += [f"{name}: shapes are {shapes}." for name, shapes in learnt.items() if shapes]
        remarks += dict.fromkeys(note for m in ours.values() for note in getattr(m, "notes_", ()))
        sections = [
            Section("Outcome", outcome.in_words(table)),
            Section("Results", "\n".join([*notes, _LEGEND, *remarks]), outcome.overview(table)),
            *outcome.held_out_sections(table),
        ]
        if len(self.models) > 1:
            sections += [
                outcome.accuracy_section(table),
                outcome.agreement_section(self.partitions),
            ]
        if ours and self._X is not None:  # another library's mixture has no laws to draw
            figure, axes = panels(len(ours), size=(5.8, 4.2))
            for ax, (name, model) in zip(axes, ours.items(), strict=True):
                draw_clusters(model, self._X, ax).set_title(shortened(name), parse_math=False)
            text = clusters_caption(self._X, len(model.weights_), *axes)
            sections.append(Section("Clusters", text, figure=figure))
        return sections + estimation_sections(ours)


def compare(
    methods: Mapping[str, Any],
    X: ArrayLike,
    labels: ArrayLike | None = None,
    *,
    cv: Any = None,
    groups: ArrayLike | None = None,
    scorers: Mapping[str, Scorer] | None = None,
    shared_starts: bool = False,
    random_state: int = 0,
    n_jobs: int | None = None,
    verbose: bool = False,
    callback: Callable[[str, Any], object] | None = None,
) -> Comparison:
    """Fit several estimators to one table, and compare their accuracy and run time.

    A method that fails becomes a row with its reason, and the others still run.

    Parameters
    ----------
    methods : dict of estimators, by name
        Each needs ``fit`` and ``predict``, or ``fit_predict``. With ``score_samples`` it gets a
        log-likelihood and a held-out score, and with ``bic`` that too. A pipeline gets neither,
        as its density is of other rows. Copies are fitted.
    X : array_like of shape (n, d)
    labels : array_like of shape (n,), optional
        The true groups, for the ARI. A row with None or NaN is left out of it.
    cv : int or a scikit-learn splitter, optional
        Also score rows that a fit did not see. A number deals them at random into so many folds.
    groups : array_like of shape (n,), optional
        For a splitter such as ``GroupKFold``.
    scorers : dict of functions of (model, X, labels), optional
        Each adds a column. See `parameter_errors`.
    shared_starts : bool, default False
        Fit our EM estimators and the rivals from the same dozen kinds of partition, and keep each
        one's best fit. Their times then cover all of those.
    random_state : int, default 0
        Seeds the folds, the starts, and any estimator whose own ``random_state`` is None.
    n_jobs : int, optional
        Processes for the folds. The timed fits run one at a time.
    verbose : bool, default False
        Show progress on standard error.
    callback : function of (name, model), optional
        Called as soon as each method is fitted, as to save it.

    Returns
    -------
    Comparison

    Examples
    --------
    >>> from sklearn.cluster import KMeans
    >>> from comparisons import compare
    >>> from comparisons.simulate import example_1
    >>> from em_sgas import StableMixture
    >>> X, labels = example_1().sample(600, random_state=0)
    >>> result = compare({"em": StableMixture(3), "k-means": KMeans(3)}, X, labels, cv=3)
    >>> result.table.set_index("method").ari.idxmax()
    'em'
    """
    seed = check_count("random_state", random_state, least=0)
    table, truth = checked_data(X, labels)
    methods = {name: seeded(method, seed) for name, method in checked_methods(methods).items()}
    check_scorers(scorers)
    splits = [] if cv is None else splits_of(cv, table, truth, groups, seed)
    kinds = tuple(KINDS) if shared_starts else ()
    trials, starts = {}, Starts(table, seed, kinds)
    for position, (name, method) in enumerate(methods.items(), 1):
        if verbose:
            print(f"[{position}/{len(methods)}] {name}", file=sys.stderr, flush=True)
        trials[name] = trial = run_trial(seeded(method, seed), table, truth, starts, scorers)
        if callback and trial.model is not None:
            callback(name, trial.model)
        if verbose and trial.message:
            print(f"{name} ({trial.status}): {trial.message}", file=sys.stderr, flush=True)

    models = {name: trial.model for name, trial in trials.items() if trial.status != "failed"}
    partitions = {name: trials[name].predicted for name in models}
    reference = next(iter(partitions.values()), None) if truth is None else truth
    results = as_frame([each.as_row(reference) for each in trials.values()]).set_axis(list(trials))
    results = results.assign(
        n_components=[_option(method, "n_components", "n_clusters") for method in methods.values()],
        seed=seed,
        **environment(),
        shapes=[_option(method, "covariance_type") for method in methods.values()],
    )
    if truth is not None and models:
        results = results.join(paired_aris(truth, partitions, np.random.default_rng(seed)))
    if splits:  # only now, so that the folds disturb no timing
        scored = {name: methods[name] for name in models if has_density(models[name])}
        held_out = cross_validate(scored, table, splits, seed, kinds, n_jobs, verbose)
        results = results.assign(folds=len(splits)).join(held_out)
    index = table.index if isinstance(table, pd.DataFrame) else None
    return Comparison(
        results.reset_index(names="method"), models, pd.DataFrame(partitions, index), table
    )


def _option(method: Any, *names: str) -> Any:
    """Return the first of these options that an estimator has. Ours have full shapes otherwise."""
    method = last_step(method)
    default = "full" if isinstance(method, MixturePredictor) else None
    return next((getattr(method, name) for name in names if hasattr(method, name)), default)
