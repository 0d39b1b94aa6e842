"""Files with a design on each line, as columns under their names."""

import contextlib
import csv
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path

import numpy as np

from jaxmoea.common import checks
from jaxmoea.files import numerals
from jaxmoea.files.delimited import Row, folded, read_sheet, unmarked
from jaxmoea.files.front_files import ReadingNotice
from jaxmoea.files.text import decode, read_unpacked

_TRUTHS = {"true": 1.0, "false": 0.0}


class Columns(dict[str, np.ndarray]):
    """Columns by name. `lines` has each row's line in the file, from 1."""

    def __init__(self, columns: Mapping[str, np.ndarray], lines: Sequence[int]) -> None:
        super().__init__(columns)
        self.lines = np.array(lines, int)


def read_columns(path: Path, known: Collection[str], as_text: Collection[str]) -> Columns:
    """Floats where a column holds only numbers and gaps, unless it is wanted `as_text`.

    Among words, such as PENDING, the numbers and gaps are floats in an array of objects. Names are
    matched to the `known` ones in any letter case. Without a header they are positions.
    """
    spelled, data = {folded(name): name for name in known}, read_unpacked(path)

    def meant(field: str) -> str:
        name = unmarked(field)
        return name if name in known else spelled.get(folded(name), name)

    try:
        sheet = read_sheet(
            data, path, lambda n: folded(n) in spelled, None, False, lambda n: meant(n) in as_text
        )
        header, rows = sheet.header, sheet.rows
        if sheet.notes:
            checks.warn(f"{path}: {'; '.join(sheet.notes)}.", ReadingNotice)
    except ValueError:  # A sheet needs numbers, and switches and choices are none.
        if not (found := _plain(decode(data, path, fallback="cp1252"), spelled)):
            raise
        header, rows = found[0].fields, found[1:]
    names = [*map(meant, header or map(str, range(len(rows[0].fields))))]
    if repeated := [name for name in names if name in known and names.count(name) > 1]:
        raise ValueError(f"{path} has two columns named {repeated[0]!r}; remove or rename one.")
    columns = dict(zip(names, zip(*(row.fields for row in rows), strict=True), strict=True))
    fields = [field for name in columns if name not in as_text for field in columns[name]]
    mark = numerals.decimal_mark(fields)
    if not mark and (unclear := [f for f in fields if numerals.may_be_thousands(f, ",")]):
        raise ValueError(
            f"{path}: the comma in {unclear[0]} can be read two ways; write 1.5 or 1500."
        )
    values = {
        name: np.array([*map(unmarked, own)], object)
        if name in as_text
        else _values(own, mark or ".", name in known, bool(header))
        for name, own in columns.items()
    }
    return Columns(values, [row.line for row in rows])


def _plain(text: str, spelled: Collection[str]) -> list[Row] | None:
    for delimiter in ",;\t":
        reader = csv.reader(text.split("\n"), delimiter=delimiter)
        rows = [Row(reader.line_num, [f.strip() for f in row]) for row in reader if any(row)]
        if (
            rows[1:]
            and len({len(row.fields) for row in rows}) == 1
            and any(folded(field) in spelled for field in rows[0].fields)
        ):
            return rows
    return None


def _values(fields: Sequence[str], mark: str, is_known: bool, is_named: bool) -> np.ndarray:
    def value(field: str) -> float | str:
        if field.casefold() in _TRUTHS:
            return _TRUTHS[field.casefold()]
        with contextlib.suppress(ValueError):
            return np.nan if numerals.is_missing(field) else numerals.to_float(field, mark)
        return unmarked(field)

    values = [*map(value, fields)]
    if not any(isinstance(each, str) for each in values):
        return np.array(values)
    # A column without a name may be that of a choice, with labels such as oak and 7.
    is_mixed = is_known or (is_named and any(map(numerals.is_number, fields)))
    return np.array(values if is_mixed else [*map(unmarked, fields)], object)
