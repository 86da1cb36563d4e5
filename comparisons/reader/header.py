"""Find a table's header among its first rows, or ask where that is in doubt."""

import itertools
from collections import Counter
from collections.abc import Container

from comparisons.errors import InputError
from comparisons.reader.numbers import (
    POWERS,
    UNCOMPUTED,
    Row,
    is_known_unit,
    is_missing,
    parse_either,
)
from em_sgas.mixture.label_names import folded

MOST_COLUMNS = 21_000  # as many as can be projected, and some that describe the rows
TOP_ROWS, TOP_CELLS = 300, 100_000  # that show a table's form
_FEWEST_ROWS = 10  # of numbers above a table, before they are a table too
_NUMBER, _GAP, _WORD = "n", "-", "w"
_SAY_WHICH = "Say which, with --header or --no-header."


def check_width(width: int) -> None:
    """Refuse a very wide table before all of it is parsed."""
    if width > MOST_COLUMNS:
        raise InputError(
            f"The table has at least {width:,} columns; the limit is {MOST_COLUMNS:,}."
        )


class Top:
    """A file's first rows, and which of their cells and columns hold numbers.

    ``codes`` are the user's further marks of a gap.
    """

    def __init__(self, rows: list[Row], delimiter: str, codes: Container[str] = ()) -> None:
        self.rows, self.delimiter, self.kinds = rows, delimiter, _kinds(rows, codes)
        widths = Counter(map(len, self.kinds))
        self.width = max(widths, key=lambda size: (widths[size], size), default=0)
        columns = zip(
            *(row[: self.width] for row in self.kinds if len(row) >= self.width), strict=True
        )
        self.numeric = [
            j
            for j, kinds in enumerate(columns)
            if kinds.count(_NUMBER) >= max(kinds.count(_WORD), 1)
        ]

    @property
    def has_numbers(self) -> bool:
        """Whether any cell is one."""
        return any(_NUMBER in row for row in self.kinds)

    def layout(
        self, has_header: bool | None, header_line: int | None, notes: list[str]
    ) -> tuple[list[str], list[str], int]:
        """Return the names, which may be blank; any row of units; and the first row of data."""
        lines = [line for line, _ in self.rows]
        if header_line is None:
            header, first = self._locate(has_header)
            self._refuse_table_above(first if header is None else header)
        elif header_line in lines:
            header = lines.index(header_line)
            first = header + 1 + self._has_units_under(header, is_named=True)
        else:
            raise InputError(f"--header-line {header_line} is empty, or too far down the file.")
        units = self.rows[first - 1][1] if header is not None and first > header + 1 else []
        if units:
            notes.append(f"Read line {lines[first - 1]} as units, and left it out.")
        if skipped := first if header is None else header:
            title = self.rows[0][1][0][:40]
            notes.append(f"Skipped {skipped} line(s) above the table, from {title!r}.")
        if header is None:
            notes.append(
                "Found no header, so the columns are x0, x1 and so on. If there is one, pass "
                "--header."
            )
        return [""] * self.width if header is None else self._names(header), units, first

    def _locate(self, has_header: bool | None) -> tuple[int | None, int]:
        """Return the index of the header, if there is one, and that of the first row of data."""
        first = next(filter(self._holds_data, range(len(self.rows))), 0)
        if has_header is False:
            return None, first
        # Rows between the names and the first number are data, with their values missing.
        header = next(itertools.filterfalse(self._lacks_values, reversed(range(first))), None)
        if header and self._has_units_under(header - 1):
            return header - 1, header + 1
        cells = [] if header is None else self.rows[header][1]
        if header is not None and len(cells) + 1 >= self.width <= 2 * sum(map(bool, cells)):
            self._refuse_two_headers(header)
            return header, header + 1 + self._has_units_under(header)
        if has_header or self._is_numbered_header(first):
            return first, first + 1
        return None, first

    def _values(self, index: int) -> list[str]:
        cells = self.rows[index][1]
        return [cells[j] for j in self.numeric if j < len(cells)]

    def _value_kinds(self, index: int) -> set[str]:
        return {self.kinds[index][j] for j in self.numeric if j < len(self.kinds[index])}

    def _holds_data(self, index: int) -> bool:
        kinds = self._value_kinds(index)
        has_data = _NUMBER in kinds or (kinds == {_GAP} and any(self._values(index)))
        return has_data and 2 * len(self.kinds[index]) > self.width

    def _lacks_values(self, index: int) -> bool:
        # R's header is one cell short, so it may not reach the numbers.
        is_short_header = len(self.kinds[index]) == self.width - 1 and self.delimiter == " "
        return self._value_kinds(index) <= {_GAP} and not is_short_header

    def _has_units_under(self, header: int, is_named: bool = False) -> bool:
        """Tell whether the next row holds units. Under a named header, any row of words does."""
        if header + 1 == len(self.rows) or _NUMBER in self._value_kinds(header + 1):
            return False
        (line, names), (next_line, cells) = self.rows[header : header + 2]
        words = [cell for cell in self._values(header + 1) if not is_missing(cell)]
        if _WORD not in self._value_kinds(header + 1):  # a dash is the unit of a pure number
            return set(self._values(header + 1)) == {"-"} and set(cells) == {"-", ""}
        is_full = len(names) >= self.width and all(self._values(header))
        # Names such as m and s look like units too, so a line that stands apart stays a title.
        are_known = 2 * sum(map(is_known_unit, words)) > len(words) and line + 1 == next_line
        return is_named or (is_full and are_known)

    def _names(self, header: int) -> list[str]:
        line, names = self.rows[header]
        if self.delimiter == " " and names[0] == "#" and len(names) > self.width:
            names = names[1:]  # NumPy writes its header as a comment
        names = [names[0].removeprefix("# "), *names[1:]]
        if self.delimiter == " " and len(names) > self.width:
            raise InputError(
                f"Line {line} has {len(names)} words for {self.width} columns. Put names that "
                "hold spaces in double quotes, or pass --no-header if the line is a title."
            )
        if len(names) == self.width - 1:  # R names no row-name column; or a delimiter trails
            is_trailing = not any(any(cells[len(names) : self.width]) for _, cells in self.rows)
            names = [*names, ""] if is_trailing else ["", *names]
        return names

    def _refuse_table_above(self, header: int) -> None:
        if sum(row.count(_NUMBER) > 1 for row in self.kinds[:header]) >= _FEWEST_ROWS:
            raise InputError(
                f"Line {(line := self.rows[header][0])} looks like the start of a second table. "
                f"Keep one table, or pass --header-line {line} to read that one."
            )

    def _refuse_two_headers(self, header: int) -> None:
        """The lower of two rows of words may hold units, or be data with a stray word."""
        (upper_line, upper), line = self.rows[max(header - 1, 0)], self.rows[header][0]
        is_full = len(upper) == self.width and all(self._values(header - 1))
        # Where a title can fill a row by chance, only single words look like names.
        is_narrow = self.width < 3 and any(" " in cell for cell in upper)
        if upper_line == line - 1 and is_full and not is_narrow and self.delimiter != " ":
            raise InputError(
                f"Either line {upper_line} or line {line} could be the header. Correct line {line} "
                f"if it is data. Pass --header-line {upper_line} if it holds units, or "
                f"--header-line {line} if it holds the names."
            )

    def _is_numbered_header(self, first: int) -> bool:
        """Tell whether the first row that holds numbers is a header all the same."""
        line, cells = self.rows[first]
        values, counting = self._values(first), [str(j) for j in range(self.width)]
        if self.width > 1 and cells in (counting, ["", *counting[:-1]]):  # as pandas writes
            return True
        if any(cell.endswith("outlier_score") for cell in cells):  # as we do, over any names
            return True
        if _WORD in self._value_kinds(first):
            raise InputError(
                f"Line {line} mixes words and numbers, so it may be the header. {_SAY_WHICH}"
            )
        below = [cell for i in range(first + 1, len(self.rows)) for cell in self._values(i)]
        is_rising = all(cell.isdecimal() and len(cell) < 10 for cell in values) and all(
            10 < int(low) < int(high) for low, high in itertools.pairwise(values)
        )
        if len(values) > 1 and is_rising and 10 * sum(map(str.isdecimal, below)) < len(below):
            raise InputError(
                f"Line {line} could be a header of years or the like, or data. {_SAY_WHICH}"
            )
        return False


def _kinds(rows: list[Row], codes: Container[str]) -> list[str]:
    """Return a letter for each cell. "450nm" and "<5" are names, unless like their column."""

    def form(cell: str) -> tuple[str, bool] | None:
        if found := parse_either("0" if cell == UNCOMPUTED else cell):
            return "K" if found.unit in POWERS else found.unit, found.is_limit
        return None

    forms = [[*map(form, cells)] for _, cells in rows]
    counts = Counter(pair for row in forms for pair in enumerate(row) if pair[1])
    n_forms = Counter(j for j, _ in counts)

    def kind(i: int, j: int, cell: str) -> str:
        if forms[i][j] == ("", False):
            return _NUMBER
        if is_missing(cell) or (codes and folded(cell) in codes):
            return _GAP
        is_usual = counts[j, forms[i][j]] > 1 or n_forms[j] == 1
        return _NUMBER if forms[i][j] and is_usual else _WORD

    return ["".join(kind(i, *each) for each in enumerate(row[1])) for i, row in enumerate(rows)]
