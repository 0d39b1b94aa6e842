"""How a thing shows itself as a short table, in a terminal and in a notebook."""

import html
import math
import shutil
import textwrap
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from jaxmoea.common.table import Table, number, printable, with_error

_LONGEST_CELL, _NOTEBOOK_WIDTH, _MOST_DIGITS = 28, 140, 12
MOST_COLUMNS = 40
"""More than fit in any window, so no others need be formatted."""


class Displayed(ABC):
    """Prints as its `summary`, of which the columns that do not fit are only counted."""

    @abstractmethod
    def summary(self) -> tuple[Table, int]:
        """The table, and how many more columns it could have."""

    def __repr__(self) -> str:
        from rich.cells import cell_len

        table = _fitted(*self.summary(), width := shutil.get_terminal_size((100, 24)).columns)
        grid = [table.header, *table.rows] if table.rows else []
        widths = [max(map(cell_len, column)) for column in zip(*grid, strict=True)]

        def padded(place: int, cell: str) -> str:
            space = " " * (widths[place] - cell_len(cell))
            return space + cell if place else cell + space

        lines = ["  ".join(map(padded, range(len(row)), row)).rstrip() for row in grid]
        title, *notes = (textwrap.fill(text, width) for text in (table.title, *table.notes))
        return "\n".join([title, *lines, *notes])

    def _repr_html_(self) -> str:
        table = _fitted(*self.summary(), _NOTEBOOK_WIDTH)

        def tagged(tag: str, texts: Sequence[str]) -> str:
            # A notebook would set the text between two dollar signs as mathematics.
            safe = (html.escape(text).replace("$", "<span>$</span>") for text in texts)
            return "".join(f"<{tag}>{text}</{tag}>" for text in safe)

        rows = "".join(f"<tr>{tagged('th', r[:1])}{tagged('td', r[1:])}</tr>" for r in table.rows)
        head = f"<thead><tr>{tagged('th', table.header)}</tr></thead>"
        grid = f"<table>{head}<tbody>{rows}</tbody></table>" if rows else ""
        return f"<div>{tagged('p', [table.title])}{grid}{tagged('p', table.notes)}</div>"


def _fitted(table: Table, hidden: int, width: int) -> Table:
    header, *rows = ([*map(shortened, row)] for row in [table.header, *table.rows])
    title, *notes = map(printable, (table.title, *table.notes))
    part = next(Table(title, header, rows).split(width))
    if rows and (more := len(header) - len(part.header) + hidden):
        names = listed(header[len(part.header) :], total=more)
        notes.insert(0, f"No room for {counted(more, 'column')}{f': {names}' * bool(names)}.")
    return replace(part, notes=notes)


def shortened(text: str) -> str:
    """From the middle, since long names often differ only at their ends."""
    half = _LONGEST_CELL // 2
    return printable(text if len(text) <= _LONGEST_CELL else f"{text[: half - 1]}…{text[-half:]}")


def counted(count: int | np.integer, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def extent(counts: Sequence[int]) -> str:
    return " to ".join(f"{count:,}" for count in sorted({min(counts), max(counts)}))


def listed(names: Sequence[str], most: int = 6, total: int = 0) -> str:
    """The first few of the `total`."""
    shown = [*map(shortened, names[:most])]
    more = max(total, len(names)) - len(shown)
    return ", ".join(shown) + f" and {more:,} more" * bool(shown and more)


def cells(values: np.ndarray, errors: np.ndarray | None = None) -> list[str]:
    """Four digits, or as many more as tell the values apart. A mean has its standard error."""
    if values.dtype.kind != "f":
        return [str(value) or number(math.nan) for value in values.tolist()]
    finite, digits = values[np.isfinite(values)].astype(float), 4
    if len(finite) and (half_span := np.ptp(finite / 2)):
        needed = 2 + math.ceil(math.log10(np.abs(finite).max() / 2 / half_span))
        digits = min(max(digits, needed), np.finfo(values.dtype).precision + 1, _MOST_DIGITS)
    # Values that someone typed, such as 1.6, stay as they were.
    is_short = all(values.dtype.type(f"{value:.{digits - 1}g}") == value for value in finite)
    shown = [
        f"{float(f'{value + 0:.{digits}g}'):.{max(digits, 6)}g}"
        if is_short and not math.isnan(value)
        else number(value, digits)
        for value in values.tolist()
    ]
    if errors is None:
        return shown
    rows = zip(shown, values, errors.tolist(), strict=True)
    return [with_error(mean, error) if 0 < error < math.inf else text for text, mean, error in rows]
