"""One HTML file that holds the designs, the charting library and the page's own script."""

import hashlib
import html
import json
import string
from collections.abc import Sequence
from dataclasses import dataclass
from importlib import resources
from pathlib import Path

from jaxmoea.analysis.designs import DecisionSet
from jaxmoea.analysis.page.content import content, glossary, summary
from jaxmoea.analysis.page.explanations import explanations, paragraphs
from jaxmoea.analysis.sources import Source, candidates_in
from jaxmoea.campaigns.campaign import ProblemSource
from jaxmoea.files.cells import Column
from jaxmoea.files.front_tables import ReadOptions
from jaxmoea.files.storage import PathLike, write_atomically

_SCRIPTS = "designs state saving limits table comparison scatter parallel selection"


@dataclass(frozen=True, repr=False)
class Page:
    """A page that works offline. A notebook shows it when it is the last value of a cell."""

    html: str

    def save(self, path: PathLike) -> None:
        write_atomically(path, self.html.encode(errors="replace"))

    def _repr_html_(self) -> str:
        # The frame keeps the page's names and styles apart from the notebook's.
        return (
            f'<iframe srcdoc="{html.escape(self.html)}" sandbox="allow-scripts allow-downloads" '
            'title="A front to explore" style="width: 100%; height: 900px; border: 0"></iframe>'
        )

    def __repr__(self) -> str:
        return "Page(call .save('front.html'), and open that file in a browser)"


def explore(
    source: Source,
    out: PathLike | None = None,
    *,
    log: PathLike | None = None,
    title: str | None = None,
    columns: Sequence[Column] | None = None,
    maximize: Sequence[Column] | None = None,
    constraints: Sequence[Column] | None = None,
    problem: ProblemSource | None = None,
) -> Page:
    """A page with linked plots and tables, on which to narrow a front down to one design.

    Args:
        source: A result or a front; or the path of a saved result, a run's folder, a checkpoint,
            a log, a front file or a sheet. The fronts of several seeds are merged.
        out: Where to save the page, which replaces any file there.
        log: The run's log, whose other designs are drawn behind the front, and tell which
            variables matter. That of a result or a run's folder is found without this.
        title: The page's heading.
        columns: For a front file, its objectives, by name or by position from 1.
        maximize: For a front file, the objectives in which higher is better.
        constraints: For a front file, the columns that are at most 0 in a feasible design.
        problem: For a sheet of experiments, its problem or the path of that problem's file.
    """
    found = candidates_in(source, log, ReadOptions(columns), maximize, constraints, problem=problem)
    page = page_of(found, title)
    if out is not None:
        page.save(out)
    return page


def page_of(candidates: DecisionSet, title: str | None = None) -> Page:
    data, left_out = content(candidates)
    own = resources.files("jaxmoea.analysis.page")
    script = "\n".join((own / f"{name}.js").read_text("utf-8") for name in _SCRIPTS.split())
    # Without a "<", no name can end the script or open a comment in it.
    designs = json.dumps(data, separators=(",", ":")).replace("<", "\\u003c")
    text = string.Template((own / "page.html").read_text("utf-8")).substitute(
        title=html.escape(title or candidates.title),
        summary=html.escape(summary(candidates)),
        notices=paragraphs([*candidates.notices, *left_out], ' class="notice"'),
        glossary=paragraphs(glossary(candidates.front)),
        explanations=explanations(candidates),
        style=(own / "page.css").read_text("utf-8"),
        library=_plotly(),
        data=designs,
        script=script,
        # A kept state has its meaning only for these designs and this script.
        digest=hashlib.sha256((designs + script).encode()).hexdigest(),
    )
    return Page(text)


def is_page(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return b'<meta name="generator" content="jaxmoea explore">' in file.read(200)


def _plotly() -> str:
    try:
        from plotly.offline import get_plotlyjs
    except ImportError:
        raise ModuleNotFoundError(
            "The page needs plotly; install it with `pip install plotly`.", name="plotly"
        ) from None
    return str(get_plotlyjs())
