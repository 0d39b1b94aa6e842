"""The values that seeds ask for: from their stores, known designs, the log or the function."""

import contextlib
import math
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int, UInt32

from jaxmoea.common import checks
from jaxmoea.evaluation.executor import CallResult, Executor, Task, put
from jaxmoea.evaluation.function import Designs, Draws, Flags, Values
from jaxmoea.evaluation.known import Known
from jaxmoea.evaluation.log import Log, RowOwner
from jaxmoea.evaluation.store import Evaluations, Store, keys_of
from jaxmoea.files.log_file import SEARCH

_SECONDS_WORTH_SHOWING = 0.05
_MOST_IDLE_ROWS, _MOST_IDLE_GENERATIONS = 10_000, 20
_LONGER_IF_CONSTRAINED = 10


@dataclass
class OpenBatch:
    """One batch of a seed. The `wanted` designs have `rows` in its store, `left` without values."""

    values: Values
    mask: Flags
    wanted: Int[np.ndarray, " wanted"]
    rows: Int[np.ndarray, " wanted"]
    is_paid: Flags
    left: int


@dataclass
class Seed:
    """One seed's evaluations for one `purpose`.

    Attributes:
        start: the log's last row among those that its search started from; 0 if there are none.
        is_replaying: so far, the log has held all that it asked for.
        must_restart: it has left the path of the log, whose other rows it would never reach.
        idle: its generations in a row that brought nothing new. In the end it `is_exhausted`.
        told: the size of its store, and `idle`, after the last batch that it was told.
    """

    label: int
    store: Store
    known: Sequence[Known] = ()
    purpose: str = SEARCH
    start: int = 0
    is_replaying: bool = False
    must_restart: bool = False
    idle: int = 0
    is_exhausted: bool = False
    told: tuple[int, int] = (0, 0)
    request: OpenBatch | None = None

    @property
    def is_halted(self) -> bool:
        return self.is_exhausted or self.must_restart

    @property
    def source(self) -> RowOwner:
        return RowOwner(self.label, self.purpose, self.start)


class Answer(NamedTuple):
    """For each seed: its values; and whether it waits, its free rows, and the invalid of those."""

    values: Float[np.ndarray, "seeds rows values"]
    charges: list[tuple[int, int, int]]


