"""`run_study`: any estimators on replicates of the user's own cases."""

import dataclasses
import functools
import re
from collections.abc import Callable, Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import joblib
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from comparisons.errors import describe
from comparisons.harness.fingerprint import fingerprint
from comparisons.harness.outcome import draw_accuracy
from comparisons.harness.replicates import Rows, Task, claim, digest, run_replicates
from comparisons.harness.scorers import NOISE, Scorer
from comparisons.harness.scoring import (
    DIAGNOSTICS,
    FIT_SCORES,
    Trial,
    as_frame,
    check_scorers,
    checked_data,
    checked_methods,
    run_trial,
    seeded,
)
from comparisons.harness.starts import PLAIN_KINDS, Starts
from comparisons.report import output
from comparisons.report.page import Section, as_text, format_cell, panels, write_report
from em_sgas import __version__
from em_sgas.mixture.parameters import check_choice, check_count
from em_sgas.plots.style import shortened

Case = Callable[[np.random.Generator], tuple]

_KEYS = ["case", "method"]
_MOST_MESSAGES = 50
_NO_SCORES = {"replicate", "seed", "cpu_seconds", "compile_seconds", *DIAGNOSTICS}


@dataclasses.dataclass(repr=False, eq=False)
class Study:
    """What `run_study` returns. Printed, or shown in a notebook, it gives its means and errors.

    Attributes
    ----------
    results : DataFrame with a row per case, replicate and method
        It has each fit's ``status``, scores, times and ``message``, as `Comparison.table` does.

    Examples
    --------
    >>> from sklearn.cluster import KMeans
    >>> from comparisons import run_study
    >>> from comparisons.simulate import example_1
    >>> cases = {"Example 1": lambda rng: example_1().sample(100, rng)}
    >>> study = run_study({"two": KMeans(2), "three": KMeans(3)}, cases, replicates=5)
    >>> study.summary(against="two").loc["Example 1"].fits.tolist()
    [5, 5]
    """

    __module__ = "comparisons"  # as pickles are to name it

    results: pd.DataFrame

    def summary(self, against: str | None = None) -> pd.DataFrame:
        """Return a row per case and method: each score's mean, and its Monte Carlo standard error.

        The errors' columns end in ``_se``. ``fits`` counts those that finished, which are in the
        means; ``unconverged`` counts some of those, and ``failed`` the rest. With ``against``, the
        scores are differences from that method's, paired by the data sets on which both finished.
        Where a mean lacks some of the fits, a column that ends in ``_n`` counts its values.
        """
        results = self.results.set_index([*_KEYS, "replicate"])
        values = results[self._scores]
        if against is not None:
            check_choice("against", against, tuple(self.results.method.unique()))
            baseline = values.xs(against, level="method").reindex(values.index.droplevel("method"))
            values = values - baseline.to_numpy()
        status = results.status
        counts = {"fits": status != "failed", "unconverged": status == "not converged"}
        table = (
            pd.DataFrame(counts | {"failed": status == "failed"}).groupby(_KEYS, sort=False).sum()
        )
        for name, column in values.items():
            cells = column.groupby(_KEYS, sort=False)
            table[name], table[f"{name}_se"] = cells.mean(), cells.sem()
            if cells.count().between(0, table.fits, "neither").any():
                table[f"{name}_n"] = cells.count()
        return table

    def plot(self, score: str | None = None) -> Figure:
        """Draw a score against run time, case by case. By default it is the first, such as the ARI.

        Marks are means, and bars reach two standard errors.
        """
        return self._figure(score, is_shown=True)

    def to_html(self, path: str | PathLike, title: str = "A study of methods") -> None:
        """Write the summary, its picture and any failures, as one file."""
        text = "Means over the replicates that finished, with their Monte Carlo standard errors."
        sections = [Section("Summary", text, self._shown())]
        if self._scores:
            text = f"Left is faster. A bar reaches {NOISE} standard errors."
            sections.append(
                Section("Accuracy and run time", text, figure=self._figure(None, False))
            )
        if len(remarked := self.results[self.results.message != ""]):
            causes = remarked.value_counts([*_KEYS, "status", "message"]).head(_MOST_MESSAGES)
            sections.append(
                Section("The commonest failures and warnings", table=causes.reset_index())
            )
        ran_on = {key: "; ".join(self.results[key].unique()) for key in output.environment()}
        write_report(Path(path), title, sections, {"seed": self.results.seed.iloc[0]} | ran_on)

    def __repr__(self) -> str:
        return as_text(self._shown())

    def _repr_html_(self) -> str:
        return self._shown().to_html(index=False, border=0)

    @property
    def _scores(self) -> list[str]:
        """The user's scores, and those of ours that some method has. The time comes last."""
        numbers = self.results.select_dtypes("number")
        absent = {name for name in (*FIT_SCORES, "run_seconds") if numbers[name].isna().all()}
        names = [
            n for n in numbers if n not in _NO_SCORES | absent and not re.fullmatch(r"alpha_\d+", n)
        ]
        return sorted(names, key=lambda name: name == "run_seconds")

    def _shown(self) -> pd.DataFrame:
        summary = self.summary()
        counts = summary[["fits", "unconverged", "failed"]]
        shown = counts.loc[:, counts.any()]
        for name in self._scores:
            means, errors = summary[name].map(format_cell), summary[f"{name}_se"]
            shown[name] = means + errors.map(" ± {:.2g}".format).where(errors.notna(), "")
            sizes = summary.get(f"{name}_n", summary.fits)
            shown[name] += sizes.map(" (of {})".format).where(
                sizes.between(0, summary.fits, "neither"), ""
            )
        return shown.reset_index()

    def _figure(self, score: str | None, is_shown: bool) -> Figure:
        if not self._scores:
            raise ValueError("Every fit failed, so there is nothing to draw. See results.message.")
        score = score or self._scores[0]
        check_choice("score", score, tuple(self._scores))
        cases = self.summary().groupby("case", sort=False)
        figure, axes = panels(len(cases), size=(5.6, 3.8), is_shown=is_shown)
        for ax, (case, rows) in zip(axes, cases, strict=True):
            draw_accuracy(rows.droplevel("case"), score, f"{score}_se", ax)
            ax.set_title(shortened(case, 60), parse_math=False)
        return figure


