import datetime
import re
import zipfile

import openpyxl
import pandas as pd
import pyarrow as pa
import pytest
from numpy.testing import assert_array_equal
from pyarrow import parquet

from comparisons.errors import InputError
from comparisons.reader import FileFormat, read_dataset
from tests.conftest import DATA

TABLE = pd.DataFrame(
    {"höhe": [1.234, 2.75, 0.1, 7, 3.5, 9], "b": [-20.25, 1300.5, 4, 1e-7, 8, 1.5]}
)
ROWS = [list(TABLE), *TABLE.to_numpy().tolist()]


@pytest.fixture
def workbook(tmp_path):
    def write(**sheets):
        book = openpyxl.Workbook()
        book.remove(book.active)
        for title, rows in sheets.items():
            sheet = book.create_sheet(title)
            for row in rows:
                sheet.append(row)
        book.save(tmp_path / "book.xlsx")
        return tmp_path / "book.xlsx"

    return write


def with_column(cells):
    return [[cell, *row] for cell, row in zip(cells, ROWS, strict=True)]


@pytest.mark.parametrize(
    "rows",
    [
        ROWS,
        [["Measurements of 2024"], [], *ROWS[:3], [], *ROWS[3:], [" "]],
        [[], *([None, None, *row] for row in ROWS)],
        with_column(["when", *(datetime.datetime(2024, 1, day, 8) for day in range(1, 7))]),
        with_column(["fine", True, False, True, True, False, True]),
        with_column([None, *range(6)]),
        [[str(cell) for cell in row] for row in ROWS],
        [*ROWS[:2], ["2,75", "1.300,5"], *ROWS[3:]],
    ],
)
def test_workbooks_read_as_a_clean_file(workbook, rows):
    pd.testing.assert_frame_equal(read_dataset(workbook(data=rows)).features, TABLE)


def test_a_decimal_comma_leaves_typed_numbers_alone(workbook):
    assert_array_equal(
        read_dataset(workbook(data=ROWS), form=FileFormat(decimal=",")).features, TABLE
    )


def test_the_sheet_is_guessed_only_when_one_holds_numbers(workbook):
    dataset = read_dataset(workbook(notes=[["Read me"]], data=ROWS))
    assert "Read the sheet 'data'" in dataset.notes[0]
    path = workbook(early=ROWS[:4], late=ROWS)
    with pytest.raises(InputError, match=r"early, late.*--sheet"):
        read_dataset(path)
    with pytest.raises(InputError, match="No sheet is named 'other'"):
        read_dataset(path, form=FileFormat(sheet="other"))
    assert len(read_dataset(path, form=FileFormat(sheet="LATE")).features) == 6


@pytest.mark.parametrize(
    ("cell", "cause"),
    [
        ("#DIV/0!", "line 5: '#DIV/0!' is text"),
        (None, r"line\(s\) 5"),
        ("=A2+1", "line 5: a formula has no stored value"),
    ],
)
def test_a_bad_cell_is_named_by_its_row_in_the_sheet(workbook, cell, cause):
    with pytest.raises(InputError, match=cause):
        read_dataset(workbook(data=[[], *ROWS[:3], [cell, 1], *ROWS[3:]]))


@pytest.mark.parametrize(
    "index", [range(6), [5, 9, 2, 70, 8, 1], pd.date_range("2024", periods=6, freq="ns")]
)
def test_parquet_reads_as_a_clean_file(tmp_path, index):
    TABLE.set_axis(index).assign(name=list("uvwxyz")).to_parquet(tmp_path / "table")
    pd.testing.assert_frame_equal(read_dataset(tmp_path / "table").features, TABLE)


def test_an_empty_parquet_row_is_missing_not_skipped(tmp_path):
    TABLE.mask(TABLE.höhe == 0.1).to_parquet(tmp_path / "table")
    with pytest.raises(InputError, match=r"line\(s\) 3\b"):
        read_dataset(tmp_path / "table")