class Scheduler:
    """Serves one run. Calls on workers go on between answers, so no seed waits for another.

    Args:
        designs: how many the problem has in all.
        show: moves a progress bar on by a slow call's designs, before they are told.
    """

    def __init__(
        self,
        executor: Executor,
        log: Log,
        designs: float = math.inf,
        show: Callable[[int], None] = lambda count: None,
    ) -> None:
        self.executor, self.function, self.log = executor, executor.function, log
        self._designs, self._show, self._shown = designs, show, 0
        self.lock = threading.RLock()  # With a compiled function, blocks run in threads.
        self._is_one_ready = False
        self._succeeded, self.skipped = 0, 0
        self.first_error: BaseException | None = None

    def serve(
        self,
        seeds: Sequence[Seed],
        x: Float[np.ndarray, "seeds rows variables"],
        mask: Bool[np.ndarray, "seeds rows"],
        streams: UInt32[np.ndarray, "seeds 2"],
        key_of: Int[np.ndarray, "seeds rows"] | None = None,
        is_first: bool = False,
    ) -> tuple[Answer, BaseException | None]:
        """Work until a seed has all its values; for a first batch, until all have.

        A seed that is waiting repeats its request. After an error, which is returned, the seeds
        that were complete before it still get their answer. A row has the draw of row `key_of`.
        """
        x = x.astype(float, copy=False)
        function, asks, error = self.function, np.flatnonzero(mask.any(axis=1)).tolist(), None
        with self.lock:
            self._is_one_ready, before = False, (self._succeeded, self.skipped)
            try:
                for i in asks:
                    if not (seeds[i].request or seeds[i].is_halted):
                        draws = (
                            None if function.is_cached else function.draws(streams[i], len(x[i]))
                        )
                        if draws is not None and key_of is not None:
                            draws = draws[key_of[i]]
                        self._open(seeds[i], x[i], mask[i], draws, is_first)
                self._work(lambda: self._is_one_ready and not is_first)
                has_only_failed = self._succeeded == before[0] and self.skipped > before[1]
                if is_first and has_only_failed and not any(seed.told[0] for seed in seeds):
                    self._give_up(seeds)
            except BaseException as raised:
                error = raised
                self._wind_down(raised)
        answer = Answer(np.zeros((*mask.shape, function.width)), [(False, 0, 0)] * len(seeds))
        for i in asks:
            if (request := seeds[i].request) and not request.left and not seeds[i].is_halted:
                answer.charges[i] = False, *self._close(seeds[i], answer.values[i])
            else:
                answer.charges[i] = True, 0, 0
        return answer, error

    def evaluate(self, seed: Seed, x: Designs, draws: Draws) -> Evaluations:
        """Outside a search, but as durably."""
        with self.lock:
            try:
                self._open(seed, x, np.ones(len(x), bool), draws, is_first=False)
                self._work(lambda: False)
            except BaseException as error:
                self._wind_down(error)
                raise
        assert seed.request
        wanted, rows, found = seed.request.wanted, seed.request.rows, Evaluations.blank(x, 0)
        self._close(seed, values := np.zeros((len(x), self.function.width)))
        _, _, _, found.extras[wanted], found.is_earlier[wanted] = seed.store.take(rows)
        return found._replace(values=values, draws=draws)

    def take_shown(self) -> int:
        """How far it has moved the bar since it was last asked."""
        shown, self._shown = self._shown, 0
        return shown

    def _open(
        self, seed: Seed, x: Designs, mask: Flags, draws: Draws | None, is_first: bool
    ) -> None:
        function, store, is_wanted = self.function, seed.store, mask
        values = np.full((len(x), function.width), np.nan)
        if function.known:
            known, is_allowed = map(np.asarray, function.known(x))
            values[:, ~np.asarray(function.own)], is_wanted = known, mask & is_allowed
        wanted = np.flatnonzero(is_wanted)
        x, draws = x.take(wanted, axis=0), 0 * wanted if draws is None else draws[wanted]
        rows, new = store.enter(keys_of(x, draws), x)
        if not len(new) and not is_first and self._has_no_new_design(seed, len(mask)):
            seed.is_exhausted = True
            return
        is_paid = np.zeros(len(mask), bool)
        task = Task(seed, rows.take(new), x.take(new, axis=0), draws.take(new))
        if function.known:
            store.values[task.rows] = values[wanted[new]]
        if (seed.known or store.has_float32_keys) and (is_first or function.is_cached):
            task, new = (
                task.part(is_missing := self._fill_in_known(task, is_first)),
                new[is_missing],
            )
        is_paid[wanted.take(new)] = True
        seed.request = OpenBatch(values, mask, wanted, rows, is_paid, left=len(new))
        self._is_one_ready |= not len(new)
        if seed.is_replaying and len((task := self._recalled(task, only_own=True)).x):
            seed.is_replaying, seed.must_restart = False, self._has_left_the_log(seed)
        if not seed.must_restart:
            self.executor.submit(task)

    def _fill_in_known(self, task: Task, roughly: bool) -> Flags:
        """Returns which designs are still missing."""
        seed, is_missing = task.owner, np.ones(len(task.x), bool)
        for known in seed.known:
            is_found = is_missing & ((rows := known.find(task.x, roughly)) >= 0)
            seed.store.fill(task.rows[is_found], known.means.rows.take(rows[is_found]))
            is_missing &= ~is_found
        if seed.store.has_float32_keys:
            rows = seed.store.find(keys_of(single := task.x.astype(np.float32)))
            is_found = is_missing & (rows >= 0) & (single == task.x).all(axis=1)
            found = seed.store.take(rows[is_found])._replace(x=task.x[is_found])
            seed.store.fill(task.rows[is_found], found)
            is_missing &= ~is_found
        return is_missing

    def _recalled(self, task: Task, only_own: bool = False) -> Task:
        """Takes what the log holds, and returns the rest."""
        if not self.log.can_recall:
            return task
        seed: Seed = task.owner
        is_found, found, errors = self.log.recall(seed.source, task.x, task.draws, only_own)
        if not errors:
            return task
        rows, own = task.rows[is_found], self.function.own
        values = seed.store.values[rows]  # The known constraints are always today's.
        values[:, own] = found.values[:, own]
        seed.store.fill(rows, found._replace(values=values))
        for error in errors:
            self._count(seed, RuntimeError(error) if error else None, 1)
        return task.part(~is_found)

    def _has_left_the_log(self, seed: Seed) -> bool:
        logged = self.log.of_seed(seed.label)
        later = logged.rows.take((logged.ids > seed.start) & ~logged.is_to_retry)
        return bool((seed.store.find(self.keys_of(later)) < 0).any())

    def keys_of(self, some: Evaluations) -> list[bytes]:
        return keys_of(some.x, 0 if self.function.is_cached else some.draws)

    def _has_no_new_design(self, seed: Seed, rows: int) -> bool:
        most = _MOST_IDLE_ROWS * (_LONGER_IF_CONSTRAINED if self.function.known else 1)
        is_stuck = seed.idle >= max(most / rows, _MOST_IDLE_GENERATIONS)
        has_all = self.function.is_cached and len(seed.store) >= self._designs
        return seed.purpose == SEARCH and (
            is_stuck or (has_all and not seed.store.has_float32_keys)
        )

    def _work(self, is_enough: Callable[[], bool]) -> None:
        with self.executor.settings():
            for task, outcome in self.executor.completed(self._recalled, is_enough):
                self._keep(task, outcome)

    def _keep(self, task: Task, outcome: CallResult) -> None:
        seed, (values, extras, attempt) = task.owner, outcome
        put(seed.store.values, task.rows, self.function.own, values)
        if extras:
            seed.store.keep_extras(task.rows, extras)
        if self.log.wants(attempt.seconds / len(values)):
            some = Evaluations.of(task.x, seed.store.values[task.rows], extras)
            self.log.write(seed.source, some._replace(draws=task.draws), attempt)
        if attempt.error and not self.function.calling.skips_errors:
            raise attempt.error
        self._count(seed, attempt.error, len(values))
        if attempt.seconds > _SECONDS_WORTH_SHOWING:
            self._shown += len(values)
            self._show(len(values))

    def _count(self, seed: Seed, error: BaseException | None, rows: int) -> None:
        assert seed.request
        if error:
            self.skipped, self.first_error = self.skipped + rows, self.first_error or error
        else:
            self._succeeded += rows
        seed.request.left -= rows
        self._is_one_ready |= not seed.request.left

    def _close(self, seed: Seed, values: Values) -> tuple[int, int]:
        """Fills in the `values`. Returns how many rows were free, and how many of those failed."""
        request, seed.request, own = seed.request, None, self.function.own
        assert request
        values[:] = request.values
        put(values, request.wanted, own, seed.store.values.take(request.rows, axis=0)[:, own])
        seed.idle = 0 if len(seed.store) > seed.told[0] else seed.idle + 1
        seed.told, free = (len(seed.store), seed.idle), values[request.mask & ~request.is_paid]
        is_sound = not len(free) or np.isfinite(free).all()
        return len(free), 0 if is_sound else int(self.function.has_failed(free).sum())

    def _give_up(self, seeds: Sequence[Seed]) -> None:
        assert self.first_error
        for seed in seeds:
            if seed.request:  # Nothing of this may reach a checkpoint.
                seed.request.left = 1
                self.log.retry_failures(seed.label)
        self.first_error.add_note("Every call of the first batch failed, so the run has stopped.")
        raise self.first_error

    def _wind_down(self, error: BaseException) -> None:
        """Calls that are under way are paid for, so wait for them if they can be kept."""
        self.executor.cancel()
        if not (self.executor.running and self.log.lasts and isinstance(error, Exception)):
            return
        checks.warn(
            f"After {error!r}, the run waits for the calls that are under way, to keep their "
            "values. Ctrl-C ends them."
        )
        while running := self.executor.running:
            with contextlib.suppress(Exception):  # The first error is the one to show.
                self._keep(*self.executor.next_ended())
            if self.executor.running == running:
                return
