"""The figures of a study, and their files."""

import math
import re
import textwrap
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure, SubFigure

from jaxmoea.fronts.front import Points
from jaxmoea.plots.canvas import as_text, label_objectives, projection, to_pdf, to_png
from jaxmoea.plots.fronts import plot_attainment, plot_front
from jaxmoea.plots.ranks import RANK_LABEL_WIDTH, plot_ranks
from jaxmoea.plots.runs import BOX_LABEL_WIDTH, plot_boxes, plot_convergence
from jaxmoea.results.result import Result
from jaxmoea.studies import statistics, tables
from jaxmoea.studies.findings import Cell, Findings, Outline

_MOST_FRONTS = 6  # more algorithms than this hide each other's fronts
_PANELS_ACROSS, _PANEL_WIDTH, _PANEL_HEIGHT = 3, 4.6, 3.4
_TITLE_WIDTH, _LEGEND_WIDTH = 40, 50  # In characters, across a panel.
_LINE_HEIGHT = 0.19


class Drawing(NamedTuple):
    """What the report shows under `title`, and a PDF of each figure in it, by a part of a name."""

    title: str
    name: str
    png: bytes
    pdfs: dict[str, bytes]
    note: str = ""


class _Panel(NamedTuple):
    name: str
    title: str
    projection: str | None
    draw: Callable[..., Any]


def draw_problem(
    outline: Outline,
    cells: list[Cell],
    results: Mapping[str, Result],
    fronts: Mapping[str, list[Points]],
    reference: Points | None,
) -> Drawing:
    """One problem's fronts, curves and box plots."""
    panels = list(_panels(outline, cells, results, fronts, reference))
    across = max(1, min(len(panels), _PANELS_ACROSS))
    down = max(1, math.ceil(len(panels) / across))
    columns = _legend_columns(results)
    legend = _lines(results, _LEGEND_WIDTH) * len(results) / columns if columns else 0
    boxes = (_lines(results, BOX_LABEL_WIDTH) + 0.2) * len(results)
    height = max(_PANEL_HEIGHT + _LINE_HEIGHT * legend, 0.8 + _LINE_HEIGHT * boxes)
    whole = Figure(figsize=(_PANEL_WIDTH * across, height * down), layout="constrained")
    # Subfigures, so that the long labels of a box plot do not narrow the front above it.
    places, pdfs = np.ravel(whole.subfigures(down, across, squeeze=False)), {}
    for place, panel, name in zip(places, panels, file_names(p.name for p in panels), strict=False):
        alone = Figure(figsize=(_PANEL_WIDTH, height), layout="constrained")
        for figure in place, alone:
            _draw_panel(panel, figure, columns)
        pdfs[f"-{name}"] = to_pdf(alone)
    return Drawing(cells[0].problem, cells[0].problem, to_png(whole), pdfs)


def _lines(labels: Iterable[str], width: int) -> int:
    """Those of the longest label."""
    return max((len(textwrap.wrap(label, width)) for label in labels), default=1)


