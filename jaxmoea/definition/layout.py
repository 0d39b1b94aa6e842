"""The map between users' pytrees and flat rows."""

import contextlib
import math
import numbers
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import PyTree

from jaxmoea.common import checks
from jaxmoea.common.pytree import children


class Layout(NamedTuple):
    """Where each of the user's arrays lies in a flat row."""

    structure: Any
    shapes: tuple[tuple[int, ...], ...]

    @classmethod
    def flat(cls, size: int) -> "Layout":
        return cls(jax.tree.structure(0), ((size,),))

    @property
    def size(self) -> int:
        return sum(math.prod(shape) for shape in self.shapes)

    def unflatten(self, rows: Any) -> Any:
        """The user's pytree, with the leading axes of `rows` on every leaf."""
        if self.shapes == (rows.shape[-1:],):
            return self.structure.unflatten([rows])
        leaves, start = [], 0
        for shape in self.shapes:
            stop = start + math.prod(shape)
            leaves.append(rows[..., start:stop].reshape(rows.shape[:-1] + shape))
            start = stop
        return jax.tree.unflatten(self.structure, leaves)

    def parts(self, rows: Any) -> Any:
        return self.unflatten(rows)

    def from_parts(self, parts: Any) -> Any:
        """One row."""
        return jnp.concatenate([leaf.ravel() for leaf in jax.tree.leaves(parts)])

    def label(self, column: int) -> str:
        return str(column)

    def conform(self, x: Any, absent: Any = None) -> Any:
        """`x` in this structure, matched by name: a stored pytree has dicts in place of classes.

        If `absent` is given, it stands for whatever `x` leaves out.
        """
        return _conformed(self.unflatten(np.zeros(self.size, bool)), x, absent)

    def flatten(self, name: str, x: Any) -> Any:
        """Flat rows from one of the user's points, or from a batch of them."""
        xp = jnp if checks.is_traced(x) else np
        try:
            leaves = [xp.asarray(leaf, float) for leaf in self._leaves_of(x)]
        except (TypeError, ValueError) as error:
            raise ValueError(f"{name} must be numbers laid out like the bounds: {error}") from None
        rows = []
        for leaf, shape in zip(leaves, self.shapes, strict=True):
            if shape not in (leaf.shape, leaf.shape[1:]):
                raise ValueError(
                    f"{name} has shape {leaf.shape} where the bounds have {shape}; "
                    "pass one point of that shape, or several along a first axis."
                )
            rows.append(leaf.reshape(1 if leaf.shape == shape else len(leaf), math.prod(shape)))
        if len({len(row) for row in rows}) > 1:
            raise ValueError(f"The arrays of {name} hold different numbers of points; match them.")
        return xp.concatenate(rows, axis=1)

    def _leaves_of(self, x: Any) -> list[Any]:
        with contextlib.suppress(ValueError):
            return list(self.structure.flatten_up_to(x))
        try:
            return list(self.structure.flatten_up_to(self.conform(x)))
        except ValueError:
            if not (isinstance(x, list) and x):
                raise
        return [np.stack(same) for same in zip(*map(self._leaves_of, x), strict=True)]


def _conformed(like: Any, x: Any, absent: Any) -> Any:
    if like is None or isinstance(like, np.ndarray):
        return None if like is None else x
    wanted, structure = children(like)
    if absent is not None and is_number(x):
        return jax.tree.map(lambda _: x, like)
    given = {} if jax.tree_util.all_leaves([x]) else dict(children(x)[0])
    names = [key for key, _ in wanted]
    if given.keys() - names or (
        len(given) < len(names) and not (absent is not None and isinstance(x, Mapping))
    ):
        raise ValueError(f"it has {list(given) or type(x).__name__} where they have {names}.")
    return structure.unflatten(
        _conformed(own, given.get(key, absent), absent) for key, own in wanted
    )


def is_number(value: Any) -> bool:
    return isinstance(value, numbers.Number) or getattr(value, "shape", None) == ()


def _is_array_like(value: Any) -> bool:
    """Plain lists of numbers are arrays, not pytrees."""
    return type(value) in (list, tuple, range) and all(
        is_number(item) or _is_array_like(item) for item in value
    )


def layout_of(bounds: PyTree[Any]) -> Layout:
    leaves, structure = jax.tree.flatten(bounds, is_leaf=_is_array_like)
    if is_number(bounds):
        return Layout(structure, ((1,),))
    # Zeros stand in for the numbers, which may be traced.
    blanks = [jax.tree.map(lambda _: 0, leaf) if _is_array_like(leaf) else leaf for leaf in leaves]
    try:
        return Layout(structure, tuple(np.shape(blank) for blank in blanks))
    except ValueError:
        raise ValueError(
            f"The bounds {bounds!r} are ragged; use lists of equal length, or a dict of arrays."
        ) from None
