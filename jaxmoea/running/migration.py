"""Auto's stored search, brought to the parts that it has now.

Learners came with format 2, strides with 3 and pioneers with 4. A larger budget can also call for
other parts, or for larger generations.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxmoea import debugging
from jaxmoea.algorithms import Auto
from jaxmoea.algorithms.state import State, leaf_names
from jaxmoea.files.storage import Arrays
from jaxmoea.kernels.draws import Draws
from jaxmoea.population import Population

_ALWAYS_STORED = "archive", "frame", "spent"


def with_missing_parts(algorithm: Auto, template: State, arrays: Arrays) -> Arrays:
    """The `arrays`, in which each part that does not fit the `template` has been started anew
    from the archive. No evaluated point on the front is lost."""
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
