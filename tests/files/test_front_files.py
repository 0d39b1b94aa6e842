"""Front files saved in any usual way read as the clean one; damaged ones name their fault."""

import bz2
import gzip
import io
import lzma
import warnings
import zipfile

import numpy as np
import pytest

from jaxmoea.analysis import read_front
from jaxmoea.files.front_csv import fronts_to_csv
from jaxmoea.files.front_files import read_alike
from jaxmoea.files.front_tables import ReadOptions
from jaxmoea.files.sheets import ReadingNotice
from jaxmoea.fronts.front import Front

pytestmark = pytest.mark.filterwarnings("ignore::jaxmoea.files.sheets.ReadingNotice")

POINTS = [[0.25, 1200.5], [-1.5, 3.0], [2.0, 1e-05]]
CLEAN = "0.25,1200.5\n-1.5,3\n2,1e-05\n"
EUROPEAN = "0,25;1200,5\n-1,5;3\n2;1E-05\n"

SPELLINGS = {
    "clean": CLEAN,
    "no last newline": CLEAN.strip(),
    "windows": CLEAN.replace("\n", "\r\n"),
    "old mac": CLEAN.replace("\n", "\r"),
    "semicolons": CLEAN.replace(",", ";"),
    "tabs": CLEAN.replace(",", "\t"),
    "pipes": CLEAN.replace(",", "|"),
    "aligned": "  0.25   1200.5 \n -1.5\t\t3\n  2     1e-05\n",
    "aligned by tabs": "0.25\t1200.5\n-1.5\t\t3\n2\t\t1e-05\n",
    "comma and space": CLEAN.replace(",", ", "),
    "trailing delimiter": CLEAN.replace("\n", ",\n"),
    "empty first column": ",a,b\n,0.25,1200.5\n,-1.5,3\n,2,1e-05\n",
    "header": "cost,mass\n" + CLEAN,
    "title and header": "Run 3, final front\n\ncost (€),mass\n" + CLEAN,
    "title with a number": "Run 3\n" + CLEAN.replace(",", " "),
    "title with a decimal": "NSGA-II with rate 0.9\n" + CLEAN.replace(",", " "),
    "header with spaces": "total cost  dry mass\n" + CLEAN.replace(",", " "),
    "comments": "# made by a tool\n" + CLEAN + "% end\n",
    "blank lines": "\n\n" + CLEAN.replace("\n", "\n,\n \n"),
    "separator line": "sep=;\n" + EUROPEAN,
    "decimal commas": EUROPEAN,
    "decimal commas and tabs": EUROPEAN.replace(";", "\t"),
    "decimal commas and spaces": EUROPEAN.replace(";", " "),
    "quoted decimal commas": '"0,25","1200,5"\n"-1,5",3\n2,"1e-05"\n',
    "thousands": '0.25,"1,200.5"\n-1.5,3\n2,1e-05\n',
    "european thousands": EUROPEAN.replace("1200", "1.200"),
    "spaced thousands": EUROPEAN.replace("1200", "1\u00a0200"),
    "typeset minus": CLEAN.replace("-1", "\u22121"),
    "fortran": ".25D0 1.2005D+03\n-1.5D0 3.\n2.0 1.0d-5\n",
    "row numbers": ",0,1\n0,0.25,1200.5\n1,-1.5,3\n2,2,1e-05\n",
    "row names": "design,a,b\nA,0.25,1200.5\nB,-1.5,3\nC,2,1e-05\n",
    "named objectives": "x1,F2,F1\n9,1200.5,0.25\n9,3,-1.5\n9,1e-05,2\n",
    "units": "x1,f2,f1\nm,kg,€\n9,1200.5,0.25\n9,3,-1.5\n9,1e-05,2\n",
    "pasted from a page": f"```\n{CLEAN.replace('0.25', '０．２５')}```\n",
    "numpy header": "# x f1 f2\n9 0.25 1200.5\n9 -1.5 3\n9 2 1e-05\n",
    "a tab in a comment": "# Settings:\n# \tseed : 7\n" + CLEAN.replace(",", "\t"),
    "a comment like a header": "# random seed\n" + CLEAN.replace(",", " "),
    "a comment that ends in a tab": "# id\t\n" + CLEAN.replace(",", "\t"),
    "an empty last column": "id,a,b,note\n1,0.25,1200.5,\n2,-1.5,3,\n3,2,1e-05,\n",
    "a rare note": "id,a,b,note\n1,0.25,1200.5\n2,-1.5,3,7\n3,2,1e-05\n",
    "numbers in a text": "2 by 4 ,0.25,1200.5\nall 3 or 4 ,-1.5,3\n1 in 9 ,2,1e-05\n",
    "a text of two lines": 'a,b,note\n0.25,1200.5,"one\n7,8,two"\n-1.5,3,\n2,1e-05,\n',
    "labels": "1a,0.25,1200.5\n1b,-1.5,3\n2a,2,1e-05\n",
    "units in cells": "cost,mass\n0.25 EUR,1200.5kg\n-1.5 EUR,3kg\n2 EUR,1e-05kg\n",
    "units with powers": "a,b\n0.25 m²,1200.5℃\n−1.5 m²,3℃\n2 m²,1e-05℃\n",
    "title with commas": "Run 3, final front\n" + EUROPEAN.replace(";", " "),
    "title of as many words": "Run 3:\n" + CLEAN.replace(",", " "),
    "a comment's sign in a text": 'a,b,note\n0.25,1200.5,"one\n\n# two"\n-1.5,3,\n2,1e-05,\n',
    "wide commas": "a，b\n" + CLEAN.replace(",", "，"),
    "fixed spaces": CLEAN.replace(",", "\u00a0"),
    "arabic digits": CLEAN.replace("1200", "١٢٠٠"),
    "generations": "generation,a,b\n0,0.25,1200.5\n0,-1.5,3\n1,2,1e-05\n",
    "currency": '$0.25,"1,200.5"\n-$1.5,3\n$2,1e-05\n',
    "pandas": "0,1\n0.25,1200.5\n-1.5,3.0\n2.0,1e-05\n",
    "pandas twice": ",Unnamed: 0,a,b\n0,0,0.25,1200.5\n1,1,-1.5,3\n2,2,2,1e-05\n",
    "r": '"a" "b"\n"1" 0.25 1200.5\n"2" -1.5 3\n"3" 2 1e-05\n',
    "joined files": "a,b\n0.25,1200.5\na,b\n-1.5,3\n2,1e-05\n",
    "numbered experiments": "run,a,b\n1,0.25,1200.5\n2,-1.5,3\n3,2,1e-05\n",
    "export details": "Rows,3\nid,a,b\n1,0.25,1200.5\n2,-1.5,3\n3,2,1e-05\n",
}


