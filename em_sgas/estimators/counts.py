"""Fit several numbers of components to the same rows. Their searches share threads and results."""

import copy
import threading
import warnings
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from em_sgas.compiling.signals import watching
from em_sgas.estimators.base import BaseEM, Task
from em_sgas.estimators.fitting import adapts_to_labels, fit_task, has_own_search, prepare
from em_sgas.mixture.checks import TooFewRowsError
from em_sgas.search.race import Search, Starts
from em_sgas.support.threads import in_threads, single_threaded_blas

Remarks = dict[int, list[warnings.WarningMessage]]


class Prepared(NamedTuple):
    """The task of each count that the data have rows enough for, and its warnings on the input."""

    tasks: dict[int, Task]
    remarks: Remarks


def prepare_all(models: dict[int, BaseEM], X: ArrayLike, given: dict[str, Any]) -> Prepared:
    """Check the input for each model. ``given`` holds the other arguments of a fit."""
    tasks: dict[int, Task] = {}
    remarks: Remarks = {}
    for count, model in models.items():
        first = next(iter(tasks.values()), None)
        with warnings.catch_warnings(record=True, action="always") as caught:
            try:
                tasks[count] = prepare(model, X, **given, like=first)
            except TooFewRowsError:
                if not tasks:
                    raise
                break
        # Only the first has read the columns closely, so its warnings on them serve all.
        own = {str(each.message): each for each in (*next(iter(remarks.values()), ()), *caught)}
        remarks[count] = list(own.values())
    for count, task in tasks.items():
        if sum(model.random_state is task.rng for model in models.values()) > 1:
            # Threads that shared one generator would draw from it in any order.
            tasks[count] = task._replace(
                rng=np.random.default_rng(task.rng.integers(2**63, size=2))
            )
    return Prepared(tasks, remarks)


class Fits:
    """Fits each prepared model. Those with "auto" shapes are screened.

    ``advance`` is told of each count that has been searched, and with 0 that the work goes on.

    Attributes
    ----------
    remarks : the warnings of each count that was fitted
    screened : the counts that have had only a brief search, and a rough fit
    """

    def __init__(
        self,
        models: dict[int, BaseEM],
        X: ArrayLike,
        given: dict[str, Any],
        advance: Callable[[int], None],
        prepared: Prepared | None = None,
    ) -> None:
        self._models, self._X, self._advance = models, X, advance
        self._given = {name: values for name, values in given.items() if values is not None}
        self._tasks, self._of_input = prepared or prepare_all(models, X, given)
        self.remarks: Remarks = {}
        with single_threaded_blas(), watching():
            self._searches = {
                count: Search(task.data, task.constraints, task.rng)
                for count, task in self._tasks.items()
                if shares_search(models[count])
            }
            self.screened = {k for k in self._searches if models[k].covariance_type == "auto"}
            self._for_each(self._searches, self._search)
            # All learn from the same first round, so the order of the threads cannot matter.
            modes = {k: self._searches[k].starts().leading[0] for k in self.screened}
            self._for_each(
                self.screened,
                lambda k, _: self._searches[k].learn_from(
                    modes[near] for near in (k - 1, k + 1) if near in modes
                ),
            )
            for count in self._tasks:
                self._fit(count)

    def finish(self, count: int) -> None:
        """Let a chosen count weigh its unlabelled rows as it would alone."""
        if adapts_to_labels(self._models[count], self._tasks[count]):
            self._fit(count, is_compared=False)

    def complete(self, counts: list[int]) -> None:
        """Give some screened counts the rest of their search, and a full fit."""
        with single_threaded_blas(), watching():
            self._for_each(counts, lambda k, advance: self._searches[k].deepen(advance))
            self.screened -= set(counts)
            for count in counts:
                self._fit(count)

    def _search(self, count: int, advance: Callable[[], None]) -> None:
        search, n_init = self._searches[count], self._models[count].n_init
        if count in self.screened:
            search.begin(n_init, advance)
        else:
            search.run(n_init, advance)
        self._advance(1)

    def _for_each(
        self, counts: Iterable[int], work: Callable[[int, Callable[[], None]], None]
    ) -> None:
        """Share the counts between the threads, or a lone count's races."""
        largest_first, stop = sorted(counts, reverse=True), threading.Event()
        n_jobs = next(iter(self._tasks.values())).data.n_jobs
        for count in largest_first:
            self._searches[count].n_jobs = max(1, n_jobs // len(largest_first))

        def advance() -> None:
            if stop.is_set():
                raise InterruptedError
            self._advance(0)

        in_threads(lambda count: work(count, advance), largest_first, n_jobs, stop.set)

    def _fit(self, count: int, is_compared: bool = True) -> None:
        model, task = self._models[count], self._tasks[count]
        starts = self._searches[count].starts() if count in self._searches else None
        if starts is not None and count in self.screened:
            starts = Starts(starts.leading[:1], (*starts.leading[1:], *starts.reserves))
        is_rough, rng = count in self.screened, copy.deepcopy(task.rng)
        task = task._replace(
            rng=rng, starts=starts, is_rough=is_rough, verbose=False, is_compared=is_compared
        )
        with warnings.catch_warnings(record=True, action="always") as caught:
            if model._is_overridden("fit"):
                model.fit(self._X, None, **self._given)
                self._of_input[count] = []  # it has just repeated them
            else:
                fit_task(model, task)
        self.remarks[count] = self._of_input[count] + caught
        self._advance(0)


def shares_search(model: BaseEM) -> bool:
    """Tell whether a model's search can be made for it."""
    return has_own_search(model) and not model._is_overridden("fit")
