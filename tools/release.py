"""Write what a release's users can store, for the tests of every later release to open.

    python -m tools.release tests/data/released-0.5

Run it at the release's commit, once with each library generation. It replaces no file.
"""

import inspect
import json
import operator
import pickle
import pkgutil
import re
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import typer

import em_sgas
from bayes_sgas import BayesianStableMixture, Priors
from bayes_sgas.compat import IS_OLD
from comparisons import datasets
from comparisons.cli import app
from comparisons.rivals import RivalMixture

GENERATION = "pymc5" if IS_OLD else "pymc6"

_API = Path(__file__).parents[1] / "docs" / "reference" / "api.md"


def training(name: str) -> tuple[pd.DataFrame, dict[str, Any]]:
    """Return the rows that a stored model was fitted to, and the other arguments of its fit."""
    notes = datasets.load("banknote")
    X = notes[["Left", "Bottom"]]
    if "partial" not in name:
        return X, {}
    gapped = X.assign(Left=X.Left.mask(X.index % 7 == 3))
    return gapped, {"known_labels": notes.Status.where(X.index % 10 == 0)}


def observed(model: Any) -> dict[str, Any]:
    """Return a model's numeric attributes, and its predictions for some banknotes."""
    rows = training("")[0][::10]
    names = [name for name in dir(model) if name.endswith("_") and name[0] != "_"]
    values = {name: getattr(model, name) for name in names}
    values |= {name: getattr(model, name)(rows) for name in ("predict_proba", "score_samples")}
    return {
        name: np.asarray(value).tolist()
        for name, value in values.items()
        if isinstance(value, np.ndarray | float | int) and np.asarray(value).dtype.kind in "bif"
    }


def arguments(function: Any) -> list[str]:
    """Return the arguments as text. A star marks those that must be passed by name."""
    return [
        "*" * (p.kind == p.KEYWORD_ONLY) + str(p.replace(annotation=p.empty))
        for p in inspect.signature(function).parameters.values()
    ]


def flags() -> dict[str, str]:
    """Return the default of each flag of each command."""
    root: Any = typer.main.get_command(app)
    return {
        f"{name} {'/'.join(option.opts + option.secondary_opts)}": repr(option.default)
        for name, command in {"sgas": root, **root.commands}.items()
        for option in command.params
    }


def _offered() -> Iterator[tuple[str, Any]]:
    """Yield each name in the API reference, and each public method that is our own."""
    for module, name in re.findall(r"^   ~([\w.]+)\.(\w+)$", _API.read_text("utf-8"), re.MULTILINE):
        thing = pkgutil.resolve_name(path := f"{module}:{name}")
        if name == "MvStable":  # its other methods are PyMC's protocol
            yield f"{path}.dist", thing.dist
        elif not name.endswith("Warning"):
            yield path, thing
            for key, method in inspect.getmembers(thing, inspect.isroutine):
                is_ours = re.match(
                    "em_sgas|bayes_sgas|comp", getattr(method, "__module__", "") or ""
                )
                if key[0] != "_" and is_ours and name != "StableGibbs":
                    yield f"{path}.{key}", method


def _estimators() -> dict[str, Any]:
    brief: dict[str, Any] = {"draws": 20, "tune": 60, "chains": 2, "log_likelihood": False}
    return {
        "em": em_sgas.StableMixture(2, covariance_type="full"),
        "em-auto": em_sgas.StableMixture(2, covariance_type="auto"),
        "em-auto-partial": em_sgas.StableMixture(2, covariance_type="auto", unlabelled_weight=0.5),
        "sem": em_sgas.StableMixtureSEM(2, n_iter=30, burn_in=15),
        "skew": em_sgas.SkewStableMixture(2),
        "operator": em_sgas.OperatorStableMixture(2),
        "rival": RivalMixture(2, family="skew-t"),
        f"gibbs-partial-{GENERATION}": BayesianStableMixture(2, covariance_type="auto", **brief),
        f"nuts-{GENERATION}": BayesianStableMixture(
            2, sampler="nuts", priors=Priors(shape_df=3), **brief
        ),
        f"count-{GENERATION}": BayesianStableMixture("auto", max_components=3, **brief),
    }


def _others() -> list[tuple[Any, str, list[Any]]]:
    """Return what else users pickle, each with a method and its arguments."""
    X, rows = training("")[0].to_numpy(), np.array([[1.0, 1.0], [4.0, -2.0]])
    return [
        (em_sgas.SubGaussianStable(1.5, [0, 1], [2, 1]), "tail_probability", [rows]),
        (em_sgas.SkewSubGaussianStable(1.5, skew=[2, 1]), "tail_probability", [rows]),
        (em_sgas.RobustProjection(1).fit(X), "transform", [rows]),
        (em_sgas.select_components(X, [1, 2], random_state=0), "best.predict_proba", [X[:5]]),
    ]


def write(folder: Path) -> None:
    """Write each estimator's saved file, and a pickle of it with what it gave."""
    folder.mkdir(exist_ok=True)
    for name, model in _estimators().items():
        if (path := folder / f"{name}.pickle").exists():
            continue
        X, given = training(name)
        expected = observed(model.set_params(random_state=0).fit(X, **given))
        if name != "rival":
            model.save(path.with_suffix(".nc" if GENERATION in name else ".json"))
            expected["summary"] = model.summary().drop(columns="note").to_numpy().tolist()
        path.write_bytes(pickle.dumps((model, expected)))
    if not (path := folder / "others.pickle").exists():
        calls = [
            (thing, method, given, operator.attrgetter(method)(thing)(*given))
            for thing, method, given in _others()
        ]
        path.write_bytes(pickle.dumps(calls))
    if not (path := folder / "surface.json").exists():
        surface = {"arguments": {k: arguments(v) for k, v in _offered()}, "flags": flags()}
        path.write_text(json.dumps(surface, indent=1) + "\n", "utf-8")


if __name__ == "__main__":
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # the chains are short
        write(Path(sys.argv[1]))
