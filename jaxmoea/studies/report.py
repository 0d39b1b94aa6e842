"""The files that present a study: its tables and its HTML report."""

import base64
import html
from importlib import resources
from pathlib import Path

from jaxmoea.common.table import Table
from jaxmoea.files.storage import write_atomically
from jaxmoea.files.tables import csv_bytes, to_html, to_latex, to_markdown
from jaxmoea.studies import tables
from jaxmoea.studies.figures import Drawing
from jaxmoea.studies.findings import Findings


def write_reports(
    folder: Path, study: Findings, drawings: list[Drawing], settings: list[Table], source: str
) -> None:
    """Write every table into the study's folder. `source` is the text of the study file."""
    comparisons = list(tables.comparison_tables(study))
    texts = {
        "scores.csv": tables.scores_csv(study),
        "summary.csv": tables.summary_csv(study),
        "tables.md": "\n".join(map(to_markdown, comparisons)),
        "tables.tex": to_latex(comparisons),
        "report.html": _page(study, comparisons, drawings, settings, source),
    }
    for name, text in texts.items():
        write_atomically(folder / name, csv_bytes(text) if name.endswith(".csv") else text.encode())


def _figure(drawing: Drawing) -> str:
    title, image = html.escape(drawing.title), base64.b64encode(drawing.png).decode()
    note = f'<p class="note">{html.escape(drawing.note)}</p>' * bool(drawing.note)
    return f'<h3>{title}</h3><img alt="Plots: {title}" src="data:image/png;base64,{image}">{note}'


def _page(
    study: Findings,
    comparisons: list[Table],
    drawings: list[Drawing],
    settings: list[Table],
    source: str,
) -> str:
    outline = study.outline
    listing = f"<h3>The study file</h3><pre>{html.escape(source)}</pre>"
    sections = {
        "Tables": map(to_html, comparisons),
        "Figures": map(_figure, drawings),
        "Statistics": (
            f"<details><summary>{html.escape(measure.label)}</summary>"
            f"{to_html(tables.detail_table(study, measure))}</details>"
            for measure in outline.measures
        ),
        "Settings": [*map(to_html, settings), listing * bool(source)],
    }
    title = html.escape(outline.title)
    style = resources.files(__package__).joinpath("report.css").read_text()
    links = "".join(f'<a href="#{name.lower()}">{name}</a>' for name in sections)
    return "\n".join(
        [
            '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f"<title>{title}</title><style>\n{style}</style></head>\n<body><h1>{title}</h1>",
            *(f"<p>{html.escape(text)}</p>" for text in outline.description.split("\n\n") if text),
            f"<nav>{links}</nav>",
            *(
                f'<section id="{name.lower()}"><h2>{name}</h2>\n{"".join(parts)}</section>'
                for name, parts in sections.items()
            ),
            "</body></html>\n",
        ]
    )
