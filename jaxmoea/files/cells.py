"""Names and labels in the cells of a table, and how messages point to them."""

import unicodedata
from collections.abc import Sequence

from jaxmoea.common.table import printable

Column = str | int
"""A name, or a position from 1."""

TRUTHS = {"true": 1.0, "false": 0.0}
UNSAVED = "#UNSAVED!"
"""Stands for a formula whose value is not in its workbook."""

_MOST_NAMED = 6


class Exact(str):
    """A number that a workbook holds as one, so that its point is a decimal point."""


def folded(name: str) -> str:
    """The same in any letter case, and for m² and the m2 that is typed in its place."""
    return unicodedata.normalize("NFKC", name).casefold()


def tidy(text: str) -> str:
    """A name must match however its accents are composed, and without a page's invisible spaces."""
    return unicodedata.normalize("NFC", text).replace("\u200b", "")


def marked(text: str) -> str:
    """For a CSV file: with an apostrophe, if a spreadsheet would run it as a formula."""
    return "'" * text.lstrip().startswith(("=", "+", "-", "@")) + printable(text)


def unmarked(cell: str) -> str:
    """Without the apostrophe that keeps a spreadsheet from running it."""
    return cell[1:] if cell.startswith(("'=", "'+", "'-", "'@")) else cell


def counts_rows(cells: Sequence[str]) -> bool:
    """Whether a column holds row numbers: whole, and each one more than the last."""
    if not all(cell.isdecimal() for cell in cells):
        return False
    return [*map(int, cells)] == list(range(int(cells[0]), int(cells[0]) + len(cells)))


def some_lines(numbers: Sequence[int]) -> str:
    """As in "line 3", or "lines 3, 4, 9 and 20 more"."""
    more = f" and {len(numbers) - 3:,} more" * (len(numbers) > 3)
    return f"line{'s' * (len(numbers) > 1)} {', '.join(map(str, sorted(numbers)[:3]))}{more}"


class Header:
    """The names of a table's columns, which count from 0. A column without one has ""."""

    def __init__(self, written: Sequence[str] | None, width: int) -> None:
        self.is_present, self.width = bool(written), width
        self.written = [*(written or [""] * width)]
        self.names = [*map(folded, self.written)]

    def find(self, columns: Sequence[Column]) -> list[int] | None:
        """The positions of `columns`; None unless each is there exactly once."""
        found = [self._find(column) for column in columns]
        return None if None in found else [column for column in found if column is not None]

    def listed(self, columns: Sequence[int]) -> str:
        names = [self.written[i] or f"column {i + 1}" for i in columns]
        more = f" and {len(names) - _MOST_NAMED} more" * (len(names) > _MOST_NAMED)
        return ", ".join(names[:_MOST_NAMED]) + more

    def _find(self, column: Column) -> int | None:
        if isinstance(column, str):
            if column and self.written.count(column) == 1:  # It may have both T and t.
                return self.written.index(column)
            name = folded(column)
            return self.names.index(name) if name and self.names.count(name) == 1 else None
        return column - 1 if 1 <= column <= self.width else None
