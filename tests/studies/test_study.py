"""Running, storing, resuming and reporting a study."""

import csv
import errno
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from designs import awkward_front, result_of

import jaxmoea as jm
from jaxmoea import analysis
from jaxmoea.studies import figures, runner, tables
from jaxmoea.studies.figures import Drawing
from jaxmoea.studies.findings import Cell, Findings, Outline, Published
from jaxmoea.studies.measures import Measure

HOSTILE = "=<img src=x> & $_{"
CONTENT = {
    "seeds": 4,
    "evaluations": 400,
    "size": 10,
    "indicators": ["igd", "coverage", "covered", "best_f1"],
    "problems": ["kita"],
    "algorithms": [
        {"name": "nsga2", "label": label, "options": {"pop_size": 20, "crossover_rate": rate}}
        for label, rate in [("usual", 0.9), (HOSTILE, 0.1), ("half", 0.5)]
    ],
}
TABLES = ["scores.csv", "summary.csv", "tables.md", "tables.tex"]


pytestmark = pytest.mark.usefixtures("quick_compiles")
_finished = []


@pytest.fixture
def study(tmp_path_factory):
    if not _finished:
        _finished.append(analysis.run_study(CONTENT, tmp_path_factory.mktemp("study")))
    return _finished[0]


@pytest.fixture
def folder(study, tmp_path):
    return shutil.copytree(study.folder, tmp_path / "copy")


@pytest.fixture
def runs(monkeypatch):
    """The algorithm and seeds of each run of a study. Figures take long, and are left out."""
    started = []

    def run(algorithm, **options):
        started.append((algorithm, options["seeds"]))
        return jm.run(algorithm, **options)

    monkeypatch.setattr(runner, "run", run)
    monkeypatch.setattr(runner, "draw_problem", lambda *_: Drawing("", "kita", b"", {}))
    return started


def tables_in(folder):
    return [(folder / name).read_bytes() for name in TABLES]


def test_scores_are_those_of_the_same_run_made_by_hand(study):
    kita = jm.problems.get("kita")
    result = jm.run(jm.NSGA2(kita, pop_size=20, crossover_rate=0.5), evaluations=400, seeds=4)
    for seed in range(4):
        f = result.front(seed, size=10).f.astype(float)
        rival = study.result("usual", "kita").front(seed, size=10).f
        expected = {
            "igd": np.linalg.norm(kita.pareto_front()[:, None] - f, axis=2).min(axis=1).mean(),
            "coverage": (f >= rival[:, None]).all(axis=2).any(axis=1).mean(),
            "covered": (rival >= f[:, None]).all(axis=2).any(axis=1).mean(),
            "best_f1": f[:, 0].max(),
        }
        found = {name: study.scores[name, "half", "kita"][seed] for name in expected}
        assert found == pytest.approx(expected)


def test_the_files_hold_every_score_and_keep_names_as_text(study):
    rows = list(csv.DictReader((study.folder / "scores.csv").read_text().splitlines()))
    own = [row for row in rows if (row["algorithm"], row["indicator"]) == (f"'{HOSTILE}", "igd")]
    assert [float(row["value"]) for row in own] == study.scores["igd", HOSTILE, "kita"].tolist()
    page = (study.folder / "report.html").read_text()
    assert "=&lt;img src=x&gt; &amp; $_{" in page
    assert page.count("<img") == page.count('src="data:image/png') == 1
    assert "http" not in page.split("base64")[0]
    assert "crossover_rate=0.5" in page
    assert jm.__version__ in page
    front = jm.problems.get("kita").pareto_front()
    point = front.min(axis=0) - np.ptp(front, axis=0) / 10
    assert "mutation_rate=0.5" in page and "({:.10g}, {:.10g})".format(*point) in page
    pdfs = {path.name: path.read_bytes() for path in study.folder.glob("figures/*.pdf")}
    panels = "fronts", "attainment", *CONTENT["indicators"]
    assert pdfs.keys() == {f"kita-{panel}.pdf" for panel in panels}
    assert all(pdf.startswith(b"%PDF") and b"/Type3" not in pdf for pdf in pdfs.values())


def test_a_stored_study_loads_as_it_was(study):
    assert str(analysis.load_study(study.folder)) == str(study)


def test_a_study_stopped_half_way_ends_with_the_same_tables(study, tmp_path, runs, monkeypatch):
    counted = runner.run

    def interrupted(algorithm, **options):
        if runs:
            raise KeyboardInterrupt
        return counted(algorithm, **options)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(runner, "run", interrupted)
        analysis.run_study(CONTENT, tmp_path)
    with pytest.raises(ValueError, match="stopped early"):
        analysis.load_study(tmp_path)
    analysis.run_study(CONTENT, tmp_path)
    assert len(runs) == 3
    assert tables_in(tmp_path) == tables_in(study.folder)


