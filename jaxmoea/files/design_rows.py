"""Which rows are designs, in a table whose header has a problem's names.

The names tell what the shape of the numbers cannot: such a table may have gaps in every row, or no
row at all.
"""

import re
from collections.abc import Sequence
from pathlib import Path

from jaxmoea.files.cells import TRUTHS, UNSAVED, counts_rows, folded, some_lines
from jaxmoea.files.delimited import SAMPLE, Row, SplitText
from jaxmoea.files.numerals import is_missing, is_number, is_quantity
from jaxmoea.files.row_roles import TOTAL, UNIT, RowRoles
from jaxmoea.files.wanted import Wanted

_STATISTIC = re.compile(
    r"(min(imum)?|max(imum)?|median|avg|s\.?d\.?|st(d|andard)?\.? ?(dev\w*\.?)?|count):?", re.I
)


def header_in(grid: SplitText, wanted: Wanted) -> Row | None:
    """The first row with the most of the names. NumPy writes it as a comment."""
    rows = grid.rows[:SAMPLE]
    widths = {len(row.cells) for row in rows}
    candidates = rows[:]
    # Prose may well mention a name, so words between spaces, or a comment, must be as wide as data.
    if grid.separator == " ":
        candidates = [
            r for r in rows if len(r.cells) in (len(rows[-1].cells), wanted.count(r.cells))
        ]
    candidates += [row for row in grid.comments[:SAMPLE] if len(row.cells) in widths or not rows]
    best = max(candidates, key=lambda row: wanted.count(row.cells), default=None)
    return best if best and wanted.count(best.cells) else None


def design_rows(grid: SplitText, header: Row, wanted: Wanted, path: Path) -> RowRoles:
    below = [row for row in grid.rows if row.line > header.line]
    if _has_row_names(header, below):
        header = Row(header.line, ["", *header.cells])
    columns = _Columns(header, wanted, grid.separator, path)
    comments = [row for row in grid.comments if row.line > header.line]
    numbered = columns.numbered(comments, below)
    designs, skipped = [], [row.line for row in comments if columns.is_commented_out(row)]
    skipped = [*{*skipped} - {row.line for row in numbered}]
    skipped += [row.line for row in grid.rows if row.line < header.line and _has_numbers(row)]
    for row in sorted(below + numbered):
        if columns.is_header(row):  # As when files are joined.
            continue
        if columns.is_design(row) and not columns.is_summary(row):
            designs.append(columns.fitted(row))
        elif columns.has_content(row):
            skipped.append(row.line)
    notes = [f"skipped {some_lines(skipped)} as not a design"] if skipped else []
    return RowRoles(header, designs, [], notes, [r.line for r in below if columns.is_summary(r)])


def _has_numbers(row: Row) -> bool:
    return sum(map(is_number, row.cells)) > 1


def _has_row_names(header: Row, rows: list[Row]) -> bool:
    """R leaves out the name of its row names."""
    is_wider = {len(row.cells) for row in rows} == {len(header.cells) + 1}
    if not (is_wider and any(row.cells[-1] for row in rows) and header.cells[0]):
        return False
    return (
        counts_rows(first) if (first := [row.cells[0] for row in rows if row.cells[0]]) else False
    )


class _Columns:
    """Where the header has the problem's columns."""

    def __init__(self, header: Row, wanted: Wanted, separator: str, path: Path) -> None:
        self._header, self._wanted, self._separator, self._path = header, wanted, separator, path
        self._names = wanted.names(header.cells)
        self._known = [i for i, name in enumerate(self._names) if name in wanted]
        variables = {*wanted.variables}
        self._variables = [i for i in self._known if self._names[i] in variables]
        self._outputs = [i for i in self._known if self._names[i] not in variables]

    def numbered(self, comments: list[Row], rows: list[Row]) -> list[Row]:
        """The lines that only look like comments, since experiments are numbered #1, #2, ..."""
        if 0 in self._known or any(row.cells[0].isdecimal() for row in rows):
            return []
        return [row for row in comments if row.cells[0].isdecimal() and self.is_design(row)]

    def is_commented_out(self, row: Row) -> bool:
        return len(row.cells) > self._known[-1] and self.is_design(row)

    def is_header(self, row: Row) -> bool:
        if any(map(is_number, _at(row, self._known))) and row.cells != self._header.cells:
            return False
        names = self._wanted.names(row.cells)
        found = [(i, name) for i, name in enumerate(names) if name in self._wanted]
        if found == [(i, self._names[i]) for i in self._known]:
            return True
        if sum(not self._wanted.is_label(name) for _, name in found) > 1:
            raise ValueError(
                f"{self._path}, line {row.line}: a second table begins, whose columns are not "
                f"those of line {self._header.line}. Join the tables, or move one to another file."
            )
        return False

    def is_design(self, row: Row) -> bool:
        """Not so a note, a row of units, or an empty one in which a formula waits."""
        cells = _at(row, self._variables or self._known)
        if any(map(self._is_value, cells)):
            return True
        # All its options may be unknown, or its numbers mistyped.
        filled = [cell for cell in _at(row, self._known) if cell]
        return all(cells) and len(filled) > 1 and not all(map(UNIT.fullmatch, filled))

    def is_summary(self, row: Row) -> bool:
        label = next(filter(None, row.cells), "")
        is_statistic = TOTAL.fullmatch(label) or _STATISTIC.fullmatch(label)
        return bool(is_statistic) and not self._wanted.is_label(label)

    def has_content(self, row: Row) -> bool:
        return not all(map(is_missing, _at(row, self._known)))

    def fitted(self, row: Row) -> Row:
        """A line may end early if it has no results, as it then cannot have lost a cell."""
        count, width = len(row.cells), len(self._header.cells)
        has_results = any(_at(row, self._outputs)) or not self._outputs
        is_short = count <= self._known[-1] and has_results
        if is_short or (self._separator and any(row.cells[width:])):
            hint = " Is a decimal comma taken for a separator?" * (self._separator == ",")
            remedy = "Keep a separator for each empty cell." if is_short else f"Correct it.{hint}"
            raise ValueError(
                f"{self._path}, line {row.line}: {count} fields, where the header has {width}. "
                + remedy
            )
        return Row(row.line, _at(row, range(width)))

    def _is_value(self, cell: str) -> bool:
        is_word = cell == UNSAVED or folded(cell) in TRUTHS or self._wanted.is_label(cell)
        return bool(cell) and (is_word or is_quantity(cell))


def _at(row: Row, columns: Sequence[int]) -> list[str]:
    return [row.cells[i] if i < len(row.cells) else "" for i in columns]
