"""Run a study's replicates in parallel, saving each at once so that a killed run can resume."""

import hashlib
import importlib
import json
import shutil
from collections.abc import Callable
from importlib import metadata
from pathlib import Path
from typing import Any

import joblib
import numpy as np
import pandas as pd

from comparisons import output
from comparisons.errors import InputError
from comparisons.report import Section, write_report
from em_sgas.progress import progress_bar

Task = dict[str, Any]
Rows = list[dict[str, Any]]


def run_study(
    name: str, quick: bool, seed: int, out: Path | None, overwrite: bool, n_jobs: int
) -> tuple[Path, list[Section]]:
    """Run or resume a study; returns its folder and the report's sections."""
    study = importlib.import_module(f"comparisons.studies.{name.replace('-', '_')}")
    tasks, label = study.tasks(quick), f"{name}-quick" if quick else name
    settings = {"study": name, "quick": quick, "seed": seed}
    if getattr(study, "IS_TIMED", False):
        folder, n_jobs, overwrite = output.fresh_folder(out, label, overwrite), 1, True
    else:
        folder = output.make_folder(out or output.RESULTS / label)
    identity = settings | {"version": metadata.version("sgas-mixtures"), "tasks": _digest(tasks)}
    saved = _claim(folder, identity, overwrite)

    pending = [task for task in tasks if not (saved / f"{_digest(task)}.json").exists()]
    with progress_bar(
        f"{name} ({len(tasks) - len(pending)} done before)", len(pending), True
    ) as advance:
        jobs = (joblib.delayed(_replicate)(study.run, task, seed) for task in pending)
        for task, rows in joblib.Parallel(n_jobs, return_as="generator_unordered")(jobs):
            with output.atomically(saved / f"{_digest(task)}.json") as partial:
                partial.write_text(json.dumps(rows, default=lambda number: number.item()))
            advance()

    files = (saved / f"{_digest(task)}.json" for task in tasks)
    results = pd.DataFrame([row for file in files for row in json.loads(file.read_text())])
    output.write_csv(results.assign(seed=seed, **output.environment()), folder / "results.csv")
    failed = results.status == "failed"
    sections = [] if failed.all() else study.report(results[~failed])
    if failed.any():
        text = f"{failed.sum()} of {len(tasks)} replicates failed, and are not in the tables above."
        sections.append(Section("Failures", text, results[failed].dropna(axis=1, how="all")))
    write_report(folder / "report.html", study.TITLE, sections, settings)
    return folder, sections


def _replicate(
    run: Callable[[Task, np.random.Generator], Rows], task: Task, seed: int
) -> tuple[Task, Rows]:
    """Run one task. Its seed depends on the task alone, not on the worker or the order."""
    rng = np.random.default_rng([seed, int(_digest(task), 16)])
    try:
        return task, [task | {"status": "ok"} | row for row in run(task, rng)]
    except Exception as error:  # counted and shown, while the others go on
        return task, [task | {"status": "failed", "message": f"{type(error).__name__}: {error}"}]


def _claim(folder: Path, identity: dict[str, Any], overwrite: bool) -> Path:
    """Return the folder of saved replicates, refusing one that other settings have filled."""
    saved = folder / "replicates"
    record = saved / "settings.json"
    if overwrite and record.exists():
        shutil.rmtree(saved)
    is_foreign = (
        record.read_text() != json.dumps(identity)
        if record.exists()
        else (folder / "results.csv").exists()
    )
    if is_foreign and not overwrite:
        raise InputError(
            f"{folder} holds a run with other settings. Choose another --out, or --overwrite."
        )
    saved.mkdir(exist_ok=True)
    with output.atomically(record) as partial:
        partial.write_text(json.dumps(identity))
    return saved


def _digest(value: object) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:16]
