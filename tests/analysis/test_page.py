"""What the page holds, from each kind of source. test_page_in_browser.py uses it."""

import html
import json
import re
import shutil
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from designs import LIFE, MASS, awkward_front, noisy_front, result_of

import jaxmoea as jm
from jaxmoea import analysis
from jaxmoea.analysis.limits import within
from jaxmoea.analysis.sources import candidates_in
from jaxmoea.files.front_csv import fronts_to_csv
from jaxmoea.fronts.names import Names
from jaxmoea.results.logs import LogColumns
from jaxmoea.results.schema import Schema

STORED = Path(__file__).parent.parent / "stored"
LAB = """
variables = { heat = { min = 0, max = 1 }, stir = { min = 0, max = 1 } }
objectives = { cost = { goal = "minimize" }, purity = { goal = "maximize" } }
limits = { waste = { at_most = 1.5 } }
"""


def data_of(text):
    data = json.loads(text.partition("\nconst DATA = ")[2].partition(";\n")[0])
    return data | {"columns": {column["name"]: column for column in data["columns"]}}


def objectives(data):
    own = [c["values"] for c in data["columns"].values() if c["role"] == "objective"]
    return np.split(np.float32(own).T, [data["size"]])


def notices(page):
    return html.unescape(" ".join(re.findall('<p class="notice">(.*?)</p>', page.html[:20_000])))


def section(page, name):
    found = re.search(f'<section id="{name}">(.*?)</section>', page.html[:40_000])
    return found and found[1]


def use_as_log(monkeypatch, table, schema):
    zeros = np.zeros(len(table["status"]), int)
    log = LogColumns({"seed": zeros} | table | {"error": zeros.astype(str), "duration": zeros})
    log.schema = schema
    monkeypatch.setattr("jaxmoea.analysis.sources.read_log", lambda _: log)


@pytest.mark.parametrize("name", ["result-1.npz", "result-1-named.npz"])
def test_a_stored_run_gives_its_merged_front(name):
    front, others = objectives(data_of(analysis.explore(STORED / name).html))
    np.testing.assert_array_equal(front, jm.load(STORED / name).merged_front().f)
    assert not len(others)


def test_a_logs_other_designs_lie_behind_its_front(tmp_path):
    log = shutil.copy(STORED / "log-1.sqlite", tmp_path / "log.sqlite")
    whole = jm.load(log).merged_front()
    np.testing.assert_array_equal(objectives(data_of(analysis.explore(log).html))[0], whole.f)
    front, others = objectives(data_of(analysis.explore(whole[:5], log=log).html))
    assert front.tolist() == whole.f[:5].tolist()
    table = jm.read_log(log)
    evaluated = np.c_[table["price"], table["loss"]][table["status"] == "ok"]
    assert sorted([*front.tolist(), *others.tolist()]) == sorted(evaluated.tolist())
    with pytest.raises(ValueError, match="log of the same run"):
        analysis.explore(awkward_front(), log=log)
    result_of(awkward_front()).save(tmp_path / "result.npz")
    assert "another version of the problem" in notices(analysis.explore(tmp_path))


def test_a_runs_csv_takes_its_roles_from_the_result_beside_it(tmp_path):
    front = awkward_front()
    result_of(front).save(tmp_path / "result.npz")
    (tmp_path / "fronts.csv").write_text(fronts_to_csv({0: front}))
    own, read = (data_of(analysis.explore(s).html) for s in (front, tmp_path / "fronts.csv"))
    assert read["columns"].pop("seed")["role"] == "other"
    assert (read["columns"], read["knee"]) == (own["columns"], own["knee"])


def test_a_name_with_a_superscript_keeps_its_direction(tmp_path):
    front = awkward_front()
    front = replace(front, names=front.names._replace(objectives=("mass", "area (m²)")))
    result_of(front).save(tmp_path / "result.npz")
    (tmp_path / "merged.csv").write_text(fronts_to_csv({"all": front}), "utf-8")
    data = data_of(analysis.explore(tmp_path / "merged.csv").html)
    assert data["size"] == 40 and data["columns"]["area (m²)"]["maximize"]


