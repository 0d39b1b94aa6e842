"""Compiling with XLA's settings suited to the work, unless the code is at hand already."""

import contextlib
from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple

import jax

from jaxmoea.common.jax_settings import UNOPTIMISED
from jaxmoea.compiling import cache, environment, executables
from jaxmoea.compiling.executables import Options, Program
from jaxmoea.running import machine
from jaxmoea.running.batching import Batching, OfOneSeed

_WIDE: Options = {"xla_cpu_prefer_vector_width": 512}
"""Comparisons of all pairs fill the widest vectors that the processor has."""

_IN_ONE_THREAD: Options = {
    "xla_cpu_scheduler_type": "CPU_SCHEDULER_TYPE_MEMORY_OPTIMIZED",
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner",
}
"""Handing a kernel of microseconds to another thread costs more than running it."""

_FEWER_COPIES: Options = (
    {"xla_cpu_copy_insertion_use_region_analysis": True} if jax.__version_info__ < (0, 11) else {}
)
"""It saves a light search up to a tenth of its time. On later versions it slows some down."""

LIGHT = 2**20
"""The bytes of a state, or the numbers that an evaluation reads, up to which one thread is best."""


class ProgramSpec(NamedTuple):
    """A program before tracing: a function of one seed, and the shapes of its arguments.

    Attributes:
        identity: all else that the code depends on. Both its equality and its repr must say all.
        size: the bytes of its state or the numbers that it reads, which decide XLA's settings.
    """

    identity: Hashable
    function: OfOneSeed
    shapes: tuple[Any, Any, Any]
    size: float
    has_callbacks: bool
    is_optimised: bool = True


class Compiler(NamedTuple):
    """`announce` is a context that lasts while XLA compiles."""

    batching: Batching
    announce: Callable[[], contextlib.AbstractContextManager[Any]]

    def obtain(self, specs: Sequence[ProgramSpec]) -> list[Program]:
        """Each from this process's memory, or from the disk, or else compiled; those at once.

        A program takes `(shared, carries, inputs, count)`, as `Batching.trace` describes.
        """
        devices, *batching = self.batching
        here = environment.digest(), executables.hardware(devices), batching
        keys = [environment.key(here, self._description(spec)) for spec in specs]
        slots = [cache.memory(key, s.identity) for key, s in zip(keys, specs, strict=True)]
        missing = {}
        for key, spec, slot in zip(keys, specs, slots, strict=True):
            if not slot and (program := executables.load(key, devices)):
                slot.append(program)
            if not slot:
                missing[key] = spec, slot
        if missing:
            with self.announce():
                lowered = [(key, s, self._lower(s), slot) for key, (s, slot) in missing.items()]
                machine.in_threads(lambda each: self._compile(*each), lowered, machine.cores())
        return [slot[0] for slot in slots]

    def _options(self, spec: ProgramSpec) -> Options:
        if not self.batching.on_cpu:
            return {}
        light = _IN_ONE_THREAD | _FEWER_COPIES if spec.size <= LIGHT else {}
        return _WIDE | light | ({} if spec.is_optimised else UNOPTIMISED)

    def _description(self, spec: ProgramSpec) -> Any:
        leaves, structure = jax.tree.flatten(spec.shapes)
        types, cores = [*map(jax.typeof, leaves)], spec.size > LIGHT and machine.cores()
        return spec.identity, structure, types, self._options(spec), cores

    def _lower(self, spec: ProgramSpec) -> jax.stages.Lowered:
        # Under `vmap` both branches of a condition run, so a callback would fire for every seed.
        sequential = self.batching.is_sequential or spec.has_callbacks
        batching = self.batching._replace(is_sequential=sequential)
        lowered: jax.stages.Lowered = batching.trace(spec.function, *spec.shapes).lower()
        return lowered

    def _compile(
        self, key: str, spec: ProgramSpec, lowered: jax.stages.Lowered, slot: list[Program]
    ) -> None:
        # XLA compiles so many parts at once. They give the same code, so they are in no key.
        parts = {"xla_cpu_parallel_codegen_split_count": machine.cores()}
        options = self._options(spec) | (parts if self.batching.on_cpu else {})
        slot.append(executables.compile_and_store(key, lowered, options))
