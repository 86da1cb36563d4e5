"""`sgas compare`: fit one data set with several methods, and report them side by side."""

import math
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from comparisons.errors import InputError
from comparisons.harness import Result, run_method
from comparisons.methods import METHODS, Effort
from comparisons.output import atomically, environment, write_csv
from comparisons.reader import Dataset
from comparisons.report import Section, panels, write_report
from em_sgas import select_components
from em_sgas.data import standardise
from em_sgas.parameters import Constraints
from em_sgas.plots import plot_clusters, plot_trace


def choose_count(dataset: Dataset, counts: range, seed: int) -> tuple[int, list[str]]:
    """Check the data once for all methods, and pick the number of components by BIC.

    Also returns what the user should know about the choice.
    """
    features = dataset.features
    notes = [
        f"Column {name!r} has only two values, so components tend to collapse on it. "
        "If it marks known groups, pass it as --labels."
        for name in features.columns[features.nunique() == 2]
    ]
    try:
        least, names = (
            Constraints.from_options(counts[0], "full", "free"),
            list(map(repr, features)),
        )
        standardise(features.to_numpy(float), np.ones(len(features)), least, names)
        if len(counts) == 1:
            return counts[0], notes
        with warnings.catch_warnings(action="ignore", category=UserWarning):  # the fits repeat them
            table, best = select_components(features, counts, random_state=seed)
    except ValueError as error:
        raise InputError(str(error)) from None
    notes.append(f"BIC chooses {best.n_components} component(s), from {counts[0]} to {counts[-1]}.")
    for status, rows in table[np.isinf(table.bic)].groupby("status"):
        notes.append(f"Ruled out ({status}): {', '.join(map(str, rows.index))} components.")
    return best.n_components, notes


def compare(
    dataset: Dataset,
    source: str,
    count: int,
    methods: Sequence[str],
    seed: int,
    effort: Effort,
    folder: Path,
    say: Callable[[str], None],
) -> list[Result]:
    """Run the methods, and leave their results, report and posteriors in ``folder``."""
    results, models = [], {}
    for position, name in enumerate(methods, 1):
        say(f"[{position}/{len(methods)}] {METHODS[name].title}")
        result, model = run_method(name, METHODS[name], *dataset[:2], count, seed, effort)
        if result.message:
            say(f"{name} ({result.status}): {result.message}")
        results.append(result)
        if model is not None:
            models[name] = model
        if hasattr(model, "idata_"):
            with atomically(folder / f"{name}.nc") as partial:
                model.idata_.to_netcdf(str(partial))

    rows = pd.DataFrame([result.as_row() for result in results])
    write_csv(rows.assign(n_components=count, seed=seed, **environment()), folder / "results.csv")
    settings = {"rows": len(dataset.features), "components": count, "seed": seed}
    settings |= {"draws": effort.draws, "tune": effort.tune, "chains": effort.chains}
    sections = _sections(dataset, results, models)
    write_report(folder / "report.html", f"Stable mixtures on {source}", sections, settings)
    return results


def overview(results: Sequence[Result]) -> pd.DataFrame:
    """Return the table that the terminal and the report show."""

    def show(value: float, digits: int) -> str:
        return "-" if math.isnan(value) else f"{value:.{digits}f}"

    return pd.DataFrame(
        {
            "method": result.method,
            "ARI": show(result.ari, 6),
            "log-lik": show(result.log_likelihood, 2),
            "BIC": show(result.bic, 2),
            "alpha": " ".join(f"{alpha:.2f}" for alpha in result.alphas) or "-",
            "run s": show(result.run_seconds, 2),
            "compile s": show(result.compile_seconds, 1),
            "R-hat": show(result.rhat, 3),
            "ESS": show(result.ess_bulk, 0),
            "divergences": show(result.divergences, 0),
            "status": result.status,
        }
        for result in results
    )


def _sections(dataset: Dataset, results: list[Result], models: dict[str, Any]) -> list[Section]:
    explanation = (
        "ARI compares the clusters with the known labels, if any. For the samplers, alpha, the "
        "log-likelihood and BIC are at the posterior mean; R-hat is the largest over all "
        "parameters, and ESS the least bulk value."
    )
    remarks = [f"{result.method}: {result.message}" for result in results if result.message]
    sections = [
        Section("Results", "\n".join([*dataset.notes, explanation, *remarks]), overview(results))
    ]
    if models:
        figure, axes = panels(len(models))
        for ax, (name, model) in zip(axes, models.items(), strict=True):
            plot_clusters(model, dataset.features, ax).set_title(METHODS[name].title)
        text = "Contours hold 50% and 90% of each component, on the first two columns."
        sections.append(Section("Clusters", text * (dataset.features.shape[1] > 1), figure=figure))
    if posteriors := {name: model for name, model in models.items() if hasattr(model, "idata_")}:
        from bayes_sgas.plots import plot_alphas

        estimates = {METHODS[n].title: m for n, m in models.items() if n not in posteriors}
        figure, axes = panels(len(posteriors))
        for ax, (name, model) in zip(axes, posteriors.items(), strict=True):
            plot_alphas(model, estimates, ax).set_title(METHODS[name].title)
        text = "At α = 2 a component is normal; the smaller α is, the heavier its tail."
        sections.append(Section("The posterior of α", text, figure=figure))
    if "sem" in models:
        figure, (ax,) = panels(1, size=(7, 3))
        plot_trace(models["sem"], ax)
        sections.append(Section("SEM's trace", "Dashed lines are its estimates.", figure=figure))
    return sections