def _legend_columns(labels: Collection[str]) -> int:
    """Of a legend below its plot; or 0 for one that is small enough to lie inside."""
    longest = max(map(len, labels), default=0)
    if longest <= _LEGEND_WIDTH // 3 and len(labels) <= _MOST_FRONTS:
        return 0
    return max(1, _LEGEND_WIDTH // (longest + 8))


def _draw_panel(panel: _Panel, figure: Figure | SubFigure, legend_columns: int) -> None:
    title = as_text(textwrap.fill(panel.title, _TITLE_WIDTH))
    ax = figure.add_subplot(projection=panel.projection, title=title)
    panel.draw(ax=ax)
    if legend_columns and (legend := ax.get_legend()):
        figure.legend(
            [*filter(None, legend.legend_handles)],
            [text.get_text() for text in legend.get_texts()],
            loc="outside lower center",
            ncols=legend_columns,
            fontsize="small",
            frameon=False,
        )
        legend.remove()


def _panels(
    outline: Outline,
    cells: list[Cell],
    results: Mapping[str, Result],
    fronts: Mapping[str, list[Points]],
    reference: Points | None,
) -> Iterator[_Panel]:
    maximize = outline.problems[cells[0].problem]
    # Another tool's runs have no history. Put last, they leave each colour the same in all panels.
    results = dict(sorted(results.items(), key=lambda item: item[1].history is None))
    scores = {
        measure: {c.algorithm: np.array(c.scores[measure.label], float) for c in scored}
        for measure in outline.measures
        if (scored := [cell for cell in cells if measure.label in cell.scores])
    }

    def for_legend(series: Mapping[str, Any]) -> dict[str, Any]:
        return {textwrap.fill(label, _LEGEND_WIDTH): own for label, own in series.items()}

    if len(results) <= _MOST_FRONTS:
        title, seeds = "First seed", dict.fromkeys(results, 0)
        if ranked := next((measure for measure in scores if measure.is_ranked), None):
            title, larger = f"Median run by {ranked.label}", ranked.larger_is_better(maximize)
            seeds = {a: _median_seed(values, larger) for a, values in scores[ranked].items()}
        typical = {algorithm: fronts[algorithm][seeds[algorithm]] for algorithm in results}

        def draw_typical(ax: Any) -> None:
            plot_front(for_legend(typical), reference=reference, ax=ax)
            label_objectives(ax, results, len(maximize))

        yield _Panel("fronts", title, projection(len(maximize)), draw_typical)
        if len(maximize) == 2:
            draw = partial(plot_attainment, for_legend(results), reference=reference)
            yield _Panel("attainment", "Attained by the best, half and all seeds", None, draw)
    for label in (measure.label for measure in scores):
        if followed := {a: r for a, r in results.items() if r.history and label in r.history}:
            draw = partial(plot_convergence, for_legend(followed), label)
            yield _Panel(f"{label} history", "Median and quartiles", None, draw)
    for measure, values in scores.items():
        yield _Panel(measure.label, measure.label, None, partial(plot_boxes, values))


def _median_seed(scores: statistics.Scores, larger_is_better: bool) -> int:
    order = np.argsort(statistics.as_costs(scores, larger_is_better), kind="stable")
    return int(order[max(statistics.count_scored(scores) - 1, 0) // 2])


def draw_ranks(study: Findings) -> Iterator[Drawing]:
    """A critical-difference diagram for each indicator that has mean ranks."""
    for measure in study.outline.measures:
        if ranking := tables.ranking(study, measure, tables.samples(study, measure)):
            ranks, problems, p_value = ranking
            difference = statistics.critical_difference(len(ranks), problems)
            labels = [f"{label} (1.00)" for label in ranks]
            width = 4 + 0.16 * min(max(map(len, labels)), RANK_LABEL_WIDTH)
            height = 1.2 + 0.2 * len(ranks) * (1 + _lines(labels, RANK_LABEL_WIDTH)) / 2
            figure = Figure(figsize=(width, height), layout="constrained")
            plot_ranks(ranks, difference, ax=figure.add_subplot())
            note = (
                f"Ranks by the {study.outline.statistic}, averaged over {problems} problems; 1 is "
                "best. A bar joins algorithms that Nemenyi's test does not tell apart at 5%."
            )
            if not math.isnan(p_value):
                note += f" Friedman's test: p = {p_value:.2g}."
            title, name = f"Ranks by {measure.label}", f"ranks {measure.label}"
            yield Drawing(title, name, to_png(figure), {"": to_pdf(figure)}, note)


def file_names(labels: Iterable[str]) -> list[str]:
    """Distinct on any file system."""
    names: list[str] = []
    for label in labels:
        name = re.sub(r"\W+", "_", label).lower()[:60]
        while name in names:
            name += "_"
        names.append(name)
    return names


def files_of(drawings: list[Drawing]) -> dict[str, bytes]:
    files = {}
    for drawing, name in zip(drawings, file_names(d.name for d in drawings), strict=True):
        files[f"{name}.png"] = drawing.png
        files |= {f"{name}{part}.pdf": pdf for part, pdf in drawing.pdfs.items()}
    return files
