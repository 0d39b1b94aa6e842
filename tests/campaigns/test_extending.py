"""Adding rows to a sheet changes nothing else, and a refusal loses nothing."""

import errno
import gzip
import os
import re
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from openpyxl.chart import Reference, ScatterChart, Series
from openpyxl.styles import Font
from openpyxl.worksheet.datavalidation import DataValidation
from openpyxl.worksheet.table import Table
from reaction import (
    HEADER,
    ROWS,
    SHEET,
    TOML,
    as_csv,
    assert_is_the_sample,
    campaign,
    parts,
    read,
    rewrite,
    saved,
    workbook,
)

from jaxmoea.campaigns.extending import append
from jaxmoea.campaigns.suggest import Suggestions
from jaxmoea.files.appending import bytes_of
from jaxmoea.fronts import columns

NEW = [[35, 1.234, 2, 0], [40, 2, 0, 0.5]]


def add(path, x=NEW, text=TOML):
    own, x = campaign(path.parent, text), np.array(x, float)
    problem = own.problem
    table = dict(columns.of_variables(problem.space.layout.unflatten(x), problem.names))
    table |= {name: np.full(len(x), 1 / 3) for pair in own.predicted.values() for name in pair}
    return append(own, path, bytes_of(path), Suggestions(table, x, np.ones(len(x))))


def values(path, first):
    return [[*row] for row in openpyxl.load_workbook(path).active.values][first - 1 :]


@pytest.mark.parametrize(
    ("separator", "end", "encoding", "lines"),
    [
        (",", "\n", "utf-8", "35,1.234,Föhre,,,,\n40,2,THF,0.5,,,\n"),
        (",", "\r", "utf-8-sig", "35,1.234,Föhre,,,,\r40,2,THF,0.5,,,\r"),
        (";", "\r\n", "cp1252", "35;1,2340;Föhre;;;;\r\n40;2;THF;0,5;;;\r\n"),
        ("\t", "\r\n", "utf-16", "35\t1.2340\tFöhre\t\t\t\t\r\n40\t2\tTHF\t0.5\t\t\t\r\n"),
    ],
)
@pytest.mark.parametrize("is_ended", [True, False])
def test_text_goes_on_as_it_was_written(tmp_path, separator, end, encoding, lines, is_ended):
    old, path = as_csv([["Title"], HEADER, *ROWS], separator, end), tmp_path / "a.csv"
    path.write_bytes((old if is_ended else old.removesuffix(end)).encode(encoding))
    assert add(path) == "lines 7 to 8"
    assert path.read_bytes() == (old + lines).encode(encoding)


@pytest.mark.parametrize("name", ["a.csv", "a.xlsx"])
@pytest.mark.parametrize("start", ["absent", "no bytes", "no rows", "header"])
def test_the_first_rows(tmp_path, name, start):
    path = tmp_path / name
    if start == "no bytes":
        path.touch()
    elif start != "absent":
        saved(path, [HEADER] * (start == "header"))
    assert (add(path), add(path, NEW[:1])) == ("lines 2 to 3", "line 4")
    found = read(path)
    assert found.x.tolist() == NEW + NEW[:1] and found.is_pending.all()
    assert start == "header" or found.table["predicted_cost"].tolist() == [0.3333] * 3


@pytest.mark.parametrize("name", ["a.csv", "a.xlsx"])
def test_text_stays_text(tmp_path, name):
    labels = ["=A1", "1-2", "007", "#1", 'a "b", <c> & d', "-", "TRUE"]
    text = f'[variables]\ncode = {labels}\n[objectives]\n"=f" = "min"'
    for _ in range(2):  # Into a new sheet, and then below its rows.
        add(tmp_path / name, [[i] for i in range(7)], text)
    assert read(tmp_path / name, text).x[:, 0].tolist() == [*range(7)] * 2
    if name == "a.csv":
        assert not re.search(r'(^|,)"?[=-]', (tmp_path / name).read_text(), re.M)
    else:
        cells = openpyxl.load_workbook(tmp_path / name).active["A"][1:]
        assert [(cell.value, cell.data_type) for cell in cells] == [(a, "s") for a in labels * 2]


def test_all_else_in_a_workbook_keeps_its_bytes(tmp_path):
    book = workbook([[*HEADER, "twice"], *([*row, f"=2*A{i}"] for i, row in enumerate(ROWS, 2))])
    sheet, chart = book.active, ScatterChart()
    chart.series.append(Series(Reference(sheet, 5, 2, 5, 5), Reference(sheet, 6, 2, 6, 5)))
    sheet.add_chart(chart, "K2")
    sheet.add_table(Table(displayName="Runs", ref="A1:H5"))
    sheet.add_data_validation(DataValidation("list", '"THF,DMF"', sqref="C2:C99"))
    book.create_sheet("Prices").append(["THF", 3])
    for row in range(2, 6):
        sheet.cell(row, 1).font, sheet.cell(row, 2).number_format = Font(bold=row < 5), "0.00"
    book.calculation.fullCalcOnLoad = False
    book.save(path := tmp_path / "a.xlsx")
    rewrite(path, lambda xml: re.sub(r"<v ?/>|<v></v>", "<v>7</v>", xml))
    old = parts(path)
    add(path)
    new = parts(path)
    assert {name for name in old if old[name] != new[name]} == {
        SHEET,
        "xl/tables/table1.xml",
        "xl/workbook.xml",
    }
    assert openpyxl.load_workbook(path).calculation.fullCalcOnLoad
    others = re.sub(rb'<row r="[67]".*?</row>', b"", new[SHEET])
    assert others == old[SHEET].replace(b'"A1:H5" />', b'"A1:H7"/>')
    sheet = openpyxl.load_workbook(path).active
    assert sheet.tables["Runs"].ref == sheet.tables["Runs"].autoFilter.ref == "A1:H7"
    assert [row[:4] for row in values(path, 6)] == [[35, 1.234, "Föhre", None], [40, 2, "THF", 0.5]]
    # The format of its column would show 1.234 as 1.23.
    assert sheet["A6"].font.b and [sheet[a].number_format for a in ("B6", "B7")] == [
        "General",
        "0.00",
    ]


