"""The rows of a sheet, read by a problem: which are measured, pending or failed."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from jaxtyping import Bool, Float

from jaxmoea.campaigns.campaign import Campaign
from jaxmoea.common import checks
from jaxmoea.definition import tables
from jaxmoea.evaluation.function import Flags
from jaxmoea.files.appending import lock_of
from jaxmoea.files.cells import folded, some_lines
from jaxmoea.files.design_files import DesignFile, read_designs, require_distinct
from jaxmoea.files.sheets import ReadingNotice
from jaxmoea.files.text import unpacked


@dataclass(frozen=True)
class Experiments:
    """
    Attributes:
        table: every column, as it was read.
        x: flat decoded rows, with -1 for an option that the problem lacks.
        values: NaN where nothing was measured, and throughout a row that failed.
    """

    campaign: Campaign
    table: Mapping[str, np.ndarray]
    x: Float[np.ndarray, "rows variables"]
    values: Float[np.ndarray, "rows outputs"]
    is_failed: Flags

    def __len__(self) -> int:
        return len(self.x)

    @property
    def f(self) -> Float[np.ndarray, "rows objectives"]:
        return self.values[:, : self.campaign.problem.n_objectives]

    @property
    def is_measured(self) -> Flags:
        """At least in one output."""
        return np.asarray(~np.isnan(self.values).all(axis=1))

    @property
    def is_pending(self) -> Flags:
        return np.asarray(~self.is_measured & ~self.is_failed)

    @property
    def is_outside(self) -> Bool[np.ndarray, "rows variables"]:
        """Of today's bounds or options. A value between two steps is inside."""
        space = self.campaign.problem.space
        least, greatest = map(np.asarray, space.bounds)
        return np.asarray(~space.allows(self.x) & ((self.x < least) | (self.x > greatest)))

    @property
    def numbers(self) -> np.ndarray:
        """Each row's line in its file, or else its place; from 1."""
        lines = tables.lines_of(self.table)
        return 1 + np.arange(len(self)) if lines is None else lines

    def named(self, chosen: Flags) -> str:
        """As in "lines 3, 4, 9 and 20 more"."""
        text = some_lines(self.numbers[chosen].tolist())
        return text.replace("line", "row") if tables.lines_of(self.table) is None else text


def read_experiments(campaign: Campaign, given: Any) -> Experiments:
    """From None, a dict of columns, a data frame, or the path of a file."""
    if isinstance(given, str | os.PathLike):
        path = Path(given).expanduser()
        return read_file(campaign, path, path.read_bytes())[0]
    if not (given is None or isinstance(given, Mapping) or hasattr(given, "columns")):
        raise TypeError(
            f"table is a {type(given).__name__}; pass None, a dict of columns, a data frame, or "
            "the path of a CSV or .xlsx file."
        )
    table = {} if given is None else tables.columns_of("The table", given)
    names = campaign.wanted.names([*table])
    require_distinct("The table", names, campaign.wanted)
    for written in table:
        campaign.wanted.unit("The table", written)
    return _of_columns(campaign, "The table", dict(zip(names, table.values(), strict=True)))


def read_file(campaign: Campaign, path: Path, data: bytes) -> tuple[Experiments, DesignFile]:
    if lock_of(path):
        message = f"{path} seems to be open in a spreadsheet program; only what is saved is read."
        checks.warn(message, ReadingNotice)
    file = read_designs(unpacked(data, path), path, campaign.wanted)
    return _of_columns(campaign, str(path), file.columns), file


def _of_columns(campaign: Campaign, source: str, table: Mapping[str, np.ndarray]) -> Experiments:
    variables, outputs = campaign.variables, campaign.outputs
    if not table:
        table = dict.fromkeys(variables + outputs, np.zeros(0))
    predicted = [name for pair in campaign.predicted.values() for name in pair]
    # Suggestions that are given back as they came are pending.
    if tables.lines_of(table) is None and {*table} == {*variables, *predicted}:
        table = {**table, **dict.fromkeys(outputs, np.full(len(table[variables[0]]), np.nan))}
    if missing := [name for name in variables + outputs if name not in table]:
        others = [name for name in table if name and name not in (*variables, *outputs, *predicted)]
        found = f", or rename one of {', '.join(map(repr, others))}" if others else ""
        raise ValueError(
            f"{source} has no column {' or '.join(map(repr, missing))}. Add "
            f"{'them' if missing[1:] else 'it'}{found}."
        )
    x = tables.rows_in(source, table, campaign.problem)
    tables.require_values(source, table, x, variables)
    values, is_failed = tables.results_in(source, table, outputs, variables)
    is_failed |= np.isinf(values).any(axis=1)
    values[is_failed] = np.nan
    experiments = Experiments(campaign, table, x, values, is_failed)
    _check_designs(experiments, source)
    return experiments


def _check_designs(experiments: Experiments, source: str) -> None:
    """An option that was dropped cannot be told from a slip of the pen, so each is named."""
    problem, x = experiments.campaign.problem, experiments.x
    for own in problem.space.exact_box.kinds.orders:
        if (is_wrong := (np.sort(x[:, own]) != np.arange(len(own))).any(axis=1)).any():
            raise ValueError(
                f"{source}, {experiments.named(is_wrong)}: the order that begins at "
                f"{problem.space.layout.label(own[0])} must have each of 0 to {len(own) - 1} once."
            )
    for segment in problem.space.layout.segments:
        for column in segment.columns if (options := segment.options) else ():
            name, is_unknown = experiments.campaign.variables[column], x[:, column] < 0
            cells = np.array([folded(str(cell)) for cell in experiments.table[name].tolist()])
            for row in sorted(np.unique(np.where(is_unknown, cells, ""), return_index=True)[1]):
                if options and is_unknown[row]:
                    cell = experiments.table[name].tolist()[row]
                    checks.warn(
                        f"{source}, {experiments.named(cells == cells[row])}: {name} is {cell!r}, "
                        "which is taken for an option that was dropped. "
                        + checks.suggest(cell, options.labels or options.values),
                        ReadingNotice,
                    )
