"""Print a digest of every method's seeded fit. Empty caches and full ones must give the same."""

import hashlib
import warnings

from comparisons import datasets
from comparisons.harness.methods import METHODS, Effort

warnings.simplefilter("ignore")
X = datasets.load("banknote")[["Left", "Bottom"]]
models = [method.build(2, 0, Effort(100, 100, 2)) for method in METHODS.values()]
models.append(METHODS["nuts"].build(2, 0, Effort(100, 100, 2)).set_params(nuts_sampler="pymc"))
models.append(
    METHODS["gibbs"].build("auto", 0, Effort(20, 300, 1)).set_params(covariance_type="auto")
)
for model in models:
    print(hashlib.sha256(model.fit(X).locations_.tobytes()).hexdigest()[:16], repr(model)[:40])