def run_study(
    methods: Mapping[str, Any],
    cases: Mapping[str, Case],
    replicates: int = 100,
    *,
    scorers: Mapping[str, Scorer] | None = None,
    shared_starts: bool = False,
    random_state: int = 0,
    n_jobs: int | None = None,
    scheduler: str | None = None,
    out: str | PathLike | None = None,
    overwrite: bool = False,
    verbose: bool = False,
) -> Study:
    """Fit several estimators to the same replicates of each case, and score them.

    A replicate's seed depends only on ``random_state``, its case's name and its number. So only
    the times depend on the workers, and no result on the other methods or cases.

    Parameters
    ----------
    methods : dict of estimators, by name
        As in `compare`. One whose ``random_state`` is None gets a new seed in each replicate.
    cases : dict of functions, by name
        Each takes a Generator, and returns ``X, labels``; the labels may be None. It may add a
        third item: a dict of scorers for that data set, such as `parameter_errors` of its truth.
    replicates : int, default 100
    scorers : dict of functions of (model, X, labels), optional
    shared_starts : bool, default False
        Fit our EM estimators and the rivals from the same partitions, by trimmed k-means and by
        k-medoids, and keep each one's best fit.
    random_state : int, default 0
    n_jobs : int, optional
        Processes on this machine; -1 is all its cores.
    scheduler : str, optional
        The address of a Dask cluster to run on instead.
    out : folder, optional
        Each replicate is saved there at once, and ``results.csv`` and ``report.html`` at the end.
        The same call then resumes, tries failed replicates again, and may ask for more.
    overwrite : bool, default False
        Start afresh in ``out``. Otherwise a folder that other methods, cases or scorers have
        filled is refused. That sees an edit to their code or options, but not to a global
        variable, a file or another module that they read; start afresh after one of those.
    verbose : bool, default False
        Show progress on standard error.

    Returns
    -------
    Study

    Examples
    --------
    >>> from sklearn.cluster import KMeans
    >>> from comparisons import run_study
    >>> from comparisons.simulate import example_1
    >>> from em_sgas import StableMixture
    >>> methods = {"em": StableMixture(3), "k-means": KMeans(3)}
    >>> cases = {"heavy": lambda rng: example_1(alphas=1.1).sample(300, rng)}
    >>> run_study(methods, cases, replicates=5).summary().ari.idxmax()
    ('heavy', 'em')
    """
    methods, seed = checked_methods(methods), check_count("random_state", random_state, least=0)
    check_scorers(scorers := dict(scorers or {}))
    is_named = isinstance(cases, Mapping) and all(isinstance(name, str) for name in cases)
    if not (is_named and cases and all(map(callable, cases.values()))):
        raise TypeError('cases must map names to functions, as in {"a": lambda rng: (X, labels)}.')
    # A fault in a case shows here, with its traceback, and not as a hundred failed replicates.
    examples = {name: _drawn(case, np.random.default_rng(seed)) for name, case in cases.items()}
    numbers = range(check_count("replicates", replicates))
    tasks = [{"case": name, "replicate": number} for name in cases for number in numbers]
    folder = saved = None
    if out is not None:
        identity = _identity(methods, cases, scorers, examples) | {"shared starts": shared_starts}
        folder = output.make_folder(Path(out))
        saved = claim(folder, identity | {"seed": seed, "version": __version__}, overwrite)
    run = functools.partial(_run, methods, dict(cases), scorers, shared_starts)
    done = run_replicates(run, tasks, seed, saved, n_jobs, scheduler, "Replicates" * verbose)
    study = Study(as_frame([row for rows in done for row in rows]).assign(seed=seed))
    if folder is not None:
        with output.replacing(folder):
            output.write_csv(study.results, folder / "results.csv")
            study.to_html(folder / "report.html")
    return study


