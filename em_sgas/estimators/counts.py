"""Fit several numbers of components to the same rows. Their searches share threads and results."""

import copy
import threading
import warnings
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from em_sgas.compiling.signals import watching
from em_sgas.estimators.base import BaseEM, Task
from em_sgas.estimators.fitting import fit_task, has_own_search, prepare
from em_sgas.mixture.checks import TooFewRowsError
from em_sgas.search.race import Search, Starts
from em_sgas.support.threads import in_threads, single_threaded_blas


class Fits:
    """Fits the model that ``make`` gives for each count. Those with "auto" shapes are screened.

    ``given`` holds the other arguments of a fit. ``advance`` is told of each count that has been
    searched, and with 0 that the work goes on.

    Attributes
    ----------
    models : that of each count that was asked for
    tasks : those of the counts that the data have rows enough for
    remarks : the warnings of each count that was fitted
    screened : the counts that have had only a brief search, and a rough fit
    """

    def __init__(
        self,
        make: Callable[[int], BaseEM],
        X: ArrayLike,
        given: dict[str, Any],
        advance: Callable[[int], None],
    ) -> None:
        self._make, self.X, self.given, self.advance = make, X, given, advance
        self.models: dict[int, BaseEM] = {}
        self.tasks: dict[int, Task] = {}
        self.remarks: dict[int, list[warnings.WarningMessage]] = {}
        self.screened: set[int] = set()
        self._of_input: dict[int, list[warnings.WarningMessage]] = {}
        self._searches: dict[int, Search] = {}

    def prepare(self, counts: Iterable[int]) -> None:
        """Check the input for each of these counts that is new."""
        new = {count: self._make(count) for count in counts if count not in self.models}
        self.models |= new
        for count, model in new.items():
            first = next(iter(self.tasks.values()), None)
            with warnings.catch_warnings(record=True, action="always") as caught:
                try:
                    task = prepare(model, self.X, **self.given, like=first)
                except TooFewRowsError:
                    if not self.tasks:
                        raise
                    break
            if sum(other.random_state is task.rng for other in self.models.values()) > 1:
                # Threads that shared one generator would draw from it in any order.
                task = task._replace(rng=np.random.default_rng(task.rng.integers(2**63, size=2)))
            # Only the first has read the columns closely, so its warnings on them serve all.
            earlier = next(iter(self._of_input.values()), ())
            own = {str(each.message): each for each in (*earlier, *caught)}
            self.tasks[count], self._of_input[count] = task, list(own.values())

    def add(self, counts: list[int]) -> None:
        """Search and fit these counts."""
        self.prepare(counts)
        tasks = {count: self.tasks[count] for count in counts if count in self.tasks}
        with single_threaded_blas(), watching():
            searches = {
                count: Search(task.data, task.constraints, task.rng)
                for count, task in tasks.items()
                if shares_search(self.models[count])
            }
            brief = {k for k in searches if self.models[k].covariance_type == "auto"}
            self._searches |= searches
            self.screened |= brief
            self._for_each(searches, self._search)
            # All learn from the same first round, so the order of the threads cannot matter.
            modes = {k: search.starts().leading[0] for k, search in self._searches.items()}
            self._for_each(
                brief,
                lambda k, _: searches[k].learn_from(
                    modes[near] for near in (k - 1, k + 1) if near in modes
                ),
            )
        for count in tasks:
            self.fit(count)

    def complete(self, counts: list[int]) -> None:
        """Give some screened counts the rest of their search, and a full fit."""
        with single_threaded_blas(), watching():
            self._for_each(counts, lambda k, advance: self._searches[k].deepen(advance))
        self.screened -= set(counts)
        for count in counts:
            self.fit(count)

    def fit(self, count: int, is_compared: bool = True) -> None:
        """Fit a count from the best starts so far. Unless it ``is_compared``, as it would alone."""
        model, task = self.models[count], self.tasks[count]
        starts = self._searches[count].starts() if count in self._searches else task.starts
        if starts is not None and count in self.screened:
            starts = Starts(starts.leading[:1], (*starts.leading[1:], *starts.reserves))
        is_rough, rng = count in self.screened, copy.deepcopy(task.rng)
        task = task._replace(
            rng=rng, starts=starts, is_rough=is_rough, verbose=False, is_compared=is_compared
        )
        with warnings.catch_warnings(record=True, action="always") as caught:
            if model._is_overridden("fit"):
                model.fit(self.X, None, **{k: v for k, v in self.given.items() if v is not None})
                self._of_input[count] = []  # it has just repeated them
            else:
                fit_task(model, task)
        self.remarks[count] = self._of_input[count] + caught
        self.advance(0)

    def _search(self, count: int, advance: Callable[[], None]) -> None:
        search, n_init = self._searches[count], self.models[count].n_init
        if count in self.screened:
            search.begin(n_init, advance)
        else:
            search.run(n_init, advance)
        self.advance(1)

    def _for_each(
        self, counts: Iterable[int], work: Callable[[int, Callable[[], None]], None]
    ) -> None:
        """Share the counts between the threads, or a lone count's races."""
        largest_first, stop = sorted(counts, reverse=True), threading.Event()
        n_jobs = next(iter(self.tasks.values())).data.n_jobs
        for count in largest_first:
            self._searches[count].n_jobs = max(1, n_jobs // len(largest_first))

        def advance() -> None:
            if stop.is_set():
                raise InterruptedError
            self.advance(0)

        in_threads(lambda count: work(count, advance), largest_first, n_jobs, stop.set)


def shares_search(model: BaseEM) -> bool:
    """Tell whether a model's search can be made for it."""
    return has_own_search(model) and not model._is_overridden("fit")
