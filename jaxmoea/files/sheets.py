"""The one reader of tables: from a file, text or workbook, to columns of cells under a header."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain
from pathlib import Path

from jaxmoea.files import delimited, numerals, text, workbooks
from jaxmoea.files.cells import Header, tidy, unmarked
from jaxmoea.files.design_rows import design_rows, header_in
from jaxmoea.files.row_roles import HeaderHints, RowRoles, row_roles
from jaxmoea.files.wanted import Wanted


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
        header_line: 0 if there is no header.
        summary_lines: those of totals and the like, below a problem's names.
        title: of the sheet that was read, if it was found in a workbook by its names.
    """

    path: Path
    separator: str
    header: Header
    is_header_a_comment: bool
    columns: list[list[str]]
    lines: list[int]
    numeric: list[int]
    notes: list[str]
    header_line: int
    summary_lines: Sequence[int]
    title: str | None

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
        if self.separator in (";", ","):
            return self.separator == ";"
        is_padded = any("." in cell and cell.endswith("0") for cell in cells)
        return is_padded and any(cell.lstrip("-").isdecimal() for cell in cells)


def read_sheet(data: bytes, path: Path, hints: HeaderHints, wanted: Wanted | None = None) -> Sheet:
    """`data` is what `read_unpacked` gives for `path`.

    Under a header with `wanted` names, the rows are the designs, of which there may be none.
    """
    title, is_unicode = None, True
    if not data.startswith(text.ZIP):
        content, is_unicode, _ = text.decode(data, path)
        grid = delimited.split(tidy(content), path, wanted)
    elif found := wanted and workbooks.named_sheet(data, path, wanted):
        title, grid = found[0], delimited.SplitText("", found[1], [])
    else:
        grid = delimited.split(tidy(workbooks.as_text(data, path)), path)
    header, rows, numeric, notes, summary_lines = _roles(grid, hints, wanted, path)
    if not is_unicode:
        notes.append(
            "is not Unicode, so read it as Windows-1252 (if a name is wrong, save as UTF-8)"
        )
    width = len(rows[0].cells if rows else header.cells if header else ())
    names = header and [*map(unmarked, header.cells), *[""] * (width - len(header.cells))]
    return Sheet(
        path,
        grid.separator,
        Header(names, width),
        is_header_a_comment=header in grid.comments,
        columns=[[row.cells[i] for row in rows] for i in range(width)],
        lines=[row.line for row in rows],
        numeric=numeric,
        notes=notes,
        header_line=header.line if header else 0,
        summary_lines=summary_lines,
        title=title,
    )


def _roles(
    grid: delimited.SplitText, hints: HeaderHints, wanted: Wanted | None, path: Path
) -> RowRoles:
    if wanted and (header := header_in(grid, wanted)):
        return design_rows(grid, header, wanted, path)
    if not (wanted and wanted.is_campaign):
        return row_roles(grid, hints, path)
    if grid.rows or grid.comments:
        raise ValueError(
            f"{path} has no row with the problem's names. Put them above the columns: "
            f"{', '.join([*wanted.variables, *wanted.outputs])}."
        )
    return RowRoles(None, [], [], [])
