"""From raw draws to a relabelled, diagnosed ArviZ result, and its file.

Other folders may import `assembly`, `diagnostics`, `modes`, `pointwise` and `saving`.
"""

from em_sgas.support.former_names import keep_former_names

keep_former_names(__name__)
