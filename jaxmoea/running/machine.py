"""What this machine offers: devices, cores and memory."""

import contextlib
import gc
import math
import os
import sys
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, TypeVar

import jax

from jaxmoea.common.jax_settings import Settings

Item = TypeVar("Item")
Output = TypeVar("Output")


def devices() -> tuple[Any, ...]:
    """The one that `jax.default_device` names; otherwise all local ones."""
    chosen = jax.config.jax_default_device  # type: ignore[attr-defined]
    if chosen is None or isinstance(chosen, str):
        return tuple(jax.local_devices(backend=chosen))
    return (chosen,)


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def memory(device: Any) -> float:
    """The bytes that a device can hold, under any cap set on this process or its container."""
    if limit := (device.memory_stats() or {}).get("bytes_limit"):
        return float(limit)
    limits = [math.inf]
    if sys.platform != "win32":
        import resource

        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
        limits += [resource.getrlimit(cap)[0] for cap in (resource.RLIMIT_AS, resource.RLIMIT_DATA)]
        with contextlib.suppress(OSError, ValueError):
            limits.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return min(limit for limit in limits if limit > 0)


@contextlib.contextmanager
def without_collecting() -> Iterator[None]:
    """Tracing makes objects that last, and Python would spend a sixth of its time scanning them."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def in_threads(
    function: Callable[[Item], Output],
    items: Iterable[Item],
    threads: int,
    on_error: Callable[[], None] = lambda: None,
) -> list[Output]:
    """`map` over threads: XLA lets go of Python's lock, and does not spread small arrays itself.

    After an error or Ctrl-C, `on_error` should make the calls under way return soon.
    """
    if threads <= 1:
        return [function(item) for item in items]
    callers = Settings.now()

    def call(item: Item) -> Output:
        try:
            with callers.applied():
                return function(item)
        except BaseException:
            on_error()
            raise

    with ThreadPoolExecutor(threads) as pool:
        try:
            return list(pool.map(call, items))
        except BaseException:
            on_error()
            pool.shutdown(cancel_futures=True)
            raise
