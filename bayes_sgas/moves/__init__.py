"""Exact moves that cross where the sweep crawls: between modes, between counts, along ridges.

Other folders may import `ridge`, `schedule` and `tuning`.
"""
