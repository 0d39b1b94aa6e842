"""A run's three compiled programs, for a block of seeds spread over the local devices."""

import math
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jaxtyping import Array, Int, UInt32

from jaxmoea.algorithms.base import Algorithm, State, evaluate_pending, initial_state
from jaxmoea.archives.pareto import Archive
from jaxmoea.front import PaddedFront
from jaxmoea.running import machine
from jaxmoea.running.solve import advance_until

Keys = UInt32[np.ndarray, "block 2"]

_COPIES_OF_A_STATE = 3
_bytes_by_program: WeakKeyDictionary[Any, float] = WeakKeyDictionary()


class Report(NamedTuple):
    front: PaddedFront
    evaluations: Int[Array, ""]
    invalid: Int[Array, ""]
    dropped: Int[Array, ""]


class Programs:
    """`begin`, `advance` and `report`, each over `block` seeds at once.

    A CPU takes one seed at a time on each core: loops and conditions then skip real work, and the
    state stays in the cache. An accelerator takes as many as its memory holds, under `vmap`.
    """

    def __init__(
        self, algorithm: Algorithm, budget: int, x0: Any, seeds: int, block_size: int | None
    ) -> None:
        self._starts, self._budget = algorithm._read_starts(x0), np.int32(budget)
        opening = algorithm._fit(budget, self._starts)[0]
        devices = machine.devices()[: 1 if algorithm.problem._on_host else seeds]
        placement = (
            NamedSharding(_mesh(devices), PartitionSpec()) if len(devices) > 1 else devices[0]
        )
        self.algorithm: Algorithm
        self.algorithm, self._opening = jax.device_put((algorithm, opening), placement)
        self._devices, self.memory = devices, machine.memory(devices[0])
        self.block, self.threads, self.state_bytes = 1, 1, 0
        self._compile(seeds, block_size)

    def begin(self, keys: Keys) -> State:
        state: State = self._begin((self._opening, self._budget, self._starts), keys)
        return state

    def advance(self, state: State, keys: Keys, evaluations: int) -> State:
        advanced: State = self._advance((self.algorithm, np.int32(evaluations)), (state, keys))
        return advanced

    def report(self, state: State) -> Report:
        report: Report = jax.tree.map(np.asarray, self._report(self.algorithm, state))
        return report

    def _compile(self, seeds: int, block_size: int | None) -> None:
        on_cpu, share = self._devices[0].platform == "cpu", math.ceil(seeds / len(self._devices))
        width = min(block_size or (1 if on_cpu else share), share)
        while (needed := self._compile_for(width)) > self.memory:
            if width == 1:
                raise memory_error("One seed", needed, self.memory, "lower pop_size")
            width = max(1, int(0.9 * width * self.memory / needed))
        if on_cpu and len(self._devices) == 1:
            self.threads = max(1, int(min(machine.cores(), self.memory / needed / 2)))

    def _compile_for(self, width: int) -> float:
        """Compile for `width` seeds a device, unless their states cannot fit; say the bytes."""
        self.block = width * len(self._devices)
        begin, advance, report = (_over_block(f, width, self._devices) for f in _PROGRAMS)
        keys = np.zeros((self.block, 2), np.uint32)
        traced = begin.trace((self._opening, self._budget, self._starts), keys)
        states = jax.tree.map(lambda a: jax.ShapeDtypeStruct(a.shape, a.dtype), traced.out_info)
        self.state_bytes = (
            sum(a.size * a.dtype.itemsize for a in jax.tree.leaves(states)) // self.block
        )
        if (least := _COPIES_OF_A_STATE * width * self.state_bytes) > self.memory:
            return least
        lowered = [
            advance.lower((self.algorithm, self._budget), (states, keys)),
            traced.lower(),
            report.lower(self.algorithm, states),
        ]
        compiled = machine.in_threads(lambda program: program.compile(), lowered, machine.cores())
        self._advance, self._begin, self._report = compiled
        if traced.jaxpr not in _bytes_by_program:  # Asking takes as long as a few seeds.
            _bytes_by_program[traced.jaxpr] = max(map(_bytes_needed, compiled))
        return _bytes_by_program[traced.jaxpr]


