"""Stored states, brought to what a run needs now."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxmoea.algorithms.base import Algorithm
from jaxmoea.algorithms.state import State, leaf_names
from jaxmoea.common.pytree import at_generation
from jaxmoea.evaluation.function import Function
from jaxmoea.evaluation.store import Evaluations, Store, keys_of
from jaxmoea.files.storage import Arrays
from jaxmoea.kernels.draws import Draws

# Formats 1 and 4 had no emitters, so those start from the archive. A pending batch is no emitter's.
_ORIGIN = "pending.0.extra.emitter", "pending.0.extra.extras."
_STARTED_ANEW = "search.schedule", "search.emitters", "search.samples"


def stored_leaf(arrays: Arrays, version: int, name: str, like: Any) -> np.ndarray | None:
    """The array of a state's leaf in a file of this format; None if the format had no such part."""
    if f"state.{name}" in arrays or version > 4:
        return arrays[f"state.{name}"]
    if name.startswith(_ORIGIN):
        return np.zeros(like.shape, like.dtype)
    if name == "pending.0.key_of":
        return np.arange(len(like), dtype=like.dtype)
    if _part(name) in _STARTED_ANEW:
        return None
    return arrays[f"state.{name}".replace(".normalisation.", ".frame.")]


def without_emitters(arrays: Arrays) -> Arrays:
    """As format 4 had them. Other emitters suit a problem once it is declared stochastic."""
    prefixes = tuple(f"state.{name}" for name in (*_ORIGIN, *_STARTED_ANEW))
    return {name: array for name, array in arrays.items() if not name.startswith(prefixes)}


def refitted(state: State, before: State, now: State, start: Callable[[], Any]) -> State:
    """A `state` with the shapes of `before`, in those of `now`, as another plan can call for.

    Each part of the search that it lacks, or that has other shapes now, is that of `start()`.
    """
    held, was, wanted = map(_by_name, (state, before, now))
    unfit = {_part(n) for n, like in wanted.items() if n not in held or was[n].shape != like.shape}
    if "search.samples" in unfit:  # They have a row for each member.
        unfit.add("search.archive")
    fresh = _by_name(now.replace(search=start())) if unfit else {}
    leaves = [np.asarray((fresh if _part(name) in unfit else held)[name]) for name in wanted]
    result: State = jax.tree.unflatten(jax.tree.structure(now), leaves)
    return result


@jax.jit
def started_from(algorithm: Algorithm, before: Algorithm, search: Any) -> Any:
    """A search whose first batch is all the candidates of one `before`, repeated if too few."""
    algorithm, key = at_generation(algorithm, jnp.int32(0)), np.zeros(2, np.uint32)
    candidates = before.candidates(search)
    size = max(len(candidates), algorithm.pop_size)
    first = candidates[jnp.arange(size, dtype=jnp.int32) % len(candidates)]
    extra = jax.tree.map(lambda a: a[:size], algorithm.first_batch(Draws(key), first.x).extra)
    return algorithm.start(first.replace(extra=extra), Draws(key))


def _by_name(state: State) -> dict[str, Any]:
    return dict(zip(leaf_names(state), jax.tree.leaves(state), strict=True))


def _part(name: str) -> str:
    """The field of the search in which a leaf lies."""
    return ".".join(name.split(".")[:2])


def store_of_format_4(
    metadata: dict[str, Any], arrays: Arrays, function: Function, candidates: Evaluations
) -> Store:
    """Of a host function's checkpoint. It has the search's `candidates`, in the search's precision;
    and in format 4 the exact values under the hash of each design, and the extra outputs."""
    dtype, store = (
        np.dtype(metadata["settings"]["precision"]),
        Store(function.variables, function.width),
    )
    if "paid.hashes" in arrays:
        values = np.full((len(arrays["paid.values"]), function.width), np.nan)
        values[:, function.own] = arrays["paid.values"]
        paid = {"hashes": arrays["paid.hashes"], "values": values, "x": candidates.x[:0]}
        paid |= {"extras": np.frombuffer(b"[]", np.uint8), "has_float32_keys": dtype == np.float32}
        store = Store.from_arrays(paid)
    extras = {bytes.fromhex(x): own for _, x, own in metadata.get("extras", ())}
    as_searched = candidates.x.astype(dtype)
    candidates.extras[:] = [extras.get(x.tobytes()) for x in as_searched]
    for row, place in enumerate(store.find(keys_of(as_searched))):
        if place >= 0:
            candidates.values[row, function.own] = store.values[place, function.own]
    draws = np.arange(len(as_searched)) * function.stochastic
    store.fill(store.enter(keys_of(candidates.x, draws), candidates.x)[0], candidates)
    return store
