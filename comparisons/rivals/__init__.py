"""The paper's five rivals: mixtures of normal, t, skew-normal, skew-t and hyperbolic laws."""

from comparisons.rivals.estimator import RivalMixture

__all__ = ["RivalMixture"]