def test_another_tools_file(tmp_path):
    path = tmp_path / "other.csv"
    path.write_text("name;cost;life;load\na;1,5;2;-1\nb;2,5;4;0\nc;3,5;3;-2\nd;0,5;9;1\n")
    page = analysis.explore(path, columns=["cost", 3], maximize=["Life"], constraints=["load"])
    data = data_of(page.html)
    front, others = objectives(data)
    assert front.tolist() == [[1.5, 2], [2.5, 4]] and others.tolist() == [[3.5, 3], [0.5, 9]]
    assert data["feasible"] == [True, True, True, False] and not notices(page)
    assert data["rows"] == [0, 1, 2, 3] and not data["areOthersLogged"]
    with pytest.warns(UserWarning):
        guessed = notices(analysis.explore(path))
    assert "took cost, life, load as the objectives" in guessed and "minimised" in guessed
    path.write_text(path.read_text() + "Total;8,0;18;-2\n")
    with pytest.warns(UserWarning, match="skipped line 6"):
        page = analysis.explore(path, columns=[2, 3], maximize=["life"], constraints=["load"])
    assert data_of(page.html) == data
    with pytest.warns(UserWarning), pytest.raises(ValueError, match="Did you mean life"):
        analysis.explore(path, columns=[2, 3], maximize=["lfe"])
    with pytest.raises(ValueError, match="for a front file"):
        analysis.explore(awkward_front(), maximize=[MASS])


def test_the_designs_behind_the_front_have_their_rows(tmp_path):
    log = shutil.copy(STORED / "log-1.sqlite", tmp_path / "log.sqlite")
    data = data_of(analysis.explore(jm.load(log).merged_front()[:5], log=log).html)
    prices = jm.read_log(log)["price"][data["rows"][5:]]
    assert data["areOthersLogged"] and len(prices)
    assert prices.tolist() == objectives(data)[1][:, 0].tolist()


def test_a_design_with_an_inactive_variable_is_not_also_behind_itself(monkeypatch):
    x, f = np.c_[[np.nan, 2]], np.eye(2)
    front = jm.Front(x, f, np.empty((2, 0)), (False, False))
    table = {name: np.r_[column, 5] for name, column in front.table().items()}
    table["status"] = np.full(3, "ok")
    use_as_log(monkeypatch, table, Schema(["x1"], ["f1", "f2"], [], {}, front.maximize))
    assert data_of(analysis.explore(front, log="log.sqlite").html)["rows"] == [0, 1, 2]


def test_codes_keep_their_spelling_and_the_pages_columns_take_no_users_name(tmp_path):
    path = tmp_path / "parts.csv"
    path.write_text(
        "f1,f2,spec,pcb_rev,note,g1\n1,3,1.10,1.9,1.50,0.0\n2,2,1.1,1.10,2.5,0.00\n3,1,,1.2,3.0,0.0\n"
    )
    data = data_of(analysis.explore(path, maximize=[]).html)
    spec, revision, note, limit = map(data["columns"].get, ["spec", "pcb_rev", "note", "g1"])
    assert spec["labels"] == ["", "1.1", "1.10"] and "1.10" in revision["labels"]
    assert note["values"] == [1.5, 2.5, 3] and limit["values"] == [0, 0, 0]
    assert data["added"]["note"] == "note_2"
    front = candidates_in(path, maximize=[]).front
    for limit, rows in ("spec <= 1.1", [0, 1]), ("spec = 1.10", [0]):
        assert within(front, [limit])[0].rows.tolist() == rows
    with pytest.raises(ValueError, match=r"spec is 1\.10 or 1\.1 or empty"):
        within(front, ["spec > 2"])


def test_an_integer_that_the_script_would_round_is_text():
    ids = np.array([2**53 + 1, 2**53 + 2])
    front = jm.Front(ids[:, None], np.eye(2), np.empty((2, 0)), (False, False))
    assert data_of(analysis.explore(front).html)["columns"]["x1"]["labels"] == [*map(str, ids)]


