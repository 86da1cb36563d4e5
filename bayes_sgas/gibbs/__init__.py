"""The Gibbs sweep, its conditionals, and the PyMC step method that runs it.

Other folders may import `allocation`, `chain`, `collapsed`, `step_method` and `sweep`.
"""
