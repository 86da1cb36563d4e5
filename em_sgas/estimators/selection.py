"""Choose the number of components."""

import warnings
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, NamedTuple, get_args

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.base import clone

from em_sgas.estimators.base import BaseEM
from em_sgas.estimators.comparison import compare_fits
from em_sgas.estimators.criteria import CLOSE, Criterion, best_count, ranking
from em_sgas.estimators.maximum_likelihood import StableMixture
from em_sgas.mixture.labels import check_enough_components, encode_labels
from em_sgas.mixture.parameters import (
    MOST_COMPONENTS,
    PARAMETER_NAMES,
    check_choice,
    check_count,
)
from em_sgas.support.frames import as_pandas

if TYPE_CHECKING:
    import pandas as pd

_FIRST_COUNTS = 6  # of the default range, which grows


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

    @property
    def finer(self) -> int | None:
        """The larger number that the criterion would take, if its clusters did not come back."""
        finer = self.table.index[self.table.verdict == "finer"]
        return int(finer[0]) if len(finer) else None


def select_components(
    X: ArrayLike,
    n_components: Iterable[int] | None = None,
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
    n_components : iterable of int, optional
        By default 1 to 6, and on to 12 if the criterion takes 6. Past that, the range grows only
        while most components are separate peaks.
    criterion : {"clusters", "bic", "icl"}, optional
        The default is "clusters" for "auto" shapes, and otherwise BIC. ICL also penalises overlap.
        "clusters" finds the best ``icl_entropy``, with no more components than BIC's choice has,
        and no fewer than the clearly separate peaks of the smallest fit that is about as good by
        BIC. It then steps down to the first count whose clusters come back in subsamples.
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
        plus twice the entropy of the labels), ``peaks``, the ``stability`` of the counts that were
        refitted, and a ``verdict`` that marks the chosen count and any `Selection.runner_up` or
        `Selection.finer` one. A count that is degenerate, or too large for the data, has infinite
        criteria and cannot win. Among many correlated columns, "auto" shapes compare the counts in
        a subspace, of ``table.attrs["subspace"]`` dimensions.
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
    X = as_pandas(X)
    counts = _counts_to_try(n_components, encode_labels(known_labels, np.shape(X)[0])[0])
    template = StableMixture() if estimator is None else estimator
    if not isinstance(template, BaseEM):
        raise TypeError(
            f"estimator must be one of the four EM estimators, not {type(template).__name__}. For "
            "another, fit each number of components and compare their bic(X)."
        )

    def make(count: int) -> BaseEM:
        return clone(template).set_params(n_components=count, **options)

    first = make(counts[0])
    criterion = criterion or ("clusters" if first.covariance_type == "auto" else "bic")
    if criterion == "clusters" and template._parameter_names() != PARAMETER_NAMES:
        first._check_options()  # "auto" shapes, which it lacks too, imply this criterion
        raise ValueError(
            f"The clusters criterion counts the peaks of ellipses. For {type(template).__name__}, "
            "use 'bic' or 'icl'."
        )
    given = {"sample_weight": sample_weight, "known_labels": known_labels}
    table, fits = compare_fits(make, counts, X, given, [criterion], may_grow=n_components is None)
    count = choose(table, criterion)
    for remark in fits.remarks[count]:
        warnings.warn(remark.message, stacklevel=2)
    return Selection(table, fits.models[count])


def _counts_to_try(given: Iterable[int] | None, classes: NDArray | None) -> list[int]:
    """Check the user's counts, and leave out those that are too few for the known groups."""
    fewest = 1 if classes is None else len(classes)
    if given is None:
        given = range(1, min(max(_FIRST_COUNTS, fewest + 1), MOST_COMPONENTS) + 1)
    if not isinstance(given, Iterable):
        raise ValueError(f"n_components must be a range such as range(1, 7), not {given}.")
    counts = sorted({check_count("n_components", count, most=MOST_COMPONENTS) for count in given})
    if not counts:
        raise ValueError("n_components is empty; give a range such as range(1, 7).")
    check_enough_components(classes, counts[-1])
    return [count for count in counts if count >= fewest]


def choose(table: "pd.DataFrame", criterion: Criterion) -> int:
    """Return the best count, and write the verdicts into the table."""
    if np.isinf(table.bic).all():
        raise ValueError(
            f"Every fit with {table.index.tolist()} components was degenerate. Try fewer "
            "components or a simpler covariance_type, and look for columns with very few distinct "
            "values."
        )
    ranked, count = ranking(table, criterion), best_count(table, criterion)
    table["verdict"], table.attrs["column"] = "", ranked.name
    if count == ranked.index[0]:
        table.loc[ranked.index[ranked < ranked.iloc[0] + CLOSE][:2], "verdict"] = "runner-up"
    table.loc[ranked.index[0], "verdict"] = "finer"
    table.loc[count, "verdict"] = "chosen"
    return count
