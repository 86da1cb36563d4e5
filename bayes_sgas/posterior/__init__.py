"""From raw draws to a relabelled, diagnosed ArviZ result, and its file.

Other folders may import `assembly`, `diagnostics`, `label_draws`, `modes`, `pointwise`, `saving`,
`variation` and `verdict`.
"""
