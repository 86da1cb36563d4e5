import importlib
import sys

import pandas as pd
import pytest

from comparisons import cli
from comparisons.report import page
from comparisons.simulate import example_1


@pytest.fixture
def sgas(tmp_path, monkeypatch, capfd, request):
    """Run the command. Its figures are made, but only a test marked `renders` pays for pixels."""
    monkeypatch.chdir(tmp_path)
    if not request.node.get_closest_marker("renders"):
        monkeypatch.setattr(page, "_encode", lambda figure: "")

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["sgas", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            cli.main()
        return stop.value.code, *capfd.readouterr()

    return run


@pytest.fixture
def table():
    X, labels = example_1(separation=2).sample(150, 0)
    return pd.DataFrame(X, columns=["a", "b"]).assign(kind=labels)


@pytest.fixture
def shorten(monkeypatch):
    """Replace a study's replicates."""

    def replace(name, tasks):
        study = importlib.import_module(f"comparisons.studies.{name.replace('-', '_')}")
        monkeypatch.setattr(study, "tasks", lambda quick, *tables: tasks)

    return replace
