"""A table, and its text for a terminal, Markdown, LaTeX, HTML and CSV.

Users' names stay text in each format: nothing in them is taken for markup or a formula.
"""

import codecs
import csv
import html
import io
import math
import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from rich import box
from rich.cells import cell_len
from rich.console import Console
from rich.table import Table as RichTable
from rich.text import Text


class Bold(str):
    """An entry to emphasise."""


@dataclass(frozen=True)
class Table:
    """Rows of text under a header. The first column names the rows."""

    title: str
    header: list[str]
    rows: list[list[str]]
    notes: list[str] = field(default_factory=list)

    def split(self, width: int) -> Iterator["Table"]:
        """Parts of at most about `width` characters, each with the first column."""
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


def _printable(text: str) -> str:
    return re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", text)


def print_table(table: Table, console: Console) -> None:
    """Print a table, in parts if it is wider than the terminal."""
    for part in table.split(console.width):
        grid = RichTable(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0))
        for name in part.header:
            grid.add_column(Text(_printable(name)), overflow="fold")
        for row in part.rows:
            grid.add_row(*(Text(_printable(e), "bold" if isinstance(e, Bold) else "") for e in row))
        console.print(Text(_printable(part.title), "bold"), grid, sep="\n")
        for note in part.notes:
            console.print(Text(_printable(note), "dim"))
        console.print()


