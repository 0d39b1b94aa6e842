"""The manual's code runs as written, and its links lead somewhere."""

import re
from pathlib import Path

import matplotlib
import pytest

ROOT = Path(__file__).parent.parent
PAGES = {
    str(path.relative_to(ROOT)): path for path in [ROOT / "README.md", *ROOT.glob("docs/**/*.md")]
}


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", PAGES[page].read_text("utf-8"), re.M | re.S)


@pytest.mark.parametrize("page", sorted(page for page in PAGES if blocks(page, "python")))
def test_code_runs(page, tmp_path, monkeypatch, quick_compiles):
    matplotlib.use("agg")
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "__main__"}
    for block in blocks(page, "python"):
        exec(compile(block, page, "exec"), namespace)


def test_links_lead_somewhere_and_every_page_is_linked():
    linked = {ROOT / "README.md"}
    for path in PAGES.values():
        for target in re.findall(r"\]\((?!https?:)([^)#]+)", path.read_text("utf-8")):
            assert (path.parent / target).exists(), f"{path.name} links to {target}"
            linked.add((path.parent / target).resolve())
    assert {path.resolve() for path in PAGES.values()} <= {path.resolve() for path in linked}
