"""The measured rows of a sheet as a table with its roles, to decide on or to analyse."""

from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float, Int

from jaxmoea.campaigns.campaign import ProblemSource
from jaxmoea.campaigns.experiments import Experiments, read_experiments
from jaxmoea.campaigns.problem_file import campaign_of
from jaxmoea.definition.host_function import HostEvaluator
from jaxmoea.definition.problem import Problem
from jaxmoea.files.roles import Roles


class Measurements(NamedTuple):
    """
    Attributes:
        table: the variables, empty where inactive; the objectives; the constraints, which are at
            most 0 where met; the outputs that they limit; and the sheet's other columns.
        x: flat decoded rows, with -1 for an option that the problem lacks.
        is_inside: within today's bounds and options.
        numbers: each row's line in its file, or else its place; from 1.
        outputs: the columns that are measured, or follow from those.
        left_out: how many rows are pending or have failed.
    """

    problem: Problem
    table: dict[str, np.ndarray]
    roles: Roles
    x: Float[np.ndarray, "rows variables"]
    is_inside: Bool[np.ndarray, " rows"]
    numbers: Int[np.ndarray, " rows"]
    outputs: list[str]
    left_out: int


def read_measurements(problem: ProblemSource, table: Any) -> Measurements:
    """Every row that has a result, in the sheet's order. What a row lacks is NaN."""
    campaign = campaign_of(problem)
    rows, problem = read_experiments(campaign, table), campaign.problem
    constraints = [*map(problem.names.constraint, range(problem.n_constraints))]
    found = _variables(rows) | dict(zip(campaign.objectives, rows.f.T, strict=True))
    found |= dict(zip(constraints, _constraints(rows).T, strict=True))
    passed = {"", *(name for pair in campaign.predicted.values() for name in pair)}
    others = dict(rows.table) | dict(zip(campaign.outputs, rows.values.T, strict=True))
    found |= {n: _plain(own) for n, own in others.items() if n not in found and n not in passed}
    kept = rows.is_measured
    return Measurements(
        problem,
        {name: column[kept] for name, column in found.items()},
        Roles(campaign.variables, campaign.objectives, constraints),
        rows.x[kept],
        np.asarray(~rows.is_outside[kept].any(axis=1)),
        rows.numbers[kept],
        [*dict.fromkeys([*campaign.outputs, *constraints])],
        int((~kept).sum()),
    )


def with_repeats_averaged(rows: Measurements) -> Measurements:
    """The first row of each design, with the means of its outputs."""
    # By the table, since all the options that were dropped are one to `x`.
    keys = zip(
        *(rows.table[name].astype(str).tolist() for name in rows.roles.variables), strict=True
    )
    places: dict[tuple[str, ...], int] = {}
    design = np.array([places.setdefault(key, len(places)) for key in keys], int)
    first = np.unique(design, return_index=True)[1]
    table = {name: column[first] for name, column in rows.table.items()}
    for name in rows.outputs:
        is_known = ~np.isnan(rows.table[name])
        sums = np.bincount(design[is_known], rows.table[name][is_known], len(first))
        counts = np.bincount(design[is_known], minlength=len(first))
        table[name] = np.array([*map(_mean, sums, counts)])
    return rows._replace(
        table=table, x=rows.x[first], is_inside=rows.is_inside[first], numbers=rows.numbers[first]
    )


def _mean(total: float, count: int) -> float:
    """Without the last digits of a sum, which are rounding errors."""
    return float(f"{total / count:.14g}") if count > 1 else total if count else np.nan


def _variables(rows: Experiments) -> dict[str, np.ndarray]:
    """As they were run: with the options that were dropped, and a fraction for an integer."""
    layout, found = rows.campaign.problem.space.layout, {}
    is_active = layout.is_active(rows.x)
    for own in layout.segments:
        for i in own.columns:
            name, values = rows.campaign.variables[i], rows.x[:, i]
            if own.options:
                listed = np.array(own.options.labels or own.options.values)[values.astype(int)]
                if (values < 0).any():
                    written = np.where(values < 0, rows.table[name].astype(object), 0)
                    listed = np.where(
                        values < 0, written.astype(str if own.options.labels else float), listed
                    )
                values = listed
            elif (typed := own.values(values, on_host=True)).tolist() == values.tolist():
                values = typed
            if not is_active[:, i].all():
                values = np.where(
                    is_active[:, i], values, "" if values.dtype.kind == "U" else np.nan
                )
            found[name] = values
    return found


def _constraints(rows: Experiments) -> Float[np.ndarray, "rows constraints"]:
    """As a front has them, with the known ones computed."""
    problem, g = rows.campaign.problem, rows.campaign.constraints(rows.values)
    evaluator = problem.evaluator
    if isinstance(evaluator, HostEvaluator) and (known := evaluator.known) and len(rows):
        with jax.enable_x64(True):
            computed = np.asarray(known.of_rows(rows.x)[0])
        is_unknown = rows.x[:, [i for own in problem.space.choices.values() for i in own]] < 0
        g[:, ~known.is_hosts[problem.n_objectives :]] = np.where(
            is_unknown.any(axis=1, keepdims=True), np.nan, computed
        )
    first = problem.n_constraints - problem.n_equalities
    g[:, first:] = np.abs(g[:, first:]) - problem.tolerance
    return g


def _plain(column: np.ndarray) -> np.ndarray:
    """Numbers or text; and whole numbers, as those of experiments are, without a point."""
    if column.dtype.kind == "f":
        return (
            column.astype(int)
            if all((np.abs(column) < 1e15) & (column == column.round()))
            else column
        )
    if column.dtype.kind in "biu":
        return column
    cells = column.tolist()
    return np.array(
        ["" if str(cell) in ("None", "nan", "<NA>") else str(cell) for cell in cells], str
    )
