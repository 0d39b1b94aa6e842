"""From a function of one seed to a function of a block: by a loop or `vmap`, and across devices."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec, make_single_device_sharding
from jaxtyping import Array, Int

from jaxmoea.kernels.backends import Target
from jaxmoea.kernels.fusion import unfused
from jaxmoea.kernels.indexing import read, write

OfOneSeed = Callable[[Any, Any, Any], tuple[Any, Any]]
"""`function(shared, carry, inputs)` gives the next carry, and other outputs."""

_MOST_IN_A_CALL, _BYTES_IN_A_CALL = 32, 2**20
_MOST_NUMBERS_TO_COPY_SINGLY = 1024


class Batching(NamedTuple):
    """`width` seeds on each device: under `vmap`, or else one after another.

    A CPU takes one seed at a time on each core: loops and conditions then skip real work, and the
    state stays in the cache. Small states share a call, which costs more than their generation.
    An accelerator takes as many as its memory holds, under `vmap`.
    """

    devices: tuple[Any, ...]
    width: int = 1
    is_sequential: bool = False

    @classmethod
    def choose(
        cls, devices: tuple[Any, ...], seeds: int, block_size: int | None, state_bytes: int
    ) -> Self:
        alone, share = cls(devices), math.ceil(seeds / len(devices))
        if alone.is_threaded and not block_size:
            return cls(devices, max(1, min(_BYTES_IN_A_CALL // state_bytes, _MOST_IN_A_CALL)), True)
        return cls(devices, min(block_size or (1 if alone.on_cpu else share), share))

    @classmethod
    def target(cls, devices: tuple[Any, ...], block_size: int | None) -> Target:
        """What `choose` will come to, as far as tracing must know it."""
        is_cpu = cls(devices).on_cpu
        return Target(is_cpu, is_vmapped=not is_cpu or (block_size or 1) > 1)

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

    def blocks(self, positions: list[int], threads: int) -> list[list[int]]:
        """The seeds in blocks. If short blocks are quicker, each thread gets equal ones."""
        if self.is_sequential and positions:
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
            # On an accelerator, `vmap` spares even one seed the waits for conditions.
            if self.width == 1 and (self.on_cpu or self.is_sequential):
                own = jax.tree.map(lambda a: a[0], (carries, inputs))
                return jax.tree.map(lambda a: a[None], function(shared, *own))
            if self.is_sequential:
                if len(self.devices) > 1:
                    count = jnp.clip(
                        count - jax.lax.axis_index("seeds") * self.width, 0, self.width
                    )
                return _sequentially(function, self.width, shared, carries, inputs, count)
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


def _sequentially(
    function: OfOneSeed, width: int, shared: Any, carries: Any, inputs: Any, count: Array
) -> Any:
    """`lax.map` that stops after `count`, so that any number of seeds takes the same code."""

    @partial(jax.jit, inline=True)
    def one(i: Array, flat_carries: Any) -> Any:
        flat = flat_carries, jax.tree.map(_flattened, inputs)
        return function(shared, *jax.tree.map(partial(_read, i), flat, (carries, inputs)))

    def fill(i: Array, so_far: tuple[Any, Any]) -> Any:
        return jax.tree.map(partial(_write, i), so_far, one(i, so_far[0]))

    outputs = one.eval_shape(count, jax.tree.map(_flattened, carries))[1]
    start = carries, jax.tree.map(lambda a: jnp.zeros((width, *a.shape), a.dtype), outputs)
    filled = jax.lax.fori_loop(jnp.int32(0), count, fill, jax.tree.map(_flattened, start))
    return jax.tree.map(lambda flat, like: flat.reshape(like.shape), filled, start)


def _flattened(block: Array) -> Array:
    """XLA copies a matrix number by number, but a flat array in whole vectors."""
    is_large = math.prod(block.shape[1:]) > _MOST_NUMBERS_TO_COPY_SINGLY
    return block.reshape(len(block), -1) if is_large else block


def _read(seed: Array, flat: Array, like: Array) -> Array:
    own = read(flat, seed)
    return own if flat.shape == like.shape else unfused(own).reshape(like.shape[1:])


def _write(seed: Array, flat: Array, own: Array) -> Array:
    """A kernel that is fused into `ravel` divides for each index, and is not vectorised."""
    is_flat = own.shape == flat.shape[1:]
    return write(flat, seed, own if is_flat else unfused(unfused(own).ravel()))
