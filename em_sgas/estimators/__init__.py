"""The EM estimators as users meet them, with the choice of K and saving.

Other folders may import `base`, `fitting`, `maximum_likelihood`, `report`, `saving`,
`selection`, `sem` and `supervision`.
"""
