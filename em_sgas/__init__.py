"""Mixtures of sub-Gaussian alpha-stable distributions, fitted by EM. PyMC is never imported."""

from em_sgas.density import SubGaussianStable
from em_sgas.em_base import DegenerateComponentWarning
from em_sgas.maximum_likelihood import StableMixture
from em_sgas.recovery import RoundingWarning, SentinelWarning
from em_sgas.selection import select_components
from em_sgas.sem import StableMixtureSEM

__version__ = "0.1.0"

__all__ = [
    "DegenerateComponentWarning",
    "RoundingWarning",
    "SentinelWarning",
    "StableMixture",
    "StableMixtureSEM",
    "SubGaussianStable",
    "select_components",
]
