"""The manual's code runs as written, and its links lead somewhere.

Compiling is nearly all the cost. Runs with the same algorithm, sizes and kinds of variable share a
compiled search, so the pages keep to a few of those.
"""

import csv
import re
import shlex
import shutil
from pathlib import Path

import matplotlib
import pytest

from jaxmoea import analysis

ROOT = Path(__file__).parent.parent
PAGES = {
    str(path.relative_to(ROOT)): path for path in [ROOT / "README.md", *ROOT.glob("docs/**/*.md")]
}


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", PAGES[page].read_text("utf-8"), re.M | re.S)


def unquoted(command):
    return " ".join(shlex.split(command))


def run_code(page):
    namespace = {"__name__": "__main__"}
    for block in blocks(page, "python"):
        exec(compile(block, page, "exec"), namespace)
    return namespace


@pytest.mark.parametrize(
    "page", sorted(page for page in PAGES if blocks(page, "python") and "walks" not in page)
)
def test_code_runs(page, tmp_path, monkeypatch, quick_compiles):
    matplotlib.use("agg")
    monkeypatch.chdir(tmp_path)
    run_code(page)


def test_the_walk_with_a_model(tmp_path, monkeypatch, quick_compiles):
    monkeypatch.chdir(tmp_path)
    found = run_code("docs/walks/model.md")
    (least_loss, widest_gap), (_, least_gap) = found["checked"][0], found["checked"][-1]
    assert least_loss < 0.3 and widest_gap > 0.2 and least_gap < 0.05  # Guessing loses 0.69.
    assert found["chosen"](found["unseen"][0][0]).shape == () and Path("networks.html").is_file()


@pytest.mark.filterwarnings("ignore")
def test_the_walk_with_a_simulator(jaxmoea, quick_compiles):
    page = "docs/walks/simulator.md"
    Path("beam.py").write_text(*blocks(page, "py"))
    for command in "".join(blocks(page, "console")).splitlines():
        status, _, err = jaxmoea(unquoted(command).removeprefix("jaxmoea "))
        assert status == 0, f"{command}: {err}"
    calls = list(csv.DictReader(Path("calls.csv").read_text().splitlines()))
    assert 90 < len(calls) <= 100 and sum(call["status"] == "ok" for call in calls) > 50
    assert Path("results/beam/explore.html").is_file()
    ((mass, sag),) = analysis.read_front("chosen.xlsx", columns=["mass", "sag"])
    met = [c for c in calls if c["status"] == "ok" and float(c["overstress"]) <= 0]
    lightest = min(float(c["mass"]) for c in met if float(c["sag"]) <= 10)
    assert sag <= 10 and mass == pytest.approx(lightest, rel=1e-5)


@pytest.mark.filterwarnings("ignore")
def test_commands_run_and_studies_pass_their_check(jaxmoea, quick_compiles):
    """Two seeds stand for 30, and test_experiments.py runs the papers' studies."""
    Path("design.py").write_text(blocks("README.md", "python")[0].partition("result =")[0])
    study, entries, published = blocks("docs/studies.md", "toml")
    Path("compare.toml").write_text(study + published)
    Path("entries.toml").write_text(entries)
    Path("mine.py").write_text(blocks("docs/new-algorithm.md", "python")[0])
    Path("emitter.toml").write_text(*blocks("docs/new-algorithm.md", "toml"))
    Path("other-tool.txt").write_text("3 0.01\n30 0.001\n")
    for name in "a.csv", "b.csv", "best-known.csv":
        Path(name).write_text("cost,life\n1,2\n3,4\n")
    shutil.copytree(ROOT / "experiments", "experiments")
    assert jaxmoea("study entries.toml --check")[0] == 0
    for page in sorted(PAGES):
        commands = re.findall(r"^    jaxmoea ([^#\n]+)", PAGES[page].read_text("utf-8"), re.M)
        for command in commands:
            # The largest takes long even to check; generalisation.py reads the same file.
            more = " --quick" * ("generalisation" in command) + " --check" * ("study" in command)
            status, _, err = jaxmoea(unquoted(command).replace("--seeds 30", "--seeds 2") + more)
            assert status == 0, f"{page}: {command}: {err}"


def anchors(path):
    headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_links_lead_somewhere_and_every_page_is_linked():
    linked = {ROOT / "README.md"}
    for path in PAGES.values():
        for name, anchor in re.findall(
            r"\]\((?!https?:)([^)#]*)#?([^)]*)", path.read_text("utf-8")
        ):
            target = (path.parent / name if name else path).resolve()
            assert target.exists(), f"{path.name} links to {name}"
            assert not anchor or anchor in anchors(target), f"{path.name} links to {name}#{anchor}"
            if name:
                linked.add(target)
    assert {path.resolve() for path in PAGES.values()} <= {path.resolve() for path in linked}
