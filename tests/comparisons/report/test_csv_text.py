import io

import numpy as np
import pandas as pd

from comparisons.report import csv_text


def test_a_table_reads_back_as_if_pandas_had_written_it(monkeypatch, rng):
    texts = ["a,b", 'say "x"', "=1+1", "", "é\nline", "one\rtwo", "NA", None]
    table = pd.DataFrame(
        {
            "wide": rng.standard_normal(8) * 10.0 ** rng.integers(-300, 300, 8),
            "whole, signed": [1.0, -2, 0, np.nan, 1e22, np.inf, -0.0, 7],
            "label": pd.array([0, 1, None, 2, 1, 1, 0, 0], "Int64"),
            "=text": pd.Series(texts, dtype=object),
            "mixed": pd.Series([1.5, "NA", 2.0, "", 1e-7, "?", 3.0, -1.0], dtype=object),
        }
    )

    monkeypatch.setattr(csv_text, "_BATCH", 3 * table.shape[1])
    monkeypatch.setattr(csv_text, "_FEWEST_ROWS", 1)
    pieces = list(csv_text.csv_pieces(table))
    assert len(pieces) == 4
    safe = table.replace("=1+1", "'=1+1").rename(columns={"=text": "'=text"})
    texts = b"".join(pieces), safe.to_csv(index=False, lineterminator="\r\n").encode()
    for options in (
        {"converters": {"wide": float}},
        {"dtype": str, "keep_default_na": False, "usecols": [1, 2, 3, 4]},
    ):
        ours, theirs = (pd.read_csv(io.BytesIO(text), **options) for text in texts)
        pd.testing.assert_frame_equal(ours, theirs, check_exact=True)
