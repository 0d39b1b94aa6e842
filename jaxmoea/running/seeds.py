"""Seeds as users give them."""

import numbers
from typing import Any

import jax
import numpy as np
from jaxtyping import UInt32

from jaxmoea.common import checks
from jaxmoea.kernels.draws import two_words

MOST_SEEDS = 1_000_000


def read_seeds(seeds: Any) -> tuple[np.ndarray, UInt32[np.ndarray, "seeds 2"]]:
    """The seeds as `Result` shows them, and the words of their keys."""
    if isinstance(seeds, list | tuple) and seeds and all(map(_is_key, seeds)):
        seeds = jax.numpy.stack(seeds)
    if _is_legacy_key(seeds):
        seeds = seeds[None]
    if _is_key(seeds):
        seeds = jax.vmap(two_words)(seeds.ravel())
    if isinstance(seeds, numbers.Number) or getattr(seeds, "shape", None) == ():
        seeds = range(checks.whole_number("seeds", seeds, maximum=MOST_SEEDS))
    if isinstance(seeds, str) or not hasattr(seeds, "__len__"):
        raise TypeError(f"seeds={seeds!r} must be a count, a list of integers or an array of keys.")
    checks.whole_number("len(seeds)", len(seeds), maximum=MOST_SEEDS)
    array = np.asarray(seeds)
    if array.dtype == np.uint32 and array.shape[1:] in ((2,), (4,)):
        words = array if array.shape[1] == 2 else np.asarray(jax.vmap(two_words)(array))
        return words, words
    if (
        array.ndim != 1
        or array.dtype.kind not in "iu"
        or not ((array >= 0) & (array < 2**32)).all()
    ):
        raise ValueError(f"seeds={seeds!r} must be integers from 0 to 2**32 - 1, or JAX keys.")
    return array.astype(np.int64), np.stack([np.zeros_like(array), array], axis=1).astype(np.uint32)


def as_numbers(seeds: np.ndarray) -> list[int]:
    """One for each seed, for a log. A key's two words make one number."""
    words = seeds.astype(np.uint64)
    joined = words if seeds.ndim == 1 else words[:, 0] << np.uint64(32) | words[:, 1]
    numbers: list[int] = joined.view(np.int64).tolist()
    return numbers


def _is_legacy_key(seeds: Any) -> bool:
    """Two or four unsigned words are a key if JAX holds them, and seeds if NumPy does."""
    if getattr(seeds, "dtype", None) != np.uint32 or seeds.shape not in ((2,), (4,)):
        return False
    if seeds.shape != jax.eval_shape(jax.random.PRNGKey, 0).shape:
        return False
    is_key = isinstance(seeds, jax.Array)
    checks.warn(
        f"seeds={seeds.tolist()} is read as {'one key' if is_key else f'{len(seeds)} seeds'}. Pass "
        "a list of integers for several seeds, or jax.random.key(seed) for one key.",
        UserWarning,
    )
    return is_key


def _is_key(value: Any) -> bool:
    return bool(jax.numpy.issubdtype(getattr(value, "dtype", int), jax.dtypes.prng_key))
