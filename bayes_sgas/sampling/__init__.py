"""Start the chains, and run them by Gibbs, PyMC's NUTS or nutpie.

Other folders may import `chains` and `dispatch`.
"""
