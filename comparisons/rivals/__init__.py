"""The paper's five rivals: mixtures of normal, t, skew-normal, skew-t and hyperbolic laws."""

from comparisons.rivals.estimator import RivalMixture
from em_sgas.support.pickling import name_publicly as _name_publicly

__all__ = ["RivalMixture"]

_name_publicly(__name__)
