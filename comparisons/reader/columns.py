"""From a column's cells to its numbers, and back to the cells that results repeat."""

import contextlib
import enum
from collections.abc import Collection, Sequence
from decimal import Decimal
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray
from pyarrow import compute

from comparisons.errors import InputError
from comparisons.reader.cells import Cells
from comparisons.reader.header import TOP_CELLS
from comparisons.reader.numbers import (
    MULTIPLIED,
    POWERS,
    UNCOMPUTED,
    Quantity,
    is_ambiguous,
    is_missing,
    parse,
    parse_either,
    shown_mark,
)
from em_sgas.mixture.codes import with_single_precision
from em_sgas.mixture.label_names import folded
from em_sgas.mixture.limits import are_bands

KEEP = "keep:"  # before a default mark of a gap, withdraws it
_PLAIN_NUMBER = r"^-?[0-9]+([{}][0-9]+)?([eE][+-]?[0-9]+)?$"
_SAMPLE = 3000  # rows, that show the decimal mark or that a column is text


class Cell(enum.IntEnum):
    """What a cell holds."""

    NUMBER = 0
    GAP = 1
    CODE = 2  # a gap by one of the user's marks
    LIMIT = 3  # written like <0.5, and read as lying there
    FORMULA = 4  # with no stored value
    WORD = 5


class Column(NamedTuple):
    """A column read under one decimal mark."""

    values: NDArray[np.float64]
    kinds: NDArray[np.uint8]  # of `Cell`
    units: Sequence[str] = ()  # that most of its cells carry; only a single one is taken off


def parse_column(
    cells: Cells, place: int, decimal: str, marks: Collection[str] = (), is_multiplied: bool = False
) -> Column:
    """Return a column's values. ``marks`` are its share of ``--missing-values``.

    A column that ``is_multiplied`` is known to have K, M and B for powers of ten.
    """
    written = cells.columns[place]
    if decimal == "," and cells.is_stored is not None:
        with_commas = compute.replace_substring(written, ".", ",")
        written = compute.if_else(cells.is_stored[:, place], with_commas, written)
    values = _plain_numbers(written, decimal)
    kinds, units = np.zeros(len(values), np.uint8), list[str]()
    if (is_other := np.isnan(values)).any():
        others = written.filter(is_other).cast(pa.string()).fill_null("").combine_chunks()
        encoded = others.dictionary_encode()
        distinct, places = encoded.dictionary.to_pylist(), encoded.indices.to_numpy()
        readings, own_kinds = zip(*(_read(cell, decimal, marks) for cell in distinct), strict=True)
        numbers, own_units, currencies, _ = map(np.array, zip(*readings, strict=True))
        values[is_other], kinds[is_other] = numbers[places], np.array(own_kinds)[places]
        limits = zip(distinct, readings, strict=True)
        if are_bands({cell: each.value for cell, each in limits if each.is_limit}):
            kinds[kinds == Cell.LIMIT] = Cell.WORD
        if names := sorted({*own_units.tolist()} - {""}):
            carried = np.zeros(len(values), np.intp)  # 0 for none
            carried[is_other] = np.searchsorted(["", *names], own_units)[places]
            units = _take_off_units(values, kinds, carried, names, is_multiplied)
        # Accounts show a currency only at the top, so a cell need not have it.
        if signs := sorted({*currencies.tolist()} - {""}):
            units = [sign + unit for sign in signs for unit in units or [""]]
            kinds[is_other & ~np.isnan(values) & (len(signs) > 1)] = Cell.WORD
    if codes := [each.value for word in marks if (each := parse(word, ".") or parse(word, ","))]:
        kinds[np.isin(values, with_single_precision(codes)) & (kinds != Cell.LIMIT)] = Cell.CODE
    values[(kinds != Cell.NUMBER) & (kinds != Cell.LIMIT)] = np.nan
    return Column(values, kinds, units)


