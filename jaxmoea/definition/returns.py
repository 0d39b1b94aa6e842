"""What a user's function returns, read by one set of rules for JAX and host functions."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxmoea.common import checks

_ROLES = {"objectives": 0, "f": 0, "constraints": 1, "g": 1, "equalities": 2, "h": 2}
_LETTERS = {"objectives": "f", "constraints": "g", "equalities": "h"}


class Outcome(NamedTuple):
    """What a function returns when one simulation gives objectives and constraints together."""

    objectives: Any
    constraints: Any = ()
    equalities: Any = ()


class Counts(NamedTuple):
    """How many values of each kind a function returns."""

    objectives: int
    inequalities: int
    equalities: int

    @property
    def constraints(self) -> int:
        return self.inequalities + self.equalities


def labelled(returned: Any) -> Outcome | None:
    """The outcome, if the function says which values are which: by an `Outcome`, or a dict."""
    if isinstance(returned, Outcome):
        return returned
    if not isinstance(returned, Mapping):
        return None
    if not has_roles(returned):
        raise TypeError(
            f"objectives returned a dict with the keys {list(returned)}, whose roles are unknown. "
            "Say which are which with objective_names and constraint_names. Or return the "
            "objectives as a list, or jm.Outcome(objectives, constraints, equalities)."
        )
    by_role = {_ROLES[str(key).lower()]: value for key, value in returned.items()}
    return Outcome(*(by_role.get(role, ()) for role in range(3)))


def has_roles(returned: Mapping[Any, Any]) -> bool:
    roles = [_ROLES.get(str(key).lower()) for key in returned]
    return None not in roles and 0 in roles and len(set(roles)) == len(roles)


def traced_vector(name: str, values: Any, dtype: Any) -> Float[Array, " values"]:
    """One candidate's values from a JAX function. There, None can only be a missing `return`."""
    leaves = jax.tree.leaves(values, is_leaf=lambda value: value is None)
    if isinstance(values, Mapping) or any(isinstance(leaf, str | None) for leaf in leaves):
        raise _not_numbers(name, values)
    parts = [jnp.asarray(part) for part in leaves]
    _check_parts(name, parts)
    return jnp.concatenate([jnp.zeros(0, dtype), *(part.astype(dtype).ravel() for part in parts)])


def refuse_groups(returned: Any, names: tuple[str, ...] = ()) -> None:
    """A pair such as (f, g) or (f, extras) may not be meant as objectives alone, unless there is
    one of the objectives' `names` for each value."""
    if isinstance(returned, Outcome) or not isinstance(returned, tuple | list):
        return
    sizes = [sum(np.size(leaf) for leaf in jax.tree.leaves(item)) for item in returned]
    nested = any(not jax.tree_util.all_leaves([item]) for item in returned)
    if len(sizes) > 1 and (nested or max(sizes) > 1) and sum(sizes) != len(names):
        raise ValueError(
            f"objectives returned groups of {' and '.join(map(str, sizes))} values, whose roles "
            "are unknown. If some are constraints, return jm.Outcome(objectives, constraints). "
            "If some are extra outputs, return one dict, and give objective_names. "
            f"If all {sum(sizes)} are objectives, return jm.Outcome(values)."
        )


def read_host(returned: Any, counts: Counts, rows: int | None) -> tuple[Any, Any]:
    """`f` and `g` from a host function: of one candidate, or of a batch of `rows`.

    Where values are None, NaN or infinite throughout, they may have any shape.
    """
    if not counts.constraints and _is_plain(returned, counts.objectives, rows):
        return np.asarray(returned), 0
    if counts.constraints and type(returned) is tuple and len(returned) == 2:
        f, g = returned
        if _is_plain(f, counts.objectives, rows) and _is_plain(g, counts.constraints, rows):
            return np.asarray(f), np.asarray(g)
    outcome = labelled(returned) or _by_position(returned, counts, rows)
    f = read_values("objectives", outcome.objectives, rows, counts.objectives)
    if _is_empty(outcome[1:]) and not np.isfinite(f).any():
        return f, np.full((*f.shape[:-1], counts.constraints), np.nan)
    if _is_empty(outcome.equalities):
        return f, read_values("constraints", outcome.constraints, rows, counts.constraints)
    g = read_values("constraints", outcome.constraints, rows, counts.inequalities)
    h = read_values("equalities", outcome.equalities, rows, counts.equalities)
    return f, np.concatenate([g, h], axis=-1)


