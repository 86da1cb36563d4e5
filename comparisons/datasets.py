"""The data sets that ship with the project. `data/README.md` credits their sources."""

from importlib import resources

import pandas as pd


def load(name: str) -> pd.DataFrame:
    """Return a bundled table by its file's stem, such as ``"banknote"``."""
    with (resources.files("comparisons") / "data" / f"{name}.csv").open(encoding="utf-8") as file:
        return pd.read_csv(file)
