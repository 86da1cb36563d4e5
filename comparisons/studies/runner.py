"""Run one of our own studies by its name, and write its results, report and summary."""

import functools
import importlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from comparisons.errors import InputError, describe
from comparisons.harness.replicates import Rows, Task, claim, digest, run_replicates
from comparisons.report import output
from comparisons.report.page import Section, write_report
from comparisons.studies import summary
from em_sgas import __version__


def run_named(
    name: str,
    quick: bool,
    seed: int,
    out: Path | None,
    overwrite: bool,
    n_jobs: int,
    scheduler: str | None = None,
    data: Path | None = None,
) -> tuple[Path, list[Section]]:
    """Run or resume a study; returns its folder and the report's sections."""
    study = importlib.import_module(f"comparisons.studies.{name.replace('-', '_')}")
    label = f"{name}-quick" if quick else name
    settings: dict[str, Any] = {"study": name, "quick": quick, "seed": seed}
    tables = [study.load(data)] if hasattr(study, "load") else []
    tasks = study.tasks(quick, *(each for each in tables if isinstance(each, dict)))
    if tables:
        settings["data checksum"] = digest(_contents(tables[0]))
    elif data is not None:
        raise InputError(f"The {name} study reads no file, so it takes no --data.")
    if getattr(study, "IS_TIMED", False):
        if scheduler is not None:
            raise InputError(
                f"The {name} study needs one quiet machine, so it takes no --scheduler."
            )
        folder, n_jobs, overwrite = output.fresh_folder(out, label, overwrite), 1, True
    else:
        folder = output.make_folder(out or output.RESULTS / label)
    saved = claim(folder, settings | {"version": __version__, "tasks": digest(tasks)}, overwrite)

    run = functools.partial(_with_tables, study.run, tables)
    replicates = run_replicates(run, tasks, seed, saved, n_jobs, scheduler, name)
    results = pd.DataFrame([row for rows in replicates for row in rows]).assign(seed=seed)
    with output.replacing(folder):
        output.write_csv(results, folder / "results.csv")
        sections = _all_sections(study, results, replicates, tables)
        ran_on = {key: "; ".join(results[key].dropna().unique()) for key in output.environment()}
        write_report(folder / "report.html", study.TITLE, sections, settings | ran_on)
        size = {"replicates": len(tasks), "failed": _failures(replicates)}
        named = {"data": list(tables[0])} if tables and isinstance(tables[0], dict) else {}
        about = settings | {"release": __version__} | size | ran_on | named
        summary.write_summary(folder / summary.FILE, about, sections)
    return folder, sections


def _with_tables(
    run: Callable[..., Rows], tables: list[Any], task: Task, rng: np.random.Generator
) -> Rows:
    return run(task, rng, *tables)


def _all_sections(
    study: Any, results: pd.DataFrame, replicates: list[Rows], tables: list[Any]
) -> list[Section]:
    """Return the study's own sections, after one on any failures."""
    failed = results.status == "failed"
    sections = _sections(lambda: study.report(results[~failed], *tables), failed.any())
    if failed.any():
        text = (
            f"{_failures(replicates)} of {len(replicates)} replicates failed, in whole or in part. "
            f"These {failed.sum()} row(s) are not in the other tables."
        )
        table = results[failed].drop(columns=["seed", "machine", "versions"], errors="ignore")
        sections.insert(0, Section("Failures", text, table.dropna(axis=1, how="all")))
    return sections


def _failures(replicates: list[Rows]) -> int:
    return sum(any(row["status"] == "failed" for row in rows) for rows in replicates)


def _sections(report: Callable[[], list[Section]], has_failures: bool) -> list[Section]:
    """Failures can leave a study without the rows that it summarises. They must still be shown."""
    try:
        return report()
    except (LookupError, AttributeError, ValueError, ZeroDivisionError) as error:
        if not has_failures:
            raise
        return [
            Section("No summary", f"Too much failed to summarise the rest ({describe(error)}).")
        ]


def _contents(data: Any) -> object:
    if isinstance(data, dict):
        return {name: _contents(table) for name, table in data.items()}
    return data.to_numpy().tolist()
