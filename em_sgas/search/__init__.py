"""Find where to start: partitions of the rows, a race between them, and regrouping moves.

Other folders may import `init_option`, `partitions`, `race`, `ranking`, `subsamples` and
`subspace`.
"""
