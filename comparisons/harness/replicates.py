"""Run replicates here or on a cluster, saving each at once so that a killed run can resume."""

import functools
import hashlib
import json
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, CancelledError
from pathlib import Path
from typing import Any

import joblib
import numpy as np

from comparisons.errors import InputError, describe
from comparisons.report import output
from em_sgas.support.progress import progress_bar
from em_sgas.support.threads import single_threaded_blas
from em_sgas.support.writing import atomically

Task = dict[str, Any]
Rows = list[dict[str, Any]]

# The CPU clock and the warning filters belong to the process, so a worker's threads take turns.
_TURN = threading.RLock()  # a replicate may run a study of its own
_DIGITS = 16  # of a digest
_PATIENCE = 10  # seconds to wait for a scheduler, and then for its first worker
_RESUME = "Any replicates that were saved are kept; run it again to resume."


def run_replicates(
    run: Callable[[Task, np.random.Generator], Rows],
    tasks: Sequence[Task],
    seed: int,
    saved: Path | None,
    n_jobs: int | None,
    scheduler: str | None,
    title: str,
) -> list[Rows]:
    """Return each task's rows, running those that are not ``saved``. A title shows the progress."""
    keys = [*map(digest, tasks)]
    done = {key: rows for key in keys if saved and (rows := _finished(saved / f"{key}.json"))}
    pending = [task for key, task in zip(keys, tasks, strict=True) if key not in done]
    work = functools.partial(_replicate, run, seed)
    finished = (
        _on_this_machine(work, pending, n_jobs)
        if scheduler is None
        else _on_cluster(work, pending, scheduler)
    )
    with progress_bar(f"{title} ({len(done)} done before)", len(pending), bool(title)) as advance:
        for key, text in finished:
            done[key] = json.loads(text)
            if saved:
                with atomically(saved / f"{key}.json") as partial:
                    partial.write_text(text)
            advance()
    return [done[key] for key in keys]


def claim(folder: Path, identity: dict[str, Any], overwrite: bool) -> Path:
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
            f"{folder} holds a run with other settings. Choose another --out, or --overwrite; in "
            "Python, out= or overwrite=True."
        )
    saved.mkdir(exist_ok=True)
    with atomically(record) as partial:
        partial.write_text(json.dumps(identity))
    return saved


def digest(value: object) -> str:
    """Return a short name for some plain values."""
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:_DIGITS]


def _replicate(
    run: Callable[[Task, np.random.Generator], Rows], seed: int, task: Task
) -> tuple[str, str]:
    """Return a task's digest, and its rows as JSON. Its seed does not depend on the worker."""
    rng = np.random.default_rng([seed, int(key := digest(task), 16)])
    try:
        with _TURN, single_threaded_blas():
            rows = run(task, rng)
    except Exception as error:  # counted and shown, while the others go on
        rows = [{"status": "failed", "message": describe(error)}]
    rows = [task | {"status": "ok"} | row | output.environment() for row in rows]
    return key, json.dumps(rows, default=lambda number: number.item())


def _finished(file: Path) -> Rows:
    """A damaged replicate is run again. So is a failed one, as the cause may have passed."""
    try:
        rows = json.loads(file.read_text())
    except (FileNotFoundError, ValueError):
        return []
    return rows if all(row["status"] != "failed" for row in rows) else []


def _on_this_machine(work: Callable, tasks: Sequence, n_jobs: int | None) -> Iterator[Any]:
    """Run on local cores, through joblib."""
    try:
        yield from joblib.Parallel(n_jobs, return_as="generator_unordered", batch_size=1)(
            joblib.delayed(work)(task) for task in tasks
        )
    except BrokenExecutor:
        raise InputError(f"A worker process was killed, perhaps for memory. {_RESUME}") from None


def _on_cluster(work: Callable, tasks: Sequence, address: str) -> Iterator[Any]:
    """Run on a Dask cluster, whose scheduler hands a lost worker's tasks to the others."""
    try:
        import distributed
    except ImportError:
        raise InputError('--scheduler needs Dask. In the project: pip install ".[dask]"') from None
    try:
        client = distributed.Client(address, timeout=_PATIENCE, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot reach a Dask scheduler at {address}: {error}") from None
    with client:
        _check_workers(client)
        futures = client.map(work, tasks, key="replicate", pure=False)
        for future in distributed.as_completed(futures, loop=client.loop):
            try:
                yield future.result()
            except (distributed.KilledWorker, CancelledError, OSError) as error:
                raise InputError(f"The cluster gave up ({describe(error)}). {_RESUME}") from None


def _check_workers(client: Any) -> None:
    """Results must not depend on which worker makes them."""

    def installed() -> str | None:  # nested, so that it is sent whole to a worker without us
        try:
            from em_sgas import __version__
        except ImportError:
            return None
        return __version__

    try:
        client.wait_for_workers(1, timeout=3 * _PATIENCE)
    except TimeoutError:
        raise InputError("The Dask cluster has no workers. Start one with `dask worker`.") from None
    for worker, version in client.run(installed).items():
        if version != installed():
            raise InputError(f"Worker {worker} needs sgas-mixtures {installed()} installed.")