def read(tmp_path, content, **options):
    path = tmp_path / "front.csv"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return read_front(path, **options).tolist()


def runs_in(tmp_path, content, **options):
    (tmp_path / "runs.csv").write_text(content)
    (file,) = read_alike([tmp_path / "runs.csv"], None, ReadOptions(**options))
    return {run: f.tolist() for run, f in file.fronts.items()}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_every_spelling_gives_the_same_points(tmp_path, spelling):
    assert read(tmp_path, SPELLINGS[spelling]) == POINTS


@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("header", ["", "Coût;Masse\n"])
def test_every_encoding_gives_the_same_points(tmp_path, encoding, header):
    assert read(tmp_path, (header + EUROPEAN).encode(encoding)) == POINTS


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no rows of numbers"),
        ("cost,mass\n", "no rows of numbers"),
        (CLEAN + "4\n", "line 4: 1 fields, where other lines have 2"),
        (CLEAN + "4,5,6\n", "line 4: 3 fields"),
        ("0.5,oops\n" + CLEAN, "line 1: 'oops' is not a number"),
        ("O.5,0.7\n" + CLEAN, "line 1: 'O.5' is not a number"),
        ("#N/A,0.7\n" + CLEAN, "line 1: '#N/A' is not a number"),
        (CLEAN + ",4\n", "line 4: a value is missing"),
        (CLEAN + "nan,1\n", "line 4: 'nan' is not finite"),
        (CLEAN + "10²,1\n", "line 4: '10²' is not a plain number"),
        ("a,b\n10²,1\n10³,2\n", "line 2: '10²' is not"),
        ("a,b\n2²,1\n3²,2\n", "line 2: '2²' is not"),
        ("½,7\n" + CLEAN, "line 1: '½' is not"),
        (CLEAN + "1,1½\n", "line 4: '1½' is not"),
        (CLEAN + "1,1₂\n", "line 4: '1₂' is not"),
        (CLEAN + "1,3①\n", "line 4: '3①' is not"),
        ("a,b\n1.5x10³,1\n2.5x10³,2\n", "line 2: '1.5x10³' is not"),
        ("a,b\n2×10⁻³,1\n3×10⁻³,2\n", "line 2: '2×10⁻³' is not"),
        ("a,b\n5 kg,1\n10² kg,2\n7 kg,0\n", "line 3: '10² kg' is not"),
        (CLEAN + "1e999,1\n", "line 4: '1e999' is not finite"),
        (EUROPEAN + "0.5;1\n", "line 4: '0.5' is not a number with ','"),
        ("1,234;2,500\n3,125;4\n", "line 1: the mark in '1,234' may be"),
        ("4.500\t10\n700\t14\n", "line 1: the mark in '4.500' may be"),
        ('a,b,note\n1,2,"best\n2,1,\n3,0,\n', "line 2: a quote is not closed"),
        pytest.param(
            "1,2," + "x" * 200_000 + "\n3,4,y", "line 1: .* a cell is too long", id="a long cell"
        ),
        (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1" + bytes(500), "not a text file"),
        ("0,25,0,75\n0,5,0,5\n", "4 column.* for 2 objectives.* decimal marks"),
        ("0.5,\n0.7,\n", "1 column.* for 2 objectives"),
        ("f1,f1\n1,2\n", "names an objective twice"),
        ("cost,mass\n1 kg,2\n500 g,3\n", "cost has values in g and kg"),
        ("name,a,b\nfirst,oops,7\nx,1,2\ny,2,1\n", "line 2: 'oops' is not a number"),
        ("seed,a,b\n0,1,2\n,2,1\n0,3,0\n", "line 3: seed is empty"),
        ("seed,f1,f2\n0,1,5,2,5\n0,2,5,1,5\n", "3 names, where other lines have 5 .* decimal"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-9], "cannot be unpacked"),
        (b"PK\x03\x04...", "workbook"),
        (CLEAN.encode("utf-16")[:-1], "cut short"),
    ],
)
def test_a_damaged_or_ambiguous_file_names_the_cause(tmp_path, content, message):
    with pytest.raises(ValueError, match=message):
        read(tmp_path, content, n_objectives=2)


