"""Seeds as users give them, and their shares among several machines."""

import numbers
from typing import Any

import jax
import numpy as np
from jaxtyping import UInt32

from jaxmoea import checks
from jaxmoea.operators.draws import Draws
from jaxmoea.running.result import Result, SeedResult, from_bytes, to_bytes

MOST_SEEDS = 1_000_000


def read_seeds(seeds: Any) -> tuple[np.ndarray, UInt32[np.ndarray, "seeds 2"]]:
    """The seeds as `Result` shows them, and the words of their keys."""
    if isinstance(seeds, list | tuple) and seeds and all(map(_is_key, seeds)):
        seeds = jax.numpy.stack(seeds)
    if _is_key(seeds):
        seeds = jax.vmap(lambda key: Draws(key).key)(seeds.ravel())
    if isinstance(seeds, numbers.Number) or getattr(seeds, "shape", None) == ():
        seeds = range(checks.whole_number("seeds", seeds, maximum=MOST_SEEDS))
    if isinstance(seeds, str) or not hasattr(seeds, "__len__"):
        raise TypeError(f"seeds={seeds!r} must be a count, a list of integers or an array of keys.")
    checks.whole_number("len(seeds)", len(seeds), maximum=MOST_SEEDS)
    array = np.asarray(seeds)
    if array.dtype == np.uint32 and array.shape[1:] == (2,):
        return array, array
    if (
        array.ndim != 1
        or array.dtype.kind not in "iu"
        or not ((array >= 0) & (array < 2**32)).all()
    ):
        raise ValueError(f"seeds={seeds!r} must be integers from 0 to 2**32 - 1, or JAX keys.")
    return array.astype(np.int64), np.stack([np.zeros_like(array), array], axis=1).astype(np.uint32)


def own_positions(count: int) -> list[int]:
    """The positions of this process's seeds under `jax.distributed`; otherwise all of them."""
    return list(range(jax.process_index(), count, jax.process_count()))


def gather(seeds: np.ndarray, own: list[SeedResult], settings: dict[str, Any]) -> Result:
    """The whole result, on every process. This is the only time that machines communicate."""
    processes = jax.process_count()
    if processes == 1:
        return Result(seeds, own, settings)
    from jax.experimental.multihost_utils import process_allgather

    data = to_bytes(Result(seeds[own_positions(len(seeds))], own, settings)) if own else b""
    sizes = process_allgather(np.uint32(len(data)))
    parts = process_allgather(np.frombuffer(data.ljust(sizes.max(), b"\0"), np.uint8))
    runs = [
        from_bytes(part[:size].tobytes(), "Another process's result")._runs if size else []
        for part, size in zip(parts, sizes, strict=True)
    ]
    return Result(seeds, [runs[i % processes][i // processes] for i in range(len(seeds))], settings)


def _is_key(value: Any) -> bool:
    return bool(jax.numpy.issubdtype(getattr(value, "dtype", int), jax.dtypes.prng_key))