def test_only_a_changed_cell_runs_again(folder, runs):
    relabelled = [entry | {"label": f"{i}"} for i, entry in enumerate(CONTENT["algorithms"])]
    analysis.run_study(
        CONTENT | {"algorithms": relabelled, "indicators": ["gd"], "size": 5}, folder
    )
    assert not runs
    relabelled[1]["options"] = {"pop_size": 20, "crossover_rate": 0.2}
    analysis.run_study(CONTENT | {"algorithms": relabelled}, folder)
    assert [algorithm.crossover_rate for algorithm, _ in runs] == [0.2]
    assert len(list((folder / "cells").iterdir())) == 4
    for change in ({"evaluations": 420}, {"history": ["igd"]}):
        runs.clear()
        analysis.run_study(CONTENT | change, folder)
        assert len(runs) == 3


def test_only_new_seeds_run_and_give_the_result_of_one_call(folder, tmp_path, runs):
    content = CONTENT | {"history": ["igd"], "algorithms": CONTENT["algorithms"][:2]}
    whole = analysis.run_study(content | {"seeds": [3, 0, 1, 2]}, tmp_path / "whole")
    runs.clear()
    for seeds in 2, [3, 1], 1, [3, 0, 1, 2]:
        study = analysis.run_study(content | {"seeds": seeds}, folder)
    assert [seeds for _, seeds in runs[::2]] == [[0, 1], [3], [2]]
    assert tables_in(folder) == tables_in(whole.folder)
    joined, once = (each.result("usual", "kita") for each in (study, whole))
    assert joined.settings == once.settings and joined.seeds.tolist() == [3, 0, 1, 2]
    assert np.array_equal(joined.history["igd"], once.history["igd"], equal_nan=True)


def test_shares_in_folders_of_their_own_give_the_same_tables(study, jaxmoea, runs, monkeypatch):
    monkeypatch.setattr("jaxmoea.studies.study_file.read_toml", lambda _: CONTENT)
    Path("study.toml").touch()
    for share, cells in (1, 2), (2, 1):
        status, out, _ = jaxmoea(f"study study.toml --share {share}/2 --out {share}")
        assert status == 0 and f"{cells} of this share's {cells} cells" in out
        shutil.copytree(f"{share}/cells", "all/cells", dirs_exist_ok=True)
    assert jaxmoea("study study.toml --out all")[0] == 0
    assert len(runs) == 3 and tables_in(Path("all")) == tables_in(study.folder)
    assert "K from 1 to N" in jaxmoea("study study.toml --share 3/2")[2]


@pytest.mark.parametrize("version", [1, 2])
def test_only_the_studys_own_old_figures_are_removed(version, folder, runs, monkeypatch):
    if version == 1:
        index = json.loads((folder / "study.json").read_text())
        del index["figures"]
        (folder / "study.json").write_text(json.dumps(index | {"format_version": 1}))
        for path in folder.glob("figures/*.pdf"):
            path.unlink()
    (folder / "figures" / "kita-mine.pdf").touch()
    monkeypatch.setattr(runner, "draw_problem", lambda *_: Drawing("", "renamed", b"", {}))
    analysis.run_study(CONTENT, folder)
    assert {path.name for path in folder.glob("figures/*")} == {"kita-mine.pdf", "renamed.png"}


def test_a_truncated_cell_is_set_aside_and_run_again(study, folder, runs):
    cell = next((folder / "cells").iterdir())
    cell.write_bytes(cell.read_bytes()[:500])
    with pytest.warns(UserWarning, match="runs again"):
        analysis.run_study(CONTENT, folder)
    assert len(runs) == 1
    assert cell.with_suffix(".unreadable").stat().st_size == 500
    assert tables_in(folder) == tables_in(study.folder)


def test_a_truncated_index_loses_no_cell(study, folder, runs):
    (folder / "study.json").write_bytes((folder / "study.json").read_bytes()[:100])
    for action in (analysis.load_study, lambda out: analysis.run_study(CONTENT, out)):
        with pytest.raises(ValueError, match="cut short or damaged"):
            action(folder)
    analysis.run_study(CONTENT, folder, overwrite=True)
    assert not runs
    assert str(analysis.load_study(folder)) == str(study)