@pytest.mark.parametrize("name", ["Größe", "Coût", "año", "t (µm)", "area (m²)", "T (°C)", "€"])
def test_a_short_file_in_a_code_page_keeps_its_names_and_says_how_it_was_read(tmp_path, name):
    with pytest.warns(ReadingNotice, match="read it as Windows-1252"):
        assert read(tmp_path, f"a;{name}\n1;2\n".encode("cp1252"), columns=[name]) == [[2]]


@pytest.mark.parametrize(
    ("header", "encoding"),
    [("масса,цена", "cp1251"), ("材料,成本", "gbk"), ("材料,コスト", "cp932")],
)
def test_another_code_page_gives_its_numbers_and_a_notice(tmp_path, header, encoding):
    with pytest.warns(ReadingNotice, match="if a name is wrong, save as UTF-8"):
        assert read(tmp_path, f"{header}\n{CLEAN}".encode(encoding)) == POINTS


@pytest.mark.parametrize("title", ["Bench 2", "Run 3 of 10"])
def test_numbers_in_a_title_do_not_make_spaces_the_separator(tmp_path, title):
    text = f"{title}\nnote\tdry mass\tcost\n\t1\t2\nred oak\t3\t4\n"
    assert read(tmp_path, text, columns=["cost", "dry mass"]) == [[2, 1], [4, 3]]


