"""Short hashes of values, to tell when they have changed."""

import hashlib
from typing import Any

import jax
import numpy as np

from jaxmoea.common import checks


def digest(tree: Any) -> str:
    """A short hash of the values in a pytree."""
    hasher = hashlib.sha256()
    for leaf in jax.tree.leaves(tree):
        if checks.is_traced(leaf):
            continue
        if jax.numpy.issubdtype(getattr(leaf, "dtype", float), jax.dtypes.prng_key):
            leaf = jax.random.key_data(leaf)
        array = np.asarray(leaf)
        hasher.update(f"{array.dtype}{array.shape}".encode() + array.tobytes())
    return hasher.hexdigest()[:16]
