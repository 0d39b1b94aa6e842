"""A table, and its text for a terminal, Markdown, LaTeX, HTML and CSV.

Users' names stay text in each format: nothing in them is taken for markup or a formula.
"""

import codecs
import csv
import functools
import html
import io
import re
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
from rich import box
from rich.console import Console
from rich.table import Table as RichTable
from rich.text import Text

from jaxmoea.common.table import Table, printable
from jaxmoea.files.cells import marked


class Bold(str):
    """An entry to emphasise."""


def print_table(table: Table, console: Console) -> None:
    """Print a table, in parts if it is wider than the terminal."""
    for part in table.split(console.width):
        grid = RichTable(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0))
        for name in part.header:
            grid.add_column(Text(printable(name)), overflow="fold")
        for row in part.rows:
            grid.add_row(*(Text(printable(e), "bold" if isinstance(e, Bold) else "") for e in row))
        console.print(Text(printable(part.title), "bold"), grid, sep="\n")
        for note in part.notes:
            console.print(Text(printable(note), "dim"))
        console.print()


def to_csv(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Comma-separated text in which numbers keep every digit and NaN is an empty field."""

    def entry(value: object) -> str:
        if isinstance(value, str):
            return marked(value)
        if isinstance(value, bool | np.bool_):
            return str(value).lower()
        return "" if value != value else str(value)

    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(entry, row) for row in (header, *rows))
    return text.getvalue()


def csv_bytes(text: str) -> bytes:
    """UTF-8. Excel needs a byte-order mark to know that; ASCII has none, for plainer readers."""
    data = text.encode(errors="backslashreplace")
    return data if data.isascii() else codecs.BOM_UTF8 + data


def to_markdown(table: Table) -> str:
    """A heading, a pipe table and the notes."""

    def escape(text: str) -> str:
        # An underscore inside a word is no markup, and problems' names are full of them.
        plain = re.sub(r"[\\`*\[\]<>|&$~]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", printable(text))
        return f"**{plain}**" if isinstance(text, Bold) else plain

    header, *rows = (f"| {' | '.join(map(escape, row))} |" for row in [table.header, *table.rows])
    grid = "\n".join([header, "|---" * len(table.header) + "|", *rows])
    return "\n\n".join([f"## {escape(table.title)}", grid, *map(escape, table.notes)]) + "\n"


def to_html(table: Table) -> str:
    """A table that scrolls sideways when the page is too narrow."""

    def entry(text: str) -> str:
        plain = html.escape(printable(text))
        return f"<b>{plain}</b>" if isinstance(text, Bold) else plain

    grid = _tabulated(table.header, table.rows, entry, "unsafehtml")
    notes = "".join(f'<p class="note">{html.escape(note)}</p>' for note in table.notes)
    return f'<h3>{html.escape(table.title)}</h3>\n<div class="table">{grid}</div>{notes}'


def _tabulated(
    header: list[str], rows: list[list[str]], escape: Callable[[str], str], form: str
) -> str:
    """The `form` is one that escapes nothing itself, since some entries are bold."""
    from tabulate import tabulate

    names, *entries = ([*map(escape, row)] for row in [header, *rows])
    return str(tabulate(entries, names, form, disable_numparse=True, stralign=None))


_LATEX_WIDTH, _LATEX_ROWS = 150, 36  # What a landscape page holds.
# pylatexenc has commands for more, but they need other packages, and pdfLaTeX would stop.
_HAS_GLYPH = re.compile("(?![ŉℋℐℒℛℬℰℱℳ⅓-⅞↜↝⇅⇵∟∯∰∱∻∾≆≋≌≙≛≸≹⊧⊨⊫⊶⊷⊹⊾⋘⋙⋨⋰])[ -ſΑ-ω\u2000-⋿⟨⟩⩽⩾]")


@functools.cache
def _latex_encoder() -> Any:
    from pylatexenc import latexencode

    known = latexencode.get_builtin_uni2latex_dict()
    commands = {code: command for code, command in known.items() if _HAS_GLYPH.match(chr(code))}
    # Braced, so that a preceding command does not take them for its option.
    commands |= {ord(character): f"{{{character}}}" for character in "[]*"}
    rule = latexencode.UnicodeToLatexConversionRule(latexencode.RULE_DICT, commands)
    return latexencode.UnicodeToLatexEncoder(
        conversion_rules=[rule], unknown_char_policy="unihex", unknown_char_warning=False
    )


def _latex(text: str) -> str:
    plain: str = _latex_encoder().unicode_to_latex(printable(text))
    return f"\\textbf{{{plain}}}" if isinstance(text, Bold) else plain


def to_latex(tables: Iterable[Table]) -> str:
    """A whole document, in ASCII, whose tables can be copied into a paper."""
    lines = [
        r"\documentclass{article}",
        r"\usepackage[a4paper,landscape,margin=15mm]{geometry}",
        r"\usepackage[T1]{fontenc}",
        r"\usepackage{amsmath,amssymb,booktabs,float}",
        r"\begin{document}",
    ]
    for table in (part for whole in tables for part in whole.split(_LATEX_WIDTH)):
        for start in range(0, len(table.rows), _LATEX_ROWS):
            rows = table.rows[start : start + _LATEX_ROWS]
            grid = _tabulated(table.header, rows, _latex, "latex_raw")
            for rule in r"\toprule", r"\midrule", r"\bottomrule":
                grid = grid.replace(r"\hline", rule, 1)
            lines += [
                "",
                r"\begin{table}[H]\centering\small",
                rf"\caption{{{_latex(table.title)}{', continued' * (start > 0)}}}",
                grid,
                *(rf"\par\smallskip {_latex(note)}" for note in table.notes),
                r"\end{table}",
            ]
    return "\n".join([*lines, "", r"\end{document}", ""])