def test_a_history_is_explained_and_a_front_is_not(tmp_path):
    main, minor, idle = np.random.default_rng(0).random((3, 90))
    cost, life = 3 * main + minor, 1 - minor
    cost[-1], life[-1] = -5, 5  # It would be a late gain, were it feasible.
    main[:2], minor[:2], cost[:2], life[:2] = 0, [0, 1e-3], [0, 1e-3], [1, 1 - 1e-3]
    main[-1], minor[-1] = -1 / 3, -4
    rows = np.c_[np.arange(90), idle, minor, main, cost, life, np.arange(90) < 89]
    path, header = tmp_path / "trials.csv", "trial,idle,minor,<b>main,cost,life,feasible"

    def page_of(rows, header):
        np.savetxt(path, rows, "%.9g", ",", header=header, comments="")
        return analysis.explore(path, columns=["cost", "life"], maximize=["life"])

    page = page_of(rows, header)
    shares = re.findall(
        r'<tr><th title="(.*?)">.*?(\d+)%">.*?(\d+)%">', section(page, "importance")
    )
    assert [name for name, *_ in shares] == ["minor", "&lt;b&gt;main", "idle"]
    assert [int(of_life) for *_, of_life in shares] == pytest.approx([100, 0, 0], abs=3)
    assert "<b>" not in section(page, "importance")
    assert "Still improving" not in section(page, "convergence")
    rows[-1, -1] = 1
    assert "Still improving" in section(page_of(rows, header), "convergence")
    few = page_of(rows[:8], header)
    assert "Cannot tell from 8 designs" in section(few, "importance")
    assert "Cannot tell from 8 evaluations" in section(few, "convergence")
    for page in (
        page_of(rows[:, 1:], header.removeprefix("trial,")),
        analysis.explore(noisy_front()),
    ):
        assert section(page, "importance") is section(page, "convergence") is None


def test_a_result_is_explained_by_its_own_log(tmp_path):
    log = shutil.copy(STORED / "log-1.sqlite", tmp_path / "log.sqlite")
    page = analysis.explore(jm.load(log))
    assert html.escape(analysis.convergence(log).verdict) in section(page, "convergence")
    for note in analysis.importance(log).notes:
        assert html.escape(note) in section(page, "importance")


def test_an_explanation_has_the_users_names_and_its_failure_costs_no_page(monkeypatch):
    x = np.linspace(0, 1, 30)
    front = jm.Front(x[:1, None], np.c_[0.0, 1], np.empty((1, 0)), (False, False))
    front = replace(front, names=Names(("error", "size"), (), ("x",)))
    table = {"x": x, "error_2": x, "size": x * 0 + 1, "status": np.full(30, "ok")}
    use_as_log(monkeypatch, table, Schema(["x"], ["error", "size"], [], {}, front.maximize))
    assert '"error">error<' in section(analysis.explore(front, log="log.sqlite"), "importance")
    use_as_log(monkeypatch, table, Schema(["x"], ["error", "x"], [], {}, front.maximize))
    assert "is a variable" in section(analysis.explore(front, log="a"), "importance")


def test_a_sheet_is_explained_by_its_problem(tmp_path):
    heat, stir = np.random.default_rng(0).random((2, 30))
    rows = np.c_[heat, stir, heat, stir, heat + stir]
    header = "heat,stir,cost,purity,waste"
    np.savetxt(tmp_path / "lab.csv", rows, "%.3f", ",", header=header, comments="")
    (tmp_path / "lab.toml").write_text(LAB)
    page = analysis.explore(tmp_path / "lab.csv", problem=tmp_path / "lab.toml")
    assert re.search(r'">stir</th><td[^>]*>0%.*?<td[^>]*>100%', section(page, "importance"))
    assert "30 evaluations" in section(page, "convergence")
    assert sorted(data_of(page.html)["rows"]) == [*range(2, 32)]


def test_thinning_keeps_the_knee_and_the_ends_and_says_so():
    assert not notices(analysis.explore(awkward_front(20_000)))
    front = awkward_front(21_001)
    page = analysis.explore(front)
    data = data_of(page.html)
    rows = np.array(data["rows"])
    assert "thinned from 21,001 designs to 20,000" in notices(page) and len({*rows}) == 20_000
    marked = data["knee"], data["columns"][MASS]["end"], data["columns"][LIFE]["end"]
    assert [*rows[[*marked]]] == [analysis.knee(front), 0, 21_000]
    np.testing.assert_array_equal(objectives(data)[0], front.f[rows])


def test_a_network_has_too_many_columns():
    page = analysis.explore(jm.Front(np.ones((2, 5000)), np.eye(2), np.zeros((2, 1)), (False,) * 2))
    assert "Only 300 of the 5,003 columns" in notices(page)
    assert {"x1", "f1", "f2", "g1"} <= data_of(page.html)["columns"].keys()


