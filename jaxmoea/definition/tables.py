"""Designs and their values from a table of columns: the inverse of `front.table()`."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from jaxmoea.definition.problem import Problem
from jaxmoea.definition.segments import Segment
from jaxmoea.definition.variables import Binary
from jaxmoea.files import numerals
from jaxmoea.files.cells import folded
from jaxmoea.files.design_files import FileColumns, read_columns
from jaxmoea.files.labels import Labels
from jaxmoea.files.numerals import is_missing
from jaxmoea.files.wanted import Wanted
from jaxmoea.fronts import columns
from jaxmoea.fronts.names import Options

_PENDING = {"tbd", "todo", "to do", "pending", "planned", "queued", "running", "in progress"}
_PENDING |= {"scheduled", "waiting"}
_FAILED = {"fail", "failed", "failure", "error", "crash", "crashed", "timeout", "timed out"}
_FAILED |= {"aborted", "diverged", "invalid"}
_OF_RESULTS = (
    " Write `failed` for a design that failed, and `pending` or nothing for one that has no value "
    "yet."
)
# With the words that a spreadsheet program in another language saves for TRUE and FALSE.
_YES = {"true", "yes", "y", "on", "x", "1", "1.0", "wahr", "vrai", "verdadero", "vero", "waar"}
_NO = {"false", "no", "n", "off", "falsch", "faux", "falso", "onwaar"}
_SWITCHES = dict.fromkeys(_YES, 1.0) | dict.fromkeys(_NO, 0.0)
_OF_SWITCHES = " Write yes or no."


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


def labels_of(problem: Problem) -> dict[str, tuple[str, ...]]:
    """Of each column that holds text."""
    named = spellings(problem)[0][0]
    return {
        named[i]: own.options.labels
        for own in problem.space.layout.segments
        for i in own.columns
        if own.options and own.options.labels
    }


def read_table(path: Path, problem: Problem) -> FileColumns:
    """A file's columns under the problem's names, with the labels of its choices as text."""
    (named, unnamed), objectives, constraints = spellings(problem)
    return read_columns(path, Wanted(named + unnamed, objectives + constraints, labels_of(problem)))


def columns_of(source: str, given: Any) -> dict[str, np.ndarray]:
    """Of a dict of columns, or a data frame."""
    table = {str(name): np.asarray(given[name]) for name in getattr(given, "columns", given)}
    if len({column.shape for column in table.values()}) > 1:
        raise ValueError(f"The columns of {source} differ in length; give a value in every row.")
    table = {name: column.reshape(-1) for name, column in table.items()}
    return FileColumns(table, given.lines.tolist()) if isinstance(given, FileColumns) else table


def designs_in(source: str, table: Mapping[str, Any], problem: Problem) -> Any:
    """As `front.x` has them."""
    layout, found = problem.space.layout, picked(source, table, *spellings(problem)[0])
    if not layout.is_typed:
        return layout.unflatten(numbers(source, table, found))
    rows = rows_in(source, table, problem)
    require_values(source, table, rows, found)

    def part(own: Segment) -> Any:
        if not own.options:
            return own.part(rows)  # As floats, so that a fraction for an integer can be refused.
        for row, i in np.argwhere(rows[:, own.columns] < 0)[:1]:
            cell = np.asarray(table[found[own.start + i]]).tolist()[row]
            raise ValueError(f"{source} has {cell!r} for {own.name}; give one of {own.options}.")
        return own.values(own.part(rows), layout.on_host)

    return layout.structure.unflatten(map(part, layout.segments))


def rows_in(source: str, table: Mapping[str, Any], problem: Problem) -> np.ndarray:
    """Flat and unchecked. A gap is NaN, and an option that the problem lacks is -1.

    Whatever the cells of inactive variables hold, they get their fixed values.
    """
    found, layout = picked(source, table, *spellings(problem)[0]), problem.space.layout

    def column(own: Segment, name: str) -> np.ndarray:
        if own.options and own.options.labels:
            return _places(source, table, name, own.options)
        if own.kind is Binary and np.asarray(table[name]).dtype.kind not in "biuf":
            cells = [_SWITCHES.get(folded(str(cell).strip()), cell) for cell in table[name]]
            return numbers(source, _like(table, name, cells), [name], is_missing, _OF_SWITCHES)
        values = numbers(source, table, [name], is_missing)[:, 0]
        places = own.options.places(values) if own.options else values
        return np.where(np.isnan(values), np.nan, places)

    parts = [column(own, found[i]) for own in layout.segments for i in own.columns]
    return np.asarray(layout.canonical(np.column_stack(parts).astype(float)))


def require_values(
    source: str, table: Mapping[str, Any], rows: np.ndarray, names: list[str]
) -> None:
    for row, column in np.argwhere(~np.isfinite(rows))[:1]:
        raise ValueError(
            f"{source} has no value for {names[column]!r} in {place(row, lines_of(table))}; fill "
            "it in, or remove the row."
        )


def _like(table: Mapping[str, Any], name: str, cells: list[Any]) -> Mapping[str, Any]:
    column, lines = {name: np.fromiter(cells, object)}, lines_of(table)
    return column if lines is None else FileColumns(column, lines.tolist())


def _places(source: str, table: Mapping[str, Any], name: str, options: Options) -> np.ndarray:
    labels, cells = Labels(options.labels or ()), np.reshape(np.asarray(table[name], object), -1)

    def found(row: int) -> float:
        cell = cells[row]
        text = "" if cell is None and "None" not in (options.labels or ()) else str(cell)
        try:
            if (own := labels.place(text)) is not None:
                return own
        except ValueError as error:
            where = place(row, lines_of(table))
            raise ValueError(f"{source} has {text!r} for {name!r} in {where}, {error}") from None
        if is_missing(text.strip()) or text == "nan":
            return np.nan
        # A number may also be an option's value or index, unless it could be a dropped label.
        is_dropped = (
            labels.has_numerals and isinstance(cell, int | float) and not options.are_numbers
        )
        return -1 if is_dropped else int(options.places(cells[row : row + 1])[0])

    return np.array([*map(found, range(len(cells)))], float)


def results_in(
    source: str, table: Mapping[str, Any], outputs: list[str], variables: list[str]
) -> tuple[np.ndarray, np.ndarray]:
    """The values, with NaN for a gap; and which rows say that they failed.

    A row does so in place of a value or as its status; or in any cell, if it has no value.
    """
    values = numbers(source, table, outputs, _is_gap, _OF_RESULTS)
    ours = {*outputs, *variables}
    others = [name for name in table if name not in ours]
    states = [name for name in others if folded(name) in ("status", "state")]
    is_failed = np.any([_says(table[name], _FAILED) for name in outputs + states], axis=0)
    is_empty = np.isnan(values).all(axis=1)
    for name in others if is_empty.any() else ():
        is_flag = folded(name).rstrip("?") in ("failed", "failure")
        is_failed |= is_empty & _says(table[name], _YES | _FAILED if is_flag else _FAILED)
    return values, is_failed


def _is_gap(word: str) -> bool:
    return is_missing(word) or word.casefold() in _PENDING or word.casefold() in _FAILED


def _says(column: np.ndarray, words: set[str]) -> np.ndarray:
    if column.dtype.kind in "biuf":
        return np.asarray((column == 1) & ("1" in words))
    return np.array([str(cell).strip().casefold() in words for cell in column.tolist()], bool)


def picked(source: str, table: Mapping[str, Any], *ways: list[str]) -> list[str]:
    """The first of the `ways` whose columns are all there."""
    missing = [[name for name in way if name not in table] for way in ways]
    if [] in missing:
        return ways[missing.index([])]
    raise ValueError(
        f"{source} has no column {min(missing, key=len)[0]!r}, only {', '.join(map(str, table))}; "
        "add it, or name its columns as the problem does."
    )


def lines_of(table: Mapping[str, Any]) -> np.ndarray | None:
    return table.lines if isinstance(table, FileColumns) else None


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
    found, lines = [], lines_of(table)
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
