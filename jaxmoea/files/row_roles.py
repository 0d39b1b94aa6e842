"""Which row of a file is the header, which rows are data, and which are titles, units or totals."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

from jaxmoea.files.cells import counts_rows, some_lines
from jaxmoea.files.delimited import SAMPLE, Row, SplitText
from jaxmoea.files.numerals import is_missing, is_number, is_quantity

UNIT = re.compile(r"[\[(].*[\])]|[\W_]*|[^\W\d]{1,3}(/\w{1,3})?")
TOTAL = re.compile(r"((grand |sub)?totals?|sum|mean|average):?", re.IGNORECASE)


class HeaderHints(NamedTuple):
    """What the caller knows of the header.

    Attributes:
        is_known: of several lines that could be the header, that with most such names is taken.
        is_numbered: whether a first line such as 0,1 is a header; None to judge by the values.
        is_first: whether the first line is one, whatever numbers it holds.
    """

    is_known: Callable[[str], bool]
    is_numbered: bool | None = None
    is_first: bool = False


class RowRoles(NamedTuple):
    header: Row | None
    data: list[Row]  # All of one width.
    numeric: list[int]  # The columns in which most values are numbers, perhaps with units.
    notes: list[str]
    summary_lines: Sequence[int] = ()  # Those of totals and the like, below a problem's names.


class EmptyTableError(ValueError):
    """The file has nothing but comments and a header."""


def row_roles(grid: SplitText, hints: HeaderHints, path: Path) -> RowRoles:
    shape, notes = _Shape.of(grid), list[str]()
    start = shape.first_data(grid.rows) if shape.numeric else len(grid.rows)
    if grid.rows and not start:
        start = int(_has_numbers_for_names(grid, hints, notes))
    if start == len(grid.rows):
        cells = " ".join(cell for row in grid.rows[:1] for cell in row.cells)
        is_empty = len(grid.rows) <= 1 and not re.search(r"(?<!\w)\d", cells)
        raise (EmptyTableError if is_empty else ValueError)(
            f"{path} holds no rows of numbers. A front has one point on each line."
        )
    above, data = grid.rows[:start], grid.rows[start:]
    comments = [row for row in grid.comments if row.line < data[0].line]
    header = shape.header(above, comments, data, hints)
    if header:
        skipped = [row for row in above if row.line != header.line]
        skipped += [row for row in data if row.cells == header.cells]  # As when files are joined.
        data = [row for row in data if row.cells != header.cells]
    else:
        shape.refuse_too_few_names(above, hints, path)
        skipped = above
    data, totals = _without_totals(data)
    skipped += totals + [row for row in grid.comments if shape.is_whole_row(row.cells)]
    if skipped:
        notes.insert(0, f"skipped {some_lines([row.line for row in skipped])} as not data")
    width = max(shape.width, len(header.cells) if header else 0)
    return RowRoles(header, [shape.fitted(row, width, path) for row in data], shape.numeric, notes)


class _Shape(NamedTuple):
    """What the rows of data look like."""

    separator: str
    width: int
    numeric: list[int]

    @classmethod
    def of(cls, grid: SplitText) -> "_Shape":
        last = [row.cells for row in reversed(grid.rows[-SAMPLE:])]
        sample = [cells for cells in last if any(map(is_quantity, cells))] or last
        width = Counter(map(len, sample)).most_common(1)[0][0] if sample else 0
        columns = zip(*(cells for cells in sample if len(cells) == width), strict=True)
        filled = [[cell for cell in column if not is_missing(cell)] for column in columns]
        numeric = [
            i for i, own in enumerate(filled) if 0 < len(own) <= 2 * sum(map(is_quantity, own))
        ]
        return cls(grid.separator, width, numeric)

    def is_whole_row(self, cells: list[str]) -> bool:
        values = self._values(cells)
        return bool(values) and self._spans_numbers(cells) and all(map(is_quantity, values))

    def first_data(self, rows: list[Row]) -> int:
        """Where the data begins: at the first whole row, or at damaged ones just above it."""
        whole = next((i for i, row in enumerate(rows) if self.is_whole_row(row.cells)), len(rows))
        headed = [
            i + 1
            for i, row in enumerate(rows[:whole])
            if self._spans_numbers(row.cells) and self._is_wordy(row.cells)
        ]
        for i in range(max(headed, default=0), whole):
            values = self._values(rows[i].cells)
            numbers = [value for value in values if is_number(value)]
            # Without a header above it, a line such as "Run 3" is a title.
            is_title = len(rows[i].cells) > self.width or (
                not all(map(is_number, values[:1])) and all(map(str.isdecimal, numbers))
            )
            if numbers and (headed or not is_title):
                return i
        return whole

    def header(
        self, above: list[Row], comments: list[Row], data: list[Row], hints: HeaderHints
    ) -> Row | None:
        """The line of names, among titles, group names and units. NumPy writes it as a comment."""
        unnamed_first = self.numeric[0] > 0 or counts_rows([r.cells[0] for r in data[:SAMPLE]])
        candidates = [
            Row(line, ["", *cells])  # R leaves out the name of its row names.
            if unnamed_first and len(cells) == self.width - 1 > 1 and data[0].cells[-1]
            else Row(line, cells)
            for line, cells in above
        ]
        candidates += [
            row
            for row in comments
            if (row is comments[-1] or any(map(hints.is_known, row.cells)))
            and len(row.cells) == self.width
            and not any(is_number(name) or re.search("[:=]", name) for name in row.cells)
        ]
        uncommented = {row.line for row in above}

        def merit(row: Row) -> tuple[int, ...]:
            known, names = sum(map(hints.is_known, row.cells)), {*row.cells} - {""}
            are_units = all(map(UNIT.fullmatch, names))
            return known, row.line in uncommented, not are_units, len(names), row.line

        def fits(row: Row) -> bool:
            numbers = sum(is_number(cell.rstrip(",;:")) for cell in row.cells)
            is_title = self.separator == " " and 0 < numbers < len(row.cells)
            return self._spans_numbers(row.cells) and not is_title

        return max(filter(fits, candidates), key=merit, default=None)

    def refuse_too_few_names(self, above: list[Row], hints: HeaderHints, path: Path) -> None:
        if above and self.separator != " " and sum(map(hints.is_known, above[-1].cells)) > 1:
            raise ValueError(
                f"{path}, line {above[-1].line}: {len(above[-1].cells)} names, where other lines "
                f"have {self.width} fields. Name every column.{self._decimal_hint}"
            )

    def fitted(self, row: Row, width: int, path: Path) -> Row:
        """The row with `width` cells. Only empty cells may be spare, and only text be absent."""
        cells = row.cells
        if len(cells) == width:
            return row
        if any(cells[width:]) or len(cells) <= max(self.numeric, default=0):
            raise ValueError(
                f"{path}, line {row.line}: {len(cells)} fields, where other lines have "
                f"{self.width}. Correct or remove the line."
                + self._decimal_hint
                * (len(cells) > width)
            )
        return Row(row.line, (cells + [""] * width)[:width])

    @property
    def _decimal_hint(self) -> str:
        return " Is a decimal comma taken for a separator?" * (self.separator == ",")

    def _values(self, cells: list[str]) -> list[str]:
        return [cells[column] for column in self.numeric if column < len(cells)]

    def _spans_numbers(self, cells: list[str]) -> bool:
        return len(cells) == self.width or (self.separator != " " and len(cells) > self.numeric[-1])

    def _is_wordy(self, cells: list[str]) -> bool:
        values = self._values(cells)
        return not any(map(is_quantity, values)) and not all(map(is_missing, values))


def _has_numbers_for_names(grid: SplitText, hints: HeaderHints, notes: list[str]) -> bool:
    """Whether a first line of numbers is the header. A guess goes into `notes`."""
    first, *rows = grid.rows
    names = [cell for cell in first.cells if cell]
    if hints.is_first or not (rows and len(names) > 1 and names == [*map(str, range(len(names)))]):
        return hints.is_first
    if hints.is_numbered is not None:
        return hints.is_numbered
    # pandas writes a column's numbers either all with a point, as in 1.0, or all without.
    columns = zip(*(row.cells for row in rows), strict=False)
    bare = [{cell.lstrip("-").isdecimal() for cell in column} for column in columns]
    if any(len(kinds) > 1 for kinds in bare):
        return False
    is_header = grid.separator != " " and {False} in bare
    taken, flag = ("a header", "--no-header") if is_header else ("a point", "--header")
    remedy = f"if it is not, pass {flag} or header={not is_header}"
    notes.append(f"took line {first.line} for {taken} ({remedy})")
    return is_header


def _without_totals(rows: list[Row]) -> tuple[list[Row], list[Row]]:
    """The data, and the rows such as "Total" under it, which could beat every real design."""

    def label(row: Row) -> str:
        return next(filter(None, row.cells), "")

    end = len(rows)
    while end > 1 and TOTAL.fullmatch(last := label(rows[end - 1])):
        if any(label(row) == last for row in rows[: end - 1]):  # Then it names a kind of row.
            break
        end -= 1
    return rows[:end], rows[end:]
