"""The XML inside an .xlsx file, for what openpyxl does not tell or does not keep.

Rows and cells are found as spans of text, so that an edit leaves every other byte alone.
"""

import posixpath
import re
import zipfile
from collections.abc import Iterator
from typing import NamedTuple
from xml.etree import ElementTree


class Element(NamedTuple):
    """`prefix` is that of its namespace, with the colon."""

    prefix: str
    tag: str
    attributes: str
    content: str
    start: int = 0
    end: int = 0

    def __str__(self) -> str:
        name = self.prefix + self.tag
        return f"<{name}{self.attributes}" + (f">{self.content}</{name}>" if self.content else "/>")

    def get(self, name: str) -> str:
        match = _attribute(name).search(self.attributes)
        return match[2] if match else ""

    def with_attribute(self, name: str, value: str) -> "Element":
        """An empty value removes it."""
        others = _attribute(name).sub("", self.attributes).rstrip()
        return self._replace(attributes=others + f' {name}="{value}"' * bool(value))

    def child(self, tag: str) -> "Element | None":
        return next(elements(tag, self.content), None)

    def within(self, xml: str) -> str:
        """The text in which it was found, with it as it is now."""
        return xml[: self.start] + str(self) + xml[self.end :]


def _attribute(name: str) -> re.Pattern[str]:
    return re.compile(rf"""\s{name}\s*=\s*(["'])(.*?)\1""")


def elements(tag: str, xml: str) -> Iterator[Element]:
    """Of a kind that never holds its like."""
    pattern = rf"<(\w+:|){tag}(\s[^>]*?|)(?:/>|>(.*?)</\1{tag}\s*>)"
    for match in re.finditer(pattern, xml, re.DOTALL):
        yield Element(match[1], tag, match[2], match[3] or "", *match.span())


def rows_of(xml: str) -> dict[int, Element]:
    """By their numbers, from 1. One that has none follows the last."""
    rows, number = {}, 0
    for row in elements("row", xml):
        number = int(row.get("r") or number + 1)
        rows[number] = row
    return rows


def cells_of(row: Element) -> dict[int, Element]:
    """By their columns, from 0."""
    from openpyxl.utils import coordinate_to_tuple

    cells, column = {}, -1
    for cell in elements("c", row.content):
        column = coordinate_to_tuple(cell.get("r"))[1] - 1 if cell.get("r") else column + 1
        cells[column] = cell
    return cells


def related(archive: zipfile.ZipFile, part: str, kind: str) -> dict[str, str]:
    """The parts of a kind, such as "table", to which `part` refers; by their ids."""
    folder, name = posixpath.split(part)
    if (listing := posixpath.join(folder, "_rels", f"{name}.rels")) not in archive.namelist():
        return {}
    return {
        own.attrib["Id"]: posixpath.normpath(posixpath.join("/", folder, own.attrib["Target"]))[1:]
        for own in ElementTree.fromstring(archive.read(listing))
        if own.attrib["Type"].endswith(f"/{kind}")
    }


def book_part(archive: zipfile.ZipFile) -> str:
    return next(iter(related(archive, "", "officeDocument").values()))


def sheet_part(archive: zipfile.ZipFile, title: str) -> str:
    book = book_part(archive)
    sheets = ElementTree.fromstring(archive.read(book)).iterfind("{*}sheets/*")
    attributes = next(sheet.attrib for sheet in sheets if sheet.get("name") == title)
    identity = next(value for name, value in attributes.items() if name.endswith("}id"))
    return related(archive, book, "worksheet")[identity]


class Formula(NamedTuple):
    """
    Attributes:
        row, column: from 1 and from 0.
        inputs: the columns of the cells in its own row to which it refers.
    """

    row: int
    column: int
    is_saved: bool
    inputs: set[int]


def formulas_in(archive: zipfile.ZipFile, title: str) -> list[Formula]:
    """Those that give no text. One is not saved if no spreadsheet program has computed it."""
    found, values = [], set()
    shared: dict[str, set[int]] = {}  # Only the first cell of a filled range has the text.
    for number, row in rows_of(archive.read(sheet_part(archive, title)).decode()).items():
        for column, cell in cells_of(row).items() if row.child("f") else ():
            if not (formula := cell.child("f")):
                continue
            offsets = {own - column for own in _columns_in_row(formula.content, number)}
            offsets = (
                shared.setdefault(formula.get("si"), offsets) if formula.get("si") else offsets
            )
            if cell.get("t") != "str":
                values.add(text := value.content if (value := cell.child("v")) else "")
                found.append(Formula(number, column, bool(text), {column + i for i in offsets}))
    # XlsxWriter, and so pandas, saves 0 for every formula, and asks for them to be computed.
    settings = next(elements("calcPr", archive.read(book_part(archive)).decode()), None)
    is_asked = settings is not None and settings.get("fullCalcOnLoad") in ("1", "true")
    return (
        [own._replace(is_saved=False) for own in found] if is_asked and values == {"0"} else found
    )


def _columns_in_row(formula: str, row: int) -> Iterator[int]:
    from openpyxl.utils import column_index_from_string

    for letters in re.findall(rf"(?<![\w!$:])\$?([A-Z]{{1,3}}){row}(?![\w(:])", formula):
        yield column_index_from_string(letters) - 1


def shown_codes(number_format: str) -> str:
    """Those of a format for positive numbers, without its literal text and colours."""
    return re.sub(r'"[^"]*"|[\\_*].|\[[^]]*\]', "", number_format).partition(";")[0]
