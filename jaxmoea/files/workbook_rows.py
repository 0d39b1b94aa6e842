"""Filling rows of a workbook in its XML, since a load and save by openpyxl loses the values of
formulas, and much of charts, images and validations."""

import io
import re
import zipfile
from collections import Counter
from typing import NamedTuple, TypeAlias
from xml.etree import ElementTree
from xml.sax.saxutils import escape

from jaxmoea.files import workbook_xml
from jaxmoea.files.sheets import Sheet
from jaxmoea.files.workbook_xml import Element, cells_of, elements, rows_of, shown_codes
from jaxmoea.files.workbooks import NOT_XML

Cell: TypeAlias = str | float | bool

_AFTER_CALCULATION = re.compile(
    r"<(\w+:)?(oleSize|customWorkbookViews|pivotCaches|smartTag|webPublish|fileRecoveryPr|extLst)"
    r"|</(\w+:)?workbook\s*>"
)


class NewRows(NamedTuple):
    """Cells by their columns, from 0; and the columns in which results will be typed."""

    rows: list[dict[int, Cell]]
    results: list[int]


def with_rows_in_workbook(data: bytes, sheet: Sheet, new: NewRows) -> bytes:
    """They take the first free rows below the last design. No cell moves."""
    assert sheet.title is not None
    archive = zipfile.ZipFile(io.BytesIO(data))
    part, book = workbook_xml.sheet_part(archive, sheet.title), workbook_xml.book_part(archive)
    editor = _Editor(archive.read(part).decode(), sheet, _number_formats(archive, book))
    numbers = editor.free_rows(new)
    edited = {part: editor.filled(dict(zip(numbers, new.rows, strict=True)))}
    edited[book] = _recalculated(archive.read(book).decode())
    for table in workbook_xml.related(archive, part, "table").values():
        edited[table] = _extended(archive.read(table).decode(), sheet, [*new.rows[0]], numbers)
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as copy:
        for member in archive.infolist():
            text = edited.get(member.filename)
            copy.writestr(member, archive.read(member) if text is None else text.encode())
    return buffer.getvalue()


class _Editor:
    def __init__(self, xml: str, sheet: Sheet, formats: list[str]) -> None:
        self._xml, self._sheet, self._formats = xml, sheet, formats
        self._data = next(elements("sheetData", xml))
        self._rows = rows_of(self._data.content)
        self._designs = [cells_of(self._rows[line]) for line in sheet.lines]

    def free_rows(self, new: NewRows) -> list[int]:
        """A free row may be numbered or formatted ahead, and have the formulas of a design."""
        columns, last = [*new.rows[0]], self._designs[-1] if self._designs else None
        taken = {*self._sheet.summary_lines}
        for merged in elements("mergeCell", self._xml[self._data.end :]):
            left, top, right, bottom = _corners(merged.get("ref"))
            if any(left <= column + 1 <= right for column in columns):
                taken.update(range(top, bottom + 1))

        def is_free(column: int, cell: Element) -> bool:
            if column in new.results and cell.child("f"):
                return last is None or (column in last and bool(last[column].child("f")))
            return not (cell.content and (column in columns or column in new.results))

        found: list[int] = []
        number = max([self._sheet.header_line, *self._sheet.lines])
        while len(found) < len(new.rows):
            number += 1
            cells = cells_of(self._rows[number]) if number in self._rows else {}
            if number not in taken and all(is_free(*each) for each in cells.items()):
                found.append(number)
        return found

    def filled(self, new: dict[int, dict[int, Cell]]) -> str:
        rows = {
            number: self._data.content[row.start : row.end] for number, row in self._rows.items()
        }
        rows |= {number: str(self._row(number, cells)) for number, cells in new.items()}
        xml = self._data._replace(content="".join(rows[n] for n in sorted(rows))).within(self._xml)
        if size := next(elements("dimension", xml[: self._data.start]), None):
            left, top, right, bottom = _corners(size.get("ref"))
            width = 1 + max(max(cells) for cells in new.values())
            span = _span(left, top, max(right, width), max(bottom, *new))
            xml = size.with_attribute("ref", span).within(xml)
        return xml

    def _row(self, number: int, values: dict[int, Cell]) -> Element:
        row = self._rows.get(number) or Element(self._data.prefix, "row", "", "")
        cells = {column: _without_result(cell) for column, cell in cells_of(row).items()}
        for column, value in values.items():
            if value != "":
                own = cells[column].get("s") if column in cells else ""
                cells[column] = self._cell(value, own or self._usual_style(column, value))
        placed = (cells[i].with_attribute("r", _address(i + 1, number)) for i in sorted(cells))
        row = row._replace(content="".join(map(str, placed))).with_attribute("r", str(number))
        return row.with_attribute("spans", "").with_attribute("hidden", "")

    def _cell(self, value: Cell, style: str) -> Element:
        prefix = self._data.prefix
        cell = Element(prefix, "c", "", "").with_attribute("s", style)
        if isinstance(value, str):
            text = Element(prefix, "t", ' xml:space="preserve"', escape(NOT_XML.sub(" ", value)))
            kind, content = "inlineStr", Element(prefix, "is", "", str(text))
        elif isinstance(value, bool):
            kind, content = "b", Element(prefix, "v", "", str(int(value)))
        else:
            digits = f"{value / 100:.15g}" if "%" in self._format(style) else repr(value)
            kind, content = "", Element(prefix, "v", "", digits)
        return cell.with_attribute("t", kind)._replace(content=str(content))

    def _usual_style(self, column: int, value: Cell) -> str:
        """That of most designs, unless it would show the number with other digits."""
        styles = Counter(cells[column].get("s") for cells in self._designs if column in cells)
        style = styles.most_common(1)[0][0] if styles else ""
        codes = self._format(style)
        if isinstance(value, str) or codes.lower() in ("general", "@"):
            return style
        digits = re.fullmatch(r"[^a-zA-Z/]*?[0#?](?:\.([0#?]*))?[^a-zA-Z0#?/,]*", codes)
        return style if digits and round(value, len(digits[1] or "")) == value else ""

    def _format(self, style: str) -> str:
        return self._formats[int(style or 0)] if int(style or 0) < len(self._formats) else "General"


