"""A block of seeds on its way through the budget, in intervals short enough to stop it."""

import math
import threading
import time
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from functools import cache, partial
from typing import Any

import numpy as np
from jaxtyping import Bool

from jaxmoea.algorithms.generation import generation_cost
from jaxmoea.evaluation.scheduler import Seed
from jaxmoea.evaluation.store import Store
from jaxmoea.results.result import GradientUse, SeedResult
from jaxmoea.running.checkpoint import Checkpoint, Progress, Saved
from jaxmoea.running.confirming import FEWEST_SAMPLES
from jaxmoea.running.final_front import Candidates, Final, Fronts
from jaxmoea.running.latest import Latest
from jaxmoea.running.loop import Keys, Limits, Loop, Serve
from jaxmoea.running.packing import Leaves
from jaxmoea.running.patience import Best, Patience
from jaxmoea.running.plan import Plan
from jaxmoea.running.recording import Recorder
from jaxmoea.running.restart import Restart

_INTERVAL_SECONDS = 0.25, 2.0
_BYTES_PER_INTERVAL_SECOND = 2**23
_WORK_PER_SAVE = 20


@dataclass
class Pace:
    """How many evaluations take about `seconds`, learnt from the intervals so far."""

    seconds: float
    evaluations: int = 1

    def learn(self, evaluations: int, seconds: float) -> None:
        growth = min(self.seconds / max(seconds, 1e-9), 32)
        self.evaluations = max(1, int(evaluations * growth))


@dataclass
class Run:
    """What the blocks of one run share."""

    plan: Plan
    loop: Loop
    keys: Keys
    labels: list[int]  # Of the seeds, in a log.
    fronts: Fronts
    restart: Restart
    patience: Patience | None
    recorder: Recorder | None
    checkpoint: Checkpoint | None
    show_progress: Callable[[int], None]
    compiling: Callable[[], AbstractContextManager[Any]]
    exhausted: set[int] = field(default_factory=set)  # The seeds that ran out of new designs.
    interrupted: threading.Event = field(default_factory=threading.Event)

    def __post_init__(self) -> None:
        # Each interval takes fresh memory from the system, so a large state goes in longer ones.
        seconds = (
            self.loop.shapes.state_bytes * self.loop.batching.size / _BYTES_PER_INTERVAL_SECOND
        )
        self.pace = Pace(float(np.clip(seconds, *_INTERVAL_SECONDS)))

    @property
    def last_start(self) -> int:
        """The most evaluations after which another generation is affordable."""
        return self.plan.budget - generation_cost(self.plan.algorithm)

    def samples_after(self, spent: int) -> int:
        """For a stochastic front: the rest of the budget, or its share of a shorter run."""
        share = self.plan.evaluations - self.plan.budget
        if spent > self.last_start:
            return max(self.plan.evaluations - spent, share)
        return max(math.ceil(share * spent / self.plan.budget), FEWEST_SAMPLES)


