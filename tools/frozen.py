"""Seeded fits of every estimator, recorded so that a restructuring can show that it changed none.

    python -m tools.frozen            # compare with the record, bit for bit
    python -m tools.frozen --record   # after a change that is meant to move results

The bits repeat only on one kind of processor, with one set of libraries. Elsewhere, record the
fits to a ``--file`` of your own before the change.
"""

import argparse
import hashlib
import json
import sys
import warnings
from importlib import metadata
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from llvmlite import binding
from numpy.typing import NDArray
from sklearn.base import clone
from sklearn.datasets import load_iris, load_wine

from bayes_sgas import BayesianStableMixture
from comparisons import datasets
from comparisons.rivals import RivalMixture
from comparisons.simulate import example_1
from em_sgas import (
    OperatorStableMixture,
    SkewStableMixture,
    StableMixture,
    StableMixtureSEM,
    select_components,
)

RECORD = Path(__file__).parents[1] / "tests" / "data" / "frozen-fits.json"

Values = dict[str, NDArray[np.float64]]


class Case(NamedTuple):
    """An estimator, the name of its table, and any numbers of components to choose from."""

    estimator: Any
    table: str
    counts: range | None = None


def _sampler(count: Any, shapes: str, **options: Any) -> BayesianStableMixture:
    effort: dict[str, Any] = {
        "draws": 50,
        "tune": 100,
        "chains": 2,
        "sweeps": 1,
        "covariance_type": shapes,
    }
    return BayesianStableMixture(count, **effort | options)


# Every form of shape is named, so that a new default changes no case.
_FULL: dict[str, Any] = {"covariance_type": "full"}
_AUTO: dict[str, Any] = {"covariance_type": "auto"}
CASES = {
    "em": Case(StableMixture(3, **_FULL), "example"),
    "em, the paper's start": Case(StableMixture(2, init="k-medoids", **_FULL), "notes"),
    "em, tied": Case(StableMixture(3, covariance_type="tied", alpha="shared"), "example"),
    "em, diagonal": Case(StableMixture(3, covariance_type="diag"), "iris"),
    "em, spherical": Case(StableMixture(3, covariance_type="spherical", alpha=1.5), "example"),
    "em, auto": Case(StableMixture(3, **_AUTO), "wine"),
    "em, weights": Case(StableMixture(3, **_FULL), "weighted"),
    "em, gaps and labels": Case(StableMixture(3, **_FULL), "partial"),
    "em, auto, gaps and labels": Case(StableMixture(3, **_AUTO), "partial"),
    "em, rounded": Case(StableMixture(3, **_FULL), "rounded"),
    "em, long": Case(StableMixture(3, **_FULL), "long"),
    "em, auto, subspace": Case(StableMixture(3, **_AUTO), "wide"),
    "choice by BIC": Case(StableMixture(**_FULL), "example", range(1, 5)),
    "choice, auto": Case(StableMixture(**_AUTO), "iris", range(1, 6)),
    "sem": Case(StableMixtureSEM(3, **_FULL), "example"),
    "sem, drawn labels": Case(StableMixtureSEM(2, assignment="draw", **_FULL), "notes"),
    "sem, gaps and labels": Case(StableMixtureSEM(3, **_FULL), "partial"),
    "skew": Case(SkewStableMixture(3), "example"),
    "operator": Case(OperatorStableMixture(3), "example"),
    **{
        f"rival, {family}": Case(RivalMixture(2, family=family), "notes")
        for family in ("normal", "t", "skew-normal", "skew-t", "gh")
    },
    "gibbs": Case(_sampler(2, "full"), "notes"),
    "gibbs, auto": Case(_sampler(3, "auto"), "iris"),
    "gibbs, gaps and labels": Case(_sampler(3, "full"), "partial"),
    "gibbs, unknown count": Case(_sampler("auto", "auto"), "notes"),
    "nuts": Case(_sampler(2, "full", sampler="nuts"), "notes"),
    "nuts, PyMC's": Case(_sampler(2, "full", sampler="nuts", nuts_sampler="pymc"), "notes"),
}