def read_values(name: str, values: Any, rows: int | None, count: int) -> Any:
    """`count` values from outside for one candidate, or for each of `rows`."""
    shape = (count,) if rows is None else (rows, count)
    if not count and (values is None or _is_empty(values)):
        return np.zeros(shape)
    array = _vector(name, values) if rows is None else _block(name, values, rows, count)
    if array.shape == shape or (count == 1 and array.shape == shape[:-1]):
        return array.reshape(shape)
    if _has_failed(array):
        return np.full(shape, np.nan)
    remedy = "return that shape"
    if array.shape == shape[::-1]:
        remedy = "put a candidate in each row, as np.column_stack does"
    raise ValueError(
        f"{_LETTERS[name]} has shape {array.shape}, but the problem needs {shape}; {remedy}, "
        f"or correct n_{name}."
    )


def to_precision(values: Any, dtype: Any) -> Any:
    """Constraints from outside in the search's precision. A tiny one keeps its sign."""
    if not isinstance(values, np.ndarray):
        return values.astype(dtype)
    tiny = np.finfo(dtype).tiny
    with np.errstate(over="ignore"):
        return np.where(np.abs(values) < tiny, np.sign(values) * tiny, values).astype(dtype)


def rounded_values(values: Any, objectives: int, dtype: Any) -> Float[np.ndarray, "*rows values"]:
    """f and g side by side, in the search's precision."""
    with np.errstate(over="ignore"):
        rounded: np.ndarray = values.astype(dtype)
    if values.shape[-1] > objectives:
        rounded[..., objectives:] = to_precision(values[..., objectives:], dtype)
    return rounded


def _is_plain(values: Any, count: int, rows: int | None) -> bool:
    """Whether they are floats in the very shape wanted, which is read in a tenth of the time."""
    if type(values) is np.ndarray:
        shape = (count,) if rows is None else (rows, count)
        return bool(values.dtype.kind == "f" and values.shape == shape)
    is_flat = rows is None and type(values) in (tuple, list) and len(values) == count
    return is_flat and all(isinstance(value, float) for value in values)


def _by_position(returned: Any, counts: Counts, rows: int | None) -> Outcome:
    """`f`, or `(f, g)`, or `(f, g, h)`; each perhaps with something that is no number after it."""
    if isinstance(returned, tuple | list) and _ends_in_extras(returned, counts, rows):
        checks.warn(
            f"The function returns a {type(returned[-1]).__name__} after its values, which is not "
            "kept. To keep extra outputs, return one dict and give objective_names.",
            UserWarning,
        )
        returned = returned[0] if len(returned) == 2 else returned[:-1]
    if not counts.constraints:
        if rows is None and _is_pair_of_groups(returned, counts):
            raise ValueError(
                f"The function returned {returned!r}, which looks like (f, g), but the problem has "
                "no constraints; set n_constraints, or return the objectives alone."
            )
        return Outcome(returned)
    if isinstance(returned, tuple | list) and len(returned) in (2, 2 + bool(counts.equalities)):
        return Outcome(*returned)
    if _all_failed(returned):
        return Outcome(None, None)
    raise ValueError(
        f"The function returned {returned!r}, but the problem has constraints; return (f, g)."
    )