def test_a_newer_format_is_refused_and_left_alone(folder):
    (folder / "study.json").write_text(text := json.dumps({"format_version": 99}))
    with pytest.raises(ValueError, match=r"format version 99.*Upgrade"):
        analysis.run_study(CONTENT, folder, overwrite=True)
    assert (folder / "study.json").read_text() == text


def test_a_folder_in_other_use_is_refused(folder, tmp_path):
    with pytest.raises(ValueError, match="already holds files"):
        analysis.run_study(CONTENT, tmp_path)
    with pytest.raises(ValueError, match="holds the study 'study', not 'study-quick'"):
        analysis.run_study(CONTENT, folder, quick=True)


def test_a_full_disk_stops_the_study_and_keeps_what_it_had(study, folder, runs, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr("os.fsync", full)
    with pytest.raises(OSError, match="No space"):
        analysis.run_study(CONTENT | {"evaluations": 420}, folder)
    assert len(runs) == 1
    assert len(list((folder / "cells").iterdir())) == 3
    assert str(analysis.load_study(folder)) == str(study)


DESIGN = """
import jaxmoea as jm

OFFSET = 1

def simulate(x):
    return x[0], OFFSET - x[0] + x[1]

def crash(x):
    raise RuntimeError("no licence")

def build(kind):
    if kind == "impossible":
        return jm.Problem(lambda x: x, [0, 0], [1, 1], constraints=lambda x: 1 + x[0])
    return jm.Problem.from_host(globals()[kind], [0, 0], [1, 1], n_objectives=2)
"""
OWN = """
seeds = 2
evaluations = 24
history = ["igd"]
algorithms = [{ name = "nsga2", label = "NSGA2", options = { pop_size = 8 } }]

[[problems]]
name = "design.py:build"
label = "{kind}"
grid = { kind = ["crash", "simulate", "impossible"] }
"""


def test_own_problems_that_fail_change_or_have_no_feasible_point(tmp_path, monkeypatch):
    monkeypatch.setattr("jaxmoea.studies.figures.to_pdf", lambda _: b"")
    (tmp_path / "design.py").write_text(DESIGN)
    (tmp_path / "own.toml").write_text(OWN)
    with pytest.warns(RuntimeWarning, match="NSGA2 on impossible: "):
        study = analysis.run_study(tmp_path / "own.toml", tmp_path / "out")
    assert list(study.failures) == [("NSGA2", "crash")]
    assert np.isnan(study.scores["igd", "NSGA2", "impossible"]).all()
    assert np.isfinite(study.scores["igd", "NSGA2", "simulate"]).all()
    text = " ".join(str(study).split())
    for part in ("crash failed", "impossible – [0/2]", "no licence", "this study's own runs"):
        assert part in text

    (tmp_path / "design.py").write_text(DESIGN.replace("OFFSET = 1", "OFFSET = 9"))
    (tmp_path / "own.toml").write_text(OWN.replace(', "impossible"', ""))
    study = analysis.run_study(tmp_path / "own.toml", tmp_path / "out")
    assert study.result("NSGA2", "simulate").front(0).f[:, 1].min() >= 8


def test_marks_ranks_and_ratios_of_known_scores():
    low, high = [float(i) for i in range(1, 11)], [float(i) for i in range(11, 21)]
    scores = {
        "p": {"A": high, "B": low, "C": high},
        "q": {"A": low, "B": high, "C": [0.5] + [None] * 9},
    }
    published = Published("Paper", "igd", ["A"], {"mean": {"p": 15.5, "q": 1.375}, "sd": {"p": 1}})
    problems, measures = {"p": [False], "q": [False]}, [Measure("igd", "igd")]
    outline = Outline("", "", "", low, [*"ABC"], problems, measures, [], "A", "mean", [published])
    cells = [
        Cell(algorithm, problem, 1, None, "", scores={"igd": values})
        for problem, row in scores.items()
        for algorithm, values in row.items()
    ]
    (table,) = tables.comparison_tables(Findings(outline, cells, []))
    assert table.rows == [
        ["p", "15.50 ± 3.0", "5.500 ± 3.0 +", "15.50 ± 3.0 ≈", "15.50 ± 1.0"],
        ["q", "5.500 ± 3.0", "15.50 ± 3.0 −", "0.5000 [1/10] −", "1.375"],
        ["+ / − / ≈", "", "1 / 1 / 0", "0 / 1 / 1", ""],
        ["Mean rank", "1.75", "1.50", "2.75", ""],
        ["Ratio to Paper", "2.00", "", "", ""],
    ]
    bold = [[isinstance(entry, tables.Bold) for entry in row[1:4]] for row in table.rows[:2]]
    assert bold == [[False, True, False], [True, False, False]]


@pytest.mark.parametrize(("statistic", "ranks"), [("mean", [2, 1, 3]), ("median", [1, 2, 3])])
def test_bold_and_ranks_go_by_the_statistic_that_is_shown(statistic, ranks):
    scores = {"A": [1, 1, 100], "B": [5, 5, 5], "C": [0, 0, None]}
    problems, measure = {"p": [False], "q": [False]}, Measure("igd", "igd")
    outline = Outline("", "", "", [0, 1, 2], [*scores], problems, [measure], [], "A", statistic, [])
    cells = [Cell(a, p, 1, None, "", scores={"igd": scores[a]}) for a in scores for p in problems]
    findings = Findings(outline, cells, [])
    (table,) = tables.comparison_tables(findings)
    assert [*map(float, table.rows[-1][1:])] == ranks
    bold = [isinstance(entry, tables.Bold) for entry in table.rows[0][1:]]
    assert bold == [rank == 1 for rank in ranks]
    for words in f"Bold is the best {statistic}", f"the rank by the {statistic}":
        assert words in table.notes[0]
    details = tables.detail_table(findings, measure)
    assert details.rows[1][-1] == "0.33" and "beats one of A" in details.notes[0]


def test_long_labels_leave_room_for_the_plots(monkeypatch):
    drawn = []
    monkeypatch.setattr(figures, "to_pdf", lambda _: b"")
    monkeypatch.setattr(figures, "to_png", drawn.append)
    labels = [f"{'a long label of several words, ' * 3}{i}" for i in range(3)] + ["x=1_" * 20]
    problems, measures = {"p": [False, False], "q": [False, False]}, [Measure("igd", "igd")]
    outline = Outline("", "", "", [0], labels, problems, measures, [], labels[0], "mean", [])
    cells = [Cell(a, p, 1, None, "", scores={"igd": [1]}) for p in problems for a in labels]
    front = awkward_front()
    results, fronts = dict.fromkeys(labels, result_of(front)), dict.fromkeys(labels, (front.f,))
    figures.draw_problem(outline, cells[:4], results, fronts, None)
    next(figures.draw_ranks(Findings(outline, cells, [])))
    for figure in drawn:
        figure.draw_without_rendering()
        assert figure.bbox_inches.padded(0.01).count_contains(figure.get_tightbbox().corners()) == 4
        for ax in figure.axes:
            assert ax.bbox.width > 2 * figure.dpi and ax.get_legend() is None


@pytest.mark.parametrize(("problems", "warned"), [(6, False), (7, True)])
def test_a_table_says_when_its_seeds_are_too_few_for_any_mark(problems, warned):
    """Five seeds against five give p = 2/252 at least, and Holm multiplies it."""
    names = {f"p{i}": [False, False] for i in range(problems)}
    outline = Outline(
        "", "", "", [*range(5)], ["A", "B"], names, [Measure("igd", "igd")], [], "A", "mean", []
    )
    cells = [
        Cell(algorithm, name, 1, None, "", None, [True] * 5, {"igd": [*range(least, least + 5)]})
        for name in names
        for algorithm, least in [("A", 10), ("B", 0)]
    ]
    (table,) = tables.comparison_tables(Findings(outline, cells, []))
    assert table.rows[0][2].endswith("≈" if warned else "+")
    assert ("below 6 seeds" in table.notes[0]) == warned


def test_a_study_of_format_version_1_opens():
    study = analysis.load_study(Path(__file__).parents[1] / "stored" / "study-1")
    assert repr(study) == "Study('Stored', algorithms=2, problems=1, seeds=2)"
    for label in ("A", "B"):
        result = study.result(label, "kita")
        best = [result.front(seed).f[:, 0].max() for seed in range(2)]
        assert study.scores["best_f1", label, "kita"].tolist() == best
        assert result.history["igd"][:, -1] == pytest.approx(study.scores["igd", label, "kita"])
    assert "Ratio to Paper" in str(study)


def test_a_study_of_format_version_2_opens():
    study = analysis.load_study(Path(__file__).parents[1] / "stored" / "study-2")
    for label, seeds in ("ours", [0, 1]), ("theirs", [5, 6, 9]):
        result = study.result(label, "kita")
        best = [result.front(i).f[:, 0].max() for i in range(len(seeds))]
        assert result.seeds.tolist() == seeds
        assert study.scores["best_f1", label, "kita"].tolist() == best
    assert "2 seeds; 3 runs of theirs" in str(study)