def table(name: str) -> tuple[NDArray[np.float64], dict[str, Any]]:
    """Return a table's rows, and the other arguments of its fit."""
    rng = np.random.default_rng(0)
    X, groups = example_1(separation=1.5).sample(30_000 if name == "long" else 300, rng)
    match name:
        case "notes":
            X = datasets.load("banknote")[["Left", "Bottom"]].to_numpy()
        case "iris" | "wine":
            X = (load_iris if name == "iris" else load_wine)().data
        case "rounded":
            X = (X / 2).round()
        case "wide":
            X = X @ rng.normal(size=(2, 30)) + rng.normal(size=(300, 30))
        case "weighted":
            return X, {"sample_weight": rng.integers(0, 4, 300)}
        case "partial":
            X[rng.random(X.shape) < 0.1] = np.nan
            return X, {"known_labels": np.where(np.arange(300) < 30, groups, -1)}
    return X, {}


def fitted(name: str) -> Values:
    """Fit a case, and return what it found."""
    estimator, rows, counts = CASES[name]
    (X, given), model, values = table(rows), clone(estimator).set_params(random_state=0), {}
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # the chains are short
        if counts is None:
            model.fit(X, **given)
        else:
            criteria, model = select_components(X, counts, estimator=model)
            values["bic"] = criteria.bic.to_numpy()
        if not isinstance(model, RivalMixture):
            values["alphas"] = model.alphas_
            if X.shape[1] < 5:  # more would take longer than all the fits
                values["errors"] = model.summary().std_error.to_numpy()[:10]
    values |= {"weights": model.weights_, "locations": model.locations_[:, :2]}
    return values | {"scores": model.score_samples(X[:5])}


def platform() -> str:
    """Name what decides the last bits: the processor, its instructions and the libraries."""
    features = hashlib.sha256(binding.get_host_cpu_features().flatten().encode()).hexdigest()[:8]
    libraries = ("numpy", "scipy", "numba", "scikit-learn", "pymc", "nutpie")
    versions = ", ".join(f"{name} {metadata.version(name)}" for name in libraries)
    return f"{sys.platform}, {binding.get_host_cpu_name()} {features}, {versions}"


def recorded(path: Path = RECORD) -> tuple[str, dict[str, Values]]:
    """Return the `platform` of a record, and each case's values."""
    made_on, fits = json.loads(path.read_text("utf-8")).values()
    return made_on, {name: {k: np.array(v) for k, v in fit.items()} for name, fit in fits.items()}


def record(path: Path) -> None:
    """Write every case's values, a line each. Python prints floats to the last bit."""
    fits = {name: {k: v.tolist() for k, v in fitted(name).items()} for name in CASES}
    lines = ",\n".join(f"{json.dumps(name)}: {json.dumps(values)}" for name, values in fits.items())
    path.write_text(f'{{"on": {json.dumps(platform())}, "fits": {{\n{lines}\n}}}}\n', "utf-8")


def changes(path: Path) -> list[str]:
    """Return a line for each recorded value that differs at all."""
    lines = []
    for name, before in recorded(path)[1].items():
        now = fitted(name)
        for key, old in before.items():
            if now[key].shape != old.shape:
                lines.append(f"{name}: {key} had shape {old.shape}, and has {now[key].shape}")
            elif not np.array_equal(now[key], old, equal_nan=True):
                lines.append(f"{name}: {key} moved by {np.nanmax(np.abs(now[key] - old)):.1e}")
    return lines


def main() -> None:
    """Record the fits, or exit with status 1 if any has changed."""
    parser = argparse.ArgumentParser(description="Compare seeded fits with their record.")
    parser.add_argument("--record", action="store_true")
    parser.add_argument("--file", type=Path, default=RECORD)
    options = parser.parse_args()
    if options.record:
        record(options.file)
    elif lines := changes(options.file):
        made_on = recorded(options.file)[0]
        sys.exit("\n".join([*lines, f"Recorded on: {made_on}", f"Run on: {platform()}"]))
    else:
        print(f"All {len(CASES)} fits have the recorded bits.")


if __name__ == "__main__":
    main()
