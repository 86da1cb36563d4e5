"""The data sets that ship with the project. `data/README.md` credits their sources."""

from pathlib import Path

import pandas as pd


def path(name: str) -> Path:
    """Return the file of a bundled table, such as ``"banknote"``."""
    return Path(__file__).parent / "data" / f"{name}.csv"


def load(name: str) -> pd.DataFrame:
    """Return a bundled table."""
    return pd.read_csv(path(name))
