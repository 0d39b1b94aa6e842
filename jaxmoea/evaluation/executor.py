"""The one loop that calls a function: a queue of tasks, which feeds a pool."""

import contextlib
from collections import deque
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Int

from jaxmoea.evaluation.function import Designs, Draws, Extras, Function, Values
from jaxmoea.evaluation.pools import Attempt
from jaxmoea.evaluation.store import Evaluations


class Task(NamedTuple):
    """Designs to evaluate. Their values go to the `rows` of an `owner`."""

    owner: Any
    rows: Int[np.ndarray, " rows"]
    x: Designs
    draws: Draws

    def part(self, which: Any) -> "Task":
        return Task(self.owner, self.rows[which], self.x[which], self.draws[which])


class CallResult(NamedTuple):
    """The function's own values; or NaN, and the error of the `attempt`."""

    values: Values
    extras: list[Extras] | None
    attempt: Attempt


class Executor:
    """Close it after use. Calls in this thread are made within the context `settings`."""

    def __init__(
        self,
        function: Function,
        settings: Callable[[], contextlib.AbstractContextManager[Any]] = contextlib.nullcontext,
    ) -> None:
        self.function, self.settings = function, settings
        self._tasks: deque[Task] = deque()
        self._width = len(np.arange(function.width)[function.own])
        self._pool = function.calling.pool(function.call)

    @property
    def running(self) -> int:
        return self._pool.running

    def submit(self, task: Task) -> None:
        objectives = self.function.objectives
        parts = self.function.calling.split(len(task.x), {objectives, self._width - objectives})
        self._tasks.extend([task] if len(parts) == 1 else map(task.part, parts))

    def completed(
        self,
        still_needed: Callable[[Task], Task] = lambda task: task,
        is_enough: Callable[[], bool] = lambda: False,
    ) -> Iterator[tuple[Task, CallResult]]:
        """The calls as they end. The next starts only when the last has been dealt with, so a kill
        loses no more calls than there are workers. Once it `is_enough`, workers go on alone."""
        pool, tasks = self._pool, self._tasks
        while True:
            while tasks and pool.running < pool.capacity:
                if len((task := still_needed(tasks.popleft())).x):
                    seed = seed_of(task.draws) if self.function.stochastic else None
                    pool.start(task, (*self.function.arguments(task.x, task.draws), seed))
            if not pool.running or (pool.is_parallel and is_enough()):
                return
            task, outcome = self.next_ended()
            if outcome.attempt.error and self.function.calling.skips_errors and len(task.x) > 1:
                # One bad row must not fail those beside it.
                tasks.extendleft(task.part([row]) for row in reversed(range(len(task.x))))
            else:
                yield task, outcome

    def next_ended(self) -> tuple[Task, CallResult]:
        task, attempt = self._pool.next_ended()
        if attempt.error is None:
            try:
                return task, CallResult(*self.function.read(attempt.output, len(task.x)), attempt)
            except (TypeError, ValueError) as unreadable:
                attempt = attempt._replace(error=unreadable)
        return task, CallResult(np.full((len(task.x), self._width), np.nan), None, attempt)

    def evaluate(self, x: Designs, draws: Draws, may_fail: bool = False) -> Evaluations:
        """Past any store. The known constraints are left NaN. An error is raised, unless the
        function skips errors or these designs `may_fail`."""
        found = Evaluations.blank(x, self.function.width)
        self.submit(Task(None, np.arange(len(x)), x, draws))
        with self.settings():
            for task, (values, extras, attempt) in self.completed():
                if attempt.error and not (may_fail or self.function.calling.skips_errors):
                    raise attempt.error
                put(found.values, task.rows, self.function.own, values)
                found.extras[task.rows] = extras or None
        return found._replace(draws=draws)

    def cancel(self) -> None:
        """Give up the calls that have not begun."""
        self._tasks.clear()
        self._pool.cancel_waiting()

    def close(self) -> None:
        self._pool.close()


def seed_of(draws: Draws) -> int:
    """For one call. Any library or program takes a number from 0 to 2**31 - 1."""
    return int(draws[0]) % 2**31


def put(table: Values, rows: Any, columns: Any, values: Values) -> None:
    table[rows if isinstance(columns, slice) else rows[:, None], columns] = values
