"""Choose the number of components."""

import warnings
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, NamedTuple, get_args

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import clone

from em_sgas.compiling.signals import watching
from em_sgas.estimators.base import BaseEM
from em_sgas.estimators.comparison import compare_fits
from em_sgas.estimators.criteria import CLOSE, Criterion, ranking
from em_sgas.estimators.maximum_likelihood import StableMixture
from em_sgas.mixture.checks import column_names
from em_sgas.mixture.collinearity import REMEDY
from em_sgas.mixture.labels import check_enough_components, encode_labels
from em_sgas.mixture.parameters import (
    MOST_COMPONENTS,
    PARAMETER_NAMES,
    Parameters,
    check_choice,
    check_count,
)
from em_sgas.search.pile_check import (
    PileWarning,
    name_piles,
    pile_warnings,
    unresolved_piles,
)
from em_sgas.support.frames import as_pandas
from em_sgas.support.threads import single_threaded_blas

if TYPE_CHECKING:
    import pandas as pd


class Selection(NamedTuple):
    """What `select_components` returns.

    Attributes
    ----------
    table : DataFrame indexed by n_components
    best : the fitted estimator

    Examples
    --------
    >>> from comparisons.simulate import example_1
    >>> from em_sgas import select_components
    >>> X, _ = example_1().sample(600, random_state=0)
    >>> select_components(X, [2, 3], random_state=0).runner_up is None
    True
    """

    table: "pd.DataFrame"
    best: BaseEM

    @property
    def runner_up(self) -> int | None:
        """The next best number of components, if the choice was close."""
        close = self.table.index[self.table.verdict == "runner-up"]
        return int(close[0]) if len(close) else None


def select_components(
    X: ArrayLike,
    n_components: Iterable[int] = range(1, 7),
    *,
    criterion: Criterion | None = None,
    estimator: BaseEM | None = None,
    sample_weight: ArrayLike | None = None,
    known_labels: ArrayLike | None = None,
    **options: Any,
) -> Selection:
    """Fit each number of components, and return the table of fits and the best one.

    Parameters
    ----------
    X : array_like of shape (n, d)
    n_components : iterable of int, default 1 to 6
    criterion : {"bic", "icl", "clusters"}, optional
        ICL also penalises overlap. "clusters" takes the best ``icl_entropy``, but no more
        components than BIC's choice has, and no fewer than the clearly separate peaks of the
        smallest fit that is about as good by BIC. It is the default with
        ``covariance_type="auto"``, and otherwise BIC is.
    estimator : any of the four EM estimators, default ``StableMixture()``
        It is cloned for each fit. A subclass with its own ``fit`` searches each count apart.
    sample_weight, known_labels : array_likes of shape (n,), optional
        As in `StableMixture.fit`. Counts below the number of known groups are not tried.
    **options
        Set on the estimator, such as ``random_state`` or ``covariance_type``. ``n_jobs`` shares
        the counts between threads, and ``verbose`` shows progress.

    Returns
    -------
    table : DataFrame indexed by n_components
        ``log_likelihood``, ``n_parameters``, ``bic``, ``icl``, ``status``, ``icl_entropy`` (BIC
        plus twice the entropy of the labels), ``peaks``, and a ``verdict`` that marks the chosen
        count and any close runner-up. A count that is degenerate, or too large for the data, has
        infinite criteria and cannot win. Among many correlated columns, "auto" shapes compare the
        counts in a subspace, of ``table.attrs["subspace"]`` dimensions.
    best : the fitted estimator, always in all the columns

    Examples
    --------
    >>> from comparisons.simulate import example_1
    >>> from em_sgas import select_components
    >>> X, _ = example_1().sample(600, random_state=0)
    >>> table, best = select_components(X, range(1, 5), random_state=0)
    >>> best.n_components
    3
    """
    if criterion is not None:
        check_choice("criterion", criterion, get_args(Criterion))
    if not isinstance(n_components, Iterable):
        raise ValueError(f"n_components must be a range such as range(1, 7), not {n_components}.")
    counts = sorted(
        {check_count("n_components", count, most=MOST_COMPONENTS) for count in n_components}
    )
    if not counts:
        raise ValueError("n_components is empty; give a range such as range(1, 7).")
    X = as_pandas(X)
    classes = encode_labels(known_labels, np.shape(X)[0])[0]
    check_enough_components(classes, counts[-1])
    counts = [count for count in counts if classes is None or count >= len(classes)]
    template = StableMixture() if estimator is None else estimator
    models = {count: clone(template).set_params(n_components=count, **options) for count in counts}
    first = models[counts[0]]
    criterion = criterion or default_criterion(first.covariance_type)
    if criterion == "clusters" and template._parameter_names() != PARAMETER_NAMES:
        first._check_options()  # "auto" shapes, which it lacks too, imply this criterion
        raise ValueError(
            f"The clusters criterion counts the peaks of ellipses. For {type(template).__name__}, "
            "use 'bic' or 'icl'."
        )
    table, remarks = compare_fits(models, X, sample_weight, [criterion], known_labels)
    ruled_out = _ruled_out_by_piles(models, table)
    best = models[choose(table, criterion, "".join(f" {each}" for each in ruled_out))]
    findings = [remark.message for remark in remarks[best.n_components]]
    for finding in findings + (ruled_out or _decided_by_piles(models, table)):
        warnings.warn(finding, stacklevel=2)
    return Selection(table, best)


def _ruled_out_by_piles(models: dict[int, BaseEM], table: "pd.DataFrame") -> list[PileWarning]:
    counts = table.index[table.status == "degenerate"].tolist()
    if not counts or "subspace" in table.attrs:
        return []
    model = models[counts[0]]
    if not (piles := unresolved_piles(model._training[0])):
        return []
    message = (
        f"The fits with {', '.join(map(str, counts))} components collapsed and were ruled out. "
        f"Piles can cause this: {name_piles(piles, column_names(model))}. {REMEDY}"
    )
    return [PileWarning(message)]


def _decided_by_piles(models: dict[int, BaseEM], table: "pd.DataFrame") -> list[PileWarning]:
    """A count can also lose because its search avoided a pile, or win by resting on one."""
    count = int(table.bic.idxmin())
    model, near = models[count], [k for k in (count - 1, count + 1) if k in table.dropna().index]
    if "subspace" in table.attrs or not isinstance(model._parameters, Parameters):
        return []
    data, own = model._training
    rivals, mode = (
        [models[k]._check_options() for k in near],
        data.to_standard_units(model._parameters),
    )
    with single_threaded_blas(), watching():
        return pile_warnings(data, mode, [own, *rivals], column_names(model))


def default_criterion(covariance_type: str) -> Criterion:
    """Return the criterion that goes with a form of shape, unless the user names one."""
    return "clusters" if covariance_type == "auto" else "bic"


def choose(table: "pd.DataFrame", criterion: Criterion, cause: str = "") -> int:
    """Return the best count, and write the verdicts into the table."""
    if np.isinf(table.bic).all():
        raise ValueError(
            f"Every fit with {table.index.tolist()} components was degenerate. Try fewer "
            "components or a simpler covariance_type, and look for columns with very few distinct "
            f"values.{cause}"
        )
    ranked = ranking(table, criterion)
    table["verdict"], table.attrs["column"] = "", ranked.name
    table.loc[ranked.index[ranked < ranked.iloc[0] + CLOSE][:2], "verdict"] = "runner-up"
    table.loc[ranked.index[0], "verdict"] = "chosen"
    return int(ranked.index[0])
