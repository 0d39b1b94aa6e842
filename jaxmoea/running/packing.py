"""Many small arrays as one. A call of a program costs microseconds for each array that it takes."""

import math
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np

Leaves = list[Any]
"""A pytree's arrays. Programs take and give plain lists, which JAX passes on fastest."""

_MOST_WORDS = 1024
_PACKED = {"bool", "float32", "float64", "int32", "int64", "uint32"}


class Packing(NamedTuple):
    """The leaves that are kept apart, in order, and then one array of words with all the `small`.

    NumPy arrays may have leading axes, as for the seeds of a block. Traced ones have none.
    """

    shapes: Leaves
    small: list[bool]

    @classmethod
    def of(cls, leaves: Leaves) -> Self:
        shapes = [jax.ShapeDtypeStruct(leaf.shape, leaf.dtype) for leaf in leaves]
        small = [str(s.dtype) in _PACKED and _words(s) <= _MOST_WORDS for s in shapes]
        return cls(shapes, small)

    @property
    def packed(self) -> Leaves:
        """The shapes of what `pack` gives."""
        words = sum(_words(shape) for shape in self._select(self.shapes, True))
        return [*self._select(self.shapes, False), jax.ShapeDtypeStruct((words,), np.uint32)]

    def pack(self, leaves: Leaves) -> Leaves:
        xp: Any = np if all(isinstance(leaf, np.ndarray) for leaf in leaves) else jnp
        lead = leaves[0].shape[: leaves[0].ndim - self.shapes[0].ndim]
        words = [xp.zeros((*lead, 0), np.uint32)]
        for leaf, shape in self._select([*zip(leaves, self.shapes, strict=True)], True):
            flat = xp.asarray(leaf, shape.dtype).reshape(*lead, shape.size)
            flat = np.ascontiguousarray(flat) if xp is np else flat
            words.append(flat.astype(np.uint32) if shape.dtype == bool else flat.view(np.uint32))
        return [*self._select(leaves, False), xp.concatenate(words, axis=-1)]

    def unpack(self, packed: Leaves) -> Leaves:
        words, apart, leaves, start = packed[-1], iter(packed[:-1]), [], 0
        for shape, is_small in zip(self.shapes, self.small, strict=True):
            if not is_small:
                leaves.append(next(apart))
                continue
            own, start = words[..., start : start + _words(shape)], start + _words(shape)
            own = own != 0 if shape.dtype == bool else own.view(shape.dtype)
            leaves.append(own.reshape(words.shape[:-1] + shape.shape))
        return leaves

    def _select(self, leaves: Leaves, small: bool) -> Leaves:
        return [leaf for leaf, flag in zip(leaves, self.small, strict=True) if flag == small]


def _words(shape: Any) -> int:
    return math.prod(shape.shape) * max(int(shape.dtype.itemsize) // 4, 1)
