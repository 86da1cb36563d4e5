"""The one density that every estimator uses.

Other folders may import `curve`, `distribution`, `draws`, `elementary`, `latent`, `points`,
`radial`, `table` and `tilted`.
"""

from em_sgas.density.distribution import SubGaussianStable
from em_sgas.density.radial import RadialDensity, radial_density
from em_sgas.support.pickling import name_publicly as _name_publicly

__all__ = ["RadialDensity", "SubGaussianStable", "radial_density"]

_name_publicly(__name__)
