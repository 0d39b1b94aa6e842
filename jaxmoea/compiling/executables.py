"""Compiling one lowered program, and keeping its machine code on disk."""

import contextlib
import copyreg
import threading
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
from jax.experimental import serialize_executable
from jax.experimental.layout import Layout

from jaxmoea.compiling import cache

Options = dict[str, Any]

# jax 0.12 pickles this singleton as a copy. A loaded program's outputs would then have types that
# equal no others, and a loop would refuse them.
copyreg.pickle(type(Layout.AUTO), lambda _: (getattr, (Layout, "AUTO")))


class Program(NamedTuple):
    call: Any
    bytes_needed: int  # 0 if the back end does not tell.


def load(key: str, devices: Sequence[Any], trees: Any = None) -> Program | None:
    """`trees` are the structures of its arguments and outputs, unless they were stored with it."""
    try:
        code, stored_trees, needed = cache.load(key)
        takes, gives = trees or stored_trees
        call = serialize_executable.deserialize_and_load(
            code, takes, gives, devices[0].client, devices
        )
    except Exception:  # Nothing is stored, or XLA does not take it.
        return None
    return Program(call, needed)


def compile_and_store(
    key: str, lowered: jax.stages.Lowered, options: Options, with_trees: bool = True
) -> Program:
    _this_thread.hit_jaxs_cache = False
    call = compiled(lowered, options)
    use: Any = call.memory_analysis()
    needed = (
        use.argument_size_in_bytes + use.output_size_in_bytes + use.temp_size_in_bytes if use else 0
    )
    # What JAX's own cache gave would be stored without its machine code.
    if cache.folder() and not (_this_thread.hit_jaxs_cache or _calls_out(lowered)):
        with contextlib.suppress(Exception):
            code, *trees = serialize_executable.serialize(call)
            cache.store(key, (code, with_trees and trees, needed))
    return Program(call, needed)


def _calls_out(lowered: jax.stages.Lowered) -> bool:
    """A call into a library or into Python needs what only this process has set up."""
    return "custom_call" in lowered.as_text()


def compiled(lowered: jax.stages.Lowered, options: Options) -> jax.stages.Compiled:
    try:
        return lowered.compile(options)
    except jax.errors.JaxRuntimeError as error:
        # XLA's options come and go between versions, and only speed is at stake.
        known = {name: value for name, value in options.items() if name not in str(error)}
        if known == options:
            raise
        return compiled(lowered, known)


def hardware(devices: Sequence[Any]) -> list[Any]:
    """For a key."""
    return [(device.id, device.device_kind, device.client.platform_version) for device in devices]


def _note_event(event: str, **_: Any) -> None:
    if event.endswith("/cache_hits"):
        _this_thread.hit_jaxs_cache = True


_this_thread = threading.local()
jax.monitoring.register_event_listener(_note_event)
