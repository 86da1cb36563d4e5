"""`sgas fit`: one method on one file, with results to read and to keep."""

import json
import math
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.exceptions import ConvergenceWarning

from comparisons.commands import parameter_table
from comparisons.commands.choice import Choice
from comparisons.commands.findings import Findings, as_screen
from comparisons.commands.fit_report import crossed_section, opening_sections, unusual_section
from comparisons.commands.followed import in_words
from comparisons.commands.methods_paragraph import methods_paragraph
from comparisons.commands.predict import MODEL_FILES, annotate, is_folders_own
from comparisons.errors import InputError
from comparisons.harness.methods import METHODS, Effort
from comparisons.harness.scoring import fit_with_remarks, score
from comparisons.reader import Dataset
from comparisons.report.output import write_csv
from comparisons.report.page import Section, write_report
from comparisons.report.pictures import (
    cluster_sections,
    estimation_sections,
    fit_sections,
    partition_sections,
)
from comparisons.simulate import parameter_rows, parameters_of
from em_sgas.families.estimator import FamilyMixture
from em_sgas.mixture.checks import column_labels
from em_sgas.mixture.summary import labelled_table, parameter_labels
from em_sgas.support.writing import remove

_MOST_PARAMETERS = 1000  # past this, EM's standard errors take minutes or hours


class Fit(NamedTuple):
    """A fitted model, and what the command tells of it."""

    method: str
    model: Any
    summary: pd.DataFrame
    scores: dict[str, float]
    warnings: list[str]


def fit(
    dataset: Dataset,
    method: str,
    model: Any,
    intervals: bool | None,
    fitted: tuple[Any, list[str]] | None,
) -> Fit:
    """Fit and summarise. With ``intervals`` at None, they are left out only where very slow.

    A model that is ``fitted`` already, with its warnings, is only summarised.
    """
    try:
        model, remarks = fitted or fit_with_remarks(model, dataset.features, dataset.known_labels)
    except ValueError as error:
        raise InputError(str(error)) from None
    remarks = [remark for remark in remarks if remark not in model.notes_]
    scores = score(model, dataset.features, dataset.labels)
    if len(far := getattr(model, "set_aside_", [])):
        scores |= score(model, dataset.features.drop(index=far), None)
        remarks.append(f"The rows set aside, on line(s) {_lines(dataset, far)}, are not in BIC.")
    if len(doubted := getattr(model, "doubted_labels_", [])):
        remarks.append(f"The improbable known labels are on line(s) {_lines(dataset, doubted)}.")
    if intervals is None and (size := _parameters_to_differentiate(model)) > _MOST_PARAMETERS:
        remarks.append(f"Intervals for {size:,} parameters are slow; --intervals computes them.")
        intervals = False
    if intervals is False or np.any(getattr(model, "degenerate_", False)):
        labels, estimates = _estimates(model)
        values = [estimates, *np.full((3, *estimates.shape), np.nan), np.full(estimates.shape, "")]
        summary = labelled_table(values, labels)
    else:
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):  # as the fit's
            summary = model.summary()
    table = summary.reset_index()
    if hasattr(model, "classes_"):
        table.insert(1, "group", np.take(model._component_names(), table.component))
    return Fit(method, model, table, scores, remarks)


def write_results(
    result: Fit,
    findings: Findings,
    dataset: Dataset,
    choice: Choice,
    settings: dict[str, Any],
    folder: Path,
    say: Callable[[str], None],
) -> None:
    """Write the model, its parameters, the labelled rows and the report. ``dataset`` is as read."""
    model, clustered, seed = result.model, findings.clustered, settings["seed"]
    kept, stale = MODEL_FILES[::-1] if hasattr(model, "idata_") else MODEL_FILES
    if is_folders_own(folder / stale):  # only after --overwrite
        remove(folder / stale)
    model.save(folder / kept, overwrite=True)
    write_csv(result.summary, folder / "parameters.csv", for_excel=True)
    rows, notes = annotate(model, dataset)
    write_csv(rows, folder / "rows.csv", for_excel=True)
    for note in notes:
        say(note)

    models = {METHODS[result.method].title: model}
    if hasattr(model, "idata_"):
        method = METHODS["em"].configured(model.covariance_type, model.detect_codes)
        exact = method.build(clustered.count, seed, Effort())
        models[method.title] = fit_with_remarks(exact, clustered.table, dataset.known_labels)[0]
    # Ours comes last, and has a prefix if the file has its name too.
    scores = rows.filter(regex="outlier_score$").iloc[:, -1].to_numpy()[dataset.is_complete]
    parameters = parameter_table.legend(model), parameter_table.readable(result.summary)
    sections = [
        *opening_sections(findings, result.scores, result.warnings),
        *cluster_sections(clustered, findings.contrasts),
        *([] if dataset.labels is None else [crossed_section(clustered, dataset.labels)]),
        unusual_section(clustered, dataset, scores),
        *partition_sections(clustered),
        Section("The fit", "\n".join([headline(result), *dataset.notes])),
        *fit_sections(model, clustered.table, choice.table),
        *estimation_sections(models),
        Section("Parameters", *parameters, is_detail=True),
        Section("Methods", methods_paragraph(result.method, findings, dataset, choice, seed)),
    ]
    write_report(folder / "report.html", f"Clusters in {settings['file']}", sections, settings)


