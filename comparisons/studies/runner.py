"""Run a study's replicates, saving each at once so that a killed run can resume."""

import functools
import hashlib
import importlib
import json
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from comparisons.errors import InputError, describe
from comparisons.report import output
from comparisons.report.page import Section, write_report
from comparisons.studies import summary
from comparisons.studies.workers import on_cluster, on_this_machine
from em_sgas import __version__
from em_sgas.support.progress import progress_bar
from em_sgas.support.threads import single_threaded_blas
from em_sgas.support.writing import atomically

Task = dict[str, Any]
Rows = list[dict[str, Any]]

# The CPU clock and the warning filters belong to the process, so a worker's threads take turns.
_TURN = threading.Lock()
_DIGITS = 16  # of a digest


def run_study(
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
        settings["data checksum"] = _digest(_contents(tables[0]))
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
    saved = _claim(folder, settings | {"version": __version__, "tasks": _digest(tasks)}, overwrite)

    def file_of(task: Task) -> Path:
        return saved / f"{_digest(task)}.json"

    pending = [task for task in tasks if not _is_done(file_of(task))]
    work = functools.partial(_replicate, study.run, seed, tables)
    finished = (
        on_this_machine(work, pending, n_jobs)
        if scheduler is None
        else on_cluster(work, pending, scheduler)
    )
    title = f"{name} ({len(tasks) - len(pending)} done before)"
    with progress_bar(title, len(pending), True) as advance:
        for task, rows in finished:
            with atomically(file_of(task)) as partial:
                partial.write_text(json.dumps(rows, default=lambda number: number.item()))
            advance()

    replicates = [json.loads(file_of(task).read_text()) for task in tasks]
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


def _replicate(
    run: Callable[..., Rows], seed: int, tables: list[Any], task: Task
) -> tuple[Task, Rows]:
    """Run one task. Its seed depends on the task alone, not on the worker or the order."""
    rng = np.random.default_rng([seed, int(_digest(task), 16)])
    try:
        with _TURN, single_threaded_blas():
            rows = run(task, rng, *tables)
    except Exception as error:  # counted and shown, while the others go on
        rows = [{"status": "failed", "message": describe(error)}]
    where = output.environment()
    return task, [task | {"status": "ok"} | row | where for row in rows]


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


def _is_done(file: Path) -> bool:
    """A damaged replicate is run again. So is a failed one, as the cause may have passed."""
    try:
        return all(row["status"] != "failed" for row in json.loads(file.read_text()))
    except (FileNotFoundError, ValueError):
        return False


def _claim(folder: Path, identity: dict[str, Any], overwrite: bool) -> Path:
    """Return the folder of saved replicates, refusing one that other settings have filled."""
    saved = folder / "replicates"
    record = saved / "settings.json"
    if overwrite and record.exists():
        # Each replicate is named by its digest. Any other file here is the user's.
        for file in [*saved.glob(f"{'[0-9a-f]' * _DIGITS}.json"), record]:
            file.unlink()
    is_foreign = (
        record.read_text() != json.dumps(identity)
        if record.exists()
        else output.holds_results(folder)
    )
    if is_foreign and not overwrite:
        raise InputError(
            f"{folder} holds a run with other settings. Choose another --out, or --overwrite."
        )
    saved.mkdir(exist_ok=True)
    with atomically(record) as partial:
        partial.write_text(json.dumps(identity))
    return saved


def _contents(data: Any) -> object:
    if isinstance(data, dict):
        return {name: _contents(table) for name, table in data.items()}
    return data.to_numpy().tolist()


def _digest(value: object) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:_DIGITS]
