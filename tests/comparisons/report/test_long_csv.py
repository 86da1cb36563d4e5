import io

import numpy as np
import pandas as pd

from comparisons.report import long_csv, output


def test_a_long_table_reads_back_as_if_pandas_had_written_it(monkeypatch, rng):
    texts = ["a,b", 'say "x"', "=1+1", "", "é\nline", "plain", "NA", None]
    table = pd.DataFrame(
        {
            "wide": rng.standard_normal(8) * 10.0 ** rng.integers(-300, 300, 8),
            "whole, signed": [1.0, -2, 0, np.nan, 1e22, np.inf, -0.0, 7],
            "label": pd.array([0, 1, None, 2, 1, 1, 0, 0], "Int64"),
            "=text": pd.Series(texts, dtype=object),
            "mixed": pd.Series([1.5, "NA", 2.0, "", 1e-7, "?", 3.0, -1.0], dtype=object),
        }
    )

    def written(**options):
        return pd.read_csv(io.BytesIO(b"".join(output.as_csv(table))), **options)

    ways = (
        {"converters": {"wide": float}},
        {"dtype": str, "keep_default_na": False, "usecols": [1, 2, 3, 4]},
    )
    expected = [written(**options) for options in ways]
    monkeypatch.setattr(output, "_LONG", 0)
    monkeypatch.setattr(long_csv, "_BATCH", 3 * table.shape[1])
    monkeypatch.setattr(long_csv, "_FEWEST_ROWS", 1)
    assert len(output.as_csv(table)) == 4
    for options, frame in zip(ways, expected, strict=True):
        pd.testing.assert_frame_equal(written(**options), frame, check_exact=True)