def is_plainly_text(cells: Cells, place: int, marks: Collection[str] = ()) -> bool:
    """Tell so from a sample of a long column, as a million names would take seconds to read."""
    if len(cells.lines) <= _SAMPLE or cells.columns[place].type != pa.string():
        return False
    is_taken = np.zeros(len(cells.lines), bool)
    is_taken[np.random.default_rng(0).choice(len(is_taken), _SAMPLE // 10)] = True
    sample = cells.text(place, is_taken).to_pylist()
    words = (c for c in sample if _read(c, ".", marks)[1] == Cell.WORD and not parse(c, ","))
    return sum(1 for _ in words) > 0.9 * len(sample)


def decimal_mark(cells: Cells, places: Collection[int], likely: str | None) -> str | None:
    """Return the mark that these columns show if they hold numbers, or else the ``likely`` one.

    Where that is "", a cell that could be read with either is refused.
    """
    rows = min(_SAMPLE, max(10, TOP_CELLS // max(len(places), 1)))
    voters = []
    for j in (j for j in places if cells.columns[j].type == pa.string()):
        first = 0
        if all(map(is_missing, cells.columns[j][:rows].to_pylist())):  # its values begin later
            first = int(np.argmax(compute.match_substring_regex(cells.columns[j], r"\d")))
        head = [*enumerate(cells.columns[j][first : first + rows].to_pylist(), first)]
        head = [(i, cell) for i, cell in head if not is_missing(cell)]
        if 2 * sum(bool(parse_either(cell)) for _, cell in head) >= len(head):
            voters += [
                (i, c) for i, c in head if cells.is_stored is None or not cells.is_stored[i, j]
            ]
    mark = shown_mark(cell for _, cell in voters) or likely
    for i, cell in voters if mark == "" else ():
        if is_ambiguous(cell, cells.delimiter):
            raise InputError(
                f"Line {cells.lines[i]}: {cell!r} could be a decimal or a number in thousands. "
                "Say which mark is the decimal one, with --decimal . or --decimal ,"
            )
    return mark


def echoed(cells: Cells, place: int, column: Column | None, decimal: str) -> NDArray | pa.Array:
    """Return a column as results repeat it, so that it reads back the same: with decimal points.

    A clustered ``column`` is numbers, but for the cells that have none. One with limits or units
    stays as it was written.
    """
    text = cells.columns[place]
    has_commas = decimal == "," and text.type == pa.string()
    if has_commas and (column or not is_plainly_text(cells, place)):
        own = column or parse_column(cells, place, decimal)
        if Cell.WORD not in own.kinds:
            is_text = ~np.isnan(own.values) | (own.kinds == Cell.CODE)
            is_text &= True if cells.is_stored is None else ~cells.is_stored[:, place]
            bare = compute.replace_substring_regex(text, r"(\d)\.(\d)", r"\1\2")
            text = compute.if_else(is_text, compute.replace_substring(bare, ",", "."), text)
    if column is None or Cell.LIMIT in column.kinds or {*column.units} - {MULTIPLIED}:
        return text.combine_chunks()  # a copy, which lets go of the other columns' text
    is_gap = np.isnan(column.values)
    if not is_gap.any() or cells.text(place, is_gap).unique().to_pylist() == [""]:
        return column.values
    numbers = pa.array(column.values).cast(pa.string())
    return compute.if_else(is_gap, text.cast(pa.string()), numbers).combine_chunks()


def _plain_numbers(column: pa.ChunkedArray, decimal: str) -> NDArray[np.float64]:
    """Return the value of each cell that is a bare number, and NaN for the others."""
    if pa.types.is_decimal(column.type):  # by way of its digits, it keeps the last bit
        column, decimal = column.cast(pa.string()), "."
    if decimal == "." or column.type != pa.string():
        with contextlib.suppress(pa.ArrowInvalid):  # some cell is no number
            values = column.cast(pa.float64(), safe=False).to_numpy()
            return np.where(np.isfinite(values), values, np.nan)
    is_plain = compute.match_substring_regex(column, _PLAIN_NUMBER.format(decimal))
    plain = compute.replace_substring(compute.if_else(is_plain, column, "nan"), ",", ".")
    return plain.cast(pa.float64()).to_numpy().copy()


def _read(cell: str, decimal: str, marks: Collection[str]) -> tuple[Quantity, Cell]:
    word = folded(cell) if marks else ""
    if word in marks:
        return Quantity(np.nan), Cell.CODE
    if is_missing(cell) and KEEP + word not in marks:
        return Quantity(np.nan), Cell.GAP
    if found := parse(cell, decimal):
        return found, Cell.LIMIT if found.is_limit else Cell.NUMBER
    return Quantity(np.nan), Cell.FORMULA if cell == UNCOMPUTED else Cell.WORD


def _take_off_units(
    values: NDArray, kinds: NDArray, carried: NDArray, names: list[str], is_multiplied: bool
) -> list[str]:
    """Return a column's units. Its cells that are in no common one become words, in place."""
    is_bare = (carried == 0) & (np.abs(values) > 0)  # zero is zero in any unit
    if set(names) <= set(POWERS):
        powers = np.array([0, *map(POWERS.get, names)])[carried]
        if len(names) == 1 and is_bare.any():
            # 950 beside 1.2K is nearer as a multiplier, and 295 beside 300K as a unit.
            bare, lettered = (np.median(np.abs(values[rows])) for rows in (is_bare, carried > 0))
            is_multiplied |= bool(bare > lettered * 10 ** (POWERS[names[0]] / 2))
        are_codes = np.isin(values[carried > 0], range(10)).all()  # as cages 1B and 2M are
        if is_multiplied or (len({*map(POWERS.get, names)}) > 1 and not are_codes):
            pairs = zip(values.tolist(), powers.tolist(), strict=True)
            values[:] = [Decimal(repr(value)).scaleb(power) for value, power in pairs]  # exactly
            return [MULTIPLIED]
    are_usual = np.count_nonzero(carried) >= is_bare.sum()
    kinds[is_bare if are_usual and len(names) == 1 else carried > 0] = Cell.WORD
    return names if are_usual else []
