"""A block of seeds on its way through the budget, in strides short enough to watch and to stop."""

import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache, partial

import numpy as np
from jaxtyping import Bool

from jaxmoea.definition.fronts import computed_extras, front_of
from jaxmoea.definition.host_function import HostEvaluator
from jaxmoea.front import in_order
from jaxmoea.results.history import Entry
from jaxmoea.results.result import SeedResult
from jaxmoea.running.checkpoint import Checkpoint, Saved
from jaxmoea.running.packing import Leaves
from jaxmoea.running.patience import Best, Patience
from jaxmoea.running.programs import Keys, Limits, Programs, Serve
from jaxmoea.running.recording import Recorder
from jaxmoea.spending.books import Books, Statement
from jaxmoea.spending.desk import Desk
from jaxmoea.spending.known import as_returned
from jaxmoea.spending.memory import hashes_of

_STRIDE_SECONDS = 0.25, 2.0
_BYTES_PER_STRIDE_SECOND = 2**23
_WORK_PER_SAVE = 20


@dataclass
class Pace:
    """How many evaluations take about `seconds`, learnt from the strides so far."""

    seconds: float
    evaluations: int = 1

    def learn(self, evaluations: int, seconds: float) -> None:
        growth = min(self.seconds / max(seconds, 1e-9), 32)
        self.evaluations = max(1, int(evaluations * growth))


@dataclass
class Job:
    """What the blocks of one run share."""

    programs: Programs
    budget: int
    keys: Keys
    labels: list[int]  # Of the seeds, in a log.
    patience: Patience | None
    desk: Desk | None  # Unless all is compiled.
    recorder: Recorder | None
    checkpoint: Checkpoint | None
    show_progress: Callable[[int], None]
    dry: set[int] = field(default_factory=set)  # The seeds that ran out of new designs.
    interrupted: threading.Event = field(default_factory=threading.Event)

    def __post_init__(self) -> None:
        # Each stride takes fresh memory from the system, so a large state goes in longer ones.
        seconds = (
            self.programs.plan.state_bytes * self.programs.batching.size / _BYTES_PER_STRIDE_SECOND
        )
        self.pace = Pace(float(np.clip(seconds, *_STRIDE_SECONDS)))

    @property
    def last_start(self) -> int:
        """The most evaluations after which another generation is affordable."""
        return self.budget - self.programs.algorithm.generation_size


