import numpy as np
import pandas as pd
import pytest

from comparisons.errors import InputError
from comparisons.reader import FileFormat

NAMED = {"Mean": "mean", "SD": "std", "Std. Dev.": "std", "MEDIAN": "median", "Min": "min"}
NAMED |= {"Maximum": "max", "SEM": "sem", "n": "count", "Grand Total": "sum", "Mittelwert": "mean"}


@pytest.fixture
def tubes(rng):
    values = 30 + 2 * rng.normal(size=(40, 4)) + 10 * (np.arange(40) // 20)[:, None]
    return pd.DataFrame(values, [f"tube{i}.fcs" for i in range(40)], list("abcd")).round(1)


def summary(table, *names):
    return table.agg([NAMED[name] for name in names]).set_axis(names).round(1)


@pytest.mark.parametrize("columns", [None, ["a", "b"]])
@pytest.mark.parametrize("names", [*zip(NAMED), ("Mean", "SD"), ("n", "Min", "Maximum")])
@pytest.mark.parametrize("line", [2, 42])
def test_a_summary_above_or_below_is_refused(line, names, columns, tubes, read):
    parts = [tubes, summary(tubes, *names)][:: 1 if line > 2 else -1]
    with pytest.raises(InputError, match=f"Line {line} looks like a row of totals, means"):
        read(pd.concat(parts).to_csv(), columns=columns)


def test_so_are_those_of_each_group(tubes, read):
    groups = [tubes[start : start + 4] for start in range(0, 40, 4)]
    table = pd.concat([part for group in groups for part in (group, summary(group, "Mean", "SD"))])
    with pytest.raises(InputError, match="Line 6 looks like"):
        read(table.to_csv())


@pytest.mark.parametrize("name", ["Max", "SD", "N", "average", "Min Chen"])
@pytest.mark.parametrize("rows", [[7], [7, 20, 39], range(1, 40, 2)])
def test_a_name_alone_loses_no_row(name, rows, tubes, read):
    tubes.insert(0, "batch", "u")
    names = np.where(np.isin(np.arange(40), rows), name, tubes.index)
    assert len(read(tubes.assign(name=names)).features) == 40


@pytest.mark.parametrize("between", ["", "\n", "\nPlate 2\n"])
@pytest.mark.parametrize("names", ["abcd", "pq", "pqrstu"])
def test_a_second_table_is_named_as_the_cause(names, between, tubes, rng, read):
    second = pd.DataFrame(rng.normal(size=(12, len(names))), columns=list(names))
    line = 42 + between.startswith("\n")
    with pytest.raises(
        InputError, match=f"Line ({line}|{line + 1}) looks like the start of a second"
    ):
        read(tubes.to_csv(index=False) + between + second.to_csv(index=False), keeps_gaps=True)


def test_a_narrow_first_table_is_not_skipped_as_a_title(tubes, rng, read):
    second = pd.DataFrame(rng.normal(size=(60, 6))).add_prefix("x")
    text = tubes[["a", "b"]].to_csv(index=False) + "\n" + second.to_csv(index=False)
    with pytest.raises(InputError, match="Line 43 looks like the start of a second table"):
        read(text)
    assert read(text, form=FileFormat(header_line=43)).features.shape == (60, 6)


def test_a_row_below_every_limit_is_no_second_table(tubes, read):
    tubes = tubes.astype(object)
    tubes.iloc[7] = "ND"
    with pytest.raises(InputError, match="line 9: 'ND' is text"):
        read(tubes)


@pytest.mark.parametrize("name", ["CV", "SE", "N", "Mean"])
def test_under_heavy_tails_a_small_value_is_no_statistic(name, rng, read):
    table = pd.DataFrame(rng.pareto(0.8, (190, 3)).round(2)).add_prefix("x")
    assert (
        len(read(table.assign(code=[name if i == 40 else f"C{i}" for i in range(190)])).features)
        == 190
    )


@pytest.mark.parametrize(
    "below", ["Settings\nGain,50\nFlashes,25\n", "tube,2022,2023\nu,1.5,2.5\n"]
)
def test_a_second_table_may_have_no_word_among_the_numbers(below, tubes, read):
    with pytest.raises(InputError, match="Line 43 looks like the start of a second table"):
        read(tubes[["a", "b"]].to_csv(index_label="tube") + "\n" + below, keeps_gaps=True)


def test_a_subheading_starts_no_second_table(tubes, read):
    text = tubes[:20].to_csv() + "\nTreated\n" + tubes[20:].to_csv(header=False)
    assert len(read(text, drop_missing=True).features) == 40
