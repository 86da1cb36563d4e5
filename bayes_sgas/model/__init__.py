"""The priors, the PyMC model that every sampler shares, its Ops, and `MvStable`.

Other folders may import `distribution`, `form`, `hierarchy_prior`, `priors`, `pymc_model`,
`shape_prior`, `state` and `unconstrained`.
"""

from em_sgas.support.former_names import keep_former_names

keep_former_names(__name__)