def test_rows_that_are_prepared_are_filled_and_others_are_passed(tmp_path):
    designs = [[f"E{i}", *row[:5], "=1+1", row[6]] for i, row in enumerate([ROWS[0]] * 2)]
    prepared = ["E3", *[None] * 5, "=1+1"]
    below = [prepared, ["Mean", *[None] * 5, "=AVERAGE(G2:G4)"], [None, "Ask Jo"], ["merged"]]
    book = workbook([["id", *HEADER], *designs, *below])
    book.active.merge_cells("A7:D7")
    book.save(path := tmp_path / "a.xlsx")
    rewrite(path, lambda xml: re.sub(r"<v ?/>|<v></v>", "<v>2</v>", xml))
    assert add(path) == "lines 4, 8"
    assert values(path, 4)[0] == ["E3", 35, 1.234, "Föhre", None, None, "=1+1", None]
    assert read(path).is_pending.tolist() == [False, False, True, True]


def test_a_percentage_is_written_as_its_column_has_them(tmp_path):
    book = workbook([[*HEADER[:3], "water (%)", *HEADER[4:]], [80, 2, "THF", 0.015]])
    book.active["D2"].number_format = "0.0%"
    book.save(path := tmp_path / "a.xlsx")
    add(path)
    assert values(path, 4)[0][3] == 0.005 and read(path).x[:, 3].tolist() == [1.5, 0, 0.5]


def test_xml_with_prefixes_and_without_addresses(tmp_path):
    def reworded(xml):
        xml = re.sub(r"<(/?)(?=\w)", r"<\1x:", xml).replace("xmlns=", "xmlns:x=")
        return re.sub(r' r="\w+"', "", xml)

    rewrite(path := saved(tmp_path / "a.xlsx", [HEADER, ROWS[0]]), reworded)
    add(path)
    assert read(path).x[1:].tolist() == NEW


def fail(code):
    def call(*_):
        raise OSError(code, os.strerror(code))

    return call


def meanwhile(path):
    return lambda _: path.write_bytes(path.read_bytes().replace(b"45.5", b"46.5"))


OBSTACLES = {
    "open in a spreadsheet program": lambda path, _: Path("~$a.csv").touch(),
    "delete .~lock.a.csv#": lambda path, _: Path(".~lock.a.csv#").touch(),
    "read-only": lambda path, _: path.chmod(0o444),
    "free some space": lambda _, patch: patch.setattr(os, "fsync", fail(errno.ENOSPC)),
    "close it there": lambda _, patch: patch.setattr(Path, "replace", fail(errno.EACCES)),
    "has changed since": lambda path, patch: patch.setattr(os, "fsync", meanwhile(path)),
    "is compressed": lambda path, _: path.write_bytes(gzip.compress(path.read_bytes())),
}


@pytest.mark.parametrize("message", OBSTACLES)
def test_a_refusal_loses_nothing_and_still_shows_the_designs(jaxmoea, monkeypatch, message):
    campaign(Path())
    monkeypatch.setattr("time.sleep", lambda _: None)
    OBSTACLES[message](path := saved(Path("a.csv"), [HEADER, *ROWS]), monkeypatch)
    old, files = path.read_bytes(), {*Path().iterdir()}
    status, out, err = jaxmoea("suggest reaction.toml a.csv --append")
    assert status == 2 and message in err and len(re.findall(r"^[1-4]  ", out, re.M)) == 4
    assert path.read_bytes() == (old.replace(b"45.5", b"46.5") if "changed" in message else old)
    assert {*Path().iterdir()} == files


def test_a_link_and_the_permissions_stay(tmp_path):
    target = saved(tmp_path / "shared.csv", [HEADER, *ROWS])
    target.chmod(0o660)
    (link := tmp_path / "a.csv").symlink_to(target)
    add(link)
    assert link.is_symlink() and target.stat().st_mode & 0o777 == 0o660
    assert_is_the_sample(found := read(target))
    assert found.x[4:].tolist() == NEW


def test_rows_that_would_not_read_back_are_not_written(tmp_path):
    book = workbook([HEADER, *ROWS])
    book.active["A6"].number_format = "yyyy-mm-dd"
    book.save(path := tmp_path / "a.xlsx")
    old = path.read_bytes()
    with pytest.raises(ValueError, match="would not read back rightly"):
        add(path)
    assert path.read_bytes() == old


def test_an_option_that_the_files_encoding_lacks(tmp_path):
    (path := tmp_path / "a.csv").write_text(as_csv([HEADER, *ROWS]), "cp1252")
    with pytest.raises(ValueError, match="encoding that lacks 'α'"):
        add(path, [[35, 1, 1, 0]], TOML.replace('"DMF"', '"α-pinene"'))
