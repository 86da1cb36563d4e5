"""How often does the default search find the right mode?"""

import warnings

import numpy as np
import pandas as pd
from sklearn.metrics import adjusted_rand_score

from comparisons.harness.contest import share_errors
from comparisons.harness.replicates import Rows, Task
from comparisons.report.page import Section
from comparisons.simulate import hard_cases, match_components, parameters_of
from em_sgas import StableMixture, StableMixtureSEM

TITLE = "Finding the right mode"
_NEAR = 1.0  # Mahalanobis distance, under the true shape


def tasks(quick: bool) -> list[Task]:
    sizes = {case: 5 if quick else 200 if "Example" in case else 100 for case in hard_cases()}
    return [{"case": case, "replicate": r} for case, size in sizes.items() for r in range(size)]


def run(task: Task, rng: np.random.Generator) -> Rows:
    truth, n_rows = hard_cases()[task["case"]]
    X, labels = truth.sample(n_rows, rng)
    count = truth.n_components
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # `converged` records them
        guided = StableMixture(count, covariance_type="full", init=parameters_of(truth)).fit(X)
        exact = StableMixture(count, covariance_type="full", random_state=rng).fit(X)
        sem = StableMixtureSEM(count, covariance_type="full", random_state=rng).fit(X)

    def is_near(model: StableMixture | StableMixtureSEM) -> bool:
        offsets = model.locations_[match_components(truth, model, X)] - truth.locations_
        whitened = np.linalg.solve(np.linalg.cholesky(truth.shapes_), offsets[..., None])
        return bool(np.linalg.norm(whitened, axis=1).max() < _NEAR)

    return [
        {
            "as likely as the truth": exact.score(X) >= truth.score(X),
            "locations near": is_near(exact),
            "both": exact.score(X) >= truth.score(X) and is_near(exact),
            "as likely as a guided fit": exact.score(X) > guided.score(X) - 1e-5,
            "converged": exact.converged_,
            "SEM's locations near": is_near(sem),
            "ARI": adjusted_rand_score(labels, exact.predict(X)),
            "true ARI": adjusted_rand_score(labels, truth.predict(X)),
        }
    ]


def report(results: pd.DataFrame) -> list[Section]:
    measures = (
        results.loc[:, "as likely as the truth":"true ARI"].drop(columns="both").astype(float)
    )
    table = measures.groupby(results.case, sort=False).mean()
    table.insert(0, "samples", results.groupby("case").size())
    text = (
        "Shares of samples, and mean ARIs. A location is near within one Mahalanobis unit of its "
        "own. A guided fit starts from the true parameters. " + share_errors(table.samples.min())
    )
    return [Section("Share of samples", text, table.reset_index(), key="modes")]
