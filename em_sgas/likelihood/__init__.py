"""Climb from one start to a maximum, guard against collapse, and give standard errors.

Other folders may import `ascent`, `ecme`, `guard`, `mstep`, `parameterisation`, `rules`,
`shrinkage`, `surface` and `uncertainty`.
"""
