"""The designs and values that the user gives as `known=`."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jaxmoea.common import checks
from jaxmoea.definition import tables
from jaxmoea.definition.problem import Problem
from jaxmoea.definition.returns import rounded_values
from jaxmoea.evaluation.function import Designs, Flags, Function, Values
from jaxmoea.evaluation.known import Known
from jaxmoea.evaluation.means import Means
from jaxmoea.evaluation.store import Evaluations
from jaxmoea.files.design_files import FileColumns
from jaxmoea.files.log_file import SOUND
from jaxmoea.files.roles import LOG_COLUMNS, namesakes
from jaxmoea.files.stored_fronts import is_stored
from jaxmoea.fronts import columns
from jaxmoea.fronts.front import Front


class _Rows(NamedTuple):
    x: Designs
    values: Values
    extras: Any
    is_said_to_fail: Flags
    errors: Values | None = None
    samples: np.ndarray | None = None
    is_measured: bool = True
    lines: np.ndarray | None = None  # In the file, if they come from one.


def read_known(given: Any, problem: Problem, function: Function) -> Known | None:
    """From a front, a table or its file. Rows pending or outside the problem are left out."""
    if isinstance(given, str | os.PathLike):
        if is_stored(Path(given)):
            raise ValueError(
                f"known={str(given)!r} is what a run has stored; pass read_log(path), or "
                "load(path).merged_front()."
            )
        given = tables.read_table(Path(given), problem)
    if isinstance(given, Front):
        rows = _of_front(given, problem, function)
    elif isinstance(given, Mapping) or hasattr(given, "columns"):
        rows = _of_table(given, problem, function)
    else:
        raise TypeError(
            f"known is a {type(given).__name__}; pass a front, or a table such as front.table(), "
            "read_log(path), a data frame or the path of a CSV or .xlsx file."
        )
    is_inside, (f, g) = problem.space.contains(rows.x), function.f_and_g(rows.values)
    is_known_to_fail = rows.is_said_to_fail | np.isinf(f).any(axis=1) | (g > 0).any(axis=1)
    is_pending = is_inside & function.has_failed(rows.values) & ~is_known_to_fail
    _count_left_out(problem, rows, is_inside, is_pending)
    if not (kept := is_inside & ~is_pending).any():
        return None
    some = Evaluations.of(rows.x, rows.values, rows.extras).take(kept)
    known = known_of(problem, function, some, rows.is_measured)
    if rows.errors is not None and rows.samples is not None:
        own = known.find(some.x)
        is_alone = known.means.samples[own] == 1
        known.means.errors[own[is_alone]] = rows.errors[kept][is_alone]
        known.means.samples[own[is_alone]] = rows.samples[kept][is_alone]
    return known


def known_of(problem: Problem, function: Function, some: Evaluations, is_measured: bool) -> Known:
    """In the search's precision, and with the repeats of a design averaged."""
    dtype, box = checks.float_dtype(), problem.space.exact_box
    means = Means.of(some._replace(x=some.x.astype(dtype).astype(float) + 0), function.objectives)
    means.rows.values[:] = rounded_values(means.rows.values, function.objectives, dtype)
    is_rounded = box.flags(box.kinds.logarithmic, *box.kinds.simplices) | (
        box.least == box.greatest
    )
    return Known(means, function, np.asarray(is_rounded & box.is_continuous), is_measured)


def _of_front(front: Front, problem: Problem, function: Function) -> _Rows:
    f, g = np.asarray(front.f, float), np.asarray(front.g, float)
    if problem.names.is_typed and front.names.is_typed:  # An option's place may have changed.
        table = columns.as_dict(columns.of_variables(front.x, front.names))
        x = tables.rows_in("known", table, problem)
    else:
        x = problem.space.layout.flatten("known", front.x)
    if (f.shape, g.shape) != ((len(x), problem.n_objectives), (len(x), problem.n_constraints)):
        raise ValueError(
            f"known has {len(x)} designs, with f of shape {f.shape} and g of shape {g.shape}; give "
            f"each design the {problem.n_objectives} objectives and {problem.n_constraints} "
            f"constraints of {problem.name}."
        )
    errors = None if front.samples is None else np.hstack([front.f_error, front.g_error])  # type: ignore[list-item]
    values, is_failed = function.values_of(f, g), np.ones(len(x), bool)
    return _Rows(x, values, front.extras, is_failed, errors, front.samples)


