"""What compiling costs, with empty caches."""

import tempfile

import numpy as np

from comparisons.harness.replicates import Rows
from comparisons.studies.benchmarks.processes import SGAS, compared, measure

_NUTS = """
import sys, time, warnings
from bayes_sgas import BayesianStableMixture
from comparisons.simulate import example_1
warnings.simplefilter("ignore")
X = example_1(dim=int(sys.argv[1])).sample(300, 0)[0]
model = BayesianStableMixture(int(sys.argv[2]), sampler="nuts", draws=10, tune=10, chains=1)
model.set_params(covariance_type="full")
start = time.process_time()
model.set_params(nuts_sampler=sys.argv[3], random_state=0).fit(X)
print(time.process_time() - start)
"""


def compilation(rng: np.random.Generator) -> Rows:
    """Time the first ``sgas compare``, with empty caches, and then the next."""
    with tempfile.TemporaryDirectory() as caches:
        command = SGAS, "compare", "--out", f"{caches}/out", "--overwrite"
        first, second = (measure(*command, caches=caches).seconds for _ in range(2))
    return [compared("the first sgas compare", "the next", first, second, limit=np.nan)]


def nuts_start_up(rng: np.random.Generator) -> Rows:
    """Time very short fits, each in a new process, on three clusters in ever more columns.

    With two components the modes are several, so that fit compiles the Gibbs pilot, once for all.
    """
    rows = []
    for sampler in ("nutpie", "pymc"):
        with tempfile.TemporaryDirectory() as caches:
            first, piloted, later = (
                float(measure(_NUTS, *size, sampler, caches=caches).printed[-1])
                for size in (("2", "3"), ("3", "2"), ("4", "4"))
            )
        case, peer = f"NUTS by {sampler}", "its first fit"
        rows.append(compared(f"{case}, first with a pilot", peer, piloted, first, limit=np.nan))
        rows.append(compared(f"{case} for a new d and K", peer, later, first, limit=0.05))
    return rows
