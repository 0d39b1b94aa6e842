"""A table of text, and the figures in it."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np


@dataclass(frozen=True)
class Table:
    """Rows of text under a header. The first column names the rows."""

    title: str
    header: list[str]
    rows: list[list[str]]
    notes: list[str] = field(default_factory=list)

    def split(self, width: int) -> Iterator["Table"]:
        """Parts of at most about `width` characters, each with the first column."""
        from rich.cells import cell_len

        widths = [
            max(map(cell_len, column)) + 2 for column in zip(self.header, *self.rows, strict=True)
        ]
        parts: list[list[int]] = [[0]]
        for column in range(1, len(widths)):
            if len(parts[-1]) > 1 and sum(widths[i] for i in [*parts[-1], column]) > width:
                parts.append([0])
            parts[-1].append(column)
        for part in parts:
            yield replace(
                self,
                title=self.title if part is parts[0] else f"{self.title}, continued",
                header=[self.header[i] for i in part],
                rows=[[row[i] for i in part] for row in self.rows],
                notes=self.notes if part is parts[-1] else [],
            )


def number(value: float, digits: int = 4) -> str:
    """A figure to so many significant digits, or a dash if there is none."""
    if math.isnan(value):
        return "–"
    if value == 0 or 10 ** (digits - 1) <= abs(value) < 1e6:
        return f"{value:.0f}"
    return re.sub(r"\.(?=e|$)", "", f"{value:#.{digits}g}")


def with_error(mean: np.generic, error: float) -> str:
    """Both to the second digit of the error. A single evaluation has none."""
    if not (0 < error < math.inf and 0 < (size := abs(mean.item())) < math.inf):
        return f"{mean!s} ± {number(error, 2)}" if error >= 0 else str(mean)
    digits = 2 + math.floor(math.log10(size)) - math.floor(math.log10(error))
    return f"{number(mean.item(), min(max(digits, 1), 17))} ± {number(error, 2)}"


def printable(text: str) -> str:
    return re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", text)
