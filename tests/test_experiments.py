"""The scripts of experiments/ stand alone, and the papers' studies run in their quick modes."""

import ast
import re

import numpy as np
import pytest
from sources import ROOT

from jaxmoea import analysis

FOLDER = ROOT / "experiments"
SCRIPTS = sorted(FOLDER.rglob("*.py"))
each_script = pytest.mark.parametrize("script", SCRIPTS, ids=lambda script: script.stem)


def imports(script):
    """Each import statement, also within a function, and the top of the name that it imports."""
    for node in ast.walk(ast.parse(script.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from ((node, alias.name.partition(".")[0]) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield node, "experiments" if node.level else node.module.partition(".")[0]


@each_script
def test_no_script_imports_another(script):
    ours = {"experiments", *(path.stem for path in FOLDER.rglob("*"))}
    assert {top for _, top in imports(script)} & ours == set()


@each_script
def test_what_a_script_imports_from_the_package_exists(script):
    """Most scripts take too long to run here, and some use the package's internals."""
    statements = [node for node, top in imports(script) if top == "jaxmoea"]
    assert statements
    exec(compile(ast.Module(statements, []), script, "exec"), {})


def test_the_readme_lists_every_file():
    listed = re.findall(r"`([\w-]+\.(?:py|toml|json))`", (FOLDER / "README.md").read_text("utf-8"))
    assert sorted(listed) == sorted(path.name for path in FOLDER.glob("*/*.*"))


def test_every_file_that_the_docs_name_exists():
    pages = [ROOT / "Makefile", ROOT / "README.md", *ROOT.glob("docs/**/*.md")]
    text = " ".join(page.read_text("utf-8") for page in pages)
    named = re.findall(r"experiments/[\w/-]+\.\w+", text)
    assert named and [name for name in named if not (ROOT / name).is_file()] == []


@pytest.mark.filterwarnings("ignore:.*orthogonal array")
@pytest.mark.parametrize("file", sorted(FOLDER.glob("papers/*.toml")), ids=lambda file: file.stem)
@pytest.mark.usually(file=[FOLDER / "papers" / "gong2009.toml"])
def test_quick_mode(file, tmp_path, quick_compiles):
    study = analysis.run_study(file, tmp_path, quick=True)
    assert not study.failures
    assert study.scores
    assert all(np.isfinite(scores).all() for scores in study.scores.values())
