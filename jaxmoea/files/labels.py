"""Which option a cell names, after a person has typed it and a spreadsheet has saved it."""

import re
from collections import defaultdict
from collections.abc import Sequence

from jaxmoea.files import numerals
from jaxmoea.files.cells import folded

_READ_AS_DATE = re.compile(r"\d+[-/:.]\d+([-/:.]\d+)?|[a-z]{3,9}[- ]?\d+", re.IGNORECASE)
_MONTH = "(jan|feb|mar|mär|apr|ma[yi]|ju[nl]|aug|sep|o[ck]t|nov|de[cz])"
_DATE = re.compile(
    r"\d+[-/.]\d+[-/.]\d+( \d+:\d\d:\d\d)?|\d+:\d\d:\d\d( [AP]M)?|0\d:\d\d"
    rf"|\d+(-|\. ?){_MONTH}|{_MONTH}[- ]\d+",
    re.IGNORECASE,
)


class Labels:
    """A cell may have a label as it is, in another letter case, or as a number: 7 for 007."""

    def __init__(self, labels: Sequence[str]) -> None:
        self.has_numerals = any(map(numerals.is_number, labels))
        self._labels, self._exact = labels, {label: i for i, label in enumerate(labels)}
        self._alike = defaultdict[str, list[int]](list)
        for i, label in enumerate(labels):
            self._alike[_key(label)].append(i)

    def place(self, cell: str) -> int | None:
        """The error for a cell that may be one of several says why, as a clause."""
        if cell in self._exact:
            return self._exact[cell]
        if len(matches := self._alike.get(_key(cell), [])) > 1:
            some = " or ".join(repr(self._labels[i]) for i in matches)
            raise ValueError(f"which may be {some}; write it as text, as the problem does.")
        if matches:
            return matches[0]
        if _DATE.fullmatch(cell) and any(map(_READ_AS_DATE.fullmatch, self._labels)):
            raise ValueError("as a spreadsheet has made a date of it; format the column as text.")
        return None


def _key(text: str) -> str:
    if numerals.is_number(text):
        return repr(numerals.to_float(text, numerals.decimal_mark([text]) or "."))
    return " ".join(folded(text).split()).rstrip(".")