def to_csv(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Comma-separated text in which numbers keep every digit and NaN is an empty field."""

    def entry(value: object) -> str:
        if isinstance(value, str):
            # A spreadsheet would run these as formulas; the apostrophe marks them as text.
            formula = value.lstrip().startswith(("=", "+", "-", "@"))
            return "'" * formula + _printable(value)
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
        plain = re.sub(r"[\\`*\[\]<>|&$~]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", _printable(text))
        return f"**{plain}**" if isinstance(text, Bold) else plain

    header, *rows = (f"| {' | '.join(map(escape, row))} |" for row in [table.header, *table.rows])
    grid = "\n".join([header, "|---" * len(table.header) + "|", *rows])
    return "\n\n".join([f"## {escape(table.title)}", grid, *map(escape, table.notes)]) + "\n"


def to_html(table: Table) -> str:
    """A table that scrolls sideways when the page is too narrow."""

    def entry(text: str, tag: str) -> str:
        plain = html.escape(text)
        return f"<{tag}>{f'<b>{plain}</b>' if isinstance(text, Bold) else plain}</{tag}>"

    header = "".join(entry(name, "th") for name in table.header)
    rows = "\n".join(f"<tr>{''.join(entry(text, 'td') for text in row)}</tr>" for row in table.rows)
    notes = "".join(f'<p class="note">{html.escape(note)}</p>' for note in table.notes)
    return (
        f'<h3>{html.escape(table.title)}</h3>\n<div class="table"><table>\n'
        f"<thead><tr>{header}</tr></thead>\n<tbody>{rows}</tbody></table></div>{notes}"
    )


_LATEX_WIDTH, _LATEX_ROWS = 150, 36  # what a landscape page holds
# Each character is followed by the name of its command.
_SYMBOLS = (
    "±pm ∓mp ≈approx ×times ÷div ·cdot ⋅cdot ∘circ ≥geq ⩾geq ≧geq ≤leq ⩽leq ≦leq ≠neq "
    "≡equiv ∼sim ≃simeq ≅cong ≪ll ≫gg ∝propto ≺prec ≻succ ⪯preceq ⪰succeq ∞infty "
    "→rightarrow ←leftarrow ↑uparrow ↓downarrow ↔leftrightarrow ⇒Rightarrow ∈in ∉notin "
    "⊂subset ⊆subseteq ∩cap ∪cup ∅emptyset ∀forall ∃exists ¬neg ∧wedge ∨vee ⊕oplus "
    "⊗otimes √surd ∑Sigma ∏Pi ∆Delta ∂partial ∇nabla ℓell •bullet ∗ast ★star †dagger "
    "‡ddagger ‖| ⟨langle ⟩rangle ⌊lfloor ⌋rfloor ⌈lceil ⌉rceil"
)
_LETTERS = "ßss øo ØO æae ÆAE œoe ŒOE łl ŁL ıi §S"
_LATEX = {
    **{character: f"\\{character}" for character in "#$%&_{}"},
    # Braced, so that a preceding command does not take them for its option.
    **{character: f"{{{character}}}" for character in "[]*"},
    **{character: f"${character}$" for character in "<>|"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    '"': "''",
    "`": r"\`{}",
    **{pair[0]: f"$\\{pair[1:]}$" for pair in _SYMBOLS.split()},
    **{pair[0]: f"\\{pair[1:]}{{}}" for pair in _LETTERS.split()},
    "−": "$-$",
    "°": r"$^\circ$",
    "′": "$'$",
    "‘": "`",
    "’": "'",
    "“": "``",
    "”": "''",
    "‐": "-",
    "⁄": "/",
    "–": "--",
    "—": "---",
    **{
        unicodedata.lookup(f"GREEK {case} LETTER {name.replace('ambd', 'amd')}"): f"$\\{name}$"
        for case, names in {
            "SMALL": "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi "
            "rho sigma tau upsilon phi chi psi omega",
            "CAPITAL": "Gamma Delta Theta Lambda Xi Pi Sigma Phi Psi Omega",
        }.items()
        for name in names.split()
    },
}
_ACCENTS = dict(zip("\u0300\u0301\u0302\u0303\u0308\u030a\u030c\u0327", "`'^~\"rvc", strict=True))


def _latex_character(character: str) -> str:
    if character in _LATEX or character.isascii():
        return _LATEX.get(character, character)
    letter, *accent = parts = list(unicodedata.normalize("NFKD", character))
    if parts != [character] and not any(map(unicodedata.combining, parts)):
        plain, form = "".join(map(_latex_character, parts)), unicodedata.decomposition(character)
        script = {"<super>": r"\textsuperscript", "<sub>": r"\textsubscript"}.get(
            form.partition(" ")[0]
        )
        return f"{script}{{{plain}}}" if script else plain
    if letter.isascii() and letter.isalpha() and len(accent) == 1 and accent[0] in _ACCENTS:
        return f"\\{_ACCENTS[accent[0]]}{{{letter}}}"
    return f"{{[U+{ord(character):04X}]}}"  # pdfLaTeX has no glyph, and would stop


def _latex(text: str) -> str:
    plain = "".join(map(_latex_character, unicodedata.normalize("NFC", _printable(text))))
    return f"\\textbf{{{plain}}}" if isinstance(text, Bold) else plain


def to_latex(tables: Iterable[Table]) -> str:
    """A whole document, in ASCII, whose tables can be copied into a paper."""
    lines = [
        r"\documentclass{article}",
        r"\usepackage[a4paper,landscape,margin=15mm]{geometry}",
        r"\usepackage{booktabs,float}",
        r"\begin{document}",
    ]
    for table in (part for whole in tables for part in whole.split(_LATEX_WIDTH)):
        header, *rows = (" & ".join(map(_latex, r)) + r" \\" for r in [table.header, *table.rows])
        for start in range(0, len(rows), _LATEX_ROWS):
            lines += [
                "",
                r"\begin{table}[H]\centering\small",
                rf"\caption{{{_latex(table.title)}{', continued' * (start > 0)}}}",
                rf"\begin{{tabular}}{{{'l' * len(table.header)}}}",
                *(r"\toprule", header, r"\midrule", *rows[start : start + _LATEX_ROWS]),
                r"\bottomrule",
                r"\end{tabular}",
                *(rf"\par\smallskip {_latex(note)}" for note in table.notes),
                r"\end{table}",
            ]
    return "\n".join([*lines, "", r"\end{document}", ""])
