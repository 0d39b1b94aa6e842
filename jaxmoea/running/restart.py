"""Starting a seed's search from stored designs, where it cannot go on as it was."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxmoea.algorithms import generation
from jaxmoea.common.pytree import unchecked_replace
from jaxmoea.compiling.cached_jit import CachedJit
from jaxmoea.definition.known_table import known_of
from jaxmoea.definition.problem import without_function
from jaxmoea.evaluation.function import Designs, Flags
from jaxmoea.evaluation.known import best_first
from jaxmoea.evaluation.scheduler import Scheduler, Seed
from jaxmoea.evaluation.store import Evaluations, Store, keys_of
from jaxmoea.running.packing import Leaves
from jaxmoea.running.plan import Plan, encoded

_FEWEST_OF_A_VERSION, _FEWEST_TO_PAD = 4, 8
_opened, _absorbed = CachedJit(generation.opened), CachedJit(generation.absorbed)


class Paid(NamedTuple):
    """What a seed's checkpoint holds.

    Attributes:
        candidates: those of its search, whose designs the store may no longer keep.
        to_retry: designs that failed before the function was mended.
    """

    store: Store
    evaluations: int
    candidates: Evaluations
    to_retry: Designs


class Restart(NamedTuple):
    """The same for every seed of a run."""

    plan: Plan
    scheduler: Scheduler

    def of_last_version(self, label: int) -> Designs:
        """Its best designs, which are evaluated anew and leave room for as many random ones."""
        before = self.scheduler.log.of_last_version(label)
        before = before.take(~self.scheduler.function.has_failed(before.values))
        count = max(self.plan.algorithm.pop_size // 2, _FEWEST_OF_A_VERSION)
        return before.take(best_first(self.scheduler.function, before.values)[:count]).x

    def leaves(self, seed: Seed, key: Any, paid: Paid | None) -> Leaves:
        """The state after a first batch of all that the seed has paid for, up to `seed.start` in
        the log. If the log has later rows that this batch does not lead to, of all its rows."""
        while True:
            spent, starts = self._gather(seed, paid)
            leaves = self._first_batch(seed, key, spent, starts)
            if not seed.must_restart:
                return leaves
            seed.start = int(self.scheduler.log.of_seed(seed.label).ids[-1])

    def _gather(self, seed: Seed, paid: Paid | None) -> tuple[int, Any]:
        """Fills the seed's store. Returns the evaluations that count as spent, and the starts."""
        scheduler, problem = self.scheduler, self.plan.algorithm.problem
        function, log = scheduler.function, scheduler.log
        store = Store(function.variables, function.width)
        spent, parts, unevaluated = 0, [], [np.zeros((0, function.variables))]
        if paid:
            store, spent = paid.store.only(np.arange(len(paid.store))), paid.evaluations
            parts, unevaluated = [store.with_designs(), paid.candidates], [paid.to_retry]
        if log.can_recall:
            logged = log.of_seed(seed.label)
            is_settled = (is_before := logged.ids <= seed.start) & ~logged.is_to_retry
            settled, is_own = logged.rows.take(is_settled), logged.is_own[is_settled]
            is_unseen = ~self._holds(store, settled)
            # A log with fewer rows than the checkpoint has spent began after it.
            spent = is_own.sum() if is_own.sum() >= spent else spent + (is_own & is_unseen).sum()
            store.add(scheduler.keys_of(settled), settled)
            parts.append(settled)
            unevaluated.append(logged.rows.x[is_before & logged.is_to_retry])
            unevaluated += [] if paid or seed.start else [self.of_last_version(seed.label)]
        seed.store, seed.known = store, [self.plan.known] if self.plan.known else []
        seed.request, seed.must_restart, seed.is_replaying = None, False, log.can_recall
        seed.idle, seed.told, designs = 0, (len(store), 0), np.concatenate(unevaluated)
        if sum(len(part.x) for part in parts):
            own = known_of(problem, function, Evaluations.joined(parts), is_measured=False)
            seed.known, designs = [*seed.known, own], np.concatenate([own.starts, designs])
        starts = np.concatenate([encoded(problem, designs), self.plan.starts])
        return int(spent), starts

    def _holds(self, store: Store, some: Evaluations) -> Flags:
        is_held = store.find(self.scheduler.keys_of(some)) >= 0
        if store.has_float32_keys:
            is_held |= store.find(keys_of(some.x.astype(np.float32))) >= 0
        return is_held

    def _first_batch(self, seed: Seed, key: Any, spent: int, starts: Any) -> Leaves:
        problem = self.plan.algorithm.problem
        algorithm = unchecked_replace(self.plan.algorithm, problem=without_function(problem))
        if len(starts) > max(algorithm.pop_size, _FEWEST_TO_PAD):  # So that seeds share a program.
            starts = np.resize(starts, (1 << (len(starts) - 1).bit_length(), starts.shape[1]))
        state = _opened(algorithm, key, np.int32(self.plan.budget), starts)
        proposal, stream = state.pending
        x = np.asarray(generation.pending_rows(problem, state)[0], float)
        mask = np.zeros(len(x), bool)
        mask[np.unique(x, axis=0, return_index=True)[1]] = True
        mask &= np.asarray(proposal.mask)
        is_held = np.zeros(len(x), bool)
        for known in seed.known:
            is_held |= known.find(x, roughly=True) >= 0
        mask &= is_held | (np.cumsum(mask & ~is_held) <= self.plan.budget - spent)

        asked = x[None], mask[None], np.asarray(stream)[None]
        ((values,), ((_, free, _),)), error = self.scheduler.serve([seed], *asked, is_first=True)
        if error:
            raise error
        if seed.must_restart:
            return []
        f, g = problem.outputs.evaluation(*np.hsplit(values, [problem.n_objectives]))
        state = state.replace(pending=(proposal._replace(mask=mask), stream))
        state = _absorbed(algorithm, state, f, g)
        spent = min(spent + mask.sum() - free, self.plan.evaluations)
        failed = self.scheduler.function.has_failed(seed.store.values[: len(seed.store)]).sum()
        state = state.replace(
            search=algorithm.refund(
                state.search, jnp.int32((mask.sum() - spent) // problem.repeats)
            ),
            generation=np.int32(spent // generation.generation_cost(algorithm)),
            evaluations=np.int32(spent),
            invalid=np.int32(min(failed, spent)),
        )
        return [np.asarray(leaf) for leaf in jax.tree.leaves(state)]
