"""The one reader of tables: from a file, text or workbook, to columns of cells under a header."""

import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain
from pathlib import Path

from jaxmoea.files import delimited, numerals, text, workbooks
from jaxmoea.files.cells import Header, unmarked
from jaxmoea.files.row_roles import HeaderHints, row_roles


class ReadingNotice(UserWarning):
    """Something in a file was skipped, or could be read in two ways."""


@dataclass(frozen=True)
class Sheet:
    """The cells of a table, still as text.

    Attributes:
        is_header_a_comment: if so, it may be prose that happens to fit.
        lines: each row's line in the file, from 1.
        numeric: the columns in which most values are numbers, perhaps with units.
        notes: what was skipped or guessed, to tell the user.
    """

    path: Path
    separator: str
    header: Header
    is_header_a_comment: bool
    columns: list[list[str]]
    lines: list[int]
    numeric: list[int]
    notes: list[str]

    def place(self, row: int) -> str:
        return f"{self.path}, line {self.lines[row]}"

    def decimal_mark(self, columns: Sequence[Sequence[str]], remedy: str) -> str:
        """That of these columns of the sheet. The error for a number such as 1,234 has `remedy`."""
        if mark := numerals.decimal_mark(chain(*columns)):
            return mark
        for cells in columns:
            marks = ",." if self._may_group_by_points(cells) else ","
            for row, cell in enumerate(cells):
                if numerals.is_ambiguous(cell, marks):
                    raise ValueError(
                        f"{self.place(row)}: the mark in {cell!r} may be a decimal mark or "
                        f"separate thousands. {remedy}"
                    )
        return "."

    def _may_group_by_points(self, cells: Sequence[str]) -> bool:
        """Semicolons come from places that write a thousand as 1.000. Elsewhere it takes a column
        such as 4.500 and 700, since a program that pads decimals with zeros pads them all."""
        if self.separator in ";,":
            return self.separator == ";"
        is_padded = any("." in cell and cell.endswith("0") for cell in cells)
        return is_padded and any(cell.lstrip("-").isdecimal() for cell in cells)


def read_sheet(data: bytes, path: Path, hints: HeaderHints) -> Sheet:
    """`data` is what `read_unpacked` gives for `path`."""
    if data.startswith(text.ZIP):
        content, is_unicode = workbooks.as_text(data, path), True
    else:
        content, is_unicode = text.decode(data, path)
    # A name must match however its accents are composed, and without a page's invisible spaces.
    grid = delimited.split(unicodedata.normalize("NFC", content).replace("\u200b", ""), path)
    header, rows, numeric, notes = row_roles(grid, hints, path)
    if not is_unicode:
        notes.append(
            "is not Unicode, so read it as Windows-1252 (if a name is wrong, save as UTF-8)"
        )
    width = len(rows[0].cells)
    names = header and [*map(unmarked, header.cells), *[""] * (width - len(header.cells))]
    is_comment = header in grid.comments
    columns = [[row.cells[i] for row in rows] for i in range(width)]
    lines = [row.line for row in rows]
    return Sheet(
        path, grid.separator, Header(names, width), is_comment, columns, lines, numeric, notes
    )
