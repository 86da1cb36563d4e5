"""Studies on a real Dask cluster, on loopback."""

import os
import signal
import socket
import time
from concurrent.futures import ThreadPoolExecutor

import distributed
import pandas as pd
import pytest

from comparisons.errors import InputError
from comparisons.harness import replicates
from comparisons.studies import modes
from comparisons.studies.runner import run_named

REPLICATES = 24


@pytest.mark.slow
def test_a_cluster_that_loses_a_worker_gives_the_local_table(monkeypatch, tmp_path):
    tasks = [{"case": "Example 1", "replicate": r} for r in range(REPLICATES)]
    monkeypatch.setattr(modes, "tasks", lambda quick: tasks)
    run_named("modes", True, 0, tmp_path / "local", False, 1)

    def finished():
        return len(list(tmp_path.glob("dask/replicates/*.json"))) - 1  # less the settings

    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **loopback) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
        ThreadPoolExecutor() as pool,
    ):
        victim, pid = client.run(os.getpid).popitem()
        arguments = "modes", True, 0, tmp_path / "dask", False, 1, cluster.scheduler_address
        study = pool.submit(run_named, *arguments)
        while not study.done() and not (finished() >= 3 and client.processing().get(victim)):
            time.sleep(0.02)
        os.kill(pid, signal.SIGKILL)
        assert finished() < REPLICATES
        study.result(timeout=600)
        assert victim not in client.processing()
    local, remote = (pd.read_csv(tmp_path / name / "results.csv") for name in ("local", "dask"))
    assert local.ARI.nunique() == REPLICATES
    pd.testing.assert_frame_equal(remote, local, check_exact=True)


def test_an_absent_scheduler_is_a_clear_error(monkeypatch, tmp_path):
    monkeypatch.setattr(replicates, "_PATIENCE", 1)
    with socket.socket() as reserved:  # ours, and not listening
        reserved.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        with pytest.raises(InputError, match="Cannot reach a Dask scheduler"):
            run_named("modes", True, 0, tmp_path, False, 1, address)
