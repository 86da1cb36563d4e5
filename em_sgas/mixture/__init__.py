"""What every estimator shares: input checks, data, parameters, the E-step and prediction.

Other folders may import `cautions`, `checks`, `codes`, `conditioning`, `data`,
`directions`, `estep`, `gaps`, `imputation`, `kinds`, `label_names`, `labels`, `limits`, `noise`,
`outliers`, `parameters`, `predictor`, `summary` and `sums`.
"""
