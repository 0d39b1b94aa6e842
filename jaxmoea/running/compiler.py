"""Compiling with XLA's settings suited to the work, unless the code is at hand already."""

import contextlib
import threading
from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple

import jax
from jax.experimental import serialize_executable

from jaxmoea.common.jax_settings import UNOPTIMISED
from jaxmoea.running import cache, cache_keys, machine
from jaxmoea.running.batching import Batching, OfOneSeed

Options = dict[str, Any]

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


class Program(NamedTuple):
    """`call` takes `(shared, carries, inputs, count)`, as `Batching.trace` describes."""

    call: Any
    bytes_needed: int  # 0 if the back end does not tell.


class Compiler(NamedTuple):
    """`announce` is a context that lasts while XLA compiles."""

    batching: Batching
    announce: Callable[[], contextlib.AbstractContextManager[Any]]

    def obtain(self, specs: Sequence[ProgramSpec]) -> list[Program]:
        """Each from this process's memory, or from the disk, or else compiled; those at once."""
        devices, *batching = self.batching
        hardware = [(d.id, d.device_kind, d.client.platform_version) for d in devices]
        here = cache_keys.environment(), hardware, batching
        keys = [cache_keys.key(here, self._description(spec)) for spec in specs]
        slots = [cache.memory(key, s.identity) for key, s in zip(keys, specs, strict=True)]
        missing = {}
        for key, spec, slot in zip(keys, specs, slots, strict=True):
            if not slot and (program := self._load(key)):
                slot.append(program)
            if not slot:
                missing[key] = spec, slot
        if missing:
            with self.announce():
                lowered = [(key, s, self._lower(s), slot) for key, (s, slot) in missing.items()]
                machine.in_threads(lambda each: self._compile(*each), lowered, machine.cores())
        return [slot[0] for slot in slots]

    def _options(self, spec: ProgramSpec) -> Options:
        """They never depend on the seeds."""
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
        _this_thread.hit_jaxs_cache = False
        compiled = _compiled(lowered, self._options(spec))
        use: Any = compiled.memory_analysis()
        needed = use and (
            use.argument_size_in_bytes + use.output_size_in_bytes + use.temp_size_in_bytes
        )
        slot.append(Program(compiled, needed or 0))
        # What JAX's own cache gave would be stored without its machine code. A call into a
        # library or into Python needs what only this process has set up.
        if cache.folder() and not (_this_thread.hit_jaxs_cache or _calls_out(lowered)):
            with contextlib.suppress(Exception):
                cache.store(key, (serialize_executable.serialize(compiled), needed or 0))

    def _load(self, key: str) -> Program | None:
        devices = self.batching.devices
        try:
            (code, takes, gives), needed = cache.load(key)
            call = serialize_executable.deserialize_and_load(
                code, takes, gives, devices[0].client, devices
            )
        except Exception:  # Nothing is stored, or XLA does not take it.
            return None
        return Program(call, needed)


def _calls_out(lowered: jax.stages.Lowered) -> bool:
    return "custom_call" in lowered.as_text()


def _compiled(lowered: jax.stages.Lowered, options: Options) -> jax.stages.Compiled:
    try:
        return lowered.compile(options)
    except jax.errors.JaxRuntimeError as error:
        # XLA's options come and go between versions, and only speed is at stake.
        known = {name: value for name, value in options.items() if name not in str(error)}
        if known == options:
            raise
        return _compiled(lowered, known)


def _note_event(event: str, **_: Any) -> None:
    if event.endswith("/cache_hits"):
        _this_thread.hit_jaxs_cache = True


_this_thread = threading.local()
jax.monitoring.register_event_listener(_note_event)
