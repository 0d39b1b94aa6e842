"""From a search's candidates to the front that the user gets, by one last evaluation."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxmoea.common import checks
from jaxmoea.definition.fronts import front_of
from jaxmoea.definition.problem import Problem
from jaxmoea.evaluation.checking import Checker
from jaxmoea.evaluation.function import Designs, Flags
from jaxmoea.evaluation.known import Known
from jaxmoea.evaluation.means import Means
from jaxmoea.evaluation.scheduler import Scheduler, Seed
from jaxmoea.evaluation.store import Evaluations, Store, keys_of
from jaxmoea.files.log_file import CONFIRM
from jaxmoea.fronts.front import Front, concatenated, in_order
from jaxmoea.results.merging import merged
from jaxmoea.running import confirming


class Candidates(NamedTuple):
    """What a seed's search holds, in the user's signs. Those that are `defined` have objectives."""

    x: Designs
    f: Float[np.ndarray, "rows objectives"]
    g: Float[np.ndarray, "rows constraints"]
    defined: Flags
    on_front: Flags

    def ties(self) -> Int[np.ndarray, " ties"]:
        """The rows with the objectives of one on the front, but with another design."""
        front, last = np.flatnonzero(self.on_front), self.f[:, -1]
        rows = np.flatnonzero(self.defined & ~self.on_front)
        if not len(rows := rows[np.isin(last[rows], last[front])] if len(rows) else rows):
            return rows
        places = dict(zip(keys_of(self.f[front] + 0), front.tolist(), strict=True))  # No -0.
        twins = [*map(places.get, keys_of(self.f[rows] + 0), rows.tolist())]
        return rows.compress((self.x[rows] != self.x[twins]).any(axis=1))


class Final(NamedTuple):
    """`spent` of the budget went on it, of which `invalid` failed."""

    front: Front
    ties: Front | None = None
    spent: int = 0
    invalid: int = 0
    check_calls: int = 0


class Fronts(NamedTuple):
    """The same for every seed of a run. Unless `is_vouched_for`, earlier values are checked."""

    problem: Problem
    scheduler: Scheduler
    checker: Checker
    known: Known | None
    is_vouched_for: bool

    def as_searched(self, candidates: Candidates) -> Front:
        x, f, g, _, on_front = candidates
        rows = in_order(f, on_front)
        return front_of(self.problem, x[rows], f[rows], g[rows])

    def so_far(self, seed: Seed, candidates: Candidates) -> Front:
        """With the extra outputs, but unchecked."""
        rows = self._stored(seed, candidates, in_order(candidates.f, candidates.on_front), False)
        return self._front(self._with_extras(rows))

    def final(self, seed: Seed, candidates: Candidates, is_resumed: bool) -> Final:
        """Of a function with no noise."""
        rows = in_order(candidates.f, candidates.on_front)
        best, calls = self._stored(seed, candidates, rows, is_resumed), 0
        ties = self._with_extras(self._ties(seed, candidates, best, is_resumed))
        if (needs_check := ~self._are_sure(best)).any():
            with self.scheduler.lock:
                before, fresh = self.checker.calls, self.checker.check(best.take(needs_check))
                calls = self.checker.calls - before
            best.values[needs_check], best.extras[needs_check] = fresh.values, fresh.extras
        front = self._front(self._with_extras(best))
        # Values that pass may still differ in their last digits.
        front = merged([front]) if needs_check.any() else front
        return Final(front, self._front(ties) if len(ties.x) else None, check_calls=calls)

    def confirmed(
        self, seed: Seed, candidates: Candidates, samples: Store, key: Any, count: int
    ) -> Final:
        """Of a stochastic function, from `count` fresh evaluations, which go to `samples`."""
        function, taken, repeated = self.scheduler.function, [], []
        draws = iter(np.random.SeedSequence(key.tolist()).generate_state(count, np.uint64).tolist())

        def measure(x: Designs, purpose: str) -> Evaluations:
            own = np.fromiter(draws, np.uint64, len(x)).view(np.int64)
            found = self.scheduler.evaluate(Seed(seed.label, samples, purpose=purpose), x, own)
            if purpose == CONFIRM and not self.is_vouched_for and (old := found.is_earlier).any():
                with self.scheduler.lock:
                    fresh = self.checker.evaluate(x[old], own[old])
                found.values[old] = self.checker.over(found.take(old), fresh)
                found.extras[old] = fresh.extras
                repeated.append(len(fresh.x))
            taken.append(function.has_failed(found.values))
            return found

        latest = seed.store.with_designs().take(
            slice(-confirming.most_seen(function.variables), None)
        )
        best = self._stored(seed, candidates, np.flatnonzero(candidates.on_front), False)
        held = {*keys_of(latest.x)}
        is_older = np.array([own not in held for own in keys_of(best.x)], bool)
        seen = Evaluations.joined([best.take(is_older), latest])
        seen = seen.take(~self._are_measured(seen.x) & ~function.has_failed(seen.values))
        names, encode = self.problem.names, self.problem.space.exact_box.encode
        parts = [confirming.confirmed(function, names, seen, encode, count, measure)]
        if self.known and self.known.is_measured:
            parts.append(self.known.means.take(~function.has_failed(self.known.means.rows.values)))
        front = merged([concatenated([*map(self._front_of_means, parts)])])
        return Final(front, None, sum(map(len, taken)), int(sum(map(np.sum, taken))), sum(repeated))

    def _stored(
        self, seed: Seed, candidates: Candidates, rows: Int[np.ndarray, " rows"], is_resumed: bool
    ) -> Evaluations:
        """With what the store knows of them. It has the very design that was evaluated, which the
        search may have rounded."""
        function, store = self.scheduler.function, seed.store
        values = function.values_of(candidates.f[rows], candidates.g[rows])
        found = Evaluations.of(candidates.x[rows].astype(float), values, is_earlier=is_resumed)
        if not (len(store) and len(rows)):
            return found
        places = store.find(keys_of(found.x))
        for i in np.flatnonzero(places < 0):
            f = store.values[: seed.told[0], : function.objectives]
            if len(alike := np.flatnonzero((f == values[i, : function.objectives]).all(axis=1))):
                gaps = np.abs(store.take(alike).x - found.x[i]) / (np.abs(found.x[i]) + 1e-30)
                nearest = np.nan_to_num(gaps, nan=0).max(axis=1)
                places[i] = alike[nearest.argmin()] if nearest.min() < 1e-4 else -1
        own = store.take(places[is_held := places >= 0])
        found.x[is_held] = np.where(np.isnan(own.x), found.x[is_held], own.x)
        found.extras[is_held], found.is_earlier[is_held] = own.extras, own.is_earlier
        return found

    def _ties(
        self, seed: Seed, candidates: Candidates, best: Evaluations, is_resumed: bool
    ) -> Evaluations:
        """Other designs with the objectives of one on the front, and as feasible."""
        function, rows = self.scheduler.function, candidates.ties()
        if not (len(rows) or len(seed.store)):
            return best.take(rows)
        others = self._stored(seed, candidates, rows, is_resumed)
        if len(seed.store):
            others = Evaluations.joined([seed.store.with_designs(alike=best.values), others])
            others = others.take(np.isin(others.values[:, 0], best.values[:, 0]))
        if not len(others.x):
            return others
        (costs, violation), (own, least) = map(
            function.costs_and_violation, (others.values, best.values)
        )
        objectives, designs, kept = {*keys_of(own + 0)}, {*keys_of(best.x)}, []
        is_sure = self._are_sure(others)
        for i, (point, design) in enumerate(
            zip(keys_of(costs + 0), keys_of(others.x), strict=True)
        ):
            if point in objectives and design not in designs and violation[i] <= least.max():
                designs.add(design)
                kept += [i] * bool(is_sure[i])
        return others.take(np.array(kept, int))

    def _are_sure(self, rows: Evaluations) -> Flags:
        return np.asarray(~rows.is_earlier | self.is_vouched_for | self._are_measured(rows.x))

    def _are_measured(self, x: Designs) -> Flags:
        if not (self.known and self.known.is_measured):
            return np.zeros(len(x), bool)
        return self.known.find(x, roughly=True) >= 0

    def _with_extras(self, rows: Evaluations) -> Evaluations:
        """The compiled search leaves them out, so that they cost it nothing."""
        if self.problem.stochastic or not getattr(self.problem.evaluator, "extra_names", ()):
            return rows
        if (is_bare := np.array([not own for own in rows.extras], bool)).any():
            with self.scheduler.lock:
                found = self.scheduler.executor.evaluate(rows.x[is_bare], rows.draws[is_bare])
            rows.extras[is_bare] = found.extras
        return rows

    def _front(self, rows: Evaluations) -> Front:
        dtype = checks.float_dtype()
        x, f, g = (a.astype(dtype) for a in (rows.x, *self.scheduler.function.f_and_g(rows.values)))
        return front_of(self.problem, x, f, g, rows.extras_of_a_front)

    def _front_of_means(self, means: Means) -> Front:
        errors = np.hsplit(means.errors.astype(checks.float_dtype()), [self.problem.n_objectives])
        front = self._front(means.rows)
        return replace(front, f_error=errors[0], g_error=errors[1], samples=means.samples)