@pytest.mark.parametrize("kind", ["xlsx", "Parquet"])
def test_damaged_and_oversized_files_are_refused(kind, workbook, monkeypatch):
    path = workbook(data=ROWS)
    if kind == "Parquet":
        TABLE.to_parquet(path)
    with monkeypatch.context() as patch, pytest.raises(InputError, match="over the limit"):  # noqa: PT012
        patch.setattr(
            f"comparisons.reader.{'workbook' if kind == 'xlsx' else 'parquet'}.MOST_CELLS", 5
        )
        read_dataset(path)
    path.write_bytes(path.read_bytes()[:-200])
    with pytest.raises(InputError, match=f"not a readable {kind}"):
        read_dataset(path)


def test_a_strict_open_xml_workbook(workbook, tmp_path):
    renamed = {
        b"schemas.openxmlformats.org/spreadsheetml/2006/": b"purl.oclc.org/ooxml/spreadsheetml/",
        b"schemas.openxmlformats.org/officeDocument/2006/": b"purl.oclc.org/ooxml/officeDocument/",
        b"<workbook ": b'<workbook conformance="strict" ',
    }
    with (
        zipfile.ZipFile(workbook(data=ROWS)) as usual,
        zipfile.ZipFile(tmp_path / "strict.xlsx", "w") as strict,
    ):
        for name in usual.namelist():
            content = usual.read(name)
            for old, new in renamed.items():
                content = content.replace(old, new)
            strict.writestr(name, content)
    pd.testing.assert_frame_equal(read_dataset(tmp_path / "strict.xlsx").features, TABLE)


def test_formatted_empty_cells_do_not_count(workbook, monkeypatch):
    path = workbook(data=ROWS)
    book = openpyxl.load_workbook(path)
    for line in range(1, 50):
        book.active.cell(line, 16_384).number_format = "0.00"
    book.save(path)
    monkeypatch.setattr("comparisons.reader.workbook.MOST_CELLS", 14)
    pd.testing.assert_frame_equal(read_dataset(path).features, TABLE)


@pytest.mark.parametrize(
    "rows",
    [
        [ROWS[0], ["mm", "kg"], *ROWS[1:]],
        [ROWS[0], *([f"{a} mm", f"{b} g"] for a, b in ROWS[1:])],
        with_column(["remark", "1,234", *"vwxyz"]),
    ],
)
def test_units_and_remarks_in_a_workbook(workbook, rows):
    pd.testing.assert_frame_equal(read_dataset(workbook(data=rows)).features, TABLE)


NUMBERS = [5.5, 9.25, 2.0, 70.5, 8.0, 1.5]


@pytest.mark.parametrize(
    "index",
    [
        pd.Index(NUMBERS),
        pd.Index(NUMBERS, name="depth"),
        pd.MultiIndex.from_arrays([NUMBERS, [5, 9, 2, 70, 8, 1]], names=["depth", None]),
    ],
)
def test_a_pandas_index_is_used_only_when_named(tmp_path, index):
    TABLE.set_axis(index).to_parquet(tmp_path / "table")
    dataset = read_dataset(tmp_path / "table")
    pd.testing.assert_frame_equal(dataset.features, TABLE)
    assert "(the table's index)" in dataset.notes[-1]
    if index.names[0]:
        assert read_dataset(tmp_path / "table", ["depth"]).features.depth.tolist() == NUMBERS


@pytest.mark.parametrize(
    "column",
    [
        pd.Categorical(NUMBERS),
        ["007", "012", "1,234", "31", "5", "8"],
        pd.to_timedelta([5, 9, 2, 70, 8, 1], "ns"),
        pd.PeriodIndex([f"2024-{month}" for month in (5, 9, 2, 7, 8, 1)], freq="M"),
        [[value] for value in NUMBERS],
    ],
)
def test_a_parquet_column_is_judged_by_its_type(tmp_path, column):
    TABLE.assign(other=column).to_parquet(tmp_path / "table")
    dataset = read_dataset(tmp_path / "table")
    pd.testing.assert_frame_equal(dataset.features, TABLE)
    assert "other (declared" in dataset.notes[-1]


def test_a_parquet_file_of_text_alone_is_still_read(tmp_path):
    TABLE.astype(str).to_parquet(tmp_path / "table")
    pd.testing.assert_frame_equal(read_dataset(tmp_path / "table").features, TABLE)


