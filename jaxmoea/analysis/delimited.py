"""Tables of numbers in delimited text, as people and spreadsheets save them."""

import csv
import math
import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from jaxmoea.analysis.text import read_text

_COMMENTS = ("#", "%", "//", "```")
OBJECTIVE = re.compile(r"(?:f|obj|objective)[ _]?(\d+)", re.IGNORECASE)
_TYPOGRAPHY = str.maketrans({"\u2212": "-", "\u200b": None})
_NUMBER = re.compile(r"[+-]?([.,]?\d[\d.,' ’]*([eEdD][+-]?\d+)?|nan|inf|infinity)", re.IGNORECASE)
_INTEGER = re.compile(r"\d+")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,' ’])\d{3}(\1\d{3})*")
_SAMPLE = 200  # the layout is inferred from this many last lines


@dataclass(frozen=True)
class Sheet:
    """The fields of a file, still as text."""

    path: Path
    delimiter: str
    header: list[str] | None
    numeric: list[int]  # the columns that hold numbers
    rows: list[tuple[int, list[str]]]  # each with its line number

    def numbers(self, columns: Sequence[int], decimal: str | None) -> list[list[float]]:
        """These columns as finite numbers; the decimal mark is inferred unless given."""
        decimal = decimal or self._decimal_mark(columns)
        return [
            [self._number(line, fields[column], decimal) for column in columns]
            for line, fields in self.rows
        ]

    def _decimal_mark(self, columns: Sequence[int]) -> str:
        doubtful = None
        for line, fields in self.rows:
            for field in (fields[column] for column in columns):
                marks = [character for character in field if character in ".,"]
                if not marks:
                    continue
                if not _GROUPED.fullmatch(field):
                    return marks[-1]
                if len(marks) > 1:
                    return "." if marks[0] == "," else ","
                # Only files with semicolons come from places that write a thousand as 1.000.
                if marks[0] == "," or self.delimiter == ";":
                    doubtful = doubtful or (line, field)
        if doubtful:
            raise ValueError(
                f"{self.path}, line {doubtful[0]}: the mark in {doubtful[1]!r} may be a decimal "
                "mark or separate thousands. Name the decimal mark, with --decimal or decimal=."
            )
        return "."

    def _number(self, line: int, field: str, decimal: str) -> float:
        where = f"{self.path}, line {line}"
        if not _NUMBER.fullmatch(field):
            found = f"{field!r} is not a number" if field else "a value is missing"
            raise ValueError(f"{where}: {found}. Correct or remove the line.")
        whole, mark, fraction = field.lower().partition(decimal)
        if _GROUPED.fullmatch(whole):
            whole = re.sub(r"[^\d+-]", "", whole)
        try:
            if decimal == "," and "." in whole:
                raise ValueError
            value = float(f"{whole}{'.' if mark else ''}{fraction}".replace("d", "e"))
        except ValueError:
            raise ValueError(
                f"{where}: {field!r} is not a number with {decimal!r} as its decimal mark. "
                "Use one mark throughout the file."
            ) from None
        if not math.isfinite(value):
            raise ValueError(f"{where}: {field!r} is not finite. Correct or remove the line.")
        return value


