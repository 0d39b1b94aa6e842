"""The values that `tell` is given: arrays by position, and tables by name."""

from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool

from jaxmoea.common import checks
from jaxmoea.definition.outputs import Evaluation
from jaxmoea.definition.problem import Problem
from jaxmoea.definition.returns import read_values, to_precision
from jaxmoea.definition.rounding import check_rounding

Columns = Mapping[Any, Any]


def read_told(
    problem: Problem, f: Any, g: Any, mask: Bool[Array, " rows"] | None, is_first: bool
) -> Evaluation:
    """A batch's values, checked where `mask` holds, and in the search's precision."""
    assert mask is not None
    names, rows, dtype = problem.names, len(mask), checks.float_dtype()
    objectives = [*map(names.objective, range(problem.n_objectives))]
    constraints = [*map(names.constraint, range(problem.n_constraints))]
    if g is None and constraints:
        table = _columns(f) or {}
        if not any(name in table for name in constraints):
            raise ValueError(
                f"g is missing; {problem.name} has {len(constraints)} constraints. Pass their "
                f"values as g, or in a table with the objectives, under {constraints}."
            )
        g = f
    known = objectives + constraints
    f = _read("objectives", f, objectives, known, bool(names.objectives), rows)
    g = _read("constraints", g, constraints, known, bool(names.constraints), rows)
    if isinstance(f, np.ndarray) and not checks.is_traced((g, mask, problem.tolerance)):
        counted = np.asarray(mask)
        check_rounding(f[counted], dtype, names, is_first)
        _check_equalities(problem, np.asarray(g)[counted])
    with np.errstate(over="ignore"):
        return Evaluation(f.astype(dtype), to_precision(g, dtype))


def _read(
    role: str, given: Any, wanted: list[str], known: list[str], are_named: bool, rows: int
) -> Any:
    table = _columns(given)
    # A data frame has columns even if it, or the problem, gives them no names.
    if table is None or (
        hasattr(given, "columns")
        and not any(name in table for name in known)
        and not (are_named and any(isinstance(name, str) for name in table))
    ):
        return read_values(role, given, rows, len(wanted))
    for name in wanted:
        if name not in table:
            raise ValueError(
                f"The {role} that tell got have no {name!r}, only {list(table)}; "
                "add it, or correct the name."
            )
    each = [read_values(role, table[name], rows, 1) for name in wanted]
    xp: Any = jnp if checks.is_traced(each) else np
    return xp.concatenate([xp.zeros((rows, 0)), *each], axis=1)


def _columns(given: Any) -> Columns | None:
    """Of a data frame, a record array, a dict of columns or a list of dicts; otherwise None."""
    if isinstance(given, Mapping):
        return given
    if hasattr(given, "columns"):
        _check_order(given)
        return {name: given[name] for name in getattr(given, "column_names", given.columns)}
    if isinstance(given, np.ndarray) and given.dtype.names:
        return {name: given[name] for name in given.dtype.names}
    if not (isinstance(given, list | tuple) and any(hasattr(row, "keys") for row in given)):
        return None
    # A design that failed may have given no dict, or only a part of one.
    records = [dict(row) if hasattr(row, "keys") else _no_values(row) for row in given]
    names = dict.fromkeys(name for record in records for name in record)
    return {name: [record.get(name, np.nan) for record in records] for name in names}


def _no_values(row: Any) -> dict[str, Any]:
    if not (row is None or (isinstance(row, float) and not np.isfinite(row))):
        raise TypeError(f"tell got {row!r} among dicts; give a dict, or None for a failure.")
    return {}


def _check_order(frame: Any) -> None:
    index = list(getattr(frame, "index", ()))
    if set(index) == set(places := range(len(index))) and index != list(places):
        raise ValueError(
            "The data frame's index shows that its rows were reordered, and tell needs them in the "
            "batch's order. Call sort_index(); or, if this is that order, reset_index(drop=True)."
        )


def _check_equalities(problem: Problem, g: Any) -> None:
    """No |h| - tolerance is below -tolerance, so such a value is h itself."""
    first = problem.n_constraints - problem.n_equalities
    for row, i in np.argwhere(g[:, first:] < -1.001 * problem.tolerance):
        raise ValueError(
            f"tell got {g[row, first + i]:g} for the equality "
            f"{problem.names.constraint(first + i)}, which would count as met. For an equality h, "
            f"give abs(h) - {problem.tolerance:g}, as problem.evaluate does."
        )
