"""Designs and their values from a table of columns: the inverse of `front.table()`."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from jaxmoea.definition.problem import Problem
from jaxmoea.definition.segments import Segment
from jaxmoea.files import numerals
from jaxmoea.files.design_files import FileColumns, read_columns
from jaxmoea.fronts import columns


def spellings(problem: Problem) -> tuple[list[list[str]], list[str], list[str]]:
    """The ways to name the flat variables: as a table does, and as a file without names does.
    Then the objectives and the constraints."""
    layout, names = problem.space.layout, problem.names
    places = layout.parts(np.arange(layout.size)[None])
    plain = names._replace(choices=(), conditions=())
    ways = columns.of_variables(places, plain), columns.unnamed("x", places)
    return (
        [[name for name, _ in sorted(way, key=lambda pair: pair[1][0])] for way in ways],
        [*map(names.objective, range(problem.n_objectives))],
        [*map(names.constraint, range(problem.n_constraints))],
    )


def read_table(path: Path, problem: Problem) -> FileColumns:
    """A file's columns under the problem's names, with the labels of its choices as text."""
    (named, unnamed), objectives, constraints = spellings(problem)
    labelled = tuple(key for key, options in problem.names.choices if options.labels)
    as_text = [n for n in named if n.partition("[")[0] in labelled or n in labelled]
    as_text = named if labelled == ("x",) and not problem.names.variables else as_text
    return read_columns(path, [*named, *unnamed, *objectives, *constraints], as_text)


def designs_in(source: str, table: Mapping[str, Any], problem: Problem) -> Any:
    """As `front.x` has them."""
    layout, found = problem.space.layout, picked(source, table, *spellings(problem)[0])
    if not layout.is_typed:
        return layout.unflatten(numbers(source, table, found))

    def part(own: Segment) -> np.ndarray:
        names = found[own.columns.start : own.columns.stop]
        if own.options:
            given = np.array([np.asarray(table[name], object) for name in names], object).T
        else:
            given = numbers(source, table, names)
        return given.reshape(-1, *own.shape)

    return layout.structure.unflatten(map(part, layout.segments))


def rows_in(source: str, table: Mapping[str, Any], problem: Problem) -> np.ndarray:
    """Flat and unchecked. An option that the problem lacks is -1."""
    found, options = picked(source, table, *spellings(problem)[0]), dict(problem.names.choices)
    of_column = {i: options[key] for key, own in problem.space.choices.items() for i in own}
    parts = [
        of_column[i].places(table[name]) if i in of_column else numbers(source, table, [name])
        for i, name in enumerate(found)
    ]
    return np.column_stack(parts).astype(float)


def picked(source: str, table: Mapping[str, Any], *ways: list[str]) -> list[str]:
    """The first of the `ways` whose columns are all there."""
    missing = [[name for name in way if name not in table] for way in ways]
    if [] in missing:
        return ways[missing.index([])]
    raise ValueError(
        f"{source} has no column {min(missing, key=len)[0]!r}, only {', '.join(map(str, table))}; "
        "name its columns as front.table() does."
    )


def place(row: int, lines: np.ndarray | None) -> str:
    return f"row {row + 1}" if lines is None else f"line {lines[row]}"


def numbers(
    source: str,
    table: Mapping[str, Any],
    names: list[str],
    is_gap: Callable[[str], bool] = lambda _: False,
    advice: str = "",
) -> np.ndarray:
    """These columns side by side, with NaN for a word that `is_gap`. An error has the `advice`."""
    found, lines = [], table.lines if isinstance(table, FileColumns) else None
    for name in names:
        if (column := np.reshape(table[name], -1)).dtype.kind in "biuf":
            found.append(column.astype(float))
            continue
        cells = [_as_text(cell) for cell in column.tolist()]
        values, faults = numerals.to_numbers(cells, ".", name)
        # In memory, or left unread in a file, 1,234 has nothing to settle its decimal mark.
        wrong = [row for row, cell in enumerate(cells) if "," in cell]
        if wrong := wrong + [row for row in faults if not is_gap(cells[row])]:
            raise ValueError(
                f"{source}'s column {name!r} must hold numbers, and has {cells[min(wrong)]!r} in "
                f"{place(min(wrong), lines)}.{advice}"
            )
        found.append(values)
    if len({*map(len, found)}) > 1:
        raise ValueError(f"The columns of {source} differ in length; give a value in every row.")
    return np.column_stack(found)


def _as_text(cell: Any) -> str:
    """A number of any type keeps every digit."""
    if cell is None:
        return "nan"
    is_number = not isinstance(cell, str) and hasattr(cell, "__float__") and np.ndim(cell) == 0
    return repr(float(cell)) if is_number else str(cell).strip()
