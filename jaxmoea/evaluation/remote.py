"""What runs where the function runs. It imports nothing of ours, so a worker need not load JAX."""

import contextlib
import copy
import gc
import multiprocessing
import os
import pickle
import random
import signal
import sys
import threading
import time
import traceback
import zlib
from collections.abc import Callable
from typing import Any

import cloudpickle
import numpy as np

REMOTE = "Traceback in the worker (most recent call last):\n"
_SECONDS_BETWEEN_LOOKS = 0.2


def attempt(
    function: Callable[..., Any], origin: tuple[int, str], call: tuple[Any, Any, int | None]
) -> tuple[Any, Any, float]:
    """The output, the error and the seconds of a `call`: a point, keywords, and a seed for noise.

    `origin` is the process that asked, and a name for this use of the function.
    """
    (point, keywords, seed), is_home = call, os.getpid() == origin[0]
    if seed is not None and not is_home:
        function = _seeded(function, origin[1], seed)
    began = time.perf_counter()
    try:
        return function(point, **keywords), None, time.perf_counter() - began
    except Exception as error:
        seconds = time.perf_counter() - began
        return None, error if is_home else _portable(error), seconds


def serve(connection: Any, pickled: bytes, parent: int) -> None:
    """A worker's life. It first sends None, or else why it cannot load the function."""
    if hasattr(os, "setsid"):  # In a group of its own, all that it starts can be ended with it.
        os.setsid()
        os.set_inheritable(connection.fileno(), False)
    threading.Thread(target=_follow, args=(parent,), daemon=True).start()
    try:
        attempt_here = pickle.loads(pickled)
    except Exception as error:
        connection.send(repr(error))
        return
    connection.send(None)
    with contextlib.suppress(EOFError):
        while True:
            output, failure, seconds = attempt_here(pickle.loads(connection.recv_bytes()))
            sys.stdout.flush()  # A worker is ended without warning.
            try:
                reply = cloudpickle.dumps((output, failure, seconds))
            except Exception as error:
                text = f"{type(failure or error).__name__}: {failure or error}"
                reply = pickle.dumps((None, RuntimeError(text), seconds))
            connection.send_bytes(reply)


def end_group(leader: int) -> None:
    with contextlib.suppress(OSError, AttributeError):  # It is gone, or this is Windows.
        os.killpg(leader, signal.SIGKILL)


def end_children(parent: int) -> None:
    import psutil

    with contextlib.suppress(psutil.Error):
        for child in psutil.Process(parent).children(recursive=True):
            with contextlib.suppress(psutil.Error):
                child.kill()


def _seeded(function: Callable[..., Any], name: str, seed: int) -> Callable[..., Any]:
    """Every process gets a copy of the function's random generators, so each call seeds them anew.

    An executor may send a new copy with each call, so the first is kept.
    """
    # This module reaches a worker by value, so its own globals might not last.
    kept = vars(multiprocessing.current_process()).setdefault("jaxmoea", {})
    own = kept.get(name) or {"function": function, "generators": {}, "calls": 0}
    if name not in kept:
        kept.clear()
    kept[name], generators = own, dict(own["generators"])
    if own["calls"] < 2:  # The first call may import more.
        own["generators"] = generators = _generators() | generators
    own["calls"] += 1
    for generator, salt in generators.items():
        if isinstance(generator, random.Random):
            generator.seed(seed << 32 | salt)
        else:
            generator.state = type(generator)([seed, salt]).state
    random.seed(seed)
    np.random.seed(seed)  # noqa: NPY002
    first: Callable[..., Any] = own["function"]
    return first


def _generators() -> dict[Any, int]:
    """Each with a number from its state, which tells it from the others in any process."""
    found = {}
    for each in gc.get_objects():
        if type(each) is random.Random:
            found[each] = zlib.crc32(repr(each.getstate()).encode())
        elif issubclass(type(each), np.random.BitGenerator):
            found[each] = zlib.crc32(repr(each.state).encode())
    return found


def _portable(error: Exception) -> Exception:
    """Pickling loses the traceback, and cannot rebuild every class of error."""
    below = error.__traceback__ and error.__traceback__.tb_next
    lines = traceback.format_tb(below)
    try:
        copy.copy(error)
    except Exception:
        error = RuntimeError(f"{type(error).__name__}: {error}")
    error.add_note("".join([REMOTE, *lines]).strip())
    return error


def _follow(parent: int) -> None:
    """End with the parent, even if that is killed."""
    import psutil

    with contextlib.suppress(psutil.Error):
        process = psutil.Process(parent)
        while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
            time.sleep(_SECONDS_BETWEEN_LOOKS)
    end_children(os.getpid())
    end_group(os.getpid())
    os._exit(1)
