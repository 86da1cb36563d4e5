"""Run any method on a data set and score it: methods, shared starts and the paper's contest.

Other folders may import `contest`, `held_out`, `methods`, `scoring` and `starts`.
"""
