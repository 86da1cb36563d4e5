"""What a family of components that are not ellipses must supply, and all that it then shares.

Other folders may import `estimator`, `interface` and `surface`.
"""
