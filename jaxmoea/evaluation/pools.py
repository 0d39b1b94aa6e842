"""One interface to the places where a function can be called."""

import contextlib
import math
import queue
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError
from typing import Any, NamedTuple

SECONDS_BETWEEN_LOOKS = 0.5  # A wait without end cannot be interrupted on Windows.


class Attempt(NamedTuple):
    """How one call ended. `failure` is the status that it has if there is an `error`."""

    output: Any
    error: BaseException | None
    seconds: float
    failure: str = "error"


class Pool:
    """Makes each call in this thread; or through an executor that has only `map`."""

    is_parallel = False  # Whether calls go on while this thread does something else.

    def __init__(self, attempt: Callable[[Any], Any], executor: Any = None) -> None:
        self._attempt, self._executor = attempt, executor
        self._waiting: list[tuple[Any, Any]] = []
        self._ending: Iterator[tuple[Any, Any]] = iter(())
        self.running, self.capacity = 0, math.inf if executor else 1

    def start(self, task: Any, call: Any) -> None:
        self._waiting.append((task, call))
        self.running += 1

    def next_ended(self) -> tuple[Any, Attempt]:
        """Wait for a call to end, and give its task."""
        self.running -= 1
        if not self._executor:
            task, call = self._waiting.pop()
            return task, Attempt(*self._attempt(call))
        if not (ended := next(self._ending, None)):
            (tasks, calls), self._waiting = zip(*self._waiting, strict=True), []
            self._ending = zip(tasks, self._executor.map(self._attempt, calls), strict=True)
            ended = next(self._ending)
        return ended[0], Attempt(*ended[1])

    def cancel_waiting(self) -> None:
        """Give up the calls that have not begun."""
        self._waiting, self._ending, self.running = [], iter(()), 0

    def close(self) -> None:
        self.cancel_waiting()


class FuturesPool(Pool):
    """Makes the calls on the user's executor, which stays open."""

    is_parallel = True

    def __init__(self, attempt: Callable[[Any], Any], executor: Any) -> None:
        super().__init__(attempt, executor)
        if hasattr(executor, "get_executor"):  # Dask would take equal calls for one.
            self._executor = executor.get_executor(pure=False)
        self.capacity = workers_of(executor) or math.inf
        self._tasks: dict[Any, Any] = {}
        self._ended: queue.SimpleQueue[Any] = queue.SimpleQueue()

    def start(self, task: Any, call: Any) -> None:
        future = self._executor.submit(self._attempt, call)
        self._tasks[future], self.running = task, self.running + 1
        future.add_done_callback(self._ended.put)

    def next_ended(self) -> tuple[Any, Attempt]:
        future: Any = None
        while future not in self._tasks:
            with contextlib.suppress(queue.Empty):
                future = self._ended.get(timeout=SECONDS_BETWEEN_LOOKS)
        task, self.running = self._tasks.pop(future), self.running - 1
        try:
            return task, Attempt(*future.result())
        except (BrokenExecutor, CancelledError):  # No later call could succeed.
            raise
        except Exception as error:
            return task, Attempt(None, error, math.nan, "crashed")

    def cancel_waiting(self) -> None:
        self._tasks = {future: task for future, task in self._tasks.items() if not future.cancel()}
        self.running = len(self._tasks)


def workers_of(executor: Any) -> int | None:
    """concurrent.futures has no public way to ask."""
    return getattr(executor, "_max_workers", None)
