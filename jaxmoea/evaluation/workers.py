"""Worker processes, each of which can be ended alone."""

import contextlib
import math
import os
import pickle
import sys
import time
from collections.abc import Callable, Iterator
from functools import partial
from importlib.machinery import PathFinder
from multiprocessing.connection import wait
from typing import Any

import cloudpickle
from loky.backend import get_context

from jaxmoea.evaluation import remote
from jaxmoea.evaluation.pools import SECONDS_BETWEEN_LOOKS, Attempt, Pool

cloudpickle.register_pickle_by_value(remote)

_FILES_PER_WORKER, _OTHER_FILES = 2, 64
# By default the first process that uses JAX on a GPU takes three quarters of its memory.
_ENVIRONMENT = {"XLA_PYTHON_CLIENT_PREALLOCATE": "false"}


class _Worker:
    """loky starts it without running the user's script again, as multiprocessing would."""

    def __init__(self, pickled: bytes) -> None:
        context, self._is_ready = get_context("loky"), False
        self.connection, theirs = context.Pipe()
        with theirs:
            self.process = context.Process(
                target=remote.serve,
                args=(theirs, pickled, os.getpid()),
                env={name: os.environ.get(name, value) for name, value in _ENVIRONMENT.items()},
            )
            self.process.start()

    def start(self, task: Any, call: Any) -> None:
        """The clock starts once the process is ready, so that a time limit is the call's own."""
        self.task, self._call, self.began = task, cloudpickle.dumps(call), math.inf
        if self._is_ready:
            self._send()

    def outcome(self, timeout: float) -> Attempt | None:
        """None while the call goes on."""
        seconds, is_alive = max(time.perf_counter() - self.began, 0), self.process.is_alive()
        try:
            reply = self.connection.recv_bytes() if self.connection.poll() else None
        except (EOFError, OSError):
            self.process.join(SECONDS_BETWEEN_LOOKS)
            reply, is_alive = None, False
        if reply is None and is_alive:
            message = f"A call took longer than timeout={timeout:g} seconds, and was ended."
            is_late = seconds >= timeout
            return Attempt(None, TimeoutError(message), seconds, "timeout") if is_late else None
        if not self._is_ready:
            self._begin(pickle.loads(reply) if reply else f"exit code {self.process.exitcode}")
            return None
        if reply is None:
            message = f"A call crashed its worker process, with exit code {self.process.exitcode}."
            return Attempt(None, ChildProcessError(message), seconds, "crashed")
        try:
            return Attempt(*pickle.loads(reply))
        except Exception as error:
            return Attempt(None, RuntimeError(f"{type(error).__name__}: {error}"), seconds)

    def end(self) -> None:
        if self.process.is_alive():
            remote.end_children(self.process.pid)
            self.process.terminate()
        remote.end_group(self.process.pid)  # What a crashed worker started is no longer its child.
        self.process.join()
        self.connection.close()

    def _begin(self, refusal: str | None) -> None:
        if refusal:
            raise RuntimeError(
                f"A worker process could not load the function ({refusal}). Define it in a file "
                "that can be imported, or leave out workers and timeout."
            )
        self._is_ready = True
        self._send()

    def _send(self) -> None:
        self.began = time.perf_counter()
        with contextlib.suppress(OSError):  # It has died, which `outcome` finds.
            self.connection.send_bytes(self._call)


class Workers(Pool):
    """Processes start when they are first needed, and load the function once."""

    is_parallel = True

    def __init__(self, attempt: partial[Any], count: int, timeout: float | None) -> None:
        super().__init__(attempt)
        _check_open_files(count)
        self.capacity, self._timeout, self._pickled = count, timeout or math.inf, _pickled(attempt)
        self._idle: list[_Worker] = []
        self._busy: dict[Any, _Worker] = {}  # By connection.

    def start(self, task: Any, call: Any) -> None:
        while self._idle and not self._idle[-1].process.is_alive():
            self._idle.pop().end()
        worker = self._idle.pop() if self._idle else _Worker(self._pickled)
        self._busy[worker.connection] = worker
        self.running += 1
        worker.start(task, call)

    def next_ended(self) -> tuple[Any, Attempt]:
        while True:
            oldest = min(self._busy.values(), key=lambda worker: worker.began)
            left = oldest.began + self._timeout - time.perf_counter()
            ready = wait([*self._busy], max(min(left, SECONDS_BETWEEN_LOOKS), 0))
            # The oldest comes first, or a stream of quick calls would put off its time limit.
            for worker in oldest, *map(self._busy.__getitem__, ready or self._busy):
                if attempt := worker.outcome(self._timeout):
                    self._release(worker, is_usable=attempt.failure == "error")
                    return worker.task, attempt

    def cancel_waiting(self) -> None:
        """No call waits here."""

    def close(self) -> None:
        with contextlib.ExitStack() as ends:  # A second Ctrl-C must not spare the rest.
            for worker in *self._idle, *self._busy.values():
                ends.callback(worker.end)
        self._idle, self._busy, self.running = [], {}, 0

    def _release(self, worker: _Worker, is_usable: bool) -> None:
        if is_usable:
            self._idle.append(worker)
        else:
            worker.end()
        del self._busy[worker.connection]
        self.running -= 1


def _check_open_files(workers: int) -> None:
    if sys.platform == "win32":
        return
    import resource

    limit, needed = resource.getrlimit(resource.RLIMIT_NOFILE)[0], _FILES_PER_WORKER * workers
    if 0 < limit < needed + _OTHER_FILES:
        raise ValueError(
            f"workers={workers} needs about {needed + _OTHER_FILES} open files, and the limit is "
            f"{limit}; raise it with `ulimit -n`, or use fewer workers."
        )


def _pickled(attempt: partial[Any]) -> bytes:
    try:
        with _by_value_if_hidden(attempt.args[0]):
            pickled: bytes = cloudpickle.dumps(attempt)
    except Exception as error:
        raise TypeError(
            f"The function cannot be sent to worker processes ({error}). Open files, locks and "
            "connections inside it, or use executor=ThreadPoolExecutor() in place of workers."
        ) from None
    return pickled


@contextlib.contextmanager
def _by_value_if_hidden(function: Callable[..., Any]) -> Iterator[None]:
    """A module that was run from its file may have a name under which no worker could find it."""
    while isinstance(function, partial):
        function = function.func
    module = sys.modules.get(getattr(function, "__module__", ""))
    if not module or "." in module.__name__ or PathFinder.find_spec(module.__name__):
        yield
        return
    cloudpickle.register_pickle_by_value(module)
    try:
        yield
    finally:
        cloudpickle.unregister_pickle_by_value(module)