def test_which_constraints_are_active():
    share, noise = np.linspace(0, 1, 400), np.random.default_rng(0).random(400)
    margins = [
        np.where(share < 0.7, 10 * noise, 2000 + 9000 * share),  # Only just met by most designs.
        3e4 * 10 ** (2 * share + 2 * share**8),  # Far from broken, though farther at one end.
        1e-4 * noise,  # An equality.
    ]
    front = jm.Front(share[:, None], np.c_[share, 1 - share], -np.array(margins).T, (False,) * 2)
    columns = data_of(analysis.explore(front).html)["columns"]
    mostly, never, always = (columns[f"g{i}"]["active"] for i in (1, 2, 3))
    assert len(mostly) > 200 and max(mostly) < 280 and never == [] and len(always) == 400


def test_nothing_feasible_is_said_and_has_no_knee():
    page = analysis.explore(awkward_front(broken=True))
    assert "No design is feasible" in notices(page) and data_of(page.html)["knee"] is None
    with pytest.raises(ValueError, match="empty"):
        analysis.explore(awkward_front()[:0])


def test_a_notebook_gets_the_page_in_a_frame():
    page = analysis.explore(awkward_front())
    assert html.unescape(page._repr_html_().split('"')[1]) == page.html
    assert len(repr(page)) < 100


def test_without_plotly_a_run_keeps_its_files_and_says_what_to_install(jaxmoea, monkeypatch):
    monkeypatch.setattr("jaxmoea.cli.run.run", lambda *_, **__: result_of(awkward_front()))
    monkeypatch.setattr("jaxmoea.cli.run.to_png", lambda _: b"")
    status, out, _ = jaxmoea("run kita --algorithm nsga2 --out out")
    assert status == 0 and f"Open {Path('out/explore.html')} in a browser" in out
    assert data_of(Path("out/explore.html").read_text("utf-8"))["size"] == 40
    monkeypatch.setitem(sys.modules, "plotly.offline", None)
    status, out, _ = jaxmoea("run kita --algorithm nsga2 --out out --overwrite")
    assert status == 0 and "pip install plotly" in out
    assert Path("out/merged.csv").exists() and not Path("out/explore.html").exists()


@pytest.fixture
def log_of_versions(monkeypatch):
    """Its own columns stand anywhere, and the variable `version` has been pushed aside."""
    table = {
        "purpose": np.array(["search"] * 4 + ["confirm"]),
        "version": np.array(["", "1", "2", "2", "2"]),
        "version_2": np.array([0.5, 0.6, 0.7, 0.8, 0.1]),
        "status": np.array(["ok", "ok", "ok", "error", "ok"]),
        "mass": np.array([11, 12, 13, np.nan, 1.3]),
        "life": np.ones(5),
        "stress": -np.ones(5),
        "seed": np.zeros(5, int),
    }
    use_as_log(monkeypatch, table, Schema(["version"], ["mass", "life"], [], {}, (False, True)))
    return noisy_front(Names(("mass", "life"), ("stress",), ("version",)))[:3]


@pytest.mark.parametrize(("version", "mass"), [("", 11), ("1", 12), ("2", 13), (None, 13)])
def test_only_the_draws_of_the_fronts_version_lie_behind_it(log_of_versions, version, mass):
    source = log_of_versions if version is None else result_of(log_of_versions)
    if version:
        source.settings["problem"]["version"] = version
    columns = data_of(analysis.explore(source, log="log.sqlite").html)["columns"]
    assert columns["mass"]["values"][3:] == [mass] and columns["samples"]["values"][3:] == [1]
    assert columns["version"]["values"][3:] == [pytest.approx(mass / 10 - 0.6)]


def test_a_log_is_shown_whatever_the_text_of_its_function(tmp_path):
    result = jm.load(shutil.copy(STORED / "log-1.sqlite", tmp_path / "log.sqlite"))
    result.settings["problem"]["code"] = "edited"
    result.save(tmp_path / "result.npz")
    assert not notices(analysis.explore(tmp_path))


def test_a_mean_whose_bound_breaks_a_constraint_is_not_on_the_front():
    page = analysis.explore(noisy_front())
    data = data_of(page.html)
    assert data["size"] == 3 and data["feasible"] == [True, True, True, False]
    assert data["columns"]["stress"]["unsure"] == [3] and not notices(page)
