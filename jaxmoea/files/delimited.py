"""The structure of delimited text, as people and spreadsheets save it. No value is read here."""

import csv
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from jaxmoea.files import progress
from jaxmoea.files.numerals import is_missing, is_number, is_quantity, plain
from jaxmoea.files.text import decode

# A spreadsheet's #N/A or #DIV/0! is a broken value, not a comment.
_COMMENT = re.compile(r"\s*(#(?!N/A|[A-Z/0]+[!?])|%|//|```)")
_OPENS_QUOTE = re.compile(r'(^|[,;\t|]) *"[^"]*$')
_UNIT = re.compile(r"[\[(].*[\])]|[\W_]*|[^\W\d]{1,3}(/\w{1,3})?")
_TOTAL = re.compile(r"((grand |sub)?totals?|sum|mean|average):?", re.IGNORECASE)
_WIDE_SEPARATORS = str.maketrans("，；｜", ",;|")
_SAMPLE = 200  # The layout is inferred from this many last lines.
_LONGEST_FIELD = 20  # In lines.


class Row(NamedTuple):
    line: int
    fields: list[str]


@dataclass(frozen=True)
class Sheet:
    """The fields of a file, still as text.

    Attributes:
        header: the columns' names, or None.
        commented: whether the header is a comment, which may be prose that happens to fit.
        numeric: the columns in which most values are numbers, perhaps with units.
        rows: the data, each row with a field for each column.
        notes: what was skipped or guessed, to tell the user.
    """

    delimiter: str
    header: list[str] | None
    commented: bool
    numeric: list[int]
    rows: list[Row]
    notes: list[str]


def read_sheet(
    data: bytes,
    path: Path,
    is_known: Callable[[str], bool],
    header: bool | None,
    insist: bool,
    is_label: Callable[[str], bool] = lambda _: False,
) -> Sheet:
    """Split a file into fields, and tell its comments, titles and header from its data.

    Of several lines that could be the header, the one with the most names that are `is_known`
    is taken. `header` says whether a first line such as 0,1 is one; if `insist`, any numbers.
    A row with a word under a name that `is_label` is data, even if it holds no number.
    """
    # Digits are the same in every code page, so a wrong guess can only garble the header.
    text = unicodedata.normalize("NFC", decode(data, path, fallback="cp1252"))
    content: list[tuple[int, str]] = []
    comments: list[tuple[int, str]] = []
    for number, line in _lines(text.replace("\u200b", "")):
        (comments if _COMMENT.match(line) else content).append((number, line))
    delimiter = _delimiter([line for _, line in content[-_SAMPLE:]])
    lines = progress.tracked(content, "Splitting lines", len(content))
    rows = [Row(number, _split(line, delimiter)) for number, line in lines]
    layout = _Layout.of([row.fields for row in rows[-_SAMPLE:]], delimiter)
    start, notes = layout.first_data(rows), list[str]()
    if rows and not start:
        numbers = [field for field in rows[0].fields if field]
        numbered = len(rows) > 1 < len(numbers) and numbers == [*map(str, range(len(numbers)))]
        if numbered and header is None:
            header = _looks_like_pandas(rows, delimiter, notes)
        start = int(bool(header) and (numbered or insist))
    if start == len(rows):
        raise ValueError(f"{path} holds no rows of numbers. A front has one point on each line.")
    above, rows = rows[:start], rows[start:]

    remarks = [Row(number, _split(_uncommented(line), delimiter)) for number, line in comments]
    remarks_above = [row for row in remarks if row.line < rows[0].line]
    chosen = layout.header(above, remarks_above, rows, is_known)
    names = chosen and chosen.fields
    if chosen:
        wordy = [
            row for row in above if row.line > chosen.line and _is_labelled(row, chosen, is_label)
        ]
        above, rows = [row for row in above if row not in wordy], wordy + rows
    skipped = [row for row in above if not chosen or row.line != chosen.line]
    if not names and skipped and delimiter != " " and sum(map(is_known, skipped[-1].fields)) > 1:
        raise ValueError(
            f"{path}, line {skipped[-1].line}: {len(skipped[-1].fields)} names, where other lines "
            f"have {layout.width} fields. Name every column.{_decimal_hint(delimiter)}"
        )
    skipped += [row for row in rows if row.fields == names]  # As when files are joined.
    skipped += [row for row in remarks if layout.is_whole_row(row.fields)]
    rows, totals = _without_totals(rows)
    skipped += totals
    if skipped:
        notes.insert(0, f"skipped {some_lines([row.line for row in skipped])} as not data")
    width = max(layout.width, len(names or ()))
    rows = [layout.fitted(row, width, path) for row in rows if row.fields != names]
    commented = bool(chosen and chosen.line not in {row.line for row in above})
    names = names and [*map(unmarked, names + [""] * width)][:width]
    return Sheet(delimiter, names, commented, layout.numeric, rows, notes)