class Block:
    """The seeds at `positions`."""

    def __init__(self, job: Job, positions: list[int]) -> None:
        self.job, self.positions, self.keys = job, positions, job.keys[positions]
        self.problem, labels = job.programs.algorithm.problem, [job.labels[i] for i in positions]
        self.books = Books(self.problem, labels, job.budget) if job.desk else None
        self.entries: list[list[Entry]] = [[] for _ in positions]
        self.bests: list[Best | None] = [None] * len(positions)
        self.spent, self._looked_at = np.zeros((2, len(positions)), np.int64)
        self._saved: Leaves | None = None
        self._save_after = 0.0
        self._resume()

    def run_to(self, evaluations: int) -> None:
        """Advance every seed to `evaluations`, unless it ends before."""
        job, target = self.job, min(evaluations, self.job.last_start + 1)
        serve = self._serve(is_first=False)
        try:
            while (behind := self.behind) < target and not job.interrupted.is_set():
                stride = target if job.programs.in_python else behind + job.pace.evaluations
                until = np.minimum(self._next_stops(), min(target, stride)) * self._are_going()
                began = time.perf_counter()
                state, failure = job.programs.advance(self.state, self.keys, until, serve)
                self._take(state)
                if failure:
                    raise failure.error
                job.pace.learn(self.behind - behind, time.perf_counter() - began)
                if time.perf_counter() > self._save_after:
                    self.save()
        finally:
            if self.done or time.perf_counter() > self._save_after or self.behind < target:
                self.save()

    @property
    def behind(self) -> int:
        """The evaluations of the last seed that is still going; with none, past any limit."""
        going = self.spent[self._are_going()]
        return int(going.min() if len(going) else max(self.spent.min(), self.job.last_start + 1))

    @property
    def done(self) -> bool:
        return not self._are_going().any()

    def results(self, with_extras: bool = True) -> list[SeedResult]:
        (x, f, g, _), mask, counts = self.job.programs.report(self.state, len(self.positions))
        results = []
        for i, entries in enumerate(self.entries):
            rows = in_order(f[i], mask[i])
            own, extras = (x[i, rows], f[i, rows], g[i, rows]), None
            if with_extras and self.books and (ledger := self.books.accounts[i].ledger):
                extras = ledger.of(*own[:2])
            elif with_extras:
                extras = computed_extras(self.problem, own[0], self.keys[i])
            evaluations, invalid, dropped, calls = (int(count[i]) for count in counts)
            front = front_of(self.problem, *own, extras)
            results.append(SeedResult(front, evaluations, invalid, dropped, list(entries), calls))
        return results

    def save(self, only: list[bool] | None = None) -> None:
        """Store what is new, and put the next save off so that saving takes little of the time."""
        if self.job.checkpoint is None or self._saved is self.state:
            return
        began, books = time.perf_counter(), self.books
        for i, result in enumerate(self.results()):
            if not only or only[i]:
                ledger, paid = (
                    (books.accounts[i].ledger, books.statement(i)) if books else (None, None)
                )
                own = [leaf[i] for leaf in self.state]
                saved = Saved(
                    own, result.entries, ledger, paid, self.bests[i], int(self._looked_at[i])
                )
                self.job.checkpoint.save(
                    self.positions[i], self.job.programs.plan.names, saved, result
                )
        self._saved = self.state
        self._save_after = began + _WORK_PER_SAVE * (time.perf_counter() - began)

    def _resume(self) -> None:
        job, books, programs = self.job, self.books, self.job.programs
        stored = [job.checkpoint.load(i) if job.checkpoint else None for i in self.positions]
        serve = self._serve(is_first=True)
        wanted = [not saved for saved in stored]
        state, failure = programs.begin(self.keys, wanted, serve) if any(wanted) else ([], None)
        if any(stored):
            states = [s.leaves if s else [leaf[i] for leaf in state] for i, s in enumerate(stored)]
            states += states[-1:] * (programs.batching.size - len(states))
            state = [np.stack(leaves) for leaves in zip(*states, strict=True)]
        self.state, self._saved = state, None if any(wanted) else state
        for i, saved in enumerate(stored):
            if saved:
                self._restore(i, saved)
        if failure:
            if books:
                books.close()
            self.save(failure.told)
            raise failure.error
        self._take(state)

    def _serve(self, is_first: bool) -> Serve | None:
        desk, books = self.job.desk, self.books
        return partial(desk, books, is_first=is_first) if desk and books else None

    def _restore(self, i: int, saved: Saved) -> None:
        self.bests[i], self._looked_at[i] = saved.best, saved.looked_at
        if recorder := self.job.recorder:  # Those that stood in for the rest of a run are void.
            spent = self.job.programs.spent(self.state, i + 1)[i]
            self.entries[i] = saved.entries[: np.searchsorted(recorder.marks, spent, side="right")]
        if self.books:
            self.books.accounts[i].ledger = saved.ledger or self.books.accounts[i].ledger
            if self.books.remembers:
                self.books.restore(i, saved.statement or self._statement_of_front(i))

    def _statement_of_front(self, i: int) -> Statement:
        """All that an earlier release's checkpoint says about what has been evaluated."""
        x, f, g, mask = (a[i] for a in self.job.programs.report(self.state, i + 1)[0])
        values, evaluator = as_returned(self.problem, f[mask], g[mask]), self.problem.evaluator
        known = isinstance(evaluator, HostEvaluator) and evaluator.known
        return Statement(hashes_of(x[mask]), values[:, known.is_hosts] if known else values, 0)

    def _take(self, state: Leaves) -> None:
        """Move to `state`, and make the looks and the entries that have come due."""
        job, spent = self.job, self.job.programs.spent(state, len(self.positions))
        shown, self.state, self.spent = int(self.spent.sum()), state, spent
        if books := self.books:
            books.close()
            shown, books.shown = shown + books.shown, 0
            job.dry.update(
                p for p, a in zip(self.positions, books.accounts, strict=True) if a.is_dry
            )
        job.show_progress(int(spent.sum()) - shown)
        results = cache(lambda: self.results(with_extras=False))
        if job.patience:
            is_due = spent >= job.patience.next_look(self._looked_at)
            for i, best in enumerate(self.bests):
                if is_due[i] or not best:
                    now, self._looked_at[i] = Best.of(results()[i].front, int(spent[i])), spent[i]
                    self.bests[i] = now if not best or now.improves_on(best) else best
        if recorder := job.recorder:
            reached = np.where(self._are_going(), spent, job.budget)
            due = np.searchsorted(recorder.marks, reached, side="right")
            for i, entries in enumerate(self.entries):
                if due[i] > len(entries):
                    entry = recorder.entry(results()[i].evaluations, results()[i].front)
                    entries += [entry] * (due[i] - len(entries))

    def _are_going(self) -> Bool[np.ndarray, " seeds"]:
        are_going = self.spent <= self.job.last_start
        if self.books:
            are_going &= [not account.is_dry for account in self.books.accounts]
        if patience := self.job.patience:
            are_going &= ~np.array([*map(patience.has_run_out, self.bests, self._looked_at)])
        return are_going

    def _next_stops(self) -> Limits:
        """For each seed, the evaluations at which its front is next wanted."""
        job, stops = self.job, np.full(len(self.positions), self.job.budget)
        if job.recorder:
            marks = job.recorder.marks
            stops = np.array([marks[min(len(own), len(marks) - 1)] for own in self.entries])
        return np.minimum(stops, job.patience.next_look(self._looked_at)) if job.patience else stops
