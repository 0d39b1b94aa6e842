"""Dicts that a function returns under the names of its objectives and constraints."""

from collections import Counter
from collections.abc import Iterable, Mapping, Set
from typing import Any

import numpy as np

from jaxmoea.common import checks
from jaxmoea.definition.returns import Counts, Outcome, has_roles
from jaxmoea.fronts.names import Names


def read_names(of_variables: Names, objectives: Any, constraints: Any) -> Names:
    """All of a problem's names, checked."""
    names = of_variables._replace(
        objectives=_texts("objective_names", objectives),
        constraints=_texts("constraint_names", constraints),
    )
    for name, count in Counter(names.variables + names.objectives + names.constraints).items():
        if count > 1:
            raise ValueError(
                f"The name {name!r} is given twice. Variables, objectives and constraints are the "
                "columns of one table, so give each a name of its own."
            )
    return names


def check_counts(names: Names, counts: Counts) -> None:
    if names.objectives and len(names.objectives) != counts.objectives:
        raise ValueError(
            f"objective_names is {list(names.objectives)}, but there are {counts.objectives} "
            "objectives; give one name for each."
        )
    if len(names.constraints) not in (0, counts.inequalities, counts.constraints):
        raise ValueError(
            f"constraint_names is {list(names.constraints)}, but there are {counts.inequalities} "
            f"inequalities and {counts.equalities} equalities; return a value for each name."
        )


def host_counts(names: Names, stated: Any, known: Counts | None) -> tuple[Counts, Names]:
    """What a host function returns, by the `stated` counts or else the names; and all the names.

    The names include those of the `known` constraints, unless the counts show that they do not.
    """
    objectives, inequalities, equalities = stated
    if objectives is None and not (objectives := len(names.objectives)):
        raise TypeError(
            "from_host cannot count the objectives; give objective_names or n_objectives."
        )
    given, (_, known_g, known_h) = names.constraints, known or (0, 0, 0)
    g = checks.whole_number("n_constraints", inequalities, 0)
    h = checks.whole_number("n_equalities", equalities, 0)
    if g and known and len(given) == g + h:
        made_up = [f"g{i + 1}" for i in range(g + known_g + h + known_h)]
        given = (*given[:g], *made_up[g : g + known_g], *given[g:], *made_up[g + known_g + h :])
    g = g or max(len(given) - known_g - h - known_h, 0)
    counts = Counts(checks.whole_number("n_objectives", objectives), g, h)
    return counts, names._replace(constraints=given)


def is_named(returned: Any, names: Names) -> bool:
    """Whether it is a dict under the user's names, and not under F and G or the like."""
    if not (names.objectives and isinstance(returned, Mapping)):
        return False
    return all(name in returned for name in names.objectives) or not has_roles(returned)


def picked(returned: Mapping[Any, Any], names: Iterable[str]) -> list[Any]:
    for name in names:
        if name not in returned:
            raise ValueError(
                f"The function returned no {name!r}, only {list(returned)}; "
                "return it, or correct the name."
            )
    return [returned[name] for name in names]


def extras_in(returned: Mapping[Any, Any], names: Names) -> dict[str, Any]:
    known = names.objectives + names.constraints
    return {str(key): value for key, value in returned.items() if key not in known}


def host_outcome(returned: Mapping[Any, Any], names: Names, rows: int | None) -> Outcome:
    """Of one candidate or a batch. Where the objectives have failed, constraints may be absent."""

    def stacked(keys: tuple[str, ...], given: Mapping[Any, Any]) -> Any:
        values = picked(given, keys)
        for key, value in zip(keys, values, strict=True):
            if value is not None and np.size(value) != (rows or 1):
                raise wrong_size(key, value, rows)
        if rows is None or not keys:
            return values
        columns = [np.full(rows, np.nan) if v is None else np.ravel(v) for v in values]
        return (
            [list(row) for row in zip(*columns, strict=True)]
            if _are_odd(columns)
            else np.column_stack(columns)
        )

    f = stacked(names.objectives, returned)
    if any(name not in returned for name in names.constraints) and _has_no_number(f):
        returned = dict.fromkeys(names.constraints) | dict(returned)
    return Outcome(f, stacked(names.constraints, returned))


def wrong_size(name: str, value: Any, rows: int | None = None) -> ValueError:
    wanted = "one number" if rows is None else f"one number for each of {rows} candidates"
    return ValueError(
        f"The function returned shape {np.shape(value)} for {name!r}; return {wanted}. "
        "For several values, give each a name, or return the worst."
    )


def _are_odd(columns: list[Any]) -> bool:
    """Stacking would hide a boolean among numbers."""
    return any(column.dtype.kind not in "iuf" for column in columns)


def _has_no_number(values: Any) -> bool:
    flat = [np.nan if value is None else value for row in values for value in np.ravel(row)]
    return not np.isfinite(np.array(flat, float)).all()


def _texts(argument: str, given: Any) -> tuple[str, ...]:
    if given is None:
        return ()
    given = [given] if isinstance(given, str) else given
    names = list(given) if isinstance(given, Iterable) and not isinstance(given, Set) else [None]
    if not all(isinstance(name, str) and name for name in names):
        raise TypeError(f'{argument}={given!r} is not a list of names; write ["mass", "cost"].')
    return tuple(map(str, names))


def maximised(maximize: Any, names: Names) -> Any:
    """Flags in place of the names of objectives; anything else as it is."""
    given = [maximize] if isinstance(maximize, str) else maximize
    if not isinstance(given, list | tuple | Set) or not all(isinstance(n, str) for n in given):
        return maximize
    if given and not names.objectives:
        raise TypeError(
            f"maximize={maximize!r} must be True or False, or one of them for each objective. "
            "To use names, give objective_names."
        )
    for name in given:
        checks.one_of("maximize", name, names.objectives)
    return [name in given for name in names.objectives] or False
