import gc
import os
from pathlib import Path

import numpy as np
import pytest

from comparisons import datasets

os.environ["MPLBACKEND"] = "Agg"
# For the workers and their children: idle BLAS threads spin on the other worker's core.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# Compilers make millions of objects, which the collector would otherwise keep rereading.
gc.set_threshold(200_000, 20, 100)

DATA = Path(__file__).parent / "data"

# One worker starts on the frozen fits, which compile nearly every kernel into the shared cache.
# Meanwhile the other takes the files that need few. Then come the long ones, and the short last.
ORDER = (
    "test_frozen",
    *("em_sgas/compiling", "comparisons/reader", "comparisons/rivals", "bayes_sgas/model"),
    *("bayes_sgas", "test_", "comparisons"),
)


def pytest_collection_modifyitems(items):
    def turn(item):
        return [not item.nodeid.startswith(f"tests/{start}") for start in ORDER]

    items.sort(key=turn)


@pytest.fixture(autouse=True)
def _without_c(request):
    """PyTensor takes a second to compile each Op as C. The slow tests do that for whole models."""
    import pytensor

    is_slow = request.node.get_closest_marker("slow")
    with pytensor.config.change_flags(cxx=pytensor.config.cxx if is_slow else ""):
        yield


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture(scope="session")
def example():
    """One draw of the paper's Example 1, and its labels."""
    table = np.loadtxt(DATA / "ex1_sgas_0.csv", delimiter=",", skiprows=1)
    return table[:, :2], table[:, 2].astype(int)


@pytest.fixture(scope="session")
def banknotes():
    table = datasets.load("banknote")
    return table[["Left", "Bottom"]], table["Status"]


def saved_probabilities(name, version):
    """Each banknote's probability of component 0, as a saved model gave it when it was written."""
    return np.loadtxt(DATA / "saved" / f"{name}-{version}.txt")