def headline(result: Fit) -> str:
    """Say in a line or two what was fitted, and how well."""
    model, scores = result.model, result.scores
    line = f"{METHODS[result.method].title}: {len(model.weights_)} component(s), "
    line += f"log-likelihood {scores['log_likelihood']:.2f}"
    line += "" if math.isnan(scores["bic"]) else f", BIC {scores['bic']:.2f}"
    line += " (both without the known labels)" * hasattr(model, "classes_")
    line += f", ARI {scores['ari']:.6f}" if "ari" in scores else ""
    line += (
        f", R-hat {scores['rhat']:.3f}, ESS {scores['ess_bulk']:.0f}" if "rhat" in scores else ""
    )
    line += "." if model.converged_ else ". NOT CONVERGED: see the warnings."
    line += f"\nThe shapes: {_learnt(model)}." if _learnt(model) else ""
    return "\n".join([line, *model.notes_])


def printed(result: Fit, findings: Findings, with_parameters: bool = False) -> str:
    """Return the fit as the terminal shows it."""
    parts = [headline(result), as_screen(findings)]
    if with_parameters:
        parts.append(parameter_table.as_screen(result.model, result.summary))
    return "\n\n".join(parts)


def as_json(result: Fit, findings: Findings, dataset: Dataset, folder: Path) -> str:
    """Return the fit as strict JSON, in which what is missing or infinite is null."""

    def strict(value: Any) -> Any:
        if isinstance(value, dict):
            return {name: strict(each) for name, each in value.items()}
        if isinstance(value, list):
            return [*map(strict, value)]
        value = np.asarray(value).item()
        return None if isinstance(value, float) and not math.isfinite(value) else value

    model = result.model
    document = {
        "method": result.method,
        "n_components": len(model.weights_),
        "covariance_type": getattr(model, "covariance_type", "full"),
        "shapes_learnt": _learnt(model),
        "n_rows": int(dataset.features.notna().any(axis=1).sum()),
        "missing": {name: int(count) for name, count in dataset.features.isna().sum().items()},
        "groups": model._component_names(),
        "columns": column_labels(model),
        **{name: values.tolist() for name, values in parameters_of(model).items()},
        "converged": bool(model.converged_),
        **strict(result.scores),
        "parameters": strict(result.summary.to_dict("records")),
        "clusters": strict(findings.clusters.reset_index().to_dict("records")),
        "follows": [{"column": each.column, "share": each.share} for each in findings.followed],
        "resolution": model.resolution_.tolist(),
        "notes": [*dataset.notes, *model.notes_, *in_words(findings.followed)],
        "warnings": result.warnings,
        "folder": str(folder),
    }
    return json.dumps(document, allow_nan=False)


def _estimates(model: Any) -> tuple[list[str], np.ndarray]:
    """Return the labels and values of the summary, which cost no pass over the rows."""
    if isinstance(model, FamilyMixture):
        return model._estimates()
    entries = np.tril_indices(model.n_features_in_)
    return parameter_labels(column_labels(model), *entries), parameter_rows(model)


def _lines(dataset: Dataset, rows: Any) -> str:
    return ", ".join(map(str, dataset.lines[rows]))


def _parameters_to_differentiate(model: Any) -> int:
    """Shrunk shapes have fewer effective parameters than entries, but each entry takes its time."""
    return parameter_rows(model).size if _learnt(model) else getattr(model, "n_parameters_", 0)


def _learnt(model: Any) -> str | None:
    shrinkage = getattr(model, "shrinkage_", None)
    return None if shrinkage is None else shrinkage.description
