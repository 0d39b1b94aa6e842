"""Tables in .xlsx workbooks. Text stays text: no cell is ever written as a formula."""

import contextlib
import io
import math
import re
import warnings
import zipfile
from collections.abc import Iterator, Mapping
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from jaxmoea.common import checks
from jaxmoea.files import progress
from jaxmoea.files.cells import UNSAVED, Exact, tidy
from jaxmoea.files.delimited import SAMPLE, Row
from jaxmoea.files.wanted import Wanted
from jaxmoea.files.workbook_xml import Formula, formulas_in, shown_codes

_MOST_ROWS, _MOST_COLUMNS, _LONGEST_TEXT = 1_048_575, 16_384, 32_767
NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def to_xlsx(table: Mapping[str, np.ndarray]) -> bytes:
    """One sheet, with the names in a first row that stays in view."""
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.styles import Font
    from openpyxl.utils import get_column_letter

    count = max(map(len, table.values()), default=0)
    if count > _MOST_ROWS or len(table) > _MOST_COLUMNS:
        raise ValueError(
            f"A sheet holds at most {_MOST_ROWS:,} rows and {_MOST_COLUMNS:,} columns, and this "
            f"table has {count:,} and {len(table):,}. Write it as .csv."
        )
    book = Workbook(write_only=True)
    sheet = book.create_sheet("Designs")
    sheet.freeze_panes = "A2"
    for place, name in enumerate(table, 1):
        sheet.column_dimensions[get_column_letter(place)].width = min(max(len(name) + 3, 12), 40)

    def typed(text: str, kind: str) -> Any:
        cell = WriteOnlyCell(sheet, NOT_XML.sub(" ", text)[:_LONGEST_TEXT])
        cell.data_type = kind
        return cell

    def entry(value: Any) -> Any:
        if isinstance(value, bool | np.bool_):
            return bool(value)
        if isinstance(value, str):
            return typed(value, "s") if value else None
        # Given as digits, since openpyxl would round a float to 16 of the 17 that it needs.
        kind = "n" if math.isfinite(value) else "s"
        return None if value != value else typed(str(value), kind)

    header = [typed(name, "s") for name in table]
    for cell in header:
        cell.font = Font(bold=True)
    sheet.append(header)
    for row in progress.tracked(zip(*table.values(), strict=True), "Writing rows", count):
        sheet.append([*map(entry, row)])
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


@contextlib.contextmanager
def _visible_sheets(data: bytes, path: Path) -> Iterator[list[Any]]:
    """A formula stands as the value that was saved with it."""
    from openpyxl import load_workbook

    try:
        with warnings.catch_warnings(action="ignore"):  # About styles, which are of no use here.
            book = load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            yield [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
    except Exception as error:  # A damaged archive raises nearly any kind.
        raise ValueError(
            f"{path} is a damaged workbook, another kind than .xlsx, or an archive of several "
            f"files ({error}). Save the table as .xlsx or CSV."
        ) from None


def _say_which(title: str, count: int, path: Path) -> None:
    checks.warn(
        f"{path}: read the sheet {title!r}, of {count}. To read another, make it the first.",
        UserWarning,
    )


def named_sheet(data: bytes, path: Path, wanted: Wanted) -> tuple[str, list[Row]] | None:
    """The title and rows of the visible sheet that has the most of the names in one row.

    If none has any, it is the first, provided that all are empty.
    """
    with _visible_sheets(data, path) as sheets:
        tops = [[*filter(any, _cells(sheet, wanted, SAMPLE))] for sheet in sheets]
        counts = [max(map(wanted.count, top), default=0) for top in tops]
        if not any(counts):
            return (sheets[0].title, []) if sheets and not any(tops) else None
        first, *others = (i for i, count in enumerate(counts) if count == max(counts))
        title, archive = sheets[first].title, zipfile.ZipFile(io.BytesIO(data))
        header = max(tops[first], key=wanted.count)
        lines = _cells(sheets[first], wanted, None)
        _mark_formulas(lines, formulas_in(archive, title), wanted.names(header), wanted)
    if (others := [i for i in others if len(tops[i]) > 1]) and wanted.is_campaign:
        raise ValueError(
            f"{path} has the problem's columns on the sheets {title!r} and "
            f"{sheets[others[0]].title!r}. Keep all experiments on one, and hide the other."
        )
    if others:
        _say_which(title, len(sheets), path)
    return title, [Row(number, cells) for number, cells in enumerate(lines, 1) if any(cells)]


def _cells(sheet: Any, wanted: Wanted, most: int | None) -> list[list[str]]:
    """Rows of one width. In a campaign's, a cell that shows 45% reads so."""

    def text(cell: Any) -> str:
        if (value := cell.value) is None or isinstance(value, bool):
            return _field(value)
        if not isinstance(value, int | float):
            return tidy(" ".join(str(value).split()))
        is_percent = wanted.is_campaign and "%" in shown_codes(cell.number_format)
        return Exact(f"{100 * value:.15g}%" if is_percent else value)

    stated = most or sheet.max_row or 0
    sheet.reset_dimensions()  # Some programs state a size that would cut the table short.
    cells = progress.tracked(islice(sheet.iter_rows(), most), "Reading rows", stated)
    lines = [[*map(text, row)] for row in cells]
    width = max(map(len, lines), default=0)
    return [own + [""] * (width - len(own)) for own in lines]


def _mark_formulas(
    lines: list[list[str]], formulas: list[Formula], names: list[str], wanted: Wanted
) -> None:
    """The 0 that a yield's formula gives while the mass beside it is empty is no measurement."""
    variables = {i for i, name in enumerate(names) if name in wanted.variables}
    for row, column, is_saved, inputs in formulas:
        cells = lines[row - 1]
        is_waiting = any(not "".join(cells[i : i + 1]) for i in inputs - variables)
        if not is_saved:
            cells[column] = UNSAVED
        elif is_waiting and cells[column] in ("0", "0.0", "0%") and column not in variables:
            cells[column] = ""


def as_text(data: bytes, path: Path) -> str:
    """The first visible sheet that holds numbers, with a line for each row and tabs between cells.

    So one reader finds titles, headers and units in text and in workbooks alike.
    """
    with _visible_sheets(data, path) as sheets:
        texts = ((sheet, _lines(sheet)) for sheet in sheets)
        sheet, lines = next((pair for pair in texts if _is_table(pair[1])), (None, []))
        if sheet is None and sheets:
            sheet, lines = sheets[0], _lines(sheets[0])
    if sheet is not None and len(sheets) > 1:
        _say_which(sheet.title, len(sheets), path)
    width = max(map(len, lines), default=0)
    return "\n".join("\t".join(line + [""] * (width - len(line))) for line in lines)


def _is_table(lines: list[list[str]]) -> bool:
    return any(sum(bool(re.match(r"-?\d", field)) for field in line) > 1 for line in lines)


def _lines(sheet: Any) -> list[list[str]]:
    stated = sheet.max_row or 0
    sheet.reset_dimensions()  # Some programs state a size that would cut the table short.
    rows = progress.tracked(sheet.iter_rows(values_only=True), "Reading rows", stated)
    return [[*map(_field, row)] for row in rows]


def _field(value: object) -> str:
    if value is None or isinstance(value, int | float):
        return "" if value is None else str(value).lower()
    text = " ".join(str(value).split())
    return '"' + text.replace('"', '""') + '"' if '"' in text else text
