"""The HTML report, its pictures, and writing results safely.

Other folders may import `output`, `page` and `pictures`.
"""
