"""Every evaluation of a run or a sheet, as columns with their roles."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import takewhile
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from jaxmoea.analysis.sources import column_named, is_bookkeeping, own_log
from jaxmoea.campaigns.campaign import ProblemSource
from jaxmoea.campaigns.measurements import read_measurements
from jaxmoea.campaigns.problem_file import campaign_of
from jaxmoea.definition import tables
from jaxmoea.files.cells import folded
from jaxmoea.files.design_files import read_columns
from jaxmoea.files.log_file import CONFIRM, is_log
from jaxmoea.files.roles import (
    is_log_table,
    is_our_table,
    logs_own_columns,
    namesakes,
    statistics_in,
)
from jaxmoea.files.stored_fronts import is_stored
from jaxmoea.files.wanted import Wanted
from jaxmoea.fronts.display import counted, listed
from jaxmoea.fronts.front import Front
from jaxmoea.results.loading import load
from jaxmoea.results.logs import LogColumns, read_log
from jaxmoea.results.result import Result
from jaxmoea.results.schema import Schema, ranges_of, schema_of

Evidence: TypeAlias = Any
"""A result, the path of a log or a sheet, a data frame, or a dict of columns."""
Chosen: TypeAlias = Sequence[str] | str | None
Columns: TypeAlias = dict[str, np.ndarray]

_FEWEST_FOR_A_FRONT, _MOST_OBJECTIVES_FOR_A_FRONT = 15, 4


@dataclass(frozen=True)
class Evaluated:
    """The rows of a table in their order. Some may have failed.

    Attributes:
        is_confirmation: the rows that measured the final front of a stochastic run.
        is_log: whether a search wrote it, so that it is whole and in the order of time.
        notes: what was guessed or left out.
    """

    table: Columns
    schema: Schema
    seeds: np.ndarray
    is_confirmation: np.ndarray
    is_log: bool
    notes: list[str]

    def outputs(self, names: Sequence[str]) -> np.ndarray:
        """With NaN for an empty cell, and in a row that says that it failed."""
        if not names:
            return np.zeros((len(self.seeds), 0))
        variables = [*self.schema.variables]
        values, is_failed = tables.results_in("The table", self.table, [*names], variables)
        return np.where(is_failed[:, None], np.nan, values)

    @property
    def is_a_front(self) -> bool:
        """Whether no design is better than another. With many objectives that is no sign."""
        import moocore

        if self.is_log or is_our_table([*self.table]):
            return not self.is_log
        f = self.outputs(self.schema.objectives)
        is_known = np.isfinite(f).all(axis=1)
        f, seeds = f[is_known], self.table.get("seed", self.seeds)[is_known].astype(str)
        if not 2 <= f.shape[1] <= _MOST_OBJECTIVES_FOR_A_FRONT or not len(f):
            return False
        first, known = f[seeds == seeds[0]], self.schema.maximize
        if len(first) < _FEWEST_FOR_A_FRONT or not np.ptp(first, axis=0).all():
            return False
        ways = [known] if known is not None else np.ndindex(1, *[2] * (f.shape[1] - 1))
        costs = (np.where(way, -first, first) for way in ways)
        return any(moocore.is_nondominated(own, keep_weakly=True).all() for own in costs)


def opened(source: Evidence) -> Evidence:
    """A log as its columns, and what else a run has stored as its result."""
    if not isinstance(source, str | os.PathLike):
        return source
    if (path := Path(source).expanduser()).is_file() and is_log(path):
        return read_log(path)
    return load(path) if is_stored(path) else path


def evaluated_in(
    source: Evidence, problem: ProblemSource | None, variables: Chosen, objectives: Chosen
) -> Evaluated | None:
    """None if the source is a front, or a result that has no log."""
    source, chosen = opened(source), (as_names(variables), as_names(objectives))
    if isinstance(source, Front) or (isinstance(source, Result) and source.log is None):
        return None
    source, notes = _log_of(source) if isinstance(source, Result) else source, list[str]()
    table, schema = _read(source, problem, Wanted(*chosen), notes)
    zeros = np.zeros(len(next(iter(table.values()), ())), int)
    if not is_log_table(table):
        schema = _with_roles(table, schema or _guessed(table, *chosen), *chosen)
        return Evaluated(table, schema, zeros, zeros > 0, False, notes)

    versions = table.get("version", zeros).astype(str)
    is_whole = isinstance(source, LogColumns) and source.is_as_read
    kept = source.is_current if is_whole else versions == versions[-1:]
    if old := np.count_nonzero(~kept):
        notes.append(f"Left out {counted(old, 'row')} of other versions.")
    log = {name: column[kept] for name, column in table.items()}
    own, moved = logs_own_columns(log), namesakes(log)
    table = {moved.get(name, name): column for name, column in log.items() if name not in own}
    is_noisy = "purpose" in own
    is_confirmation = log["purpose"] == CONFIRM if is_noisy else zeros[kept] > 0
    schema = schema or _guessed(table, *chosen, of_a_run=True)._replace(stochastic=is_noisy)
    schema = _with_roles(table, schema, *chosen)
    return Evaluated(table, schema, log["seed"], is_confirmation, True, notes)


def as_names(given: Chosen) -> list[str]:
    return [] if given is None else [given] if isinstance(given, str) else [*given]


def _log_of(result: Result) -> LogColumns:
    assert result.log is not None
    if (log := own_log(result.log, result)[0]) is None:
        raise ValueError(f"{result.log} no longer holds this run's evaluations; pass its log.")
    table = read_log(log)
    if version := result.settings["problem"].get("version"):
        table.is_current = table["version"] == version
    return table


def _read(
    source: Evidence, problem: ProblemSource | None, wanted: Wanted, notes: list[str]
) -> tuple[Columns, Schema | None]:
    if not (isinstance(source, Path | Mapping) or hasattr(source, "columns")):
        raise TypeError(
            f"source is a {type(source).__name__}; pass a result, the path of a log or a sheet, a "
            "data frame or a dict of columns."
        )
    table = None if isinstance(source, Path) else tables.columns_of("The table", source)
    if table and isinstance(source, LogColumns) and source.is_as_read:
        schema = source.schema
        ranges = ranges_of(campaign_of(problem).problem) if problem else schema.ranges
        return table, schema._replace(ranges=ranges)
    if problem is None:
        return (read_columns(source, wanted) if table is None else table), None
    if table and is_log_table(table):
        table |= {name: table[moved] for moved, name in namesakes(table).items()}
    rows = read_measurements(problem, source if table is None else table)
    if rows.left_out:
        notes.append(f"Left out {counted(rows.left_out, 'row')} that failed or had no value.")
    return rows.table, schema_of(rows.problem)


def _with_roles(
    table: Columns, schema: Schema, variables: list[str], objectives: list[str]
) -> Schema:
    """With the columns that the user names in place of its own."""
    if objectives := _found("objectives", objectives, table):
        known = dict(zip(schema.objectives, schema.maximize or (), strict=False))
        maximize = [known[name] for name in objectives] if {*objectives} <= {*known} else None
        schema = schema._replace(objectives=objectives, maximize=maximize)
    schema = schema._replace(variables=_found("variables", variables, table) or schema.variables)
    if both := [name for name in schema.objectives if name in schema.variables]:
        raise ValueError(f"{both[0]!r} is a variable, so it cannot be among the objectives.")
    return schema


def _found(option: str, given: list[str], table: Columns) -> list[str]:
    return [*dict.fromkeys(column_named(option, name, [*table]) for name in given)]


def _guessed(
    table: Columns, variables: list[str], objectives: list[str], of_a_run: bool = False
) -> Schema:
    """From the names. In a run's table, the variables come before the outputs."""
    names = [name for name in table if name not in variables]
    f, g = ([name for name in names if name[:1] == c and name[1:].isdecimal()] for c in "fg")
    if not (objectives := _found("objectives", objectives, table) or f):
        raise ValueError(
            f"The table does not say which of its columns ({listed([*table], 12)}) are objectives; "
            "name them with objectives=, or pass problem=."
        )
    outputs = {*objectives, *f, *g}
    if of_a_run:
        return Schema([*takewhile(lambda name: name not in outputs, names)], objectives, g, {})
    taken = {*outputs, *statistics_in([*table], False).names, "feasible", ""}

    def is_own(name: str) -> bool:
        texts = table[name].astype(str)  # An id may skip numbers, but does not repeat any.
        counts = np.arange(len(texts)) if len(np.unique(texts)) == len(texts) else texts
        # In a log these describe a call, but in a sheet they are as likely to have been set.
        is_setting = folded(name) in ("duration", "state")
        return is_setting or not (is_bookkeeping(name, counts) or name.startswith("predicted_"))

    return Schema([name for name in names if name not in taken and is_own(name)], objectives, g, {})
