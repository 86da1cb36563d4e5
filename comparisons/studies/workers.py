"""Where replicates run. Both functions yield each result as soon as it is ready, in any order."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, CancelledError
from typing import Any

import joblib

from comparisons.errors import InputError, describe

_PATIENCE = 10  # seconds to wait for a scheduler, and then for its first worker
_RESUME = "Finished replicates are saved; run the same command to resume."


def on_this_machine(work: Callable, tasks: Sequence, n_jobs: int) -> Iterator[Any]:
    """Run on local cores, through joblib."""
    try:
        yield from joblib.Parallel(n_jobs, return_as="generator_unordered", batch_size=1)(
            joblib.delayed(work)(task) for task in tasks
        )
    except BrokenExecutor:
        raise InputError(f"A worker process was killed, perhaps for memory. {_RESUME}") from None


def on_cluster(work: Callable, tasks: Sequence, address: str) -> Iterator[Any]:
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
