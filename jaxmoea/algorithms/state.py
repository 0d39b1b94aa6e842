"""What passes between the steps of a run."""

import sys
from dataclasses import field
from functools import cache
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray, PyTree, UInt32

from jaxmoea.common.constants import Constant, released
from jaxmoea.common.pytree import Pytree
from jaxmoea.gradients.scalarisation import Scalarisation


class Proposal(NamedTuple):
    """Flat rows inside `problem.box`, to be evaluated where `mask` holds (by default, all).

    `extra`, any pytree of arrays with as many rows, comes back as the offspring's `extra`.
    On a stochastic problem, row i gets the random key of row `key_of[i]`; by default its own.
    With a `scalarisation` the rows are differentiated too, and `extra` comes back in a pair with
    their `Gradients`.
    """

    x: Float[Array, "rows variables"]
    mask: Bool[Array, " rows"] | None = None
    extra: Any = None
    key_of: Int[Array, " rows"] | None = None
    scalarisation: Scalarisation | None = None


class Batch(NamedTuple):
    """What `ask` wants evaluated: the points `x` where `mask` holds. `key` is for noise.

    If rows should share their noise, row i should have that of row `key_of[i]`.
    """

    x: PyTree[Float[Array, "rows ..."]]
    mask: Bool[Array, " rows"]
    key: PRNGKeyArray
    key_of: Int[Array, " rows"] | None = None


class RepairCalls(NamedTuple):
    """Calls of the equalities: for the batches told so far, and for the one that is pending."""

    told: Int[Array, ""]
    pending: Int[Array, ""]

    def settled(self) -> "RepairCalls":
        return self.plus(self.pending)._replace(pending=0 * self.pending)

    def plus(self, calls: Int[Array, ""]) -> "RepairCalls":
        room = 2**31 - 1 - self.told  # The count stops at the largest that it can hold.
        return self._replace(told=self.told + calls.clip(max=room))


class DataSeen(NamedTuple):
    """Checksums of the problem's data: at `init`, and of those that the state's values are of."""

    first: UInt32[Array, ""]
    latest: UInt32[Array, ""]
    have_changed: Bool[Array, ""]


class State(Pytree):
    """All that changes during a run.

    Attributes:
        search: the algorithm's own arrays; None until the first batch has been told.
        generation: batches told since the first one. It drives schedules and the random stream.
        evaluations: rows evaluated so far.
        budget: the most that `evaluations` may reach.
        invalid: evaluated rows with a NaN or infinite objective, or a NaN constraint.
        pending: between `ask` and `tell`, the proposal and its random stream; otherwise None.
        plan: the algorithm's settings that the budget decided, as pairs of a name and a value.
        repair_calls: None unless children are moved onto the problem's equalities.
        data: None unless the problem has data. `run` needs none, since its data never change.
    """

    search: Any
    generation: Int[Array, ""]
    evaluations: Int[Array, ""]
    budget: Int[Array, ""]
    invalid: Int[Array, ""]
    repair_calls: RepairCalls | None = field(default=None, kw_only=True)
    data: DataSeen | None = field(default=None, kw_only=True)
    plan: tuple[tuple[str, Any], ...] = field(default=(), kw_only=True, metadata={"static": True})
    pending: tuple[Proposal, UInt32[Array, " 2"]] | None = None  # Last, so its leaves are too.

    @property
    def progress(self) -> Float[Array, ""]:
        """The share of the budget that is spent."""
        return self.evaluations.astype(float) / self.budget.astype(float)

    def flattening(self, children: list[Any]) -> list[Any]:
        """Orbax refuses an array with no entries, such as the `g` of a problem with no constraints.
        So those are part of the structure."""
        if "flax.serialization" in sys.modules:
            _register_with_flax()
        hidden: list[Any] = jax.tree.map(
            lambda a: _empty(a.shape, a.dtype) if 0 in getattr(a, "shape", ()) else a, children
        )
        return hidden

    @classmethod
    def unflattening(cls, children: Any) -> Any:
        return released([*children])


def leaf_names(state: State) -> list[str]:
    """The name under which each of its arrays is stored."""
    paths = (path for path, _ in jax.tree.leaves_with_path(state))
    return [jax.tree_util.keystr(path, simple=True, separator=".") for path in paths]


@cache
def _empty(shape: tuple[int, ...], dtype: np.dtype) -> Constant:
    with jax.ensure_compile_time_eval(), jax.enable_x64(True):
        return Constant(jax.device_put(np.zeros(shape, dtype)), (shape, dtype))


@cache
def _register_with_flax() -> None:
    """Flax takes a second to import, so this waits until the user has."""

    def as_dict(state: State) -> dict[str, Any]:
        return dict(zip(leaf_names(state), jax.tree.leaves(state), strict=True))

    def from_dict(like: State, stored: dict[str, Any]) -> Any:
        return jax.tree.unflatten(jax.tree.structure(like), [stored[n] for n in leaf_names(like)])

    sys.modules["flax.serialization"].register_serialization_state(State, as_dict, from_dict)
