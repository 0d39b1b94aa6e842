"""A front's variables and extra outputs as flat columns under the user's names."""

import numbers
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import jax
import numpy as np

from jaxmoea.fronts.names import Names

Column = tuple[str, np.ndarray]


def of_variables(x: Any, names: Names) -> Iterator[Column]:
    """`height`, `open[0]` and `layer.weights[0,1]`; or x1, x2 and so on for a plain vector.

    Where a variable is inactive, a column of numbers has NaN, and one of text is empty.
    """
    choices, is_active = dict(names.choices), names.activity(x)
    if isinstance(x, np.ndarray):
        x = choices["x"].shown(x) if choices else x
        if x.ndim != 2:
            return _spread("x", x)
        labels = names.variables or [f"x{i + 1}" for i in range(x.shape[1])]
        return zip(labels, x.T, strict=True)
    keys = names.variables if isinstance(x, Mapping) and names.variables else [None]
    return (
        (name, _where(is_active[key], column) if key in is_active else column)
        for key in keys
        for path, leaf in jax.tree.leaves_with_path(x if key is None else {key: x[key]})
        for name, column in _spread(
            name_of(path), choices[key].shown(leaf) if key in choices else leaf
        )
    )


def name_of(path: Any) -> str:
    """Of a leaf of a pytree: `layer.weights`, or `x.0` in a list."""
    is_positional = bool(path) and isinstance(path[0], jax.tree_util.SequenceKey)
    return "x." * is_positional + jax.tree_util.keystr(path, simple=True, separator=".")


def unnamed(letter: str, values: Any) -> Iterator[Column]:
    """The other spelling that a file may have: x1 and x2, or x['layer'][0]."""
    for path, leaf in jax.tree.leaves_with_path(values):
        for index in np.ndindex(leaf.shape[1:]):
            suffix = index[0] + 1 if not path and len(index) == 1 else list(index) or ""
            yield f"{letter}{jax.tree_util.keystr(path)}{suffix}", leaf[:, *index]


def of_extras(extras: Iterable[Mapping[str, Any]]) -> Iterator[Column]:
    """A value that a design lacks is NaN in a column of numbers, and empty in one of text."""
    rows = [dict(pair for item in own.items() for pair in _flattened(*item)) for own in extras]
    for name in dict.fromkeys(name for row in rows for name in row):
        values = [row.get(name) for row in rows]
        if all(isinstance(value, numbers.Real | None) for value in values):
            yield name, np.array([np.nan if value is None else value for value in values])
        else:
            yield name, np.array(["" if value is None else str(value) for value in values])


def as_dict(columns: Iterable[Column]) -> dict[str, np.ndarray]:
    """Copies of the columns. A name that is taken gets _2, _3 and so on."""
    table: dict[str, np.ndarray] = {}
    for name, values in columns:
        free, copies = name, 1
        while free in table:
            free, copies = f"{name}_{copies + 1}", copies + 1
        table[free] = np.array(values)
    return table


def by_row(extras: Mapping[str, Any], rows: int | None) -> list[dict[str, Any]]:
    """The extra outputs of one design, or of each of a batch. A single value holds for all."""

    def part(value: Any, row: int) -> Any:
        if isinstance(value, dict):
            return {key: part(each, row) for key, each in value.items()}
        return value[row] if isinstance(value, list) and len(value) == rows else value

    whole = _plain(extras)
    return [whole] if rows is None else [part(whole, row) for row in range(rows)]


def _plain(value: Any) -> Any:
    """An extra output as numbers, text, lists and dicts, which a file can hold."""
    if isinstance(value, Mapping):
        return {str(key): _plain(each) for key, each in value.items()}
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, list | tuple):
        return [_plain(each) for each in value]
    return value if isinstance(value, int | float | str | None) else str(value)


def _where(is_active: np.ndarray, column: np.ndarray) -> np.ndarray:
    return np.where(is_active, column, "" if column.dtype.kind == "U" else np.nan)


def _spread(name: str, leaf: np.ndarray) -> Iterator[Column]:
    for index in np.ndindex(leaf.shape[1:]):
        yield name + f"[{','.join(map(str, index))}]" * bool(index), leaf[:, *index]


def _flattened(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(value, dict):
        for key, each in value.items():
            yield from _flattened(f"{name}.{key}", each)
    elif isinstance(value, list):
        for i, each in enumerate(value):
            yield from _flattened(f"{name}[{i}]", each)
    else:
        yield name, value
