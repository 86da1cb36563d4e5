"""Module paths of earlier releases, for the programs and pickles that still name them."""

import importlib
import importlib.util
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

# Each folder, with the modules that moved into it. "old>new" was renamed on the way.
_MOVES = {
    "em_sgas.support": "density.jit>jit files progress threads timing linalg",
    "em_sgas.mixture": "base>predictor checks data parameters estep outliers summary",
    "em_sgas.likelihood": "ecme ascent chart guard uncertainty",
    "em_sgas.search": "partitions regrouping search>race start>init_option",
    "em_sgas.estimators": "em_base>base maximum_likelihood sem weibull selection recovery saving",
    "bayes_sgas.model": "priors shape_prior coordinates>unconstrained op_kernels ops "
    "model>pymc_model distribution",
    "bayes_sgas.gibbs": "gibbs>step_method sweep collapsed",
    "bayes_sgas.conjugate": "overrelax gibbs.overrelax>overrelax",
    "bayes_sgas.sampling": "chains starts pymc_samplers nutpie_sampler",
    "bayes_sgas.posterior": "posterior>assembly relabel diagnostics pointwise saving",
    "comparisons.harness": "harness>scoring methods starts contest",
    "comparisons.report": "report>page pictures output",
    "comparisons.commands": "fit predict compare options choice",
    "comparisons.studies": "validation>sampler_checks benchmarks",
    "comparisons.studies.benchmarks": "benchmarks.baseline>baseline benchmarks.em>em "
    "benchmarks.sampling>sampling",
}
_PRESENT_NAMES = {
    f"{folder.split('.')[0]}.{move.split('>')[0]}": f"{folder}.{move.split('>')[-1]}"
    for folder, moves in _MOVES.items()
    for move in moves.split()
} | {"bayes_sgas.latent": "em_sgas.density.latent"}


class FormerModules:
    """An import hook that answers a former path with the very module that is now elsewhere."""

    def find_spec(self, name: str, *_: Any) -> ModuleSpec | None:
        present = _PRESENT_NAMES.get(name)
        is_now_a_folder = present is not None and present.startswith(f"{name}.")
        return None if present is None or is_now_a_folder else ModuleSpec(name, self)  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        """Take Python's default, a placeholder that `exec_module` replaces."""

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = importlib.import_module(_PRESENT_NAMES[module.__name__])


def keep_former_names(package: str) -> None:
    """Let a package still offer its former modules, and the names of one that it replaced."""

    def find(name: str) -> Any:
        if f"{package}.{name}" in _PRESENT_NAMES:
            return importlib.import_module(_PRESENT_NAMES[f"{package}.{name}"])
        if package in _PRESENT_NAMES and not importlib.util.find_spec(f"{package}.{name}"):
            names = vars(importlib.import_module(_PRESENT_NAMES[package]))
            public = [each for each in names if each[0] != "_"]
            if name in (*public, "__all__"):
                return names.get(name, public)
        raise AttributeError(f"module {package!r} has no attribute {name!r}")

    vars(sys.modules[package])["__getattr__"] = find


# First, or Python would load the modules of a moved folder a second time under its old name.
sys.meta_path.insert(0, FormerModules())
