"""From cells to numbers. `float` reads them, once the decimal mark is settled."""

import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from jaxmoea.files import progress
from jaxmoea.files.cells import Exact


def _numeral(mark: str, thousands: str) -> re.Pattern[str]:
    whole = rf"[1-9]\d{{0,2}}(?P<separator>[{thousands}' ])\d{{3}}(?:(?P=separator)\d{{3}})*|\d+"
    fraction = r"\.\d*" if mark == "." else r",\d+"
    return re.compile(rf"[+-]?(?:(?:{whole})(?:{fraction})?|[{mark}]\d+)(?:[eEdD][+-]?\d+)?")


_NUMERALS = {".": _numeral(".", ","), ",": _numeral(",", ".")}
_FOR_FLOAT = {
    ".": str.maketrans("dD", "ee", ",' "),
    ",": str.maketrans(",dD", ".ee", ".' "),
}
_TO_ASCII = str.maketrans("−－＋．，’\u00a0\u2009\u202f", "--+.,'   ")
_NOT_FINITE = re.compile(r"[+-]?(?:nan|inf|infinity)", re.IGNORECASE)
_MISSING = re.compile(r"|[-−–—?]|n/?a|<na>|none|null|#(n/a|[a-z/0]+[!?])", re.IGNORECASE)
_CURRENCY = "$€£¥₹￥"
_WITH_UNIT = re.compile(
    rf"([+-]?)([{_CURRENCY}] ?)?([+-]?[.,]?\d[\d.,' ]*(?:[eEdD][+-]?\d+)?)(?<! )"
    rf"( ?(?:[^\W\d_]|[%％‰°℃℉㎀-㏟{_CURRENCY}])[^\s,;:]{{0,11}})?"
)
# Such as 10², 1½ and 2×10⁻³, whose last part is no unit.
_SMALL = "[⁺⁻]?[²³¹¼-¾⁰⁴-⁹₀-₉⅐-⅟①-⓿]"
_TYPESET = re.compile(rf"[+−-]?[{_CURRENCY}]?(\d[\d.,\s]*([eEx×·*]\s*\d*)?{_SMALL}|{_SMALL}(?!\S))")


class Numbers(NamedTuple):
    values: np.ndarray  # NaN where a cell holds no number.
    faults: dict[int, str]  # What is wrong with each such cell.


def to_numbers(cells: Sequence[str], mark: str, name: str = "numbers") -> Numbers:
    """A column's values under the decimal `mark`. Its `name` is for the progress bar."""
    values, faults = np.full(len(cells), np.nan), dict[int, str]()
    for row, cell in enumerate(progress.tracked(cells, f"Reading {name}", len(cells))):
        try:
            values[row] = to_float(cell, mark)
        except ValueError as error:
            faults[row] = str(error)
    return Numbers(values, faults)


def to_float(cell: str, mark: str) -> float:
    """The error says what is wrong with a cell that holds no number."""
    if (mark == "." or isinstance(cell, Exact)) and "_" not in cell:
        try:
            return float(cell)
        except ValueError:
            pass
    plain = _plain(cell)
    if _NUMERALS[mark].fullmatch(plain):
        return float(plain.translate(_FOR_FLOAT[mark]))
    if _NOT_FINITE.fullmatch(plain):
        return float(plain)
    if _TYPESET.match(cell):
        raise ValueError(f"{cell!r} is not a plain number, such as 100, 0.5 or 2e-3")
    if is_number(cell):
        raise ValueError(f"{cell!r} is not a number with {mark!r} as its decimal mark")
    raise ValueError(f"{cell!r} is not a number" if cell else "a value is missing")


def decimal_mark(cells: Iterable[str]) -> str | None:
    """That of the first cell which is a number under one mark only."""
    marked = (cell for cell in cells if not cell.isdecimal())
    return next((marks[0] for marks in map(_marks_of, marked) if len(marks) == 1), None)


def is_ambiguous(cell: str, marks: str) -> bool:
    """Whether one of `marks` may be its decimal mark or separate thousands, as in 1,234."""
    return any(mark in _plain(cell) for mark in marks) and len(_marks_of(cell)) == 2


def is_number(cell: str) -> bool:
    """Under either decimal mark."""
    return bool(_marks_of(cell) or _NOT_FINITE.fullmatch(_plain(cell)))


def is_missing(cell: str) -> bool:
    """Whether the cell is empty, or is a usual word for that."""
    return bool(_MISSING.fullmatch(cell))


def is_quantity(cell: str) -> bool:
    """Whether the cell is meant as a number, with a unit or without."""
    return is_number(cell) or bool(split_unit(cell)[1] or _TYPESET.match(cell))


def split_unit(cell: str) -> tuple[str, str]:
    """The number and the unit of a cell such as "3 kg" or "$5". Others have no unit.

    >>> split_unit("1,200.5 EUR"), split_unit("-$5"), split_unit("1e5"), split_unit("steel")
    (('1,200.5', ' EUR'), ('-5', '$'), ('1e5', ''), ('steel', ''))
    """
    match = _WITH_UNIT.fullmatch(_plain(cell))
    if not match or _TYPESET.match(cell) or not is_number(match[1] + match[3]):
        return cell, ""
    return match[1] + match[3], (match[2] or "") + (match[4] or "")


def units_in(cells: Sequence[str]) -> set[str]:
    """A number without a unit counts as the empty one."""
    worded = {c for c in cells if not c[-1:].isdecimal() or c.lstrip("+-−")[:1] in _CURRENCY}
    units = {split_unit(cell)[1] for cell in worded} - {""}
    return units | {""} if any(map(is_number, cells)) else units


def _marks_of(cell: str) -> list[str]:
    """The decimal marks under which it is a number."""
    plain = _plain(cell)
    return [mark for mark, numeral in _NUMERALS.items() if numeral.fullmatch(plain)]


def _plain(cell: str) -> str:
    return cell if cell.isascii() else cell.translate(_TO_ASCII)
