"""The Gibbs sweep, its conditionals, and the PyMC step method that runs it.

Other folders may import `collapsed`, `sweep` and `walker`.
"""

from em_sgas.support.former_names import keep_former_names

keep_former_names(__name__)
