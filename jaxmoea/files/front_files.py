"""Reading the fronts of any tool, and matching their columns with each other's."""

import io
import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jaxmoea.common import checks
from jaxmoea.files import storage, stored_fronts
from jaxmoea.files.cells import Column
from jaxmoea.files.feasibility import Kind
from jaxmoea.files.front_tables import ArrayTable, FrontTable, ReadOptions
from jaxmoea.files.roles import Statistics, is_our_table, statistics_in
from jaxmoea.files.sheet_fronts import SheetTable
from jaxmoea.files.sheets import ReadingNotice
from jaxmoea.files.text import read_unpacked
from jaxmoea.fronts.columns import as_dict
from jaxmoea.fronts.front import Points, feasible_points


class FrontFile(NamedTuple):
    """The fronts of one file, by run. Only a result, or a table beside it, has `maximize`."""

    path: Path
    fronts: dict[str, Points]
    names: list[str]  # Of the objectives, in lower case; empty where there is none.
    maximize: tuple[bool, ...] | None

    @property
    def points(self) -> Points:
        """Those of all runs."""
        points = np.concatenate(list(self.fronts.values()))
        if not len(points):
            raise ValueError(f"{self.path} holds no feasible point.")
        return points


class WholeFile(NamedTuple):
    """Every column of a front file's valid rows. The last four are as in `ValidRows`."""

    table: dict[str, np.ndarray]
    objectives: list[str]
    statistics: Statistics
    is_ours: bool
    notes: list[str]
    kinds: dict[str, Kind]
    feasible: np.ndarray
    violation: np.ndarray
    rows: np.ndarray


def read_front(
    path: str | os.PathLike[str],
    *,
    n_objectives: int | None = None,
    columns: Sequence[Column] | None = None,
    decimal: str | None = None,
    header: bool | None = None,
    skip_invalid: bool = False,
) -> Points:
    """Read objective vectors from delimited text, a workbook, a `.npy` array or a saved result.

    The compression, delimiter, encoding, decimal mark, title and header are recognised. A file
    that holds several runs gives the feasible points of all of them. One warning names whatever
    was skipped or guessed.

    Args:
        path: The file, with one point on each line.
        n_objectives: The number of objectives to expect.
        columns: The objectives' columns, by name or by position from 1. The default is those
            named f1, f2, ..., or else every column of numbers.
        decimal: "." or ",", for a file in which a number such as 1,234 is ambiguous.
        header: Whether a first line of numbers, such as 0,1, names the columns.
        skip_invalid: Leave out the lines with a missing, infinite or unreadable value.

    Raises:
        ValueError: The file is damaged or ambiguous. The message names the line and the cause.
    """
    options = ReadOptions(columns, decimal, header, skip_invalid)
    return read_alike([Path(path)], None, options, n_objectives)[0].points


def read_alike(
    paths: Sequence[Path],
    reference: Path | None,
    options: ReadOptions,
    count: int | None = None,
    objectives: Sequence[str] = (),
) -> list[FrontFile]:
    """The files at `paths` and then any `reference`, each with its objectives in the first's order.

    Columns are matched by name where both files have names. The reference often comes from
    another tool, so it takes from `options` only what it cannot do without. A file that has
    columns with the names of a problem's `objectives` is read by those.
    """
    checks.one_of("decimal", options.decimal, (None, ".", ","))
    wanted = [column for column in options.columns or () if isinstance(column, str)]
    count = count or (len(options.columns) if options.columns else None)
    expected: list[str] = []
    if reference:
        standard = open_table(reference, _for_reference(options), wanted)
        if not options.columns:
            expected = [standard.header.names[i] for i in standard.guess(count)]
            count = count or len(expected)

    files: list[FrontFile] = []
    for path in paths:
        table = open_table(path, options, wanted or expected)
        columns = _chosen(table, options.columns, count)
        if columns is None and (columns := table.header.find(objectives) or None):
            table.explain(columns, guessed=False)
        if columns is None:
            columns = _matched(table, files[0].names if files else expected, count, bool(files))
        files.append(_read(table, columns, count))
        count = len(columns)
    if reference:
        files.append(_read_reference(standard, options, files[0].names))
    return files


def read_whole(path: Path, options: ReadOptions) -> WholeFile:
    """A file's designs, with the same columns for objectives as `read_front` takes."""
    file = open_table(path, options, [c for c in options.columns or () if isinstance(c, str)])
    objectives = _chosen(file, options.columns, None) or file.guess(None)
    if not objectives or len({*objectives}) < len(objectives):
        raise ValueError(f"{path}: choose its objectives, once each, with --columns or columns=.")
    if not options.columns and not file.declares_objectives():
        remedy = "choose others with --columns or columns="
        file.notes.append(f"took {file.header.listed(objectives)} as the objectives ({remedy})")
    values, feasible, violation, rows, own = file.valid_rows(objectives)
    unnamed = {i: f"f{place}" for place, i in enumerate(objectives, 1)}
    header = file.header.written
    kept = [
        i
        for i, name in enumerate(file.header.names)
        if i in objectives or (name != "feasible" and (name or _is_filled(values[i])))
    ]
    table = as_dict((header[i] or unnamed.get(i, f"column {i + 1}"), values[i]) for i in kept)
    names = dict(zip(kept, table, strict=True))
    notes = [f"{path.name}: {'; '.join(file.notes)}."] * bool(file.notes)
    for note in notes:
        checks.warn(note, ReadingNotice)
    kinds = {names[i]: kind for i, kind in own.items() if i in names}
    numeric = [name for name, column in table.items() if column.dtype.kind in "if"]
    is_ours = is_our_table(file.header.names)
    chosen, statistics = [names[i] for i in objectives], statistics_in(numeric, is_ours)
    return WholeFile(table, chosen, statistics, is_ours, notes, kinds, feasible, violation, rows)


