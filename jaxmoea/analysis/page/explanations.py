"""What the page says of the whole search: which variables matter, and whether it has settled."""

import html
from collections.abc import Sequence
from itertools import compress

import numpy as np

from jaxmoea.analysis.designs import DecisionSet, Designs
from jaxmoea.analysis.sensitivity import Importance, importance
from jaxmoea.analysis.stagnation import Convergence, convergence
from jaxmoea.campaigns.measurements import Measurements
from jaxmoea.fronts import columns
from jaxmoea.fronts.display import counted
from jaxmoea.results.logs import LogColumns
from jaxmoea.results.result import Result

_MOST_OBJECTIVES = 4  # Each takes models of its own.
_MOST_VARIABLES, _MOST_SEEDS = 8, 30


def explanations(candidates: DecisionSet) -> str:
    """Two sections of HTML, or none if the source has only a front."""
    if (history := candidates.history) is None:
        return ""
    try:
        shares, growth = _findings(history)
    except ValueError as error:  # The front is worth a page all the same.
        return _section("importance", "The search is not explained", paragraphs([str(error)]), [])
    return _of_importance(shares, len(candidates.front.objectives)) + _of_convergence(growth)


def _findings(
    history: LogColumns | Result | Measurements | Designs,
) -> tuple[Importance, Convergence]:
    if isinstance(history, Result):
        return importance(history), convergence(history)
    if isinstance(history, LogColumns):
        first = history.schema.objectives[:_MOST_OBJECTIVES]
        return importance(history, objectives=first), convergence(history)
    if isinstance(history, Measurements):
        table, problem, first = (
            history.table,
            history.problem,
            history.roles.objectives[:_MOST_OBJECTIVES],
        )
        return importance(table, problem=problem, objectives=first), convergence(
            table, problem=problem
        )
    table = columns.as_dict([*history.table.items(), ("violation", 1.0 - history.feasible)])
    objectives, higher = history.objectives, [*compress(history.objectives, history.maximize)]
    return (
        importance(table, variables=history.variables, objectives=objectives[:_MOST_OBJECTIVES]),
        convergence(table, objectives=objectives, maximize=higher, constraints=[*table][-1]),
    )


def paragraphs(texts: Sequence[str], attributes: str = "") -> str:
    return "".join(f"<p{attributes}>{html.escape(text)}</p>" for text in texts)


def _section(name: str, heading: str, body: str, notes: Sequence[str]) -> str:
    hint = paragraphs([" ".join(notes)] * bool(notes), ' class="hint"')
    return f'<section id="{name}"><h2>{heading}</h2>{body}{hint}</section>'


def _of_importance(found: Importance, objectives: int) -> str:
    heading, notes = "Which variables matter?", [*found.notes]
    if objectives > _MOST_OBJECTIVES and found.variables:
        notes.append(f"Only the first {_MOST_OBJECTIVES} objectives are examined here.")
    if np.isnan(found.share).all():
        return _section("importance", heading, paragraphs(notes), [])

    def name(text: str) -> str:
        escaped = html.escape(text)
        return f'<th title="{escaped}">{escaped}</th>'

    def bar(share: float, low: float, high: float) -> str:
        if np.isnan(share):
            return "<td>?</td>"
        spread = f"<small>({low:.0%} to {high:.0%})</small>" * (f"{low:.0%}" != f"{high:.0%}")
        return f'<td style="--share: {share:.0%}">{share:.0%} {spread}</td>'

    values = np.array([found.share, found.low, found.high]).T[:_MOST_VARIABLES]
    rows = "".join(
        f"<tr>{name(variable)}{''.join(bar(*each) for each in own)}</tr>"
        for variable, own in zip(found.variables, values, strict=False)
    )
    header = f"<tr><th></th>{''.join(map(name, found.objectives))}</tr>"
    table = f'<div class="scroll"><table><thead>{header}</thead><tbody>{rows}</tbody></table></div>'
    if (more := len(found.variables) - _MOST_VARIABLES) > 0:
        most = np.nanmax(found.share[:, _MOST_VARIABLES:])
        notes.insert(0, f"Not shown: {counted(more, 'variable')}, with at most {most:.0%} each.")
    meaning = (
        "How much of each objective's variation is due to each variable, over its whole range and "
        f"not only on the front. It is estimated from {found.designs:,} designs; brackets "
        "give the range in which it may lie. A joint effect counts for each of its variables."
    )
    return _section("importance", heading, table, [meaning, *notes])


def _of_convergence(found: Convergence) -> str:
    body, notes = paragraphs([found.verdict]), found.notes
    if found.hypervolume.size:
        end = found.evaluations.max()
        points = np.stack([found.evaluations / end, 1 - found.hypervolume], axis=-1)
        lines = "".join(
            f'<polyline points="{" ".join(f"{x:.4f},{y:.4f}" for x, y in seed)}"/>'
            for seed in points[:_MOST_SEEDS]
        )
        body += (
            '<figure><small>100%</small><svg viewBox="0 0 1 1" preserveAspectRatio="none" '
            f'role="img" aria-label="The hypervolume along the search">{lines}</svg>'
            f"<small>0</small><small>{end:,} evaluations</small></figure>"
        )
        whose = "Each line is a seed's" if len(points) > 1 else "The line is the"
        meaning = (
            f"{whose} hypervolume, which grows as the front gets better or wider, as a share of "
            "the final front's. A flat line does not prove that no better front exists."
        )
        notes = [meaning, *notes]
    return _section("convergence", "Has the search settled?", body, notes)
