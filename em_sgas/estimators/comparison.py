"""The table of criteria for several numbers of components, all fitted to the same rows."""

import copy
import functools
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import clone

from em_sgas.compiling.signals import watching
from em_sgas.estimators.base import BaseEM
from em_sgas.estimators.counts import Fits, shares_search
from em_sgas.estimators.criteria import CLOSE, CRITERIA, Criterion, best_count, ranking
from em_sgas.estimators.fitting import adapts_to_labels, from_subspace, subspace_for
from em_sgas.estimators.peaks import count_peaks
from em_sgas.mixture.parameters import MOST_COMPONENTS, Parameters
from em_sgas.search.subsamples import REPEATS, Refit
from em_sgas.support.progress import progress_bar
from em_sgas.support.threads import in_threads, single_threaded_blas

if TYPE_CHECKING:
    import pandas as pd

_COLUMNS = ("log_likelihood", "n_parameters", "bic", "icl", "status", "icl_entropy", "peaks")
_RULED_OUT: dict[str, Any] = dict.fromkeys(CRITERIA, np.inf)
_UNFITTED = _RULED_OUT | {"status": "too few rows"}
_EVERY_COUNT = 12  # up to which a range grows whatever its clusters are like
_SEPARATE = 0.75  # peaks per component. Separate groups give nearly 1, however many are joined.
_FEWEST_REFITS, _MOST_REFITS, _SURE = 4, 12, 2  # the last in standard errors


def compare_fits(
    make: Callable[[int], BaseEM],
    counts: list[int],
    X: ArrayLike,
    given: dict[str, Any],
    criteria: Sequence[Criterion],
    may_grow: bool = False,
    wanted: Callable[["pd.DataFrame"], Iterable[int]] = lambda table: (),
) -> tuple["pd.DataFrame", Fits]:
    """Fit the model that ``make`` gives for each count. Returns their criteria, and the fits.

    ``given`` holds a fit's ``sample_weight`` and ``known_labels``. If the counts are compared in a
    subspace, only each criterion's choice and the ``wanted`` counts are fitted to ``X``.
    """
    total = None if may_grow else len(counts)
    with progress_bar("Searching each number of components", total, make(1).verbose) as advance:
        fits = Fits(make, X, given, advance)
        fits.prepare(counts)
        first, largest = fits.models[counts[0]], fits.tasks[max(fits.tasks)]
        with single_threaded_blas():
            subspace = subspace_for(first, largest) if shares_search(first) else None
        if subspace is None:
            return _compare(fits, counts, criteria, may_grow), fits
        weights = largest.data.row_weights * largest.data.weight_unit
        given = {"sample_weight": weights, "known_labels": None}
        proxies = Fits(lambda count: clone(make(count)), subspace.rows, given, advance)
        table = _compare(proxies, counts, criteria, may_grow)
        table.attrs["subspace"] = subspace.rows.shape[1]

        fits.prepare(table.index)
        table.loc[~table.index.isin(fits.tasks), [*_UNFITTED]] = [*_UNFITTED.values()]
        while np.isfinite(table.bic).any():
            chosen = {best_count(table, criterion) for criterion in criteria}
            if not (due := {*chosen, *wanted(table.copy())} - set(fits.remarks)):
                break
            for count in due:
                what = "the counts were compared, and the clusters searched for,"
                modes = [proxies.models[count]._parameters]
                fits.tasks[count] = from_subspace(fits.tasks[count], subspace, modes, what)
                fits.fit(count)
                if fits.models[count].degenerate_.any():
                    table.loc[count, [*_RULED_OUT, "status"]] = [*_RULED_OUT.values(), "degenerate"]
    return table, fits


