"""Fronts in files: reading those of any tool, and writing ours as CSV."""

import os
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jaxmoea.analysis.delimited import OBJECTIVE, Sheet, read_sheet
from jaxmoea.analysis.formats import to_csv
from jaxmoea.analysis.fronts import Points, feasible_fronts
from jaxmoea.front import Front
from jaxmoea.running.result import load

_COUNTERS = ("", "#", "id", "index", "no", "no.", "seed", "feasible")


def read_front(
    path: str | os.PathLike[str],
    *,
    n_objectives: int | None = None,
    columns: Sequence[str | int] | None = None,
    decimal: str | None = None,
) -> Points:
    """Read objective vectors from delimited text, a `.npy` array or a saved result.

    The delimiter, encoding, decimal mark, title and header are recognised. A file that holds
    several seeds gives the feasible points of all of them.

    Args:
        path: The file, with one point on each line.
        n_objectives: The number of objectives to expect.
        columns: The objectives' columns, by name or by position from 1. The default is those
            named f1, f2, ..., or else every column of numbers.
        decimal: "." or ",", for a file in which a number such as 1,234 is ambiguous.

    Raises:
        ValueError: The file is damaged or ambiguous. The message names the line and the cause.
    """
    fronts = read_fronts(Path(path), n_objectives=n_objectives, columns=columns, decimal=decimal)
    points = np.concatenate(list(fronts.values()))
    if not len(points):
        raise ValueError(f"{path} holds no feasible point.")
    return points


def read_fronts(
    path: Path,
    *,
    n_objectives: int | None = None,
    columns: Sequence[str | int] | None = None,
    decimal: str | None = None,
) -> dict[str, Points]:
    """As `read_front`, but by seed; the key is empty for a file that names no seeds."""
    if decimal not in (None, ".", ","):
        raise ValueError(f"decimal is {decimal!r}: use '.' or ','.")
    hint = ""
    if path.suffix.lower() == ".npz":
        result = load(path)
        fronts = dict(zip(map(str, result.seeds), feasible_fronts(result), strict=True))
    elif path.suffix.lower() == ".npy":
        fronts = {"": _read_array(path)}
    else:
        sheet = read_sheet(path)
        fronts = _by_seed(sheet, np.array(sheet.numbers(_objectives(sheet, columns), decimal)))
        hint = " Choose the objectives with --columns or columns=."
        if sheet.delimiter == "," and all(
            field.lstrip("-").isdigit() for field in sheet.rows[0][1]
        ):
            hint += " If commas are also its decimal marks, save it with semicolons."
    width = next(iter(fronts.values())).shape[1]
    if n_objectives not in (None, width):
        raise ValueError(
            f"{path} has {width} column(s) of numbers, for {n_objectives} objectives."
            f"{hint if width > (n_objectives or 0) else ''}"
        )
    return fronts


def _read_array(path: Path) -> Points:
    try:
        points: Points = np.load(path, allow_pickle=False).astype(float)
    except (ValueError, EOFError):
        raise ValueError(f"{path} is cut short or is not a NumPy array of numbers.") from None
    if points.ndim != 2 or not np.isfinite(points).all():
        raise ValueError(f"{path} must hold finite numbers, with one row for each point.")
    return points


def _names(sheet: Sheet) -> list[str]:
    return [name.casefold() for name in sheet.header or []]


def _objectives(sheet: Sheet, columns: Sequence[str | int] | None) -> list[int]:
    names = _names(sheet)
    if columns is not None:
        return [_position(sheet, column) for column in columns]
    if not names:
        return sheet.numeric
    numbered = [(int(m[1]), i) for i, name in enumerate(names) if (m := OBJECTIVE.fullmatch(name))]
    if len(numbered) > len(dict(numbered)):
        raise ValueError(
            f"{sheet.path} names an objective twice in its header. "
            "Choose the columns by position, with --columns or columns=."
        )
    if len(numbered) > 1 or (numbered and "seed" in names):
        return [column for _, column in sorted(numbered)]
    return [column for column in sheet.numeric if names[column] not in _COUNTERS]


def _position(sheet: Sheet, column: str | int) -> int:
    names, width = _names(sheet), len(sheet.rows[0][1])
    if isinstance(column, str) and names.count(column.casefold()) == 1:
        return names.index(column.casefold())
    if isinstance(column, int) and 1 <= column <= width:
        return column - 1
    known = f" or one of {', '.join(sheet.header)}" if sheet.header else ""
    raise ValueError(f"{sheet.path} has no single column {column!r}: use 1 to {width}{known}.")


def _by_seed(sheet: Sheet, points: Points) -> dict[str, Points]:
    def column(name: str, default: str) -> list[str]:
        if name not in _names(sheet):
            return [default] * len(points)
        position = _names(sheet).index(name)
        return [fields[position].casefold() for _, fields in sheet.rows]

    rows: dict[str, list[int]] = {}
    flags = zip(column("seed", ""), column("feasible", "true"), strict=True)
    for row, (seed, feasible) in enumerate(flags):
        if feasible not in ("true", "yes", "1", "false", "no", "0"):
            raise ValueError(
                f"{sheet.path}, line {sheet.rows[row][0]}: feasible is {feasible!r}; "
                "use true or false."
            )
        rows.setdefault(seed, []).extend([row] if feasible in ("true", "yes", "1") else [])
    return {seed: points[chosen] for seed, chosen in rows.items()}


def fronts_to_csv(fronts: Mapping[Any, Front]) -> str:
    """Fronts by seed as one table, with the columns seed, feasible, f1..., g1... and x1...."""
    first = next(iter(fronts.values()))
    header = ["seed", "feasible", *(name for name, _ in _columns(first))]
    rows = (
        [seed, front.feasible, *values]
        for seed, front in fronts.items()
        for values in zip(*(column for _, column in _columns(front)), strict=True)
    )
    return to_csv(header, rows)


def _columns(front: Front) -> Iterator[tuple[str, Points]]:
    leaves = [("f", front.f), ("g", front.g)] + [
        ("x" + jax.tree_util.keystr(path), leaf)
        for path, leaf in jax.tree_util.tree_leaves_with_path(front.x)
    ]
    for name, leaf in leaves:
        for index in np.ndindex(leaf.shape[1:]):
            suffix = index[0] + 1 if len(name) == 1 and len(index) == 1 else list(index) or ""
            yield f"{name}{suffix}", leaf[:, *index]
