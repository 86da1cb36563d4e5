"""Bayesian mixtures of sub-Gaussian alpha-stable distributions, in PyMC."""

# ruff: noqa: E402
from em_sgas.compiling.sources import record_package as _record_package

_record_package(__path__[0])

from bayes_sgas import compat as _compat  # noqa: F401  (next, as it imports PyMC quietly)
from bayes_sgas.estimator import BayesianStableMixture
from bayes_sgas.gibbs.step_method import StableGibbs
from bayes_sgas.model.distribution import MvStable
from bayes_sgas.model.priors import Priors
from em_sgas.support.pickling import name_publicly as _name_publicly

__all__ = ["BayesianStableMixture", "MvStable", "Priors", "StableGibbs"]

_name_publicly(__name__)
