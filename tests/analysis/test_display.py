"""Fronts and results as they print."""

from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest
from rich.cells import cell_len

import jaxmoea as jm
from jaxmoea.fronts.display import cells
from jaxmoea.fronts.names import Names, Options
from jaxmoea.results.result import SeedResult

WOODS = Options(["oak", "<b>$ash$</b>\n"], ["oak", "<b>$ash$</b>\n"])
NAMES = Names(("mass", "life"), ("sag",), ("wood", "板厚"), (("wood", WOODS),), is_typed=True)
FRONT = jm.Front(
    {"wood": np.array([0, 1]), "板厚": np.float32([1.6, 2.5])},
    np.array([[1.23456, 20.5], [7.0, 31.25]]),
    np.array([[-1.0], [-0.5]]),
    (False, True),
    names=NAMES,
)


@pytest.fixture(autouse=True)
def terminal(monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")


def plain(rows, variables=2, objectives=2):
    f = np.linspace([0, *[1] * (objectives - 1)], [1, *[0] * (objectives - 1)], rows)
    x = np.random.default_rng(0).random((rows, variables))
    return jm.Front(x, f, np.zeros((rows, 0)), (False,) * objectives)


def result_of(fronts):
    runs = [SeedResult(front, 500, 1, 0, []) for front in fronts]
    return jm.Result(np.arange(len(runs)), runs, {"algorithm": "Auto", "problem": {"name": "beam"}})


def test_a_front_prints_under_the_users_names():
    assert str(FRONT).splitlines() == [
        "Front of 2 designs: minimise mass; maximise life",
        "row   mass   life           wood  板厚   sag",
        "0    1.235  20.50            oak   1.6    -1",
        "1    7.000  31.25  <b>$ash$</b>    2.5  -0.5",
    ]


def test_in_a_notebook_the_users_text_stays_text():
    names = NAMES._replace(objectives=("<script>", "a&b"))
    for thing in (front := replace(FRONT, names=names)), result_of([front]):
        page = ElementTree.fromstring(thing._repr_html_())
        texts = ["".join(cell.itertext()) for cell in page.iter() if cell.tag in ("th", "td")]
        assert {"<script>", "a&b", "<b>$ash$</b> ", "1.235"} <= {*texts}
        assert not {"script", "b"} & {own.tag for own in page.iter()}


@pytest.mark.parametrize("shape", [(100_000, 2, 2), (3, 5_000, 2), (30, 2, 100)])
def test_a_huge_or_wide_front_stays_short(shape):
    lines = str(front := plain(*shape)).splitlines()
    assert len(lines) <= 16 and max(map(cell_len, lines)) <= 80 and len(front._repr_html_()) < 6_000
    assert any(line.startswith(f"{len(front) - 1} ") for line in lines)
    shown = len(next(line for line in lines if line.startswith("row")).split()) - 1
    hidden = sum(shape[1:]) - shown
    assert (f"No room for {hidden:,} columns" in str(front)) == bool(hidden)


def test_empty_infeasible_and_noisy_fronts():
    assert str(FRONT[:0]) == "Front of no designs" and "no designs" in str(result_of([FRONT[:0]]))
    assert "No design is feasible" in str(replace(FRONT, g=-FRONT.g))
    errors = {"f_error": np.full((2, 2), 0.12), "g_error": np.full((2, 1), 0.01)}
    text = str(replace(FRONT, **errors, samples=np.array([8, 20])))
    assert "1.23 ± 0.12" in text and "Means of 8 to 20 evaluations" in text


def test_a_result_of_30_seeds_is_one_table():
    text = str(result_of([plain(20 + i) for i in range(30)]))
    assert text.startswith("Auto on beam, 30 seeds of 500 evaluations.")
    assert "20 to 49 designs" in text and "30 evaluations failed" in text
    assert len(text.splitlines()) <= 17


@pytest.mark.parametrize(
    ("values", "texts"),
    [
        ([1000.0012, 1000.0034], ["1000.0012", "1000.0034"]),
        ([20.0, 120.0, -0.0], ["20", "120", "0"]),
        ([0.001, 1e-7, np.nan], ["0.001", "1e-07", "–"]),
        ([np.inf, -1.7e308, 1.23456e308], ["inf", "-1.700e+308", "1.235e+308"]),
        ([True, False], ["True", "False"]),
    ],
)
def test_cells(values, texts):
    assert cells(np.array(values)) == texts