def test_three_decimals_in_every_cell_are_no_thousands(tmp_path):
    assert read(tmp_path, "4.500\t10\n7.000\t14\n") == [[4.5, 10], [7, 14]]


def test_the_decimal_mark_can_be_named(tmp_path):
    assert read(tmp_path, "1,234;2,500\n", decimal=",") == [[1.234, 2.5]]
    assert read(tmp_path, "1,234;2,500\n", decimal=".") == [[1234, 2500]]


def test_columns_are_chosen_by_name_or_position(tmp_path):
    assert read(tmp_path, "h,Cost,mass\n1,2,3\n", columns=["mass", "cost"]) == [[3, 2]]
    assert read(tmp_path, "1,2,3\n", columns=[3, 1]) == [[3, 1]]
    with pytest.raises(ValueError, match="no single column 4: use 1 to 3"):
        read(tmp_path, "1,2,3\n", columns=[4])


def test_one_column_and_whole_numbers(tmp_path):
    assert read(tmp_path, "cost\n0.5\n2\n") == [[0.5], [2]]
    assert read(tmp_path, "1,200\n2,100\n") == [[1, 200], [2, 100]]
    assert read(tmp_path, "1 200\n2 100\n") == [[1, 200], [2, 100]]


@pytest.mark.parametrize("delimiter", [",", ";", "\t", " "])
def test_random_fronts_keep_every_digit(tmp_path, delimiter):
    random = np.random.default_rng(0)
    for width in range(2, 7):
        points = random.normal(size=(300, width)) * 10.0 ** random.integers(-20, 20, (300, width))
        text = "\n".join(delimiter.join(map(repr, row)) for row in points.tolist())
        assert read(tmp_path, text) == points.tolist()
        if delimiter != ",":
            assert read(tmp_path, text.replace(".", ",")) == points.tolist()


def test_a_line_may_be_longer_than_a_cell(tmp_path):
    points = np.random.default_rng(0).random((2, 8000)).tolist()
    text = f"# {'x' * 200_000}\n" + "\n".join(",".join(map(repr, row)) for row in points)
    assert read(tmp_path, text) == points


def test_numpy_arrays(tmp_path):
    file = io.BytesIO()
    np.save(file, POINTS)
    path = tmp_path / "front.npy"
    path.write_bytes(file.getvalue())
    assert read_front(path).tolist() == POINTS
    path.write_bytes(file.getvalue()[:-5])
    with pytest.raises(ValueError, match="cut short"):
        read_front(path)


def test_our_own_csv_reads_back_by_seed_without_infeasible_points(tmp_path):
    def front(violation):
        x = {"width": np.ones(3), "angles": np.ones((3, 2))}
        return Front(x, np.array(POINTS), np.full((3, 1), violation), maximize=(False, False))

    text = fronts_to_csv({0: front(-1.0), 1: front(1.0)})
    assert text.splitlines()[0] == "seed,feasible,f1,f2,g1,angles[0],angles[1],width"
    assert runs_in(tmp_path, text) == {"seed 0": POINTS, "seed 1": []}


def zipped(data):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr("front.csv", data)
    return file.getvalue()


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress, zipped])
def test_compressed_files(tmp_path, pack):
    assert read(tmp_path, pack(CLEAN.encode())) == POINTS


@pytest.mark.parametrize("pack", [bytes, gzip.compress, zipped])
def test_a_file_past_the_limit_is_refused(tmp_path, monkeypatch, pack):
    monkeypatch.setattr("jaxmoea.files.text.MOST_BYTES", 10**6)
    with pytest.raises(ValueError, match="holds more than 1 MB"):
        read(tmp_path, pack(CLEAN.encode() * 10**5))