def folded(name: str) -> str:
    """The same in any letter case, and for m² and the m2 that is typed in its place."""
    return unicodedata.normalize("NFKC", name).casefold()


def unmarked(field: str) -> str:
    """Without the apostrophe that keeps a spreadsheet from running it."""
    return field[1:] if field.startswith(("'=", "'+", "'-", "'@")) else field


def counts_rows(fields: list[str]) -> bool:
    """Whether a column holds row numbers: whole, and each one more than the last."""
    if not all(field.isdecimal() for field in fields):
        return False
    return [*map(int, fields)] == list(range(int(fields[0]), int(fields[0]) + len(fields)))


def some_lines(numbers: list[int]) -> str:
    """As in "line 3", or "lines 3, 4, 9 and 20 more"."""
    more = f" and {len(numbers) - 3:,} more" * (len(numbers) > 3)
    return f"line{'s' * (len(numbers) > 1)} {', '.join(map(str, sorted(numbers)[:3]))}{more}"


class _Layout(NamedTuple):
    """What the rows of data look like."""

    delimiter: str
    width: int
    numeric: list[int]

    @classmethod
    def of(cls, sample: list[list[str]], delimiter: str) -> "_Layout":
        sample = [fields for fields in reversed(sample) if any(map(is_quantity, fields))]
        width = Counter(map(len, sample)).most_common(1)[0][0] if sample else 0
        columns = zip(*(fields for fields in sample if len(fields) == width), strict=True)
        filled = [[field for field in column if not is_missing(field)] for column in columns]
        numeric = [
            i for i, own in enumerate(filled) if 0 < len(own) <= 2 * sum(map(is_quantity, own))
        ]
        return cls(delimiter, width, numeric)

    def values(self, fields: list[str]) -> list[str]:
        return [fields[column] for column in self.numeric if column < len(fields)]

    def spans_numbers(self, fields: list[str]) -> bool:
        return len(fields) == self.width or (
            self.delimiter != " " and len(fields) > self.numeric[-1]
        )

    def is_whole_row(self, fields: list[str]) -> bool:
        return self.spans_numbers(fields) and all(map(is_quantity, self.values(fields)))

    def first_data(self, rows: list[Row]) -> int:
        """Where the data begins: at the first whole row, or at damaged ones just above it."""
        if not self.numeric:
            return len(rows)
        whole = next((i for i, row in enumerate(rows) if self.is_whole_row(row.fields)), len(rows))
        headed = [
            i + 1
            for i, row in enumerate(rows[:whole])
            if self.spans_numbers(row.fields) and self._is_wordy(row.fields)
        ]
        for i in range(max(headed, default=0), whole):
            values = self.values(rows[i].fields)
            numbers = [value for value in values if is_number(value)]
            # Without a header above it, a line such as "Run 3" is a title.
            is_title = len(rows[i].fields) > self.width or (
                not all(map(is_number, values[:1])) and all(map(str.isdecimal, numbers))
            )
            if numbers and (headed or not is_title):
                return i
        return whole

    def header(
        self, above: list[Row], remarks: list[Row], rows: list[Row], is_known: Callable[[str], bool]
    ) -> Row | None:
        """The line of names, among titles, group names and units. NumPy writes it as a comment."""
        unnamed_first = self.numeric[0] > 0 or counts_rows([r.fields[0] for r in rows[:_SAMPLE]])
        candidates = [
            Row(line, ["", *fields])  # R leaves out the name of its row names.
            if unnamed_first and len(fields) == self.width - 1 > 1 and rows[0].fields[-1]
            else Row(line, fields)
            for line, fields in above
        ]
        candidates += [
            row
            for row in remarks
            if (row is remarks[-1] or any(map(is_known, row.fields)))
            and len(row.fields) == self.width
            and not any(is_number(name) or re.search("[:=]", name) for name in row.fields)
        ]

        def merit(row: Row) -> tuple[int, ...]:
            known, names = sum(map(is_known, row.fields)), {*row.fields} - {""}
            return (
                known,
                row.line in lines,
                not all(map(_UNIT.fullmatch, names)),
                len(names),
                row.line,
            )

        def is_title(fields: list[str]) -> bool:
            return self.delimiter == " " and 0 < sum(map(is_number, fields)) < len(fields)

        lines = {row.line for row in above}
        return max(
            (
                row
                for row in candidates
                if self.spans_numbers(row.fields) and not is_title(row.fields)
            ),
            key=merit,
            default=None,
        )

    def fitted(self, row: Row, width: int, path: Path) -> Row:
        """The row with `width` fields. Only empty fields may be spare, and only text be absent."""
        fields = row.fields
        if len(fields) == width:
            return row
        if any(fields[width:]) or len(fields) <= self.numeric[-1]:
            hint = _decimal_hint(self.delimiter) * (len(fields) > width)
            raise ValueError(
                f"{path}, line {row.line}: {len(fields)} fields, where other lines have "
                f"{self.width}. Correct or remove the line.{hint}"
            )
        return Row(row.line, (fields + [""] * width)[:width])

    def _is_wordy(self, fields: list[str]) -> bool:
        values = self.values(fields)
        return not any(map(is_quantity, values)) and not all(map(is_missing, values))


