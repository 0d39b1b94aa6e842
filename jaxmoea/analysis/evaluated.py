"""Every evaluation of a run or a sheet, as columns with their roles."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from jaxmoea.analysis.sources import column_named, is_bookkeeping, own_log
from jaxmoea.definition import tables
from jaxmoea.definition.problem import Problem
from jaxmoea.files.design_files import FileColumns, read_columns
from jaxmoea.files.log_file import CONFIRM, is_log
from jaxmoea.files.roles import LOG_COLUMNS, is_log_table, is_our_table, statistics_in
from jaxmoea.files.stored_fronts import is_stored
from jaxmoea.fronts.display import counted, listed
from jaxmoea.fronts.front import Front
from jaxmoea.results.loading import load
from jaxmoea.results.logs import LogColumns, read_log
from jaxmoea.results.result import Result
from jaxmoea.results.schema import Schema, schema_of

History: TypeAlias = Any
"""A result, the path of a log or a sheet, a data frame, or a dict of columns."""
Chosen: TypeAlias = Sequence[str] | str | None
Columns: TypeAlias = dict[str, np.ndarray]

ONLY_A_FRONT = (
    "Cannot tell from a front alone, which leaves out the designs that did badly. "
    'Run with log="calls.sqlite", or pass a sheet of all evaluations.'
)
_FEWEST_FOR_A_FRONT = 10


@dataclass(frozen=True)
class Evaluated:
    """The rows of a table in their order, the failed ones among them.

    Attributes:
        is_log: whether a search wrote it, so that it is whole and in the order of time.
        notes: what was guessed or left out.
    """

    table: Columns
    schema: Schema
    seeds: np.ndarray
    is_log: bool
    notes: list[str] = field(default_factory=list)

    def numbers(self, names: Sequence[str]) -> np.ndarray:
        """With NaN for an empty cell, and for a word such as `failed`."""
        if not names:
            return np.zeros((len(self.seeds), 0))
        return tables.numbers("The table", self.table, [*names], _has_no_digit)

    @property
    def is_a_front(self) -> bool:
        """Whether no design is better than another. With many objectives that is no sign."""
        import moocore

        if self.is_log or is_our_table([*self.table]):
            return not self.is_log
        f = self.numbers(self.schema.objectives)
        f = f[np.isfinite(f).all(axis=1)]
        if not 2 <= f.shape[1] <= 4 or len(f) < _FEWEST_FOR_A_FRONT or not np.ptp(f, axis=0).all():
            return False
        known = self.schema.maximize
        ways = [known] if known is not None else np.ndindex(1, *[2] * (f.shape[1] - 1))
        costs = (np.where(way, -f, f) for way in ways)
        return any(moocore.is_nondominated(own, keep_weakly=True).all() for own in costs)


def evaluated_in(
    source: History, problem: Problem | None, variables: Chosen, objectives: Chosen
) -> Evaluated | None:
    """None if the source holds only a front."""
    if problem is not None and not isinstance(problem, Problem):
        raise TypeError(f"problem is a {type(problem).__name__}; pass a Problem.")
    named = [*as_names(variables), *as_names(objectives)]
    if (given := _table_of(source, problem, named)) is None:
        return None
    table = {str(name): np.asarray(given[name]) for name in getattr(given, "columns", given)}
    shape, *others = {column.shape for column in table.values()} or [()]
    if others or len(shape) != 1:
        raise ValueError("The table's columns must be lists of one length; give every row a value.")
    rows = np.arange(shape[0])
    of_a_run, notes = is_log_table(table), list[str]()
    schema = given.schema if isinstance(given, LogColumns) else None
    if problem is not None:
        schema = _matched(schema_of(problem), table, of_a_run)
    if of_a_run:
        is_current = given.is_current if isinstance(given, LogColumns) else _of_last_version(table)
        if old := np.count_nonzero(~is_current):
            notes.append(f"Left out {counted(old, 'row')} of other versions.")
        rows = rows[is_current]
    schema = _with_roles(table, schema, as_names(variables), as_names(objectives))
    table = {name: column[rows] for name, column in table.items()}
    if isinstance(given, FileColumns):
        table = FileColumns(table, given.lines[rows].tolist())
    seeds = table["seed"] if of_a_run else np.zeros(len(rows), int)
    return Evaluated(table, schema, seeds, of_a_run, notes)


def as_names(given: Chosen) -> list[str]:
    return [] if given is None else [given] if isinstance(given, str) else [*given]


def is_confirmation(evaluated: Evaluated) -> np.ndarray:
    """The rows that measured the final front of a stochastic run."""
    purposes = evaluated.table.get("purpose") if evaluated.is_log else None
    return np.zeros(len(evaluated.seeds), bool) if purposes is None else purposes == CONFIRM


def _table_of(source: History, problem: Problem | None, names: list[str]) -> Any:
    if isinstance(source, Front):
        return None
    if isinstance(source, Result):
        if source.log is None:
            return None
        if (log := own_log(source.log, source)[0]) is None:
            raise ValueError(f"{source.log} no longer holds this run's evaluations; pass a log.")
        table = read_log(log)
        if version := source.settings["problem"].get("version"):
            table.is_current = table["version"] == version
        return table
    if isinstance(source, str | os.PathLike):
        if (path := Path(source)).is_file() and is_log(path):
            return read_log(path)
        if is_stored(path):
            return _table_of(load(path), problem, names)
        return tables.read_table(path, problem) if problem else read_columns(path, names, ())
    if isinstance(source, Mapping) or hasattr(source, "columns"):
        return source
    raise TypeError(
        f"source is a {type(source).__name__}; pass a result, the path of a log or a sheet, a data "
        "frame or a dict of columns."
    )


def _matched(schema: Schema, table: Columns, of_a_run: bool) -> Schema:
    """With the names as this table spells them."""
    # A log's own columns have pushed any namesakes aside.
    moved = {name: f"{name}_2" for name in LOG_COLUMNS if of_a_run and f"{name}_2" in table}

    def found(names: Sequence[str], letter: str) -> list[str]:
        unnamed = [f"{letter}{i + 1}" for i in range(len(names))]
        return tables.picked("The table", table, [moved.get(n, n) for n in names], unnamed)

    variables = found(schema.variables, "x")
    return schema._replace(
        variables=variables,
        ranges=dict(zip(variables, schema.ranges.values(), strict=False)),
        objectives=found(schema.objectives, "f"),
        constraints=found(schema.constraints, "g"),
    )


def _of_last_version(log: Columns) -> np.ndarray:
    versions = log.get("version", np.zeros(len(log["seed"]))).astype(str)
    return np.asarray(versions == versions[-1:])


def _with_roles(
    table: Columns,
    schema: Schema | None,
    variables: list[str],
    objectives: list[str],
) -> Schema:
    """As the user says; or else as the problem or the log has them; or else by their names."""
    names = [*table]
    variables = [*dict.fromkeys(column_named("variables", n, names) for n in variables)]
    objectives = [*dict.fromkeys(column_named("objectives", n, names) for n in objectives)]
    if schema is None:
        numbered = {c: [n for n in names if n[:1] == c and n[1:].isdecimal()] for c in "fg"}
        if not (objectives or numbered["f"]):
            raise ValueError(
                f"The table does not say which of its columns ({listed(names, 12)}) are "
                "objectives; name them with objectives=, or pass problem=."
            )
        outputs = {*objectives, *numbered["f"], *numbered["g"]} - {*variables}
        is_noisy = is_log_table(names) and "purpose" in names
        rest = variables or _other_columns(table, outputs)
        constraints = [name for name in numbered["g"] if name in outputs]
        schema = Schema(rest, objectives or numbered["f"], constraints, {}, stochastic=is_noisy)
    if objectives and objectives != schema.objectives:
        known = dict(zip(schema.objectives, schema.maximize or (), strict=False))
        maximize = [known[n] for n in objectives] if {*objectives} <= {*known} else None
        schema = schema._replace(objectives=objectives, maximize=maximize)
    schema = schema._replace(variables=variables or schema.variables)
    if both := [name for name in schema.objectives if name in schema.variables]:
        raise ValueError(f"{both[0]!r} is a variable; it cannot be an objective too.")
    return schema


def _other_columns(table: Columns, outputs: set[str]) -> list[str]:
    names = [*table]
    if is_ours := is_our_table(names):  # The variables come before the outputs.
        names = names[: min(map(names.index, outputs), default=0)]
    taken = {*outputs, *statistics_in([*table], is_ours).names, "feasible"}

    def is_own(name: str) -> bool:
        column = table[name]
        is_whole = column.dtype.kind == "f" and (np.nan_to_num(column, nan=0.5) % 1 == 0).all()
        return not is_bookkeeping(name, column.astype(int) if is_whole else column)

    return [name for name in names if name not in taken and is_own(name)]


def _has_no_digit(word: str) -> bool:
    return not any(map(str.isdigit, word)) or word.startswith("#")
