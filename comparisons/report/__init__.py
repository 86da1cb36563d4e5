"""The HTML report, its pictures, and writing results safely.

Other folders may import `csv_text`, `output`, `page` and `pictures`.
"""
