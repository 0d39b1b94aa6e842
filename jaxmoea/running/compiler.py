"""Compiling with XLA's settings suited to the work, unless the code is at hand already."""

import contextlib
import threading
import time
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
from jax.experimental import serialize_executable

from jaxmoea.definition.tracing import Trace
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

LOOPS_AS_WRITTEN: Options = {
    "xla_disable_hlo_passes": _IN_ONE_THREAD["xla_disable_hlo_passes"]
    + ",while-loop-invariant-code-motion,simplify-while-loops"
}
"""For a light search. These passes take a third of its compiling, and gain it nothing."""

_UNOPTIMISED: Options = {"xla_backend_optimization_level": 0} | (
    {"xla_cpu_use_fusion_emitters": False} if jax.__version_info__ < (0, 11) else {}
)
"""A quarter of the time to compile. Not for arithmetic, which would round unlike `step`'s."""

LIGHT = 2**20
"""The bytes of a state, or the numbers that an evaluation reads, up to which one thread is best."""


class Guest(NamedTuple):
    """A user's function as a part of a program: a key from its code, and the shapes of its data."""

    key: str = ""
    shapes: Any = ()


class Program(NamedTuple):
    call: Any
    bytes_needed: int  # 0 if the back end does not tell.
    seconds: float  # That compiling took.
    guest: Guest = Guest()
    is_fresh: bool = False  # What JAX's own cache gave would be stored without its machine code.


class Source(NamedTuple):
    """A program before compiling."""

    lowered: jax.stages.Lowered
    options: Options

    fallback: Callable[[], "Source"] | None = None  # If XLA should refuse it.
    guest: Guest = Guest()


class Compiler(NamedTuple):
    """`announce` is a context that lasts while XLA compiles."""

    batching: Batching
    announce: Callable[[], contextlib.AbstractContextManager[Any]]

    def options(self, size: float, optimised: bool = True) -> Options:
        """XLA's settings for work of that `size`. They never depend on the seeds."""
        if not self.batching.on_cpu:
            return {}
        return (
            _WIDE | (_IN_ONE_THREAD if size <= LIGHT else {}) | ({} if optimised else _UNOPTIMISED)
        )

    def for_callbacks(self, has_any: bool) -> "Compiler":
        """Under `vmap` both branches of a condition run, so a callback would fire for every seed
        of a block, wanted or not. Code that has one takes the seeds in turn."""
        return self._replace(batching=self.batching._replace(in_turn=True)) if has_any else self

    def source(self, function: OfOneSeed, shapes: tuple[Any, Any, Any], options: Options) -> Source:
        """`function` over a block, from the `shapes` of its arguments for one seed."""
        return Source(self.batching.trace(function, *shapes).lower(), options)

    def key(self, *parts: Any) -> str:
        return cache_keys.key(self.batching.devices, self.batching[1:], *parts)

    def key_of(self, traces: Sequence[Trace], options: Sequence[Options], shapes: Any) -> str:
        """A key from the code itself, with all its constants, and the `shapes` of its arguments."""
        codes = [(trace.digest, str(jax.tree.structure(trace.shapes))) for trace in traces]
        leaves, structure = jax.tree.flatten(shapes)
        types = str(structure), [repr(jax.typeof(leaf)) for leaf in leaves]
        threaded = any(_IN_ONE_THREAD.keys() - own.keys() for own in options)
        return self.key(codes, types, options, threaded and machine.cores())

    def load(self, key: str) -> list[Program] | None:
        devices, programs = self.batching.devices, []
        try:
            for (code, takes, gives), *about in cache.load(key):
                call = serialize_executable.deserialize_and_load(
                    code, takes, gives, devices[0].client, devices
                )
                programs.append(Program(call, *about))
        except Exception:  # Nothing is stored, or XLA does not take it.
            return None
        return programs

    def compile(self, sources: Sequence[Source]) -> list[Program]:
        with self.announce():
            return machine.in_threads(_compile, sources, machine.cores())

    def store(self, key: str, programs: Sequence[Program], sources: Sequence[Source]) -> None:
        if not cache.folder():
            return
        # A call into a library or into Python needs what only this process has set up.
        is_storable = all(p.is_fresh for p in programs) and not any(map(calls_out, sources))
        if is_storable:
            with contextlib.suppress(Exception):
                cache.store(
                    key, [(serialize_executable.serialize(c), *rest) for c, *rest in programs]
                )

    def obtain(self, key: str, sources: Callable[[], Sequence[Source]]) -> list[Program]:
        if programs := self.load(key):
            return programs
        with self.announce():
            own = sources()
        programs = self.compile(own)
        self.store(key, programs, own)
        return programs


def calls_out(source: Source) -> bool:
    return "custom_call" in source.lowered.as_text()


def _compile(source: Source) -> Program:
    (lowered, options, fallback, guest), began = source, time.perf_counter()
    _this_thread.hit_jaxs_cache = False
    try:
        compiled = lowered.compile(options)
    except jax.errors.JaxRuntimeError as error:
        # XLA's options come and go between versions, and only speed is at stake.
        known = {name: value for name, value in options.items() if name not in str(error)}
        if known == options and not fallback:
            raise
        return _compile((fallback() if fallback else Source(lowered, known))._replace(guest=guest))
    use: Any = compiled.memory_analysis()
    sizes = use and (use.argument_size_in_bytes, use.output_size_in_bytes, use.temp_size_in_bytes)
    seconds, is_fresh = time.perf_counter() - began, not _this_thread.hit_jaxs_cache
    return Program(compiled, sum(sizes or ()), seconds, guest, is_fresh)


def _note_event(event: str, **_: Any) -> None:
    if event.endswith("/cache_hits"):
        _this_thread.hit_jaxs_cache = True


_this_thread = threading.local()
jax.monitoring.register_event_listener(_note_event)