@pytest.mark.parametrize(
    "column",
    [
        pa.array([0, 1, 2, 3, 4, 2**30], pa.int32()).view(pa.date32()),
        pa.array([0, 1, 2, 3, 4, 2**62], pa.int64()).view(pa.duration("ms")),
        pa.array([0, 1, 2, 3, 4, 5], pa.int64()).view(pa.time64("ns")),
        pa.array([0, 1, 2, 3, 4, 5], pa.int64()).view(pa.timestamp("ms", "Nowhere/Land")),
        pa.array([b"a", b"b", b"\xff", b"c", b"d", b"e"]).view(pa.string()),
    ],
)
def test_a_value_that_python_cannot_hold_stops_nothing(tmp_path, column):
    parquet.write_table(pa.table(TABLE).append_column("odd", column), tmp_path / "table")
    dataset = read_dataset(tmp_path / "table")
    pd.testing.assert_frame_equal(dataset.features, TABLE)
    assert all(dataset.table.odd)


@pytest.mark.parametrize("suffix", ["xls", "ods", "xlsx"])
def test_each_format_gives_its_numbers_and_its_formulas_values(suffix):
    dataset = read_dataset(DATA / "workbooks" / f"saved.{suffix}")
    pd.testing.assert_frame_equal(dataset.features, TABLE.assign(sum=TABLE.sum(axis=1)))
    assert dataset.lines.tolist() == [4, 5, 6, 7, 8, 9]


def rewritten(path, old, new):
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    assert any(re.search(old, content) for content in parts.values())
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in parts.items():
            archive.writestr(name, re.sub(old, new, content))
    return path


@pytest.mark.parametrize("stored", [b"<v/>", b"", b"<v>0</v>"])
def test_formulas_with_no_value_matter_only_where_they_are_used(stored, workbook):
    rows = [[*row, "=A2+1" if i else "c"] for i, row in enumerate(ROWS)]
    path = rewritten(workbook(notes=[["x", "=1"]], data=rows), rb"<v ?/>|<v></v>", stored)
    for options in ({}, {"labels": "c"}):
        with pytest.raises(InputError, match="'c', line 2: a formula has no stored value"):
            read_dataset(path, form=FileFormat(sheet="data"), **options)
    features = read_dataset(path, form=FileFormat(sheet="data"), exclude=["c"]).features
    pd.testing.assert_frame_equal(features, TABLE)


def test_an_escaped_line_end_makes_no_new_group(workbook):
    path = workbook(data=with_column(["kind", "u", "v", "u_x000D_", "v_x000D_\n", "u", "v"]))
    assert read_dataset(path, labels="kind").labels.tolist() == list("uvuvuv")


@pytest.mark.parametrize("style", [b"27", b"31", b"36", b"55", b"58"])
def test_east_asian_dates_are_dates(style, workbook):
    path = workbook(data=with_column(["採取日", 45001, 44210, 45305, 45006, 43999, 45008]))
    book = openpyxl.load_workbook(path)
    for cell in book.active["A"][1:]:
        cell.number_format = "mm-dd-yy"
    book.save(path)
    rewritten(path, rb'numFmtId="14"', b'numFmtId="%b"' % style)
    pd.testing.assert_frame_equal(read_dataset(path).features, TABLE)


def test_a_formula_may_really_give_zero(workbook):
    path = workbook(data=[[*row, f"={i % 3}" if i else "c"] for i, row in enumerate(ROWS)])
    rewritten(path, rb"<f>(\d)</f>(<v ?/>|<v></v>)", rb"<f>\1</f><v>\1</v>")
    assert read_dataset(path).features.c.tolist() == [1, 2, 0, 1, 2, 0]


def test_damaged_metadata_is_refused(read):
    table = pa.table(TABLE).replace_schema_metadata({"pandas": '{"columns": ['})
    parquet.write_table(table, sink := pa.BufferOutputStream())
    with pytest.raises(InputError, match="not a readable Parquet"):
        read(sink.getvalue().to_pybytes())