class HostPrograms(Programs):
    """For a function outside JAX: one seed at a time, by ask and tell from Python, so that the
    function runs in the caller's thread and its errors surface as they are."""

    def begin(self, keys: Keys) -> State:
        x0 = self.algorithm.problem._layout.unflatten(self._starts)
        return self._told(self._opening.init(keys[0], int(self._budget), x0, evaluate=False))

    def advance(self, state: State, keys: Keys, evaluations: int) -> State:
        """One generation, which is too dear to lose: the caller comes back for the next."""
        return self._told(self.algorithm.ask(jax.tree.map(lambda a: a[0], state), keys[0])[1])

    def _told(self, state: State) -> State:
        told = self.algorithm.tell(state, *evaluate_pending(self.algorithm.problem, state))
        stacked: State = jax.tree.map(lambda a: np.asarray(a)[None], told)
        return stacked

    def _compile(self, seeds: int, block_size: int | None) -> None:
        shapes = initial_state.eval_shape(
            self._opening, np.zeros(2, np.uint32), self._budget, self._starts
        )
        self.state_bytes = sum(a.size * a.dtype.itemsize for a in jax.tree.leaves(shapes))
        if (least := _COPIES_OF_A_STATE * self.state_bytes) > self.memory:
            raise memory_error("One seed", least, self.memory, "lower pop_size")
        self._report = _over_block(_report, 1, self._devices)


def memory_error(what: str, needed: float, available: float, remedy: str) -> MemoryError:
    return MemoryError(
        f"{what} needs about {needed / 2**30:,.1f} GiB, and {available / 2**30:,.1f} GiB is "
        f"available; {remedy}."
    )


def _begin(shared: tuple[Algorithm, Array, Array], key: Array) -> State:
    algorithm, budget, starts = shared
    state: State = initial_state(algorithm, key, budget, starts)
    return state


def _advance(shared: tuple[Algorithm, Array], seed: tuple[State, Array]) -> State:
    return advance_until(shared[0], *seed, shared[1])


def _report(algorithm: Algorithm, state: State) -> Report:
    nodes = jax.tree.leaves(state.search, is_leaf=lambda node: isinstance(node, Archive))
    dropped = sum((node.dropped for node in nodes if isinstance(node, Archive)), jnp.int32(0))
    return Report(algorithm.front(state), state.evaluations, state.invalid, dropped)


_PROGRAMS = _begin, _advance, _report


@cache
def _over_block(function: Callable[[Any, Any], Any], width: int, devices: tuple[Any, ...]) -> Any:
    """`function(shared, seed)` for `width` seeds on each device. Devices never wait for another."""

    def on_device(shared: Any, seeds: Any) -> Any:
        if width > 1:
            return jax.vmap(function, in_axes=(None, 0))(shared, seeds)
        return jax.tree.map(
            lambda a: a[None], function(shared, jax.tree.map(lambda a: a[0], seeds))
        )

    if len(devices) == 1:
        return jax.jit(on_device)
    mesh, whole, split = _mesh(devices), PartitionSpec(), PartitionSpec("seeds")
    return jax.jit(
        jax.shard_map(
            on_device, mesh=mesh, in_specs=(whole, split), out_specs=split, check_vma=False
        ),
        in_shardings=(NamedSharding(mesh, whole), NamedSharding(mesh, split)),
    )


def _mesh(devices: tuple[Any, ...]) -> Mesh:
    return Mesh(np.array(devices), ("seeds",))


def _bytes_needed(compiled: Any) -> float:
    use = compiled.memory_analysis()
    return float(use.argument_size_in_bytes + use.output_size_in_bytes + use.temp_size_in_bytes)
