"""Mixtures of sub-Gaussian alpha-stable distributions, fitted by EM. PyMC is never imported."""

from em_sgas.columns.piles import PileWarning
from em_sgas.columns.projection import RobustProjection
from em_sgas.columns.resolution import DerivedColumnWarning
from em_sgas.compiling import sources as _sources  # noqa: F401  (first, to read the files below)
from em_sgas.density import SubGaussianStable
from em_sgas.estimators.maximum_likelihood import StableMixture
from em_sgas.estimators.report import DegenerateComponentWarning, RoundingWarning
from em_sgas.estimators.selection import Selection, select_components
from em_sgas.estimators.sem import StableMixtureSEM
from em_sgas.estimators.supervision import OutvotedLabelsWarning
from em_sgas.families.operator.estimator import OperatorStableMixture, UnidentifiedAxesWarning
from em_sgas.families.skew.distribution import SkewSubGaussianStable
from em_sgas.families.skew.estimator import SkewStableMixture
from em_sgas.interpretation.description import describe_clusters
from em_sgas.interpretation.stability import cluster_stability
from em_sgas.mixture.codes import SentinelWarning
from em_sgas.mixture.labels import ImprobableLabelWarning
from em_sgas.support import pickling as _pickling
from em_sgas.support.version import __version__ as __version__

__all__ = [
    "DegenerateComponentWarning",
    "DerivedColumnWarning",
    "ImprobableLabelWarning",
    "OperatorStableMixture",
    "OutvotedLabelsWarning",
    "PileWarning",
    "RobustProjection",
    "RoundingWarning",
    "Selection",
    "SentinelWarning",
    "SkewStableMixture",
    "SkewSubGaussianStable",
    "StableMixture",
    "StableMixtureSEM",
    "SubGaussianStable",
    "UnidentifiedAxesWarning",
    "cluster_stability",
    "describe_clusters",
    "select_components",
]

_pickling.name_publicly(__name__)
_pickling.open_earlier_pickles()
