"""The one density that every estimator uses.

Other folders may import `curve`, `distribution`, `draws`, `elementary`, `latent`, `points`,
`radial`, `table` and `tilted`.
"""

from em_sgas.density.distribution import SubGaussianStable
from em_sgas.density.radial import RadialDensity, radial_density
from em_sgas.support.former_names import keep_former_names

__all__ = ["RadialDensity", "SubGaussianStable", "radial_density"]

keep_former_names(__name__)
