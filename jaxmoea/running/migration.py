"""Stored states, brought to what a run needs now."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxmoea.algorithms import Auto
from jaxmoea.algorithms.state import State, leaf_names
from jaxmoea.common import debugging
from jaxmoea.evaluation.function import Function
from jaxmoea.evaluation.store import Evaluations, Store, keys_of
from jaxmoea.files.storage import Arrays
from jaxmoea.kernels.draws import Draws
from jaxmoea.pareto.population import Population

_ALWAYS_STORED = "archive", "frame", "spent"


def with_missing_parts(algorithm: Auto, template: State, arrays: Arrays) -> Arrays:
    """The `arrays`, in which each part that does not fit the `template` has been started anew
    from the archive. No evaluated point on the front is lost.

    Learners, strides and pioneers came after format 1. A larger budget can also call for other
    parts, or for larger generations.
    """
    shapes = dict(zip(leaf_names(template), jax.tree.leaves(template), strict=True))
    parts = {name: name.split(".")[1] for name in shapes if name.startswith("search.")}
    unfit = {
        part
        for name, part in parts.items()
        if np.shape(arrays.get(f"state.{name}", [[[]]])) != shapes[name].shape
    }.difference(_ALWAYS_STORED)
    if not unfit:
        return arrays
    stored = (arrays[f"state.{name}"] for name in parts if ".archive.members." in name)
    members = jax.tree.unflatten(jax.tree.structure(template.search.archive.members), stored)
    with debugging.suspended():
        fresh = jax.tree.leaves(_started(algorithm, members))
    anew = zip(parts.items(), fresh, strict=True)
    return arrays | {f"state.{name}": np.asarray(a) for (name, part), a in anew if part in unfit}


@jax.jit
def _started(algorithm: Auto, members: Population) -> Any:
    rows = jnp.arange(max(len(members), algorithm.pop_size), dtype=jnp.int32) % len(members)
    return algorithm.start(members[rows], Draws(np.zeros(2, np.uint32)))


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
