"""A user's algorithm in studies and commands, where no edit of it may go unseen."""

import sys
from pathlib import Path

import pytest

import jaxmoea as jm
from jaxmoea import analysis
from jaxmoea.running import user_algorithms
from jaxmoea.studies import cells, runner
from jaxmoea.studies.figures import Drawing
from jaxmoea.studies.sources import algorithm_class
from jaxmoea.studies.study_file import read_plan

pytestmark = pytest.mark.usefixtures("quick_compiles")

FILES = {
    "own_limits.py": "LIMIT = 0.5\n",
    "own_base.py": """
import jaxmoea as jm
import own_limits

class Still(jm.Algorithm):
    def start(self, first, draws):
        return first
    def absorb(self, search, offspring, draws, progress):
        return offspring
    def candidates(self, search):
        return search[:4]
    def at(self, search, value):
        return jm.parts.Proposal(0 * search.x + value * own_limits.LIMIT)
""",
    "mine.py": """
import jax, numpy as np
from own_base import Still

def one():
    return 1.0

class First(Still):
    '''The first.'''
    def propose(self, search, draws, progress):
        return self.at(search, one())

class Second(Still):
    def propose(self, search, draws, progress):
        return self.at(search, np.loadtxt("value.txt"))

class Calling(Still):
    def propose(self, search, draws, progress):
        return self.at(search, jax.pure_callback(lambda _: np.float32(one()), progress, progress))
""",
    "value.txt": "0.25",
}
LINE = jm.Problem(lambda x: (x[0], 1 - x[0]), [0], [1], name="line")


def content(*names):
    labels = [getattr(name, "__name__", str(name).rpartition(":")[2]) for name in names]
    algorithms = [
        {"name": name, "label": label, "options": {"pop_size": 4}}
        for name, label in zip(names, labels, strict=True)
    ]
    settings = {"seeds": 2, "evaluations": 8, "indicators": ["best_f1"]}
    return settings | {"problems": [LINE], "algorithms": algorithms}


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [*sys.path])
    monkeypatch.setattr(runner, "draw_problem", lambda *_: Drawing("", "line", b"", {}))
    for name, text in FILES.items():
        Path(name).write_text(text)


def edit(file, old, new):
    assert old in FILES[file]
    Path(file).write_text(FILES[file].replace(old, new))


def fingerprints():
    plan = read_plan(content("mine.py:First", "mine.py:Second", "mine.py:Calling"))
    return {label: cells.stem_of(job, None) for (label, _), job in plan.jobs.items()}


def test_an_edit_changes_the_fingerprints_of_just_the_algorithms_that_it_touches(monkeypatch):
    before, everything = fingerprints(), ["First", "Second", "Calling"]
    for file, old, new, touched in [
        ("mine.py", "'''The first.'''", "# No docstring.\n\n", []),
        ("mine.py", "1.0", "0.9", ["First", "Calling"]),
        ("value.txt", "0.25", "0.75", ["Second"]),
        ("own_base.py", ":4", ":3", everything),
        ("own_limits.py", "0.5", "0.6", everything),
    ]:
        edit(file, old, new)
        assert [name for name, stem in fingerprints().items() if stem != before[name]] == touched
        edit(file, old, old)


def test_an_upgrade_changes_the_fingerprint_of_ours(monkeypatch):
    (job,) = read_plan(content("nsga2")).jobs.values()
    before = cells.stem_of(job, None)
    monkeypatch.setattr(cells.environment, "our_source", lambda: "another release")
    assert cells.stem_of(job, None) != before


def test_only_an_edited_algorithm_runs_again_and_a_broken_one_fails_alone(capsys):
    both = content("mine.py:First", algorithm_class("mine.py:Second"))
    assert analysis.run_study(both, "out").scores["best_f1", "First", "line"].tolist() == [0.5] * 2
    edit("mine.py", "1.0", "0.5")
    study = analysis.run_study(both, "out", progress=True)
    assert study.scores["best_f1", "First", "line"].tolist() == [0.25] * 2
    assert "Second on line: stored" in capsys.readouterr().err
    assert "mine.py:First(pop_size=4); digest" in Path("out/report.html").read_text()

    edit("mine.py", "1.0", "1 / 0")
    study = analysis.run_study(both, "out", progress=True)
    assert study.failures == {("First", "line"): "ZeroDivisionError: division by zero"}
    assert "return 1 / 0" in capsys.readouterr().err


def test_a_constant_changed_in_this_process_is_seen_by_run_and_by_a_checkpoint(
    monkeypatch, compilations
):
    algorithm = algorithm_class("mine.py:First")(LINE, pop_size=4)

    def best(**options):
        return jm.run(algorithm, evaluations=8, **options).front().f[0, 0]

    assert best(checkpoint="saved") == best(checkpoint="saved") == 0.5
    compilations.clear()
    sys.modules["own_base"].x = 7  # The methods use only an attribute of that name.
    assert best() == 0.5 and not compilations
    monkeypatch.setattr(sys.modules["own_limits"], "LIMIT", 0.125)
    assert best() == 0.125
    with pytest.raises(ValueError, match="before an edit that changes what First computes"):
        best(checkpoint="saved")
    monkeypatch.setattr(user_algorithms, "our_source", lambda: "another release")
    with pytest.warns(RuntimeWarning, match="an edit of First since then cannot be seen"):
        assert best(checkpoint="saved") == 0.5


def test_run_and_list_take_it(jaxmoea):
    Path("line.py").write_text("import jaxmoea as jm\nproblem = jm.Problem(lambda x: x, [0], [1])")
    status, out, _ = jaxmoea(
        "run line.py --algorithm mine.py:Second --option pop_size=4 --evaluations 8"
    )
    assert status == 0 and "Second on line.py" in out and "0.1250" in out
    assert jaxmoea("list mine.py:First")[1].startswith("The first.\n\nOptions, with their defaults")
    assert "pop_size=100" in jaxmoea("list own_base.py")[1]


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("mine.py:Frist", "mine.py has no 'Frist'. Did you mean First?"),
        ("mine.py", "Name the class, as in mine.py:NAME"),
        ("mine.py:one", "is not a subclass of jm.Algorithm"),
        ("absent.py:First", "No such file or directory: absent.py"),
        (jm.NSGA2(LINE), "a subclass of jm.Algorithm itself"),
    ],
)
def test_a_wrong_name_is_explained(name, message):
    with pytest.raises(ValueError, match=r"algorithms\[1\].name") as error:
        read_plan(content(name))
    assert message in str(error.value)
