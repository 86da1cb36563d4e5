"""`sgas compare`: fit one data set with several methods, and report them side by side."""

import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from comparisons.harness.methods import FAMILIES, METHODS, RIVALS, Effort
from comparisons.harness.scoring import Problem, Result, run_method
from comparisons.harness.starts import shared_starts
from comparisons.reader import Dataset
from comparisons.report.output import environment, write_csv
from comparisons.report.page import Section, panels, write_report
from comparisons.report.pictures import estimation_sections
from em_sgas.columns.preparation import Preparation
from em_sgas.mixture.parameters import CovarianceType
from em_sgas.plots import plot_clusters

_MOST_LISTED = 12


def compare(
    dataset: Dataset,
    source: str,
    count: int,
    methods: Sequence[str],
    seed: int,
    effort: Effort,
    folder: Path,
    say: Callable[[str], None],
    shapes: CovarianceType = "full",
    preparation: Preparation | None = None,
) -> list[Result]:
    """Run the methods, and leave their results, report and posteriors in ``folder``."""
    results, models, problem = [], {}, Problem(dataset.features, dataset.labels, count)
    # The rivals refuse gaps, and then no one needs their starts.
    if set(methods) & set(RIVALS) and dataset.features.notna().all(axis=None):
        starts = shared_starts(dataset.features, count, np.random.default_rng(seed), shapes=shapes)
        problem = problem._replace(starts=starts)
        dataset.notes.append(
            f"Every method but the samplers keeps its best fit from {len(starts)} shared start(s)."
        )
        say(dataset.notes[-1])
        if shapes != "full":
            dataset.notes.append("The rivals have only full shapes, and keep them.")
            say(dataset.notes[-1])
    if shapes != "full" and set(methods) & set(FAMILIES):
        dataset.notes.append("skew-em and operator-em have only full shapes, and keep them.")
        say(dataset.notes[-1])
    forms = ["full" if name in RIVALS | FAMILIES else shapes for name in methods]
    for position, name in enumerate(methods, 1):
        say(f"[{position}/{len(methods)}] {METHODS[name].title}")
        result, model = run_method(name, problem._replace(shapes=forms[position - 1]), seed, effort)
        if result.message:
            say(f"{name} ({result.status}): {result.message}")
        results.append(result)
        if model is not None:
            models[name] = model
        if hasattr(model, "idata_"):
            model.preparation_ = preparation
            model.save(folder / f"{name}.nc", overwrite=True)

    rows = pd.DataFrame([result.as_row() for result in results])
    write_csv(
        rows.assign(n_components=count, seed=seed, **environment(), shapes=forms),
        folder / "results.csv",
    )
    settings = {"rows": len(dataset.features), "components": count, "shapes": shapes, "seed": seed}
    settings |= {"draws": effort.draws, "tune": effort.tune, "chains": effort.chains}
    sections = _sections(dataset, results, models)
    write_report(folder / "report.html", f"Mixtures fitted to {source}", sections, settings)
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
            "alpha": _listed(result.alphas),
            "run s": show(result.run_seconds, 2),
            "compile s": show(result.compile_seconds, 1),
            "R-hat": show(result.rhat, 3),
            "ESS": show(result.ess_bulk, 0),
            "divergences": show(result.divergences, 0),
            "status": result.status,
        }
        for result in results
    )


def _listed(alphas: tuple[float, ...]) -> str:
    if len(alphas) > _MOST_LISTED:  # as with one per axis
        return f"{min(alphas):.2f} to {max(alphas):.2f}"
    return " ".join(f"{alpha:.2f}" for alpha in alphas) or "-"


def _sections(dataset: Dataset, results: list[Result], models: dict[str, Any]) -> list[Section]:
    explanation = (
        "ARI compares the clusters with the known labels, if any. For the samplers, alpha, the "
        "log-likelihood and BIC are at the posterior mean; R-hat is the largest over all "
        "parameters, and ESS the least bulk value."
    )
    remarks = [f"{result.method}: {result.message}" for result in results if result.message]
    remarks += [
        f"{n}: shapes are {m.shrinkage_}."
        for n, m in models.items()
        if getattr(m, "shrinkage_", None)
    ]
    remarks += dict.fromkeys(note for m in models.values() for note in getattr(m, "notes_", ()))
    sections = [
        Section("Results", "\n".join([*dataset.notes, explanation, *remarks]), overview(results))
    ]
    if models:
        figure, axes = panels(len(models))
        for ax, (name, model) in zip(axes, models.items(), strict=True):
            plot_clusters(model, dataset.features, ax).set_title(METHODS[name].title)
        text = "Contours hold 50% and 90% of each stable component, on the first two columns."
        sections.append(Section("Clusters", text * (dataset.features.shape[1] > 1), figure=figure))
    return sections + estimation_sections(models)