def _drawn(case: Case, rng: np.random.Generator) -> tuple[Any, Any, dict[str, Scorer]]:
    drawn = case(rng)
    if not isinstance(drawn, tuple) or len(drawn) not in (2, 3):
        raise TypeError("A case must return X, labels. The labels may be None.")
    check_scorers(own := dict(*drawn[2:]))
    return *checked_data(*drawn[:2]), own


def _run(
    methods: dict[str, Any],
    cases: dict[str, Case],
    scorers: dict[str, Scorer],
    shared_starts: bool,
    task: Task,
    rng: np.random.Generator,
) -> Rows:
    """Draw one data set, and return each method's row."""
    try:
        X, labels, own = _drawn(cases[task["case"]], rng)
    except Exception as error:  # it counts against every method
        failure = Trial("failed", describe(error), {})
        return [{"method": name} | failure.as_row() for name in methods]
    seed = int(rng.integers(2**31))
    starts = Starts(X, seed, PLAIN_KINDS if shared_starts else ())
    return [
        {"method": name}
        | run_trial(seeded(method, seed), X, labels, starts, scorers | own).as_row(labels)
        for name, method in methods.items()
    ]


def _identity(methods: dict, cases: Mapping, scorers: dict, examples: dict) -> dict[str, Any]:
    """Return what must stay the same for a study to resume. A case is also known by a draw."""
    drawn = [joblib.hash((X, labels)) for X, labels, _ in examples.values()]
    own = [each for _, _, each in examples.values()]
    return {"design": digest(fingerprint([methods, dict(cases), scorers, drawn, own]))}