TWO_RUNS = [[[10, 9], [14, 4]], [[11, 7], [16, 2]]]


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ("run,time,lateness\n1,10,9\n1,14,4\n2,11,7\n2,16,2\n", {}),
        ("a,b,Run ID\n10,9,1\n11,7,2\n14,4,1.0\n16,2,02\n", {}),
        ("# a b set\n10 9 1\n14 4 1\n11 7 2\n16 2 2\n", {}),
        ("seed,feasible,f1,f2,note\n0,true,10,9,\n0,1,14,4,\n0,no,,,\n1,1,11,7,\n1,1,16,2,\n", {}),
        ("tool,a,b\nx,10,9\nx,14,4\ny,11,7\ny,16,2\n", {"runs": ["tool"]}),
        ("5 10 9\n5 14 4\n6 11 7\n6 16 2\n", {"runs": [1]}),
        ("10 9\n14 4\n\n\n11 7\n16 2\n\n", {"sets": True}),
        ("% instance 1\n10 9\n14 4\n% instance 2\n11 7\n16 2\n", {"sets": True}),
    ],
)
def test_each_run_is_a_front(tmp_path, content, options):
    assert list(runs_in(tmp_path, content, **options).values()) == TWO_RUNS


OPTUNA = """\
,number,values_0,values_1,datetime_start,duration,params_x,system_attrs_constraints,state
0,0,,,2026-01-05 10:00:00.5,0 days 00:00:01.5,0.9,,FAIL
1,1,0.25,1200.5,2026-01-05 10:00:02.5,0 days 00:00:01.5,0.1,"(-1.0, 0.0)",COMPLETE
2,2,0.0,0.0,2026-01-05 10:00:04.5,0 days 00:00:01.5,0.2,"(-1.0, 0.5)",COMPLETE
3,3,-1.5,3.0,2026-01-05 10:00:06.5,0 days 00:00:01.5,0.3,"(-1.0, -2.0)",COMPLETE
4,4,2.0,1e-05,2026-01-05 10:00:08.5,0 days 00:00:01.5,0.4,"(-1.0, -2.0)",COMPLETE
"""


@pytest.mark.parametrize("names", ["values_0,values_1", "values_cost,values_mass"])
def test_optunas_trials_without_the_failed_and_the_infeasible(tmp_path, names):
    content = OPTUNA.replace("values_0,values_1", names)
    with pytest.raises(ValueError, match=r"line 2: the trial's state is FAIL.* --skip-invalid"):
        read(tmp_path, content)
    with pytest.warns(ReadingNotice, match="line 4 as infeasible; left out line 2 as invalid"):
        assert read(tmp_path, content, skip_invalid=True) == POINTS


def test_a_first_line_of_numbers_is_settled_by_the_user(tmp_path):
    assert read(tmp_path, "0,1\n2,5\n3,4\n", header=True) == [[2, 5], [3, 4]]
    assert read(tmp_path, "2020,2030\n2,5\n", header=True) == [[2, 5]]
    assert read(tmp_path, "0,1\n0.5,0.5\n", header=False) == [[0, 1], [0.5, 0.5]]
    assert read(tmp_path, "0,1\n0.5,0.5\n1,0\n") == [[0, 1], [0.5, 0.5], [1, 0]]


@pytest.mark.parametrize(
    ("content", "notice"),
    [
        (CLEAN, None),
        ("# a remark\nseed,f1,f2\n0,1,2\n\n1,2,1\n", None),
        ("cost,mass\n" + CLEAN, "took cost, mass as the objectives"),
        ("1 5 9\n2 6 8\n3 7 7\n", "took column 1, column 2, column 3 as"),
        (SPELLINGS["row names"], "skipped design"),
        (SPELLINGS["named objectives"], "skipped x1"),
        (SPELLINGS["title with a number"], "skipped line 1"),
        ("#1,0.5,0.6\nB,1.5,0.2\n", "skipped line 1"),
        (SPELLINGS["units in cells"], "read cost without its unit EUR"),
        (SPELLINGS["pandas"], "took line 1 for a header .* --no-header"),
        ("0,1\n2,5\n3,4\n", "took line 1 for a point .* --header"),
        ("10 9\n14 4\n\n11 7\n16 2\n", "merged 2 sets .* --sets"),
    ],
)
def test_one_notice_names_all_that_was_skipped_or_guessed(tmp_path, content, notice):
    if notice is None:
        with warnings.catch_warnings(action="error"):
            read(tmp_path, content)
        return
    with pytest.warns(ReadingNotice, match=notice) as caught:
        read(tmp_path, content)
    assert len(caught) == 1
