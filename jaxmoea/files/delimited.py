"""From delimited text to rows of cells. No value is read here."""

import contextlib
import csv
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from jaxmoea.files import progress
from jaxmoea.files.numerals import is_quantity
from jaxmoea.files.wanted import Wanted

SAMPLE = 200
"""The separator and the layout are inferred from this many last lines."""

# Spaces go before commas: "0,1 0,9" is two numbers, while "0.1, 0.9" has no number "0.1,".
_SEPARATORS = ";\t| ,；，"
# A spreadsheet's #N/A or #DIV/0! is a broken value, not a comment.
_COMMENT = re.compile(r"\s*(#(?!N/A|[A-Z/0]+[!?])|%|//|```)")
_BLANK = re.compile(r'[\s,;|"]*|"?sep=."?\s*')  # Or the line that tells Excel the separator.


class Row(NamedTuple):
    line: int
    cells: list[str]


class SplitText(NamedTuple):
    """The lines that hold anything. Comments are split too, since one may be the header.

    The cells of a workbook have no separator.
    """

    separator: str
    rows: list[Row]
    comments: list[Row]


def split(text: str, path: Path, wanted: Wanted | None = None) -> SplitText:
    lines = text.split("\n")
    separator = (wanted and _between_names(lines[:SAMPLE], wanted)) or _separator(
        [line for line in lines if _is_content(line)][-SAMPLE:]
    )

    def is_content(line: str) -> bool:
        """A line may begin with a name or an option such as "% yield" or "#2 steel"."""
        if wanted is None or not _COMMENT.match(line):
            return _is_content(line)
        first = line.partition(separator)[0].strip()
        return wanted.is_label(first) or bool(wanted.count([first]))

    comments = [
        Row(number, _cells(line.lstrip().lstrip("#%/`"), separator))
        for number, line in enumerate(lines, 1)
        if _COMMENT.match(line) and not is_content(line) and len(line) <= csv.field_size_limit()
    ]
    return SplitText(separator, [*_rows(lines, separator, is_content, path)], comments)


def _is_content(line: str) -> bool:
    return not (_BLANK.fullmatch(line) or _COMMENT.match(line))


def _records(lines: Iterable[str], separator: str, strict: bool = False) -> Iterator[list[str]]:
    tidy = (" ".join(line.split()) if separator == " " else line.strip(" ") for line in lines)
    ended = (line + "\n" for line in tidy)
    for cells in csv.reader(ended, delimiter=separator, skipinitialspace=True, strict=strict):
        yield [cell.strip().replace("\n", " ") for cell in cells]


def _cells(line: str, separator: str) -> list[str]:
    return next(_records([line], separator))


def _rows(
    lines: list[str], separator: str, is_content: Callable[[str], bool], path: Path
) -> Iterator[Row]:
    """A row goes on where a quoted cell has a line break, whatever the next line looks like."""
    taken: dict[int, str] = {}  # The lines of the row that is being read.

    def content() -> Iterator[str]:
        for number, line in enumerate(progress.tracked(lines, "Splitting lines", len(lines)), 1):
            if taken or is_content(line):
                taken[number] = line
                yield line

    try:
        for cells in _records(content(), separator):
            if len(taken) > 1:  # A stray quote must not swallow the rows below it.
                next(_records(taken.values(), separator, strict=True))
            yield Row(min(taken), cells)
            taken.clear()
    except csv.Error as error:
        raise ValueError(
            f"{path}, line {min(taken)}: a quote is not closed, or a cell is too long ({error})."
        ) from None


def _between_names(lines: list[str], wanted: Wanted) -> str | None:
    """The separator that gives a line the most of the names, if that is several."""
    counts = dict.fromkeys(sorted(_SEPARATORS, key=" ".__eq__), 0)
    for separator in counts:
        with contextlib.suppress(csv.Error):  # It leaves a wide line as one cell, too long to read.
            rows = (_cells(line, separator) for line in lines if separator in line)
            counts[separator] = max(map(wanted.count, rows), default=0)
    best = max(counts, key=counts.__getitem__)
    return best if counts[best] > 1 else None


def _separator(lines: list[str]) -> str:
    """The one that gives the most points of one width; the first, among equals.

    General sniffers know nothing of numbers, and so split a front at its decimal commas.
    """

    def merit(separator: str) -> tuple[int, ...]:
        try:
            rows = [_cells(line, separator) for line in lines]
        except csv.Error:  # It leaves a wide line as one cell, too long to read.
            return (-1,)
        counted = [(row, sum(map(is_quantity, row))) for row in rows]
        widths = Counter(len(row) for row, numbers in counted if numbers > 1)
        # Numbers within a text, as in "2 by 4,0.1,0.9", must not make spaces the separator.
        is_torn = separator == " " and any(
            "," in (cell if numbers > 1 else cell.rstrip(",")) and not is_quantity(cell)
            for row, numbers in counted
            for cell in row
        )
        if widths:
            return 2, max(widths.values()), not is_torn
        if numbered := [row for row, numbers in counted if numbers]:  # One column of numbers.
            return 1, sum(len(row) > 1 for row in numbered), len(numbered), not is_torn
        # A table of choices may hold no number.
        return 0, separator != " " and 2 * sum(len(row) > 1 for row in rows) > len(rows)

    present = (s for s in _SEPARATORS if s in "; " or any(s in line for line in lines))
    return max(present, key=merit)
