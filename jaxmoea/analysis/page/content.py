"""What the page shows of the designs: as much as a browser handles with ease."""

from typing import Any

import numpy as np

from jaxmoea.analysis.designs import DecisionSet, Designs
from jaxmoea.fronts import columns
from jaxmoea.fronts.display import counted
from jaxmoea.results.logs import LogColumns

MOST_DESIGNS = 20_000
_FEWEST_OTHERS = 2_000
_MOST_VALUES = 2_000_000
_MOST_COLUMNS = 300
_ACTIVE = (
    "A constraint is met where its value is at most 0. It is active where it is only just met, and "
    "so holds the design back. That mark is an estimate, made by comparing the value with those of "
    "the rest of the front."
)
_MEANS = (
    "The problem is stochastic. Each value on the front is a mean of as many evaluations as "
    "“samples” says, ± its standard error. A value without one is one draw, and may be lucky."
)
_SURELY = "A mean counts as meeting a constraint only if its 95% upper confidence bound does."


def content(candidates: DecisionSet) -> tuple[dict[str, Any], list[str]]:
    """The data of the page's script, and a notice of whatever was left out."""
    whole, others, notices = candidates.front, candidates.others, []
    marked = [whole.knee(), *whole.ends()]
    kept = _evenly(len(whole), MOST_DESIGNS, marked)
    front, (knee, *ends) = whole[kept], np.searchsorted(kept, marked).tolist()
    if len(front) < len(whole):
        notices.append(
            f"The front is thinned from {len(whole):,} designs to {len(front):,}, with its knee "
            "and its ends. The plots, the table and the saved selection hold only those."
        )
    room = max(MOST_DESIGNS - len(front), _FEWEST_OTHERS)
    if len(others) > room:
        notices.append(f"The {len(others):,} other designs are thinned to {room:,}.")
        others = others[_evenly(len(others), room, [])]
    names = _names(front, min(_MOST_VALUES // (len(front) + len(others)), _MOST_COLUMNS))
    if len(names) < len(front.table):
        notices.append(
            f"Only {len(names)} of the {len(front.table):,} columns are shown and saved. "
            "`jaxmoea pick` gives a design with all of them."
        )
    described = {name: _column(name, front, others) for name in names}
    for name, maximize, end in zip(front.objectives, front.maximize, ends, strict=True):
        described[name] |= {"maximize": maximize, "end": end}
    for name in described.keys() & front.constraints:
        described[name]["active"] = np.flatnonzero(whole.active(name, kept)).tolist()
        bounds = np.concatenate([front.bound(name), others.bound(name)])
        values = np.array(described[name]["values"])
        described[name]["unsure"] = np.flatnonzero((values <= 0) & (bounds > 0)).tolist()
    for name, error in front.statistics.errors.items():
        if name in described:
            described[name]["error"] = names.index(error)
    header = front.header(names)
    *_, log_row, note = columns.as_dict((n, np.empty(0)) for n in [*header, "log_row", "note"])
    data = {
        "columns": [*described.values()],
        "header": header,
        "added": {"logRow": log_row, "note": note},
        "areOthersLogged": isinstance(candidates.history, LogColumns),
        "size": len(front),
        "rows": [*front.rows.tolist(), *others.rows.tolist()],
        "feasible": [*front.feasible.tolist(), *others.feasible.tolist()],
        "knee": knee if front.feasible.all() and len(front) > 2 else None,
    }
    return data, notices


def summary(candidates: DecisionSet) -> str:
    front, others = candidates.front, len(candidates.others)
    behind = f", with {counted(others, 'other design')} behind it" * bool(others)
    objectives = counted(len(front.objectives), "objective")
    return f"A front of {counted(len(front), 'design')} in {objectives}{behind}."


def glossary(front: Designs) -> list[str]:
    return [
        "The front holds the designs that no other beats in every objective. An end is the best "
        "design in one objective. The knee is the compromise where the front bulges most towards "
        "the best of all objectives; if it has no bulge, it is the most balanced design.",
        *[_ACTIVE] * bool(front.constraints),
        *[_MEANS] * bool(front.statistics.samples),
        *[_SURELY] * bool(front.statistics.samples and front.constraints),
    ]


def _evenly(count: int, most: int, needed: list[int]) -> np.ndarray:
    """Rows in order. `thinning.thin` spreads them better, but would take minutes at this size."""
    if count <= most:
        return np.arange(count)
    rest = np.setdiff1d(np.arange(count), needed)
    spread = np.linspace(0, len(rest) - 1, most - len({*needed})).round().astype(int)
    return np.union1d(rest[spread], np.array(needed, int))


def _names(front: Designs, most: int) -> list[str]:
    """In the table's order: every objective, and the first columns of each other role."""
    others = [name for name in front.table if front.role(name) == "other"]
    kept = {*front.objectives, *front.constraints[: most // 3], *others[: most // 6]}
    passed = {*kept, *front.statistics.names}
    ranked = [name for name in [*front.variables, *front.table] if name not in passed]
    kept.update([*dict.fromkeys(ranked)][: max(most - len(kept), 0)])
    errors, samples = front.statistics
    kept.update([errors[name] for name in kept & errors.keys()], filter(None, [samples]))
    return [name for name in front.table if name in kept]


def _column(name: str, front: Designs, others: Designs) -> dict[str, Any]:
    """Text and switches stand as places in a list of labels."""
    own = front.table[name]
    parts = [own, others.table.get(name, np.full(len(others), np.nan))]
    column = {"name": name, "role": front.role(name)}
    if column["role"] in ("objective", "constraint") or all(map(_fits_float64, parts)):
        # A float32 gets its shortest digits, as in a CSV file: 0.1 and not 0.10000000149.
        plain = (p.astype(str).astype(float) if p.dtype == np.float32 else p for p in parts)
        return column | {"values": [value for part in plain for value in part.tolist()]}
    labels, places = np.unique(np.concatenate([*map(_texts, parts)]), return_inverse=True)
    return column | {"labels": labels.tolist(), "values": places.tolist()}


def _fits_float64(values: np.ndarray) -> bool:
    """The script has no other numbers, and would change the last digits of a long identifier."""
    is_whole = values.dtype.kind in "iu"
    return values.dtype.kind == "f" or (is_whole and bool((abs(values * 1.0) < 2**53).all()))


def _texts(values: np.ndarray) -> np.ndarray:
    if values.dtype == bool:
        return np.where(values, "true", "false")
    return np.where(values != values, "", values.astype(str))