def _is_labelled(row: Row, header: Row, is_label: Callable[[str], bool]) -> bool:
    pairs = zip(header.fields, row.fields, strict=False)
    has_label = any(field and is_label(name) for name, field in pairs)
    return has_label and not all(map(_UNIT.fullmatch, row.fields))


def _without_totals(rows: list[Row]) -> tuple[list[Row], list[Row]]:
    """The data, and the rows such as "Total" under it, which could beat every real design."""

    def label(row: Row) -> str:
        return next(filter(None, row.fields), "")

    end = len(rows)
    while end > 1 and _TOTAL.fullmatch(last := label(rows[end - 1])):
        if any(label(row) == last for row in rows[: end - 1]):  # Then it names a kind of row.
            break
        end -= 1
    return rows[:end], rows[end:]


def _looks_like_pandas(rows: list[Row], delimiter: str, notes: list[str]) -> bool:
    """Whether a first row 0,1,... names the columns. A doubt goes into `notes`."""
    # pandas writes a column's numbers either all with a point, as in 1.0, or all without.
    columns = zip(*(row.fields for row in rows[1:]), strict=False)
    bare = [{field.lstrip("-").isdecimal() for field in column} for column in columns]
    if any(len(kinds) > 1 for kinds in bare):
        return False
    is_header = delimiter != " " and {False} in bare
    taken, flag = ("a header", "--no-header") if is_header else ("a point", "--header")
    remedy = f"if it is not, pass {flag} or header={not is_header}"
    notes.append(f"took line {rows[0].line} for {taken} ({remedy})")
    return is_header


def _lines(text: str) -> Iterator[tuple[int, str]]:
    """The lines that hold anything, by number. One goes on where a quoted field has a break."""
    lines, end = text.split("\n"), 0
    for start, line in enumerate(lines):
        if start < end or not line.strip().strip(' \t\f,;|"'):
            continue
        if line.count('"') % 2 and _OPENS_QUOTE.search(line) and not _COMMENT.match(line):
            ahead = range(start + 1, min(start + _LONGEST_FIELD, len(lines)))
            end = 1 + next((i for i in ahead if lines[i].count('"') % 2), start)
            line = " ".join(lines[start:end])
        yield start + 1, line.strip(" ")


def _uncommented(line: str) -> str:
    return line.lstrip().lstrip("#%/`").lstrip(" ")


def _decimal_hint(delimiter: str) -> str:
    return " Is a decimal comma taken for a separator?" * (delimiter == ",")


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter not in line:
        line = line.translate(_WIDE_SEPARATORS)
    if delimiter == " ":
        line = line.replace("\t", " ").strip()
    if '"' in line:
        fields = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    else:
        fields = line.split(None if delimiter == " " else delimiter)
    return [plain(field.strip()) for field in fields]


def _delimiter(lines: list[str]) -> str:
    """The delimiter that gives the most lines of several numbers; the first, among equals."""

    def merit(delimiter: str) -> tuple[int, ...]:
        rows = [_split(line, delimiter) for line in lines]
        counts = [sum(map(is_quantity, row)) for row in rows]
        split = [count for count, row in zip(counts, rows, strict=True) if len(row) > 1]
        # Numbers within a text, as in "2 by 4,0.1,0.9", must not make spaces the delimiter.
        torn = delimiter == " " and any("," in f and not is_quantity(f) for r in rows for f in r)
        several, some = sum(n > 1 for n in counts), sum(n > 0 for n in split)
        return several, some, sum(n > 0 for n in counts), not torn

    # Spaces go before commas: "0,1 0,9" is two numbers, while "0.1, 0.9" has no number "0.1,".
    best = max(";\t| ,", key=merit)
    if best == "\t" and merit(" ")[:3] == merit("\t")[:3]:
        rows = [_split(line, "\t") for line in lines[-20:]]
        if len({len(row) for row in rows if any(map(is_number, row))}) > 1:
            return " "  # The tabs only align the columns.
    return best