class Block:
    """The seeds at `positions`."""

    def __init__(self, run: Run, positions: list[int]) -> None:
        self.run, self.positions, self.keys = run, positions, run.keys[positions]
        self._scheduler, checkpoint = run.fronts.scheduler, run.checkpoint
        self._loaded = [
            checkpoint.load(i, run.plan.budget) if checkpoint else None for i in positions
        ]
        self.seeds = [*map(self._seed, positions, self._loaded)]
        self.progress = [*map(self._progress_at_first, self._loaded)]
        self.spent = np.zeros(len(positions), np.int64)
        self._samples = [saved.samples if saved else self._new_store() for saved in self._loaded]
        self._told = [seed.told for seed in self.seeds]  # As of `state`.
        self._saved: Leaves | None = None
        self._save_after = 0.0
        self._latest = Latest() if run.loop.mode.keeps_latest else None
        self._start()

    def run_to(self, evaluations: int) -> None:
        """Advance every seed to `evaluations`, unless it ends before."""
        run, target = self.run, min(evaluations, self.run.last_start + 1)
        try:
            while (behind := self.behind) < target and not run.interrupted.is_set():
                end = target if run.loop.mode.in_python else behind + run.pace.evaluations
                until = np.minimum(self._next_stops(), min(target, end)) * self._are_going()
                began = time.perf_counter()
                state, failure = run.loop.advance(
                    self.state, self.keys, until, self._serve(), self._latest
                )
                self._take(state)
                if failure:
                    raise failure.error
                self._restart_where_needed()
                run.pace.learn(self.behind - behind, time.perf_counter() - began)
                if time.perf_counter() > self._save_after:
                    self.save()
        finally:
            if self.done or time.perf_counter() > self._save_after or self.behind < target:
                self.save()

    @property
    def behind(self) -> int:
        """The evaluations of the last seed that is still going; with none, past any limit."""
        going = self.spent[self._are_going()]
        return int(going.min() if len(going) else max(self.spent.min(), self.run.last_start + 1))

    @property
    def done(self) -> bool:
        return not self._are_going().any()

    def results(self) -> list[SeedResult]:
        """So far."""
        fronts = self.run.fronts
        return self._results(lambda i, own: Final(fronts.so_far(self.seeds[i], own)))

    def finish(self) -> list[SeedResult]:
        """With the last evaluation of each front."""
        run, fronts = self.run, self.run.fronts
        self._store_latest()

        def final(i: int, own: Candidates) -> Final:
            if not fronts.problem.stochastic:
                return fronts.final(self.seeds[i], own, is_resumed=bool(self._loaded[i]))
            if not run.plan.is_confirmed:
                return Final(fronts.so_far(self.seeds[i], own))
            count = run.samples_after(int(self.spent[i]))
            return fronts.confirmed(self.seeds[i], own, self._samples[i], self.keys[i], count)

        results = self._results(final)
        if run.plan.is_confirmed:
            for result in results if run.recorder else ():
                assert run.recorder
                result.entries[-1] = run.recorder.entry(result.evaluations, result.front)
            self._write(results)
        return results

    def save(self, only: list[bool] | None = None) -> None:
        """Store what is new, and put the next save off so that saving takes little of the time."""
        if self.run.checkpoint is None or self._saved is self.state:
            return
        began = time.perf_counter()
        self._store_latest()
        self._write(self.results(), only)
        self._saved = self.state
        self._save_after = began + _WORK_PER_SAVE * (time.perf_counter() - began)

    def _write(self, results: list[SeedResult], only: list[bool] | None = None) -> None:
        for i, result in enumerate(results if self.run.checkpoint else ()):
            assert self.run.checkpoint
            if (not only or only[i]) and not self.seeds[i].must_restart:
                (size, idle), samples = self._told[i], self._samples[i]
                stores = {"store": (self.seeds[i].store, size), "samples": (samples, len(samples))}
                leaves = {
                    n: a[i] for n, a in zip(self.run.loop.shapes.names, self.state, strict=True)
                }
                progress = self.progress[i]._replace(idle=idle)
                self.run.checkpoint.save(self.positions[i], leaves, progress, stores, result)

    def _results(self, final: Callable[[int, Candidates], Final]) -> list[SeedResult]:
        rows, on_front, counts = self.run.loop.report(self.state, len(self.positions))
        results = []
        for i, progress in enumerate(self.progress):
            own = final(i, Candidates(*(array[i] for array in (*rows, on_front))))
            spent, invalid, dropped, repairs, use = (int(count[i]) for count in counts)
            # Only a checkpoint that left nothing for its front needs more than the budget.
            evaluations = min(spent + own.spent, self.run.plan.evaluations)
            checks = own.check_calls + max(spent + own.spent - self.run.plan.evaluations, 0)
            invalid, entries = invalid + own.invalid, [*progress.entries]
            tallies = evaluations, invalid, dropped, entries, repairs, checks
            use = GradientUse.MISSING.value if self.run.plan.misses_gradients else use
            results.append(SeedResult(own.front, *tallies, own.ties, use))
        return results

    def _store_latest(self) -> None:
        if self._latest:
            self._latest.move_to(self.seeds)
            self._told = [seed.told for seed in self.seeds]

    def _new_store(self) -> Store:
        return Store(self._scheduler.function.variables, self._scheduler.function.width)

    def _seed(self, position: int, saved: Saved | None) -> Seed:
        log, known = self._scheduler.log, self.run.fronts.known
        seed = Seed(self.run.labels[position], saved.store if saved else self._new_store())
        seed.known, seed.idle = [known] if known else [], saved.progress.idle if saved else 0
        seed.told, seed.is_replaying = (len(seed.store), seed.idle), log.can_recall
        seed.must_restart = bool(saved and saved.leaves is None)
        if log.can_recall:
            logged = log.of_seed(seed.label)
            seed.start = (
                int(logged.ids[-1]) if seed.must_restart and len(logged.ids) else logged.start
            )
            if not saved:
                seed.must_restart = bool(
                    seed.start or len(self.run.restart.of_last_version(seed.label))
                )
        return seed

    def _progress_at_first(self, saved: Saved | None) -> Progress:
        if not saved:
            return Progress([])
        marks = self.run.recorder.marks if self.run.recorder else []
        # The entries that stood in for the rest of a shorter run are void.
        reached = np.searchsorted(marks, saved.evaluations, side="right")
        return saved.progress._replace(entries=saved.progress.entries[:reached])

    def _start(self) -> None:
        wanted = [
            not (saved or s.must_restart) for saved, s in zip(self._loaded, self.seeds, strict=True)
        ]
        serve = self._serve(is_first=True)
        state: Leaves = []
        failure = None
        if any(wanted):
            state, failure = self.run.loop.start(self.keys, np.array(wanted), serve, self._latest)
        self.state, self._told = state, [seed.told for seed in self.seeds]
        if failure and not all(wanted):
            raise failure.error
        if failure:
            self.save(failure.told)
            raise failure.error
        own = {i: saved.leaves for i, saved in enumerate(self._loaded) if saved and saved.leaves}
        for i, seed in enumerate(self.seeds):
            if seed.must_restart:
                own[i] = self._restarted(i, has_left_the_log=wanted[i])
        self._take(self._with(own) if own else state)
        if all(saved and saved.leaves and saved.is_current for saved in self._loaded):
            self._saved = self.state

    def _restart_where_needed(self) -> None:
        for i, seed in enumerate(self.seeds):
            if seed.must_restart:
                self._take(self._with({i: self._restarted(i, has_left_the_log=True)}))

    def _restarted(self, i: int, has_left_the_log: bool) -> Leaves:
        seed, saved = self.seeds[i], self._loaded[i]
        if has_left_the_log:
            seed.start = int(self._scheduler.log.of_seed(seed.label).ids[-1])
        self.progress[i] = Progress(self._progress_at_first(saved).entries)
        try:
            with self.run.compiling():
                return self.run.restart.leaves(seed, self.keys[i], saved.paid() if saved else None)
        except BaseException:
            seed.must_restart = True  # Its store no longer fits its state, so it is not saved.
            raise

    def _with(self, own: dict[int, Leaves]) -> Leaves:
        """The block's state, with other leaves for some seeds."""
        states = [own.get(i) or [leaf[i] for leaf in self.state] for i in range(len(self.seeds))]
        states += states[-1:] * (self.run.loop.batching.size - len(states))
        return [np.stack(leaves) for leaves in zip(*states, strict=True)]

    def _serve(self, is_first: bool = False) -> Serve | None:
        if not (self.run.loop.mode.in_python or self.run.fronts.known):
            return None
        return partial(self._scheduler.serve, self.seeds, is_first=is_first)

    def _take(self, state: Leaves) -> None:
        """Move to `state`, and make the looks and the entries that have come due."""
        run, spent = self.run, self.run.loop.spent(state, len(self.positions))
        if self._latest:
            self._latest.settle()
        gained = int(spent.sum() - self.spent.sum()) - self._scheduler.take_shown()
        self.state, self.spent, self._told = state, spent, [seed.told for seed in self.seeds]
        run.exhausted.update(
            p for p, s in zip(self.positions, self.seeds, strict=True) if s.is_exhausted
        )
        run.show_progress(gained)
        results = cache(lambda: self._results(lambda _, own: Final(run.fronts.as_searched(own))))
        for i, (_, best, looked_at, _) in enumerate(self.progress if run.patience else ()):
            assert run.patience
            if not best or spent[i] >= run.patience.next_look(np.array(looked_at)):
                now = Best.of(results()[i].front, int(spent[i]))
                best = now if not best or now.improves_on(best) else best
                self.progress[i] = self.progress[i]._replace(best=best, looked_at=int(spent[i]))
        if recorder := run.recorder:
            reached = np.where(self._are_going(), spent, run.plan.evaluations)
            due = np.searchsorted(recorder.marks, reached, side="right")
            for i, (entries, *_) in enumerate(self.progress):
                if due[i] > len(entries):
                    entry = recorder.entry(results()[i].evaluations, results()[i].front)
                    entries += [entry] * (due[i] - len(entries))

    def _are_going(self) -> Bool[np.ndarray, " seeds"]:
        are_going = self.spent <= self.run.last_start
        are_going &= [not seed.is_exhausted for seed in self.seeds]
        if patience := self.run.patience:
            are_going &= [not patience.has_run_out(p.best, p.looked_at) for p in self.progress]
        return are_going

    def _next_stops(self) -> Limits:
        """For each seed, the evaluations at which its front is next wanted."""
        run, stops = self.run, np.full(len(self.positions), self.run.plan.budget)
        if run.recorder:
            marks = run.recorder.marks
            stops = np.array([marks[min(len(p.entries), len(marks) - 1)] for p in self.progress])
        if run.patience:
            looks = run.patience.next_look(np.array([p.looked_at for p in self.progress]))
            stops = np.minimum(stops, looks)
        return stops
