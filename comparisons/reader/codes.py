"""`--missing-values`: further marks of a missing value, and default ones that are withdrawn."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from comparisons.errors import InputError
from comparisons.reader.numbers import is_missing, narrow, parse
from em_sgas.mixture.label_names import says_unknown

_KEEP = "keep:"


class Codes(NamedTuple):
    """Those of one column, in lower case."""

    added: frozenset[str] = frozenset()
    kept: frozenset[str] = frozenset()

    def numbers(self, decimal: str) -> list[float]:
        """Return the added codes that are numbers, so that -999 stands for -999.0 too.

        A file of single precision holds each a little off.
        """
        values = (parse(code, decimal if "," in code else ".") for code in self.added)
        exact = [value for value in values if value is not None]
        return exact + [float(np.float32(x)) for x in exact if abs(x) < 1e38]

    def marks(self, cell: str) -> bool:
        """Tell whether a cell is one of the added codes."""
        return _plain(cell) in self.added or parse(cell, ".") in self.numbers(".")

    def keeps(self, cell: str) -> bool:
        """Tell whether a cell is no mark of a missing value after all."""
        return _plain(cell) in self.kept


NO_CODES = Codes()


class Item(NamedTuple):
    """One of the option's items: ``-999``, ``glucose=0`` or ``keep:None``."""

    column: str  # empty for all
    word: str
    is_kept: bool

    @classmethod
    def read(cls, text: str) -> "Item":
        column, _, code = map(_plain, text.rpartition("="))
        item = cls(column, code.removeprefix(_KEEP).strip(), code.startswith(_KEEP))
        is_default = is_missing(item.word) or says_unknown(item.word) or item.word == "-1"
        if not item.word or (item.is_kept and not is_default):
            raise InputError(
                f"--missing-values takes codes such as -999, or {_KEEP} before one of the default "
                f"marks, as in {_KEEP}None; not {text!r}."
            )
        return item


def codes_by_column(given: Sequence[str], names: list[str]) -> list[Codes]:
    """Return each column's share of the items."""
    codes = [NO_CODES] * len(names)
    for text in given:
        column, word, is_kept = Item.read(text)
        places = [j for j, name in enumerate(names) if column in ("", _plain(name))]
        if not places:
            raise InputError(
                f"--missing-values names no column of the file in {text!r}. It has: "
                f"{', '.join(names)}."
            )
        for j in places:
            added, kept = codes[j]
            codes[j] = Codes(added, kept | {word}) if is_kept else Codes(added | {word}, kept)
    return codes


def carried_codes(
    given: Sequence[str], names: Sequence[str], new_names: Sequence[str]
) -> list[str]:
    """Return the items that bear on these columns, for a file that has them under other names."""
    prefixes = {_plain(old): f"{new}=" for old, new in zip(names, new_names, strict=False)} | {
        "": ""
    }
    items = ((Item.read(text).column, text.rpartition("=")[2]) for text in given)
    return [prefixes[column] + code for column, code in items if column in prefixes]


def _plain(text: str) -> str:
    return " ".join(narrow(text).split()).casefold()