def _without_result(cell: Element) -> Element:
    """What a formula gave for an empty row is no measurement of the design that fills it."""
    if not (formula := cell.child("f")):
        return cell
    empty = f"<{cell.prefix}v></{cell.prefix}v>"
    return cell.with_attribute("t", "str")._replace(content=str(formula) + empty)


def _recalculated(book: str) -> str:
    """Formulas elsewhere, such as a count of rows, keep their values until the file is opened."""
    if not (settings := next(elements("calcPr", book), None)):
        # The order of a workbook's elements is fixed.
        place = next(_AFTER_CALCULATION.finditer(book)).start()
        settings = Element(next(elements("sheets", book)).prefix, "calcPr", "", "", place, place)
    return settings.with_attribute("fullCalcOnLoad", "1").within(book)


def _extended(xml: str, sheet: Sheet, columns: list[int], numbers: list[int]) -> str:
    """A table of the designs grows, as it does when somebody types below it."""
    table = next(elements("table", xml))
    left, top, right, bottom = _corners(old := table.get("ref"))
    is_ours = top == sheet.header_line and any(left <= column + 1 <= right for column in columns)
    if not is_ours or int(table.get("totalsRowCount") or 0):
        return xml
    while bottom + 1 in numbers or bottom + 1 in sheet.lines:
        bottom += 1
    return xml.replace(f'ref="{old}"', f'ref="{_span(left, top, right, bottom)}"')


def _number_formats(archive: zipfile.ZipFile, book: str) -> list[str]:
    """Of each style."""
    from openpyxl.styles.numbers import BUILTIN_FORMATS

    formats = []
    for part in workbook_xml.related(archive, book, "styles").values():
        root = ElementTree.fromstring(archive.read(part))
        own = root.iterfind("{*}numFmts/*")
        codes = BUILTIN_FORMATS | {int(f.attrib["numFmtId"]): f.attrib["formatCode"] for f in own}
        styles = root.iterfind("{*}cellXfs/*")
        formats += [shown_codes(codes.get(int(s.get("numFmtId", 0)), "General")) for s in styles]
    return formats


def _corners(span: str) -> tuple[int, int, int, int]:
    """Left, top, right and bottom, from 1."""
    from openpyxl.utils import range_boundaries

    left, top, right, bottom = (own or 1 for own in range_boundaries(span))
    return left, top, right, bottom


def _address(column: int, row: int) -> str:
    from openpyxl.utils import get_column_letter

    return f"{get_column_letter(column)}{row}"


def _span(left: int, top: int, right: int, bottom: int) -> str:
    return f"{_address(left, top)}:{_address(right, bottom)}"
