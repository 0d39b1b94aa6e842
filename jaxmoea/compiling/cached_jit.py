"""`jax.jit`, with machine code that outlasts the process."""

import functools
from collections.abc import Callable
from typing import Any, Generic, TypeVar

import jax
from jax.extend.core import get_opaque_trace_state

from jaxmoea.common.jax_settings import Settings
from jaxmoea.compiling import cache, environment, executables
from jaxmoea.definition import tracing

Output = TypeVar("Output")

with jax.ensure_compile_time_eval():
    _OUTSIDE_ANY_TRACE = get_opaque_trace_state()


class CachedJit(Generic[Output]):
    """A program is known by its trace, so each process traces it, but only the first compiles it.

    Under a transformation, or with arrays on several devices, this is `jax.jit`.
    """

    def __init__(self, function: Callable[..., Output]) -> None:
        self._jitted = jax.jit(function)
        self.eval_shape: Callable[..., Any] = self._jitted.eval_shape

    def __call__(self, *arguments: Any) -> Output:
        is_traced = get_opaque_trace_state() != _OUTSIDE_ANY_TRACE
        output: Output = (self._jitted if is_traced else self._program_for(arguments))(*arguments)
        return output

    def _program_for(self, arguments: tuple[Any, ...]) -> Any:
        leaves, structure = jax.tree.flatten(arguments)
        places = frozenset(leaf.sharding for leaf in leaves if isinstance(leaf, jax.Array))
        slot = cache.memory(self, structure, places, Settings.now(), *map(jax.typeof, leaves))
        if not slot:
            slot.append(self._obtain(arguments, places))
        return slot[0]

    def _obtain(self, arguments: tuple[Any, ...], places: frozenset[Any]) -> Any:
        devices = [*jax.device_put(0).devices()]
        is_here = places <= {
            jax.sharding.make_single_device_sharding(devices[0], memory_kind="device")
        }
        if not (is_here and cache.folder()) or Settings.now().set_mesh:
            return self._jitted
        trace = tracing.frozen(self._jitted, *arguments)
        if trace.has_callbacks:
            return self._jitted
        types = trace.program.in_avals, trace.program.out_avals  # Their text has no weak types.
        key = environment.key(environment.digest(), executables.hardware(devices), trace, types)
        trees = jax.tree.structure((arguments, {})), jax.tree.structure(trace.shapes)
        if not (found := executables.load(key, devices, trees)):
            named = functools.wraps(self._jitted, updated=())(lambda *given: trace(*given))
            # With unused arguments left out, the same code could stand for reading different ones.
            lowered = jax.jit(named, keep_unused=True).lower(*arguments)
            found = executables.compile_and_store(key, lowered, {}, with_trees=False)
        return found.call
