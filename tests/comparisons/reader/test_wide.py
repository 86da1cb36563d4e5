import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from comparisons.errors import InputError
from comparisons.reader import cells, limits, read_dataset
from comparisons.reader.bulk import ColumnRows


@pytest.fixture
def wide(rng, monkeypatch):
    """The limits are scaled down, so that 120 columns count as very many."""
    monkeypatch.setattr(limits, "_SNIFFED_CELLS", 1200)
    monkeypatch.setattr(cells, "_HEAD_BYTES", 40_000)
    table = pd.DataFrame(rng.normal(size=(90, 120)).round(4)).add_prefix("g")
    table.loc[70, "g5"] = np.nan
    return table


@pytest.mark.parametrize(
    ("sep", "decimal", "title"), [(",", ".", 0), (";", ",", 14), ("\t", ".", 1)]
)
def test_a_wide_text_table_is_read_in_bulk(sep, decimal, title, wide, tmp_path):
    path = tmp_path / "t.csv"
    path.write_text("A title\n" * title + wide.to_csv(index=False, sep=sep, decimal=decimal))
    dataset = read_dataset(path, keeps_gaps=True)
    assert isinstance(dataset.cells.rows, ColumnRows)
    assert list(dataset.features) == list(wide)
    assert_array_equal(dataset.features, wide)


def test_a_wide_parquet_file_is_read_in_bulk(wide, tmp_path):
    wide.to_parquet(tmp_path / "t.parquet")
    dataset = read_dataset(tmp_path / "t.parquet", keeps_gaps=True)
    assert isinstance(dataset.cells.rows, ColumnRows)
    assert_array_equal(dataset.features, wide)


def test_a_word_below_the_rows_that_show_the_form_is_still_found(wide, tmp_path):
    wide = wide.astype(object)
    wide.loc[80, "g99"] = "oops"
    wide.to_csv(tmp_path / "t.csv", index=False)
    with pytest.raises(InputError, match="Column 'g99', line 82: 'oops'"):
        read_dataset(tmp_path / "t.csv", keeps_gaps=True)
