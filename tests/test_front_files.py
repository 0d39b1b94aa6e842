"""Front files saved in any usual way read as the clean one; damaged ones name their fault."""

import io

import numpy as np
import pytest

from jaxmoea.analysis import read_front
from jaxmoea.analysis.front_files import fronts_to_csv, read_fronts
from jaxmoea.front import Front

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
}


def read(tmp_path, content, **options):
    path = tmp_path / "front.csv"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return read_front(path, **options).tolist()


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
        (CLEAN + "1e999,1\n", "line 4: '1e999' is not finite"),
        (EUROPEAN + "0.5;1\n", "line 4: '0.5' is not a number with ','"),
        ("1,234;2,500\n3,125;4\n", "line 1: the mark in '1,234' may be"),
        ("0,25,0,75\n0,5,0,5\n", "4 column.* for 2 objectives.* decimal marks"),
        ("0.5,\n0.7,\n", "1 column.* for 2 objectives"),
        ("f1,f1\n1,2\n", "names an objective twice"),
        (b"PK\x03\x04...", "workbook"),
        (CLEAN.encode("utf-16")[:-1], "cut short"),
    ],
)
def test_a_damaged_or_ambiguous_file_names_the_cause(tmp_path, content, message):
    with pytest.raises(ValueError, match=message):
        read(tmp_path, content, n_objectives=2)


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
    assert text.splitlines()[0] == "seed,feasible,f1,f2,g1,x['angles'][0],x['angles'][1],x['width']"
    (tmp_path / "fronts.csv").write_text(text)
    fronts = read_fronts(tmp_path / "fronts.csv")
    assert {seed: f.tolist() for seed, f in fronts.items()} == {"0": POINTS, "1": []}
