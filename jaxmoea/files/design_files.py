"""Files with a design on each line, as columns under their names."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jaxmoea.common import checks
from jaxmoea.files import numerals
from jaxmoea.files.cells import TRUTHS, UNSAVED, Exact, folded, unmarked
from jaxmoea.files.row_roles import HeaderHints
from jaxmoea.files.sheets import ReadingNotice, Sheet, read_sheet
from jaxmoea.files.text import read_unpacked
from jaxmoea.files.wanted import Wanted, is_same_unit


class FileColumns(dict[str, np.ndarray]):
    """Columns by name. `lines` has each row's line in the file, from 1."""

    def __init__(self, columns: Mapping[str, np.ndarray], lines: Sequence[int]) -> None:
        super().__init__(columns)
        self.lines = np.array(lines, int)


class DesignFile(NamedTuple):
    """Its columns, and how they are written.

    Attributes:
        places: the position of each, from 0.
        mark: the decimal mark, if any number shows it.
    """

    columns: FileColumns
    sheet: Sheet
    places: dict[str, int]
    mark: str | None


def read_columns(path: Path, wanted: Wanted) -> FileColumns:
    return read_designs(read_unpacked(path), path, wanted).columns


def read_designs(data: bytes, path: Path, wanted: Wanted) -> DesignFile:
    """Floats where a column holds only numbers and gaps, unless it is one of labels.

    Among words, such as PENDING, the numbers and gaps are floats in an array of objects. Without a
    header the names are positions.
    """
    sheet = read_sheet(data, path, HeaderHints(lambda cell: wanted.name(cell) in wanted), wanted)
    if sheet.notes:
        checks.warn(f"{path}: {'; '.join(sheet.notes)}.", ReadingNotice)
    written, meant = sheet.header.written, wanted.names(sheet.header.written)
    filled = [i for i, cells in enumerate(sheet.columns) if written[i] or any(cells)]
    names = [meant[i] for i in filled]
    # A spreadsheet pads a title with empty cells, which gives it a header's width.
    if not (is_named := any(name in wanted for name in names[:1]) or any(names[1:])):
        names = [*map(str, range(len(names)))]
    require_distinct(str(path), names, wanted)
    places = dict(zip(names, filled, strict=True))
    columns = {name: _cells(sheet, i, name, wanted) for name, i in places.items()}
    mark = _decimal_mark(sheet, columns, wanted)

    def typed(name: str, cells: list[str]) -> np.ndarray:
        # A column without a name may be that of a choice, with labels such as oak and 7.
        is_mixed = name in wanted or (is_named and any(map(numerals.is_number, cells)))
        values = None if name in wanted.labels else _values(cells, mark or ".", name)
        if values is None or (values.dtype == object and not is_mixed):
            return np.array([*map(unmarked, cells)], object)
        return values

    found = {name: typed(name, cells) for name, cells in columns.items()}
    return DesignFile(FileColumns(found, sheet.lines), sheet, places, mark)


def require_distinct(source: str, names: Sequence[str], wanted: Wanted) -> None:
    ours = [name for name in names if name in wanted]
    if len({*ours}) < len(ours):
        twice = next(name for name in ours if ours.count(name) > 1)
        raise ValueError(f"{source} has two columns named {twice!r}; remove or rename one.")


def _cells(sheet: Sheet, column: int, name: str, wanted: Wanted) -> list[str]:
    cells = sheet.columns[column]
    if name in wanted and UNSAVED in cells:
        raise ValueError(
            f"{sheet.place(cells.index(UNSAVED))}: {name} is a formula whose value was not saved. "
            "Open the workbook in a spreadsheet program, recalculate it (Ctrl+Shift+F9 in "
            "LibreOffice), and save it."
        )
    if not (wanted.is_campaign and name in wanted) or name in wanted.labels:
        return cells
    unit = wanted.unit(str(sheet.path), sheet.header.written[column])
    numbers, units = [*cells], [""] * len(cells)
    for row, cell in enumerate(cells):
        numbers[row], units[row] = _split_unit(cell)
        if units[row] and not (
            is_same_unit(units[row], unit) or (units[row] == "%" and "%" in unit)
        ):
            raise ValueError(f"{sheet.place(row)}: {name} is {cell!r}. {_remedy(cell, name, unit)}")
    # Among percentages, a spreadsheet's bare 0.45 is most likely one that has lost its format.
    for row, cell in enumerate(cells if "%" in units else ()):
        if not units[row] and numerals.is_number(cell) and _is_fraction(cell):
            raise ValueError(
                f"{sheet.place(row)}: {name} is {cell}, among values such as "
                f"{cells[units.index('%')]}. Write it with a % sign too."
            )
    return numbers


def _split_unit(cell: str) -> tuple[str, str]:
    if isinstance(cell, Exact):
        return Exact(cell.removesuffix("%")), "%" * cell.endswith("%")
    number, unit = numerals.split_unit(cell)
    return number, unit.strip()


def _is_fraction(cell: str) -> bool:
    return cell.lstrip("+-0").startswith((".", ","))


def _remedy(cell: str, name: str, unit: str) -> str:
    if unit:
        return f"Give it in {unit}."
    number, own = _split_unit(cell)
    return (
        f"To have that read as {number}, name the column '{name} ({own})'; or write bare numbers."
    )


def _decimal_mark(sheet: Sheet, columns: dict[str, list[str]], wanted: Wanted) -> str | None:
    """The problem's columns settle it before a column of notes can; in a campaign, only they."""
    names = sorted((n for n in columns if n not in wanted.labels), key=lambda n: n not in wanted)
    names = [name for name in names if name in wanted or not wanted.is_campaign]
    typed = [["" if isinstance(cell, Exact) else cell for cell in columns[name]] for name in names]
    mark = sheet.decimal_mark(typed, "Write it as 1.5 or 1500.")
    # A format that groups thousands gives a whole column its decimals, so this one was typed.
    for cells in typed if wanted.is_campaign else ():
        fraction = next((c for c in cells if mark in c and numerals.is_number(c)), None)
        for row, cell in enumerate(cells if fraction else ()):
            if numerals.is_ambiguous(cell, ",.".replace(mark, "")):
                raise ValueError(
                    f"{sheet.place(row)}: the mark in {cell!r} may be a decimal mark or separate "
                    f"thousands, beside {fraction!r}. Write it as 1{mark}5 or 1500."
                )
    return mark if any(mark in cell for cells in typed for cell in cells) else None


def _values(cells: list[str], mark: str, name: str) -> np.ndarray:
    """Floats; or objects, if any cell holds a word."""
    values, faults = numerals.to_numbers(cells, mark, name)
    words = {}
    for row in faults:
        if folded(cells[row]) in TRUTHS:
            values[row] = TRUTHS[folded(cells[row])]
        elif not numerals.is_missing(cells[row]):
            words[row] = unmarked(cells[row])
    if words:
        values = values.astype(object)
        values[[*words]] = [*words.values()]
    return values