def read_sheet(path: Path) -> Sheet:
    """Split a file into fields, and tell its title and header from its data."""
    # Digits are the same in every code page, so a wrong guess can only garble the header.
    text = unicodedata.normalize("NFKC", read_text(path, fallback="cp1252")).translate(_TYPOGRAPHY)
    lines = [
        (number, line.strip(" "))
        for number, line in enumerate(text.split("\n"), start=1)
        if line.strip(' \t\f,;|"')
    ]
    content = [(number, line) for number, line in lines if not _is_comment(line)]
    sample = [line for _, line in content[-_SAMPLE:]]
    delimiter = _delimiter(sample)
    width, numeric = _layout([_split(line, delimiter) for line in sample])

    rows = [(number, _split(line, delimiter)) for number, line in content]
    start = next((i for i, (_, row) in enumerate(rows) if _is_data(row, numeric)), None)
    if start is None:
        raise ValueError(f"{path} holds no rows of numbers. A front has one point on each line.")
    rows = rows[start:]
    for number, fields in rows:
        if len(fields) != width:
            hint = " Is a decimal comma taken for a separator?" if delimiter == "," else ""
            raise ValueError(
                f"{path}, line {number}: {len(fields)} fields, where other lines have {width}. "
                f"Correct or remove the line.{hint if len(fields) > width else ''}"
            )

    # NumPy writes its header as a comment.
    above = (
        _split(line.lstrip("#%/ "), delimiter) for number, line in lines if number < rows[0][0]
    )
    headers = [fields for fields in above if len(fields) == width]
    # The nearest is the header, unless it is a row of units under names such as f1.
    header = max(
        headers[::-1], key=lambda names: any(map(OBJECTIVE.fullmatch, names)), default=None
    )
    return Sheet(path, delimiter, header, numeric, rows)


def _is_comment(line: str) -> bool:
    # A spreadsheet's #N/A or #DIV/0! is a broken value, not a comment.
    return line.lstrip().startswith(_COMMENTS) and not re.match(r"#(N/A|[A-Z/0]+[!?])", line)


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        line = line.replace("\t", " ").strip()
    if '"' in line:
        fields = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    else:
        fields = line.split(None if delimiter == " " else delimiter)
    fields = [field.strip() for field in fields]
    while fields and not fields[-1]:
        fields.pop()
    return fields


def _delimiter(lines: list[str]) -> str:
    """The delimiter that gives the most lines of several numbers; the first, among equals."""

    def merit(delimiter: str) -> tuple[int, ...]:
        rows = [_split(line, delimiter) for line in lines]
        counts = [sum(map(_is_number, row)) for row in rows]
        split = [count for count, row in zip(counts, rows, strict=True) if len(row) > 1]
        return sum(n > 1 for n in counts), sum(n > 0 for n in split), sum(n > 0 for n in counts)

    # Spaces go before commas: "0,1 0,9" is two numbers, while "0.1, 0.9" has no number "0.1,".
    best = max(";\t| ,", key=merit)
    if best == "\t" and len({len(_split(line, "\t")) for line in lines[-20:]}) > 1:
        return " " if merit(" ") == merit("\t") else best  # tabs that only align columns
    return best


def _is_number(field: str) -> bool:
    return bool(_NUMBER.fullmatch(field)) and not field.endswith(",") and not _is_list(field)


def _is_list(field: str) -> bool:
    """Whether the field is several numbers, as "0.1,0.9" is and "1,234.5" is not."""
    if sum(map(field.count, ".,' ’")) < 2 and " " not in field:
        return False
    whole = re.sub(r"[.,]\d*([eEdD][+-]?\d+)?$", "", field)
    return not _GROUPED.fullmatch(whole)


def _layout(rows: list[list[str]]) -> tuple[int, list[int]]:
    """The usual number of fields, and the columns that mostly hold numbers."""
    rows = [row for row in reversed(rows) if any(map(_is_number, row))]
    if not rows:
        return 0, []
    width = Counter(map(len, rows)).most_common(1)[0][0]
    rows = [row for row in rows if len(row) == width]
    return width, [
        column
        for column in range(width)
        if 2 * sum(_is_number(row[column]) for row in rows) >= len(rows)
    ]


def _is_data(fields: list[str], numeric: list[int]) -> bool:
    """Whether a line is data, perhaps damaged, rather than a title such as "Run 3" or a header."""
    values = [fields[column] for column in numeric if column < len(fields)]
    numbers = [value for value in values if _is_number(value)]
    if len(numbers) == len(values):
        return bool(numbers)
    return len(fields) <= numeric[-1] + 1 and (
        _is_number(values[0]) or not all(map(_INTEGER.fullmatch, numbers))
    )
