"""Files with a design on each line, as columns under their names."""

from collections.abc import Collection, Mapping, Sequence
from pathlib import Path

import numpy as np

from jaxmoea.common import checks
from jaxmoea.files import numerals
from jaxmoea.files.cells import folded, unmarked
from jaxmoea.files.row_roles import HeaderHints
from jaxmoea.files.sheets import ReadingNotice, read_sheet
from jaxmoea.files.text import read_unpacked

_TRUTHS = {"true": 1.0, "false": 0.0}


class FileColumns(dict[str, np.ndarray]):
    """Columns by name. `lines` has each row's line in the file, from 1."""

    def __init__(self, columns: Mapping[str, np.ndarray], lines: Sequence[int]) -> None:
        super().__init__(columns)
        self.lines = np.array(lines, int)


def read_columns(path: Path, known: Collection[str], as_text: Collection[str]) -> FileColumns:
    """Floats where a column holds only numbers and gaps, unless it is wanted `as_text`.

    Among words, such as PENDING, the numbers and gaps are floats in an array of objects. Names are
    matched to the `known` ones in any letter case. Without a header they are positions.
    """
    spelled = {folded(name): name for name in known}

    def meant(cell: str) -> str:
        name = unmarked(cell)
        return name if name in known else spelled.get(folded(name), name)

    hints = HeaderHints(lambda name: meant(name) in known, lambda name: meant(name) in as_text)
    sheet = read_sheet(read_unpacked(path), path, hints)
    if sheet.notes:
        checks.warn(f"{path}: {'; '.join(sheet.notes)}.", ReadingNotice)
    written = sheet.header.written
    filled = [i for i, cells in enumerate(sheet.columns) if written[i] or any(cells)]
    names = [meant(written[i]) for i in filled]
    # A spreadsheet pads a title with empty cells, which gives it a header's width.
    if not (is_named := any(names[1:]) or names[0] in known):
        names = [*map(str, range(len(names)))]
    if repeated := [name for name in names if name in known and names.count(name) > 1]:
        raise ValueError(f"{path} has two columns named {repeated[0]!r}; remove or rename one.")
    columns = {name: sheet.columns[i] for name, i in zip(names, filled, strict=True)}
    # The problem's own columns settle the mark before a column of notes can.
    numeric = sorted((n for n in columns if n not in as_text), key=lambda name: name not in known)
    mark = sheet.decimal_mark([columns[name] for name in numeric], "Write it as 1.5 or 1500.")

    def typed(name: str, cells: list[str]) -> np.ndarray:
        # A column without a name may be that of a choice, with labels such as oak and 7.
        is_mixed = name in known or (is_named and any(map(numerals.is_number, cells)))
        values = None if name in as_text else _values(cells, mark, name)
        if values is None or (values.dtype == object and not is_mixed):
            return np.array([*map(unmarked, cells)], object)
        return values

    return FileColumns({name: typed(name, cells) for name, cells in columns.items()}, sheet.lines)


def _values(cells: list[str], mark: str, name: str) -> np.ndarray:
    """Floats; or objects, if any cell holds a word."""
    values, faults = numerals.to_numbers(cells, mark, name)
    words = {}
    for row in faults:
        if folded(cells[row]) in _TRUTHS:
            values[row] = _TRUTHS[folded(cells[row])]
        elif not numerals.is_missing(cells[row]):
            words[row] = unmarked(cells[row])
    if words:
        values = values.astype(object)
        values[[*words]] = [*words.values()]
    return values