def _compare(
    fits: Fits, counts: list[int], criteria: Sequence[Criterion], may_grow: bool
) -> "pd.DataFrame":
    """Do whichever is due, until nothing is: more counts, a leader's full search, or refits."""
    import pandas as pd

    fits.prepare(counts)
    stability = _Stability(fits)
    fits.add(counts)
    rows: dict[int, dict[str, Any]] = {}
    changed = counts
    # A runner-up this near gets the full search too. A brief one misses by more in larger shapes.
    reach = CLOSE + np.shape(fits.X)[1] ** 2 / 3
    while True:
        rows |= {count: _row(fits, count) for count in changed}
        table = pd.DataFrame(list(rows.values()), pd.Index(rows, name="n_components"), _COLUMNS)
        table = table.sort_index().assign(stability=np.nan)
        if np.isinf(table.bic).all() and not fits.screened:
            return table
        rankings = [ranking(table, criterion) for criterion in criteria]
        if may_grow and (changed := _further_counts(table, int(rankings[0].index[0]))):
            fits.add(changed)
            continue
        due = {k for scores in rankings for k in scores.index[scores < scores.iloc[0] + reach][:2]}
        due = (due | {table.bic.idxmin()}) & fits.screened
        if not due and "clusters" in criteria:
            stability.measure(table)
            due = {best_count(table, "clusters")} & fits.screened
        if not (changed := sorted(due)):
            break
        fits.complete(changed)
    for count in {best_count(table, criterion) for criterion in criteria} & set(fits.tasks):
        if adapts_to_labels(fits.models[count], fits.tasks[count]):
            fits.fit(count, is_compared=False)
    return table


def _further_counts(table: "pd.DataFrame", best: int) -> list[int]:
    """Return the counts to try next, where the user has named none.

    A continuum pays for ever more components, but those run into each other. So a long range grows
    only while most are separate peaks, by strides that are then halved around the best.
    """
    below, above = table.index[table.index < best], table.index[table.index > best]
    if above.empty and best < _EVERY_COUNT:
        return [*range(best + 1, _EVERY_COUNT + 1)]
    stride = min(best * 3 // 2, MOST_COMPONENTS) if table.peaks[best] >= _SEPARATE * best else best
    higher = (best + above[0]) // 2 if len(above) else stride
    lower = (best + below[-1]) // 2 if len(below) else best
    return sorted({int(lower), int(higher)} - set(table.index))


class _Stability:
    """How well each count's clusters come back. It keeps its refits, as a fit may yet change."""

    def __init__(self, fits: Fits) -> None:
        self._fits, rng = fits, copy.deepcopy(next(iter(fits.tasks.values())).rng)
        self._seeds = rng.integers(2**63, size=_MOST_REFITS)  # so all counts see the same rows
        self._refits: dict[int, list[Refit]] = defaultdict(list)

    def measure(self, table: "pd.DataFrame") -> None:
        """Fill the column in, from the criterion's choice down to the first count that repeats."""
        finest = ranking(table, "clusters").index[0]
        counts = table.index[np.isfinite(table.bic) & (table.index <= finest)]
        for count in counts[counts > 1][::-1] if len(counts) > 1 else ():
            with single_threaded_blas(), watching():
                table.loc[count, "stability"] = score = self._score(count)
            if score >= REPEATS:
                break

    def _score(self, count: int) -> float:
        """Refit until the mean is clearly on one side of `REPEATS`, so that seeds agree."""
        model, task, refits = self._fits.models[count], self._fits.tasks[count], self._refits[count]
        mixture = task.data.to_standard_units(model._parameters)
        refit = functools.partial(Refit, task.data, task.constraints, mixture, model.n_init)
        for size in range(_FEWEST_REFITS, _MOST_REFITS + 1, 2):
            refits += in_threads(refit, self._seeds[len(refits) : size].tolist(), task.data.n_jobs)
            self._fits.advance(0)
            scores = np.array([each.similarity(mixture) for each in refits])
            if abs(scores.mean() - REPEATS) > _SURE * scores.std(ddof=1) / np.sqrt(len(scores)):
                break
        return float(scores.mean())


def _row(fits: Fits, count: int) -> dict[str, Any]:
    if count not in fits.tasks:
        return _UNFITTED
    model, task = fits.models[count], fits.tasks[count]
    peaks = np.nan  # which only ellipses have
    if isinstance(parameters := model._parameters, Parameters):
        peaks = 0 if model.degenerate_.any() else count_peaks(parameters)
    status = "converged" if model.converged_ else "not converged"
    return model._criteria(task.points, task.row_weights, task.known) | {
        "log_likelihood": model.log_likelihood_,
        "n_parameters": model.n_parameters_,
        "status": "degenerate" if model.degenerate_.any() else status,
        "peaks": peaks,
    }
