"""The priors, the PyMC model that every sampler shares, its Ops, and `MvStable`.

Other folders may import `distribution`, `form`, `hierarchy_prior`, `priors`, `pymc_model`,
`restriction`, `shape_prior`, `state`, `target` and `unconstrained`.
"""
