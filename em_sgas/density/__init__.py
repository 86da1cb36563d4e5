"""The one density that every estimator uses. It imports nothing else from the project."""

from em_sgas.density.distribution import SubGaussianStable
from em_sgas.density.radial import RadialDensity, radial_density

__all__ = ["RadialDensity", "SubGaussianStable", "radial_density"]
