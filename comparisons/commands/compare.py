"""`sgas compare`: the named methods on one file, and the files that it leaves."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from comparisons.commands.preparing import attach_columns
from comparisons.harness.comparison import Comparison
from comparisons.harness.methods import METHODS, Effort, build_method
from comparisons.reader import Dataset
from comparisons.report.output import write_csv
from comparisons.report.page import write_report
from em_sgas.columns.preparation import Preparation


def build_methods(
    names: Sequence[str], count: int, shapes: str, detect_codes: bool, seed: int, effort: Effort
) -> dict[str, Any]:
    """Return the estimators. Those that lack this form of shape keep their full ones."""
    forms = {name: shapes if shapes in METHODS[name].shapes else "full" for name in names}
    return {
        name: build_method(METHODS[name].configured(form, detect_codes), count, seed, effort)
        for name, form in forms.items()
    }


def save_posterior(
    dataset: Dataset, preparation: Preparation | None, folder: Path, name: str, model: Any
) -> None:
    """Save a sampler's fit, so that an interruption of the next method cannot lose it."""
    if hasattr(model, "idata_"):
        attach_columns(model, dataset, preparation)
        model.save(folder / f"{name}.nc", overwrite=True)


def write_results(
    result: Comparison, dataset: Dataset, title: str, settings: dict[str, Any], folder: Path
) -> None:
    """Write the table and the report."""
    if codes := ", ".join(f"{code:.15g}" for code, _ in dataset.codes):
        is_refused = result.table.message.str.contains("(NaN)", regex=False)
        result.table.loc[is_refused, "message"] += f" {codes} counts as missing."
    write_csv(result.table, folder / "results.csv")
    write_report(folder / "report.html", title, result._sections(dataset.notes), settings)
