"""Columns as they really are: noisy, piled, derived from others, skewed, or very many.

Other folders may import `derived`, `piles`, `preparation`, `principal`, `projection`,
`resolution`, `saving` and `splits`.
"""
