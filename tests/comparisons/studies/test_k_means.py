import pandas as pd
from sklearn.datasets import make_blobs

from comparisons.studies import tables


def test_k_means_is_a_baseline_on_standardised_columns(rng):
    X, groups = make_blobs(90, centers=[[0, 0], [0, 20], [20, 0]], random_state=0)
    given = {"blobs": pd.DataFrame(X * [1, 1e-6]).assign(truth=groups)}
    (task,) = (task for task in tables.tasks(True, given) if task.get("fit") == "k-means")
    (row,) = tables.run(task, rng, given)
    assert (row["method"], row["ari"]) == ("k-means", 1)
