"""Do "auto" shapes do harm where full ones suffice, and does the choice of K count clusters?"""

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from sklearn.metrics import adjusted_rand_score

from comparisons.harness.contest import mean_and_error, share_errors
from comparisons.harness.replicates import Rows, Task
from comparisons.report.page import Section
from comparisons.simulate import example_1
from comparisons.studies.choices import WAYS, chosen_counts, fit_every_count
from em_sgas import StableMixture, SubGaussianStable

TITLE = "Auto shapes on simulated data"

_SINGLE = [f"one cluster, d = {dim}" for dim in (2, 5, 12, 30)]
_MIXTURES = {  # each has three clusters
    "Example 1": example_1(),
    "Example 1, alpha 0.8": example_1(0.8),
    "Example 1, more overlap": example_1(separation=0.7),
    "Example 1, alpha 1.9, much overlap": example_1(1.9, separation=0.6),
}
_SKEWED = {"one skewed cluster": 1, "three skewed clusters": 3}


def tasks(quick: bool) -> list[Task]:
    sizes = {"ARI": 200} | dict.fromkeys(_SINGLE, 30) | dict.fromkeys([*_MIXTURES, *_SKEWED], 20)
    return [
        {"case": case, "replicate": r}
        for case, size in sizes.items()
        for r in range(size // 10 if quick else size)
    ]


def run(task: Task, rng: np.random.Generator) -> Rows:
    if task["case"] == "ARI":
        X, labels = example_1().sample(600, rng)
        fits = (StableMixture(3, covariance_type=s, random_state=rng) for s in ("auto", "full"))
        auto, full = (adjusted_rand_score(labels, fit.fit_predict(X)) for fit in fits)
        return [{"auto": auto, "full": full, "auto less full": auto - full}]
    X, count = _sample(task["case"], task["replicate"], rng)
    estimator = StableMixture(random_state=int(rng.integers(2**31)))
    counts = chosen_counts(fit_every_count(estimator, range(1, count + 3), X)[0])
    return [{name: float(chosen == count) for name, chosen in counts.items()}]


def report(results: pd.DataFrame) -> list[Section]:
    is_ari = results.case == "ARI"
    aris = results[is_ari][["auto", "full", "auto less full"]].apply(mean_and_error, digits=4)
    right = results[~is_ari].groupby("case", sort=False)[list(WAYS)]
    text = (
        "The share of samples with the right count, among fits of one component to two more than "
        "the truth. entropy is the clusters criterion without its bounds. merged counts the "
        f"clearly separate peaks of BIC's choice. {share_errors(right.size().min())}"
    )
    shares = right.mean().assign(samples=right.size()).reset_index()
    return [
        Section("Mean ARI on Example 1", table=aris.to_frame().T, key="ari"),
        Section("The share of samples with the right count", text, shares, key="counts"),
    ]


def _sample(case: str, replicate: int, rng: np.random.Generator) -> tuple[NDArray, int]:
    """Return the rows, and the number of clusters in them."""
    if case in _MIXTURES:
        return _MIXTURES[case].sample(600, rng)[0], 3
    if case in _SKEWED:  # log-normal, in two or five columns
        rows = np.exp(0.6 * rng.standard_normal((600, (2, 5)[replicate % 2])))
        return rows + 6 * (np.arange(600) % _SKEWED[case])[:, None], _SKEWED[case]
    dim = int(case.split("=")[1])
    root = np.eye(dim) + rng.standard_normal((dim, dim)) * rng.choice([0, dim**-0.5])
    law = SubGaussianStable((1.2, 1.7, 2)[replicate % 3], shape=root @ root.T)
    return law.rvs((60, 300)[replicate % 2], rng), 1
