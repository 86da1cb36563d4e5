import pandas as pd
import pytest

from comparisons.reader import read_dataset


@pytest.fixture
def read(tmp_path):
    """Write text, bytes or a frame to a file, and read that."""

    def read_content(content, **options):
        path = tmp_path / "table.csv"
        content = content.to_csv(index=False) if isinstance(content, pd.DataFrame) else content
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_dataset(path, **options)

    return read_content
