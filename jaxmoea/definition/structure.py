"""How a design is nested: as one array, a dict of variables, or any pytree."""

import numbers
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxmoea.common import checks
from jaxmoea.common.constants import Constant
from jaxmoea.common.pytree import children


class Structure(NamedTuple):
    """A pytree's structure; or the `keys` of a dict in the user's order, which JAX would sort."""

    tree: Any = jax.tree.structure(0)
    keys: tuple[str, ...] = ()

    def unflatten(self, leaves: Iterable[Any]) -> Any:
        if self.keys:
            return dict(zip(self.keys, leaves, strict=True))
        return self.tree.unflatten(leaves)

    def leaves(self, source: str, x: Any, absent: Any = None) -> list[Any]:
        """What `x` has for each leaf, found by name: a stored pytree has dicts in place of classes.

        If `absent` is given, it stands for what `x` leaves out, and a number for a whole branch.
        """
        places = range(len(self.keys) or self.tree.num_leaves)
        found = dict(_matched(source, self.unflatten(map(np.array, places)), x, absent))
        return [found[place] for place in places]


def is_number(value: Any) -> bool:
    return isinstance(value, numbers.Number) or getattr(value, "shape", None) == ()


def is_nested(value: Any) -> bool:
    return isinstance(value, Mapping) or not jax.tree_util.all_leaves([value])


def _matched(source: str, places: Any, x: Any, absent: Any) -> Iterator[tuple[int, Any]]:
    """Each number in the pytree `places`, with what `x` has there."""
    is_whole = places is None or isinstance(places, np.ndarray | Constant)
    if is_whole or (absent is not None and is_number(x)):
        yield from ((int(place), x) for place in jax.tree.leaves(places))
        return
    wanted, is_dict = dict(children(places)[0]), isinstance(x, Mapping)
    if not is_nested(x) or (isinstance(places, Mapping) and type(x) in (list, tuple)):
        kind = "a dict with the keys" if isinstance(places, Mapping) else "one with the parts"
        raise TypeError(f"{source} is a {type(x).__name__}; pass {kind} {[*wanted]}.")
    given = dict(children(dict(x) if jax.tree_util.all_leaves([x]) else x)[0])
    for key in given:
        if key not in wanted:
            raise ValueError(
                f"{source} has {key!r}, which is no variable. {checks.suggest(key, wanted)}"
            )
    missing = [str(key) for key in wanted if key not in given]
    if missing and not (absent is not None and is_dict):
        raise ValueError(f"{source} lacks {', '.join(missing)}; give a value for each variable.")
    for key, own in wanted.items():
        yield from _matched(source, own, given.get(key, absent), absent)
