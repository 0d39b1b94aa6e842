"""Users' names stay text in every format."""

import csv
import io
import shutil
import subprocess
from html.parser import HTMLParser

import pytest
from markdown_it import MarkdownIt
from rich.console import Console

from jaxmoea.common.table import Table, number
from jaxmoea.files import tables as formats
from jaxmoea.files.tables import Bold

NAMES = [
    "<script>x</script>",
    "a|b & c",
    "*x* _y_ `z`",
    "[bold]50%[/]",
    r"\input{a} $b^2$ #1",
    "a_b",
]
TABLE = Table(NAMES[0], ["name", NAMES[1]], [[name, Bold(name)] for name in NAMES], NAMES[2:4])


class Page(HTMLParser):
    def __init__(self, source):
        super().__init__()
        self.tags, self.texts = set(), []
        self.feed(source)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)

    def handle_data(self, data):
        self.texts += [data] if data.strip() else []


@pytest.mark.parametrize(
    "render",
    [
        formats.to_html,
        lambda table: MarkdownIt().enable("table").render(formats.to_markdown(table)),
    ],
)
def test_html_and_markdown_show_names_as_written(render):
    page = Page(render(TABLE))
    entries = [entry for row in TABLE.rows for entry in row]
    assert page.texts == [TABLE.title, *TABLE.header, *entries, *TABLE.notes]
    assert not page.tags & {"script", "em", "code", "a"}


def test_latex_is_escaped_and_ascii():
    text = formats.to_latex([TABLE, Table("paε, Δ, é, 梁", ["a"], [["1 ± 2 −"]] * 40)])
    assert text.isascii()
    assert text.count(r"1 \ensuremath{\pm} 2 \ensuremath{-}") == 40  # over two pages
    assert r"{\textbackslash}input\{a\} \$b{\textasciicircum}2\$ \#1 &" in text
    assert r"{[}bold{]}50\%{[}/{]} &" in text
    assert r"pa\ensuremath{\varepsilon}, \ensuremath{\Delta}, \'e, " in text and "U+6881" in text
    assert [line for line in text.splitlines() if "rule" in line][:3] == [
        r"\toprule",
        r"\midrule",
        r"\bottomrule",
    ]


def test_latex_sets_mathematical_signs_and_scripts():
    text = formats.to_latex([Table("m ≥ 3 ≠ ∞, x₁² ≤ 5°…", ["a"], [["b"]])])
    assert r"m \ensuremath{\geq} 3 \ensuremath{\neq} \ensuremath{\infty}," in text
    assert r"x\ensuremath{_1}{\texttwosuperior} \ensuremath{\leq} 5{\textdegree}" in text


@pytest.mark.exhaustive
@pytest.mark.skipif(not shutil.which("pdflatex"), reason="it needs LaTeX")
def test_latex_compiles_whatever_the_characters(tmp_path):
    codes = [*range(32, 0x500), *range(0x2000, 0x2400), *range(0x27E8, 0x2B00)]
    rows = [["".join(map(chr, codes[i : i + 8]))] for i in range(0, len(codes), 8)]
    (tmp_path / "all.tex").write_text(formats.to_latex([TABLE, Table("all", ["a"], rows)]), "ascii")
    subprocess.run(["pdflatex", "-halt-on-error", "all.tex"], cwd=tmp_path, check=True)


def test_the_terminal_shows_every_column_and_no_markup():
    wide = Table("wide", ["", *(f"column{i}" for i in range(12))], [[NAMES[3], *"abcdefghijkl"]])
    text = io.StringIO()
    formats.print_table(wide, Console(file=text, width=50))
    assert max(map(len, text.getvalue().splitlines())) <= 50
    assert {*wide.header[1:], *wide.rows[0]} <= set(text.getvalue().split())


def test_csv_holds_no_formula_and_keeps_numbers():
    rows = [["=1+1", "+a", "-a", " @a", 'say "a,b"', -0.1 - 0.2, float("nan"), True]]
    _, row = csv.reader(io.StringIO(formats.to_csv(["h"], rows)))
    assert row == ["'=1+1", "'+a", "'-a", "' @a", 'say "a,b"', "-0.30000000000000004", "", "true"]


def test_numbers_keep_their_significant_digits():
    values = [0.0123456, 0.5, 1234.56, 999.96, 99987.2, 1.23456e-7, 2e9, 0, float("nan")]
    texts = ["0.01235", "0.5000", "1235", "1000", "99987", "1.235e-07", "2.000e+09", "0", "–"]
    assert list(map(number, values)) == texts