def _of_table(given: Any, problem: Problem, function: Function) -> _Rows:
    table = tables.columns_of("known", given)
    lines = tables.lines_of(table)
    if is_log := "status" in table and "duration" in table and "seed" in table:
        is_kept = _are_of_one_version(table, problem.version)
        table = {name: column[is_kept] for name, column in table.items()}
        lines = lines if lines is None else lines[is_kept]
        own = {*problem.names.variables, *problem.names.objectives, *problem.names.constraints}
        for moved, name in namesakes(table).items():
            if name in own:
                table[name] = table.pop(moved)
    table = table if lines is None else FileColumns(table, lines.tolist())
    variables, objectives, constraints = tables.spellings(problem)
    unnamed = [
        [f"{letter}{i + 1}" for i in range(len(own))]
        for letter, own in [("f", objectives), ("g", constraints)]
    ]
    objectives = tables.picked("known", table, objectives, unnamed[0])
    outputs = objectives + tables.picked("known", table, constraints, unnamed[1])
    inputs = tables.picked("known", table, *variables)
    values, is_failed = tables.results_in("known", table, outputs, inputs)
    used = {*inputs, *outputs}
    values[is_failed, : len(objectives)] = np.nan

    statistics, errors, samples = [f"{name}_error" for name in outputs], None, None
    if {*statistics, "samples"} <= table.keys() - used:
        errors = tables.numbers("known", table, statistics)
        samples = np.nan_to_num(tables.numbers("known", table, ["samples"])[:, 0], nan=1)
        used |= {*statistics, "samples"}
    used |= {"seed", "feasible", *LOG_COLUMNS * is_log}
    others = {name: column for name, column in table.items() if name not in used}
    extras = columns.by_row(others, len(values)) if others else None
    values = function.values_of(*np.hsplit(values, [len(objectives)]))
    x = tables.rows_in("known", table, problem)
    # A noisy function's best draws are its luckiest, so those of a log are measured again.
    is_measured = not (is_log and problem.stochastic)
    return _Rows(x, values, extras, is_failed, errors, samples, is_measured, lines)


def _are_of_one_version(log: dict[str, np.ndarray], version: str | None) -> Flags:
    """The problem's, if the log has it; or else the last. A call that failed may be tried again."""
    is_kept = np.isin(log["status"], SOUND)
    if len(versions := log.get("version", np.zeros(0)).astype(str)):
        if version and version not in versions and versions[-1]:
            raise ValueError(
                f"known is a log of version {str(versions[-1])!r}, whose values do not hold for "
                f"version {version!r}. Pass its file as log= instead, and the search starts from "
                "its best designs."
            )
        is_kept &= versions == (version if version in versions else versions[-1])
    return is_kept


def _count_left_out(problem: Problem, rows: _Rows, is_inside: Flags, is_pending: Flags) -> None:
    x, reasons = rows.x, []
    if not is_inside.all():
        row = int(is_inside.argmin())
        column = int(problem.space.allows(x[row : row + 1])[0].argmin())
        reasons.append(
            f"{(~is_inside).sum():,} with a value that the problem does not allow (first for "
            f"variable {problem.space.layout.label(column)} in {tables.place(row, rows.lines)})"
        )
    if is_pending.any():
        reasons.append(f"{is_pending.sum():,} with no result yet")
    if reasons:
        checks.warn(
            f"Of the {len(x):,} rows of known, these are left out: {'; '.join(reasons)}.",
            UserWarning,
        )
