"""From a function of one seed to a function of a block: in turn, side by side, across devices."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec, make_single_device_sharding
from jaxtyping import Array, Int

from jaxmoea.kernels.indexing import read, write

OfOneSeed = Callable[[Any, Any, Any], tuple[Any, Any]]
"""`function(shared, carry, inputs)` gives the next carry, and other outputs."""

_MOST_IN_TURN, _BYTES_IN_TURN = 32, 2**20


class Batching(NamedTuple):
    """`width` seeds on each device: under `vmap`, or else one after another.

    A CPU takes one seed at a time on each core: loops and conditions then skip real work, and the
    state stays in the cache. Small states share a call, which costs more than their generation.
    An accelerator takes as many as its memory holds, under `vmap`.
    """

    devices: tuple[Any, ...]
    width: int = 1
    in_turn: bool = False

    @classmethod
    def choose(
        cls, devices: tuple[Any, ...], seeds: int, block_size: int | None, state_bytes: int
    ) -> Self:
        alone, share = cls(devices), math.ceil(seeds / len(devices))
        if alone.is_threaded and not block_size:
            return cls(devices, max(1, min(_BYTES_IN_TURN // state_bytes, _MOST_IN_TURN)), True)
        return cls(devices, min(block_size or (1 if alone.on_cpu else share), share))

    @property
    def on_cpu(self) -> bool:
        return bool(self.devices[0].platform == "cpu")

    @property
    def is_threaded(self) -> bool:
        """Whether blocks must run in threads of their own to use all cores."""
        return self.on_cpu and len(self.devices) == 1

    @property
    def size(self) -> int:
        return self.width * len(self.devices)

    def share_out(self, positions: list[int], threads: int) -> list[list[int]]:
        """The seeds in blocks. If short blocks are quicker, each thread gets equal ones."""
        if self.in_turn and positions:
            count = threads * math.ceil(len(positions) / self.size / threads)
            return [part.tolist() for part in np.array_split(positions, count) if len(part)]
        return [positions[i : i + self.size] for i in range(0, len(positions), self.size)]

    def sharding(self, by_seed: bool) -> Any:
        """Where an array with a row for each seed lies, or one that all seeds share."""
        if len(self.devices) == 1:
            return make_single_device_sharding(self.devices[0])
        mesh = Mesh(np.array(self.devices), ("seeds",))
        return NamedSharding(mesh, PartitionSpec("seeds") if by_seed else PartitionSpec())

    def trace(self, function: OfOneSeed, shared: Any, carry: Any, inputs: Any) -> jax.stages.Traced:
        """`function` as one of `(shared, carries, inputs, count)`, from the shapes of one seed.

        The carries are updated in place. Only the first `count` seeds are wanted, and the outputs
        for the others mean nothing. No device ever waits for another.
        """

        def on_device(shared: Any, carries: Any, inputs: Any, count: Int[Array, ""]) -> Any:
            if self.width == 1:
                own = jax.tree.map(lambda a: a[0], (carries, inputs))
                return jax.tree.map(lambda a: a[None], function(shared, *own))
            if self.in_turn:
                if len(self.devices) > 1:
                    count = jnp.clip(
                        count - jax.lax.axis_index("seeds") * self.width, 0, self.width
                    )
                return _in_turn(function, self.width, shared, carries, inputs, count)
            return jax.vmap(function, in_axes=(None, 0, 0))(shared, carries, inputs)

        shardings, whole = tuple(map(self.sharding, (False, True, True, False))), on_device
        if len(self.devices) > 1:
            specs = tuple(sharding.spec for sharding in shardings)
            whole = jax.shard_map(
                on_device,
                mesh=shardings[0].mesh,
                in_specs=specs,
                out_specs=specs[1],
                check_vma=False,
            )
        stacked = jax.tree.map(
            lambda a: jax.ShapeDtypeStruct((self.size, *a.shape), a.dtype), (carry, inputs)
        )
        # With unused arguments left out, the same code could stand for reading different ones.
        jitted = jax.jit(
            whole,
            in_shardings=shardings,
            out_shardings=shardings[1],
            donate_argnums=1,
            keep_unused=True,
        )
        return jitted.trace(shared, *stacked, np.int32(0))


def _in_turn(
    function: OfOneSeed, width: int, shared: Any, carries: Any, inputs: Any, count: Array
) -> Any:
    """`lax.map` that stops after `count`, so that any number of seeds takes the same code."""
    one = jax.jit(
        lambda i, carries: function(shared, *jax.tree.map(lambda a: read(a, i), (carries, inputs))),
        inline=True,
    )
    outputs = one.eval_shape(count, carries)[1]
    blank = jax.tree.map(lambda a: jnp.zeros((width, *a.shape), a.dtype), outputs)

    def fill(i: Array, so_far: tuple[Any, Any]) -> Any:
        return jax.tree.map(
            lambda column, value: write(column, i, value), so_far, one(i, so_far[0])
        )

    return jax.lax.fori_loop(jnp.int32(0), count, fill, (carries, blank))
