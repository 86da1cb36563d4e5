"""`sgas compare`: fit one data set with several methods, and report them side by side."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from comparisons.commands.outcome import (
    accuracy_section,
    agreement_section,
    held_out_section,
    outcome,
    results_table,
)
from comparisons.harness.held_out import cross_validate
from comparisons.harness.methods import METHODS, RIVALS, Effort
from comparisons.harness.scoring import Problem, Result, run_method
from comparisons.harness.starts import shared_starts
from comparisons.reader import Dataset
from comparisons.report.output import environment, write_csv
from comparisons.report.page import (
    Section,
    as_text,
    panels,
    sections_as_text,
    wrapped,
    write_report,
)
from comparisons.report.pictures import clusters_caption, draw_clusters, estimation_sections
from em_sgas.columns.preparation import Preparation
from em_sgas.mixture.predictor import MixturePredictor

_MOST_LISTED = 12


def compare(
    dataset: Dataset,
    source: str,
    problem: Problem,
    methods: Sequence[str],
    seed: int,
    effort: Effort,
    folder: Path,
    say: Callable[[str], None],
    preparation: Preparation | None = None,
    folds: int | None = None,
) -> tuple[list[Result], pd.DataFrame | None]:
    """Run the methods, and leave their results, report and posteriors in ``folder``.

    Returns the results, and with ``folds`` the held-out scores.
    """
    results, models, count, shapes = [], {}, problem.n_components, problem.shapes
    # The rivals refuse gaps, and then no one needs their starts.
    if set(methods) & set(RIVALS) and dataset.features.notna().all(axis=None):
        starts = shared_starts(dataset.features, count, np.random.default_rng(seed), shapes=shapes)
        problem = problem._replace(starts=starts)
        dataset.notes.append(
            f"Each method that takes a start keeps its best fit from {len(starts)} shared "
            "start(s). The samplers find their own."
        )
        say(dataset.notes[-1])
    forms = [shapes if shapes in METHODS[name].shapes else "full" for name in methods]
    if plain := [name for name, form in zip(methods, forms, strict=True) if form != shapes]:
        dataset.notes.append(f"These have only full shapes, and keep them: {', '.join(plain)}.")
        say(dataset.notes[-1])
    for position, name in enumerate(methods, 1):
        say(f"[{position}/{len(methods)}] {METHODS[name].title}")
        result, model = run_method(name, problem._replace(shapes=forms[position - 1]), seed, effort)
        if dataset.codes and "(NaN)" in result.message:
            codes = ", ".join(f"{code:.15g}" for code, _ in dataset.codes)
            result = replace(result, message=f"{result.message} {codes} counts as missing.")
        if result.message:
            say(f"{name} ({result.status}): {result.message}")
        results.append(result)
        if model is not None:
            models[name] = model
        if hasattr(model, "idata_"):
            if preparation:
                preparation.attach_to(model)
            model.units_ = dataset.units
            model.save(folder / f"{name}.nc", overwrite=True)

    held_out = None
    if folds and models:  # only now, so that the folds disturb no timing
        fitted = {name: form for name, form in zip(methods, forms, strict=True) if name in models}
        held_out = cross_validate(problem, fitted, folds, seed, effort)
    rows = results_table(results, None)
    rows = rows.assign(n_components=count, seed=seed, **environment(), shapes=forms)
    if held_out is not None:
        rows = rows.assign(folds=folds).join(held_out)
    write_csv(rows.reset_index(), folder / "results.csv")
    settings = {"rows": len(dataset.features), "components": count, "shapes": shapes, "seed": seed}
    settings |= {"draws": effort.draws, "tune": effort.tune, "chains": effort.chains}
    settings |= {"folds": folds} if folds else {}
    sections = _sections(dataset, results, held_out, models)
    write_report(folder / "report.html", f"Mixtures fitted to {source}", sections, settings)
    return results, held_out


def printed(results: Sequence[Result], held_out: pd.DataFrame | None) -> str:
    """Return the comparison as the terminal shows it."""
    table, parts = results_table(results, held_out), [as_text(overview(results))]
    if held_out is not None:
        parts.append(sections_as_text([held_out_section(table)]))
    return "\n\n".join([*parts, wrapped(outcome(table))])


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


def _sections(
    dataset: Dataset, results: list[Result], held_out: pd.DataFrame | None, models: dict[str, Any]
) -> list[Section]:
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
    table = results_table(results, held_out)
    sections = [
        Section("Outcome", outcome(table)),
        Section("Results", "\n".join([*dataset.notes, explanation, *remarks]), overview(results)),
        *([] if held_out is None else [held_out_section(table)]),
    ]
    if len(models) > 1:
        sections += [accuracy_section(table), agreement_section(models, dataset.features)]
    # Another library's mixture has no laws to draw.
    if ours := {n: model for n, model in models.items() if isinstance(model, MixturePredictor)}:
        figure, axes = panels(len(ours), size=(5.8, 4.2))
        for ax, (name, model) in zip(axes, ours.items(), strict=True):
            draw_clusters(model, dataset.features, ax).set_title(METHODS[name].title)
        text = clusters_caption(dataset.features, len(model.weights_), *axes)
        sections.append(Section("Clusters", text, figure=figure))
    return sections + estimation_sections(models)
