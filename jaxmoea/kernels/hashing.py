"""Hashes that compiled code can take."""

import weakref
import zlib
from collections import UserDict
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, UInt32

from jaxmoea.common.checks import is_traced

Word = UInt32[Array, ""]
Checksums = dict[int, np.uint32]
"""The checksums of some of a pytree's leaves, by their places."""

_GOLDEN = np.uint32(0x9E3779B9)
_LARGE = 2**13
_NO_MESH = jax.sharding.AbstractMesh((), ())

# No plain dict, since a change of one of those counts as a patch of our code.
_of_living_arrays: UserDict[int, np.uint32] = UserDict()


def mix(word: UInt32[Array, "*shape"]) -> UInt32[Array, "*shape"]:
    """A bijection in which each input bit flips half of the output: Wellons's lowbias32."""
    word = (word ^ (word >> 16)) * np.uint32(0x7FEB352D)
    word = (word ^ (word >> 15)) * np.uint32(0x846CA68B)
    return word ^ (word >> 16)


def checksum(tree: Any, known: Checksums | None = None) -> Word:
    """Of the names, types, shapes and bits of a pytree's arrays; `known` is `sums_ahead(tree)`.

    A change of one word always changes it, and any other change does but for one time in 2³².
    """
    total: Array = jnp.uint32(0)
    for i, (path, leaf) in enumerate(jax.tree.leaves_with_path(tree)):
        own: Any = known[i] if known and i in known else _of_array(leaf)
        total += mix(jnp.asarray(own) ^ _of_text(jax.tree_util.keystr(path)))
    return total


def sums_ahead(tree: Any) -> Checksums:
    """Those of the large arrays that are not traced, which a loop would read in each iteration.

    A JAX array cannot change, so it is read only once.
    """
    known = {}
    for i, leaf in enumerate(jax.tree.leaves(tree)):
        if getattr(leaf, "size", 0) < _LARGE or is_traced(leaf):
            continue
        if (own := _of_living_arrays.get(id(leaf))) is None:
            with jax.sharding.use_abstract_mesh(_NO_MESH), jax.ensure_compile_time_eval():
                own = np.uint32(_of_array(leaf))
            if isinstance(leaf, jax.Array):
                _of_living_arrays[id(leaf)] = own
                weakref.finalize(leaf, _of_living_arrays.pop, id(leaf), None)
        known[i] = own
    return known


@jax.jit
def _of_array(array: Array) -> Word:
    words = _words(array)
    place: Any = _of_text(f"{array.dtype} {array.shape}")
    for axis, size in enumerate(words.shape):
        index = jax.lax.broadcasted_iota(jnp.uint32, words.shape, axis)
        place = jnp.uint32(size) * place + index
    return mix(words + _GOLDEN * jnp.asarray(place)).sum(dtype=jnp.uint32)


def _of_text(text: str) -> np.uint32:
    return np.uint32(zlib.crc32(text.encode()))


def _words(array: Array) -> UInt32[Array, "..."]:
    if jnp.issubdtype(array.dtype, jax.dtypes.prng_key):
        return jax.random.key_data(array)
    if jnp.iscomplexobj(array):
        array = jnp.stack([array.real, array.imag])
    wide = array.astype(jnp.float32) if array.dtype.itemsize < 4 else array
    return jax.lax.bitcast_convert_type(wide, jnp.uint32)