def _ends_in_extras(returned: Any, counts: Counts, rows: int | None) -> bool:
    if len(returned) < 2 or isinstance(returned[-1], float | int | list | tuple | np.ndarray):
        return False
    if np.ndim(returned[-1]) or np.asarray(returned[-1]).dtype.kind in "biufc":
        return False
    if counts.constraints:
        return len(returned) > 2 and returned[-1] is not None
    if rows is not None and len(returned) == rows and returned[-1] is None:
        return False  # A batch whose last candidate failed.
    return bool(_numbers_in(returned[:-1]).size == counts.objectives * (rows or 1))


def _is_pair_of_groups(returned: Any, counts: Counts) -> bool:
    if not isinstance(returned, tuple | list) or len(returned) != 2 or np.isscalar(returned[0]):
        return False
    first, second = map(_numbers_in, returned)
    return first.size == counts.objectives and second.size > 0 and not _has_failed(first)


def _vector(name: str, values: Any) -> Float[np.ndarray, " values"]:
    parts = [_as_array(name, leaf) for leaf in _leaves(values)]
    if not all(map(_has_failed, parts)):
        _check_parts(name, parts)
    return np.concatenate([np.zeros(0), *(part.ravel() for part in parts)])


def _block(name: str, values: Any, rows: int, count: int) -> Any:
    if isinstance(values, tuple) and len(values) == rows == count > 1 and not _all_failed(values):
        raise ValueError(
            f"{name} is a tuple, which may hold {rows} rows or {count} columns; give an array with "
            "a row for each candidate, as np.column_stack makes from columns."
        )
    if isinstance(values, tuple | list) and len(values) == rows and not checks.is_traced(values):
        each = [_vector(name, row) for row in values]
        each = [np.full(count, np.nan) if len(r) != count and _has_failed(r) else r for r in each]
        if len({len(row) for row in each}) == 1:
            return np.stack(each)
    array = jnp.asarray(values) if checks.is_traced(values) else _as_array(name, values)
    _check_kind(name, [array])
    return array


def _leaves(values: Any) -> list[Any]:
    return jax.tree.leaves(values, is_leaf=lambda value: isinstance(value, Mapping | None))


def _as_array(name: str, value: Any) -> np.ndarray:
    """As float64, with NaN for None or a masked entry. Kinds that are refused later are kept."""
    try:
        array = np.asarray(value)
        if array.dtype.kind in "bc":
            return array
        array = array.astype(np.float64, copy=False)
    except (TypeError, ValueError):
        raise _not_numbers(name, value) from None
    return np.where(value.mask, np.nan, array) if np.ma.isMaskedArray(value) else array


def _numbers_in(values: Any) -> Float[np.ndarray, " values"]:
    parts = (_as_array("objectives", leaf).ravel() for leaf in _leaves(values))
    return np.concatenate([np.zeros(0), *parts])


def _check_parts(name: str, parts: list[Any]) -> None:
    _check_kind(name, parts)
    if any(sum(n > 1 for n in part.shape) > 1 for part in parts):
        raise ValueError(
            f"{name} returned the shapes {[part.shape for part in parts]}; "
            "it takes one candidate and must return numbers or vectors of them."
        )


def _check_kind(name: str, parts: list[Any]) -> None:
    if any(part.dtype.kind == "c" for part in parts):
        raise ValueError(f"{name} returned a complex number; return its real part or size, or NaN.")
    if name != "objectives" and any(part.dtype == bool for part in parts):
        raise TypeError(f"{name} returned True or False; return a number, as a - b for a <= b.")


def _has_failed(array: Any) -> bool:
    return not checks.is_traced(array) and array.size > 0 and not np.isfinite(array).any()


def _all_failed(values: Any) -> bool:
    return not checks.is_traced(values) and _has_failed(_numbers_in(values))


def _is_empty(values: Any) -> bool:
    return all(np.size(leaf) == 0 for leaf in _leaves(values))


def _not_numbers(name: str, values: Any) -> TypeError:
    return TypeError(f"{name} returned {values!r}; return an array, tuple or list of numbers.")