def _is_filled(column: np.ndarray) -> bool:
    return column.dtype.kind != "f" or not np.isnan(column).all()


def open_table(path: Path, options: ReadOptions, names: Sequence[str]) -> FrontTable:
    """`names` are those that its header may well have."""
    if path.suffix.lower() == ".npz":
        metadata, arrays = storage.decode("result", path.read_bytes(), path)
        with storage.blaming_damage("result", path):
            seeds, stored = [*map(str, arrays["seeds"])], stored_fronts.of_result(metadata, arrays)
        labels = [
            f"seed {s}" + f" (run {i + 1})" * (seeds.count(s) > 1) for i, s in enumerate(seeds)
        ]
        fronts = dict(zip(labels, map(feasible_points, stored), strict=True))
        maximize = stored[0].maximize
        header = [*map(stored[0].names.objective, range(len(maximize)))]
        return ArrayTable(path, fronts, maximize, header)
    data = read_unpacked(path)
    if path.suffix.lower() != ".npy" and not data.startswith(b"\x93NUMPY"):
        return SheetTable(path, data, options, names)
    try:
        points: Points = np.load(io.BytesIO(data), allow_pickle=False).astype(
            float, casting="same_kind"
        )
    except (ValueError, EOFError, TypeError):
        raise ValueError(f"{path} is cut short or is not a NumPy array of numbers.") from None
    if points.ndim != 2 or not (options.skip_invalid or np.isfinite(points).all()):
        raise ValueError(
            f"{path} must hold finite numbers, with one row for each point. To leave out other "
            "rows, pass --skip-invalid or skip_invalid=True."
        )
    valid = np.isfinite(points).all(axis=1)
    table = ArrayTable(path, {"": points[valid]})
    table.notes += [f"left out {(~valid).sum():,} rows as invalid"] * (not valid.all())
    return table


def _chosen(
    table: FrontTable, columns: Sequence[Column] | None, count: int | None
) -> list[int] | None:
    """The columns that the user names. They may be meant for the text files beside an array."""
    if not columns or (
        isinstance(table, ArrayTable)
        and table.header.width == count
        and not table.header.find(columns)
    ):
        return None
    return table.require(columns)


def _matched(table: FrontTable, names: list[str], count: int | None, in_order: bool) -> list[int]:
    """The columns called `names`, or else the guessed ones; `in_order` of the names if asked."""
    named = table.header.find(names)
    if named and in_order:
        table.explain(named, guessed=False)
        return named
    guessed = table.guess(count)
    if named:
        own = [i for i in guessed if i in named]
        columns = own if len(own) == len(named) else named
        table.explain(columns, guessed=True)
        return columns
    table.explain(guessed, guessed=True)
    own_names = [table.header.names[i] for i in guessed]
    if not (in_order and all(names) and all(own_names) and len(names) == len(guessed)):
        return guessed
    if moved := [a for a, b in zip(own_names, names, strict=True) if a != b and a in names]:
        raise ValueError(
            f"{table.path} has {table.header.listed(guessed)} for {', '.join(names)}, with "
            f"{moved[0]} in another place. Give the objectives the same names in all files."
        )
    table.notes.append(
        f"matched {table.header.listed(guessed)} with {', '.join(names)} by position"
    )
    return guessed


def _read_reference(table: FrontTable, options: ReadOptions, names: list[str]) -> FrontFile:
    count, columns = len(names), table.header.find(options.columns or ())
    by_name = columns and all(isinstance(column, str) for column in options.columns or ())
    if not (
        columns and (by_name or (not table.header.find(names) and len(table.guess(count)) != count))
    ):
        columns = _matched(table, names, count, in_order=True)
        moved = options.columns and list(options.columns) != list(range(1, count + 1))
        if moved and not table.header.is_present:
            table.notes.append("has no names, so its columns were taken in their own order")
    try:
        return _read(table, columns, count)
    except ValueError:
        if not options.decimal:
            raise
    return _read(
        open_table(table.path, _for_reference(options, options.decimal), names), columns, count
    )


def _for_reference(options: ReadOptions, decimal: str | None = None) -> ReadOptions:
    return replace(options, columns=None, decimal=decimal, runs=None, sets=False, is_reference=True)


def _read(table: FrontTable, columns: list[int], count: int | None) -> FrontFile:
    if not columns or count not in (None, len(columns)):
        found = f" ({table.header.listed(columns)})" if table.header.is_present and columns else ""
        hint = " Choose the objectives with --columns or columns=."
        if isinstance(table, SheetTable) and table.has_bare_commas:
            hint += " If commas are also its decimal marks, save it with semicolons."
        raise ValueError(
            f"{table.path} has {len(columns)} column(s) of numbers{found}, for "
            f"{count or 'its'} objectives.{hint}"
        )
    fronts = table.fronts(columns)
    if table.notes:
        checks.warn(f"{table.path}: {'; '.join(table.notes)}.", ReadingNotice)
    names = [table.header.names[i] for i in columns]
    return FrontFile(table.path, fronts, names, table.maximize(columns))
