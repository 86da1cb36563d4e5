"""Run any estimators on one table or on replicates, score them, and say which did best.

Other folders may import `comparison`, `contest`, `held_out`, `methods`, `outcome`, `replicates`,
`scorers`, `scoring`, `starts` and `study`.
"""
