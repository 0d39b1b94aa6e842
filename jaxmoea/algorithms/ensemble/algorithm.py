"""An archive fed by emitters."""

from collections.abc import Sequence
from dataclasses import field
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxmoea.algorithms.base import Algorithm
from jaxmoea.algorithms.emitters import DEFAULT
from jaxmoea.algorithms.ensemble import checked
from jaxmoea.algorithms.ensemble.archive import IsolationArchive
from jaxmoea.algorithms.ensemble.emitter import Context, Emitter
from jaxmoea.algorithms.ensemble.normalisation import Normalisation
from jaxmoea.algorithms.ensemble.samples import Samples
from jaxmoea.algorithms.ensemble.schedule import Schedule
from jaxmoea.algorithms.generation import on_front
from jaxmoea.algorithms.state import Proposal
from jaxmoea.common.pytree import count
from jaxmoea.definition.host_function import HostEvaluator
from jaxmoea.gradients.scalarisation import require_gradients
from jaxmoea.kernels.branches import when
from jaxmoea.kernels.draws import Draws
from jaxmoea.operators.copies import first_of_design, scattered
from jaxmoea.pareto.archive import check_capacity
from jaxmoea.pareto.population import Population

LARGEST_GENERATION = 100
# The size of a generation, by the largest budget that gets it. Each size is a program to compile.
GENERATIONS = {2_000: 20, 19_999: 40, 2**31: LARGEST_GENERATION}

_FIRST_POOL_SHARE = 0.2
_GREATEST_REWARD = 0.1
_NORMALISATION_RATE, _NORMALISATION_RATE_IF_SHORT = (0.1, 40), (0.3, 8)

States = tuple[Any, ...]


class Search(NamedTuple):
    archive: IsolationArchive
    normalisation: Normalisation
    spent: Int[Array, ""]  # With the progress, it tells the budget.
    schedule: Schedule
    emitters: States
    samples: Samples | None = None


class Origin(NamedTuple):
    """What the children carry from `propose` to `absorb`."""

    emitter: Int[Array, " rows"]  # Counted from 1. It is 0 for a row that none asked for.
    extras: States  # For each emitter; zeros but for the one that asked.


class Ensemble(Algorithm):
    """An archive that sees every point, and emitters that take turns to make a generation.

    Attributes:
        pop_size: evaluations in each generation; by default from 20 to 100, as the budget grows.
        emitters: by default `jm.emitters.DEFAULT`. Those that do not suit the problem are left out.
        capacity: the most points on the front; by default 300 for two objectives and 500 for
            more, or `pop_size` if that is larger.
        initial_sample: the points of the first batch, rounded up to whole generations.
    """

    keeps_exploring = True

    pop_size: int | None = count(default=None, minimum=2)  # type: ignore[assignment]
    emitters: Sequence[Emitter] | None = field(default=None, metadata={"check": checked.emitters})
    capacity: int | None = count(default=None, minimum=2)
    initial_sample: int | None = count(default=None)

    def __post_init__(self) -> None:
        super().__post_init__()
        check_capacity(self._capacity, self.problem.n_objectives)
        if any(emitter.needs_gradients for emitter in self.emitters or ()):
            require_gradients(self.problem, "that emitter")

    # What a preset changes.

    @property
    def planned_emitters(self) -> Sequence[Emitter]:
        return self.emitters or DEFAULT

    def settings_for(self, evaluations: int) -> dict[str, Any]:
        has_sample = self._leader.sample_size(self.problem) > 1
        return self.sizes_for(evaluations, GENERATIONS, has_sample)

    def sizes_for(
        self, evaluations: int, table: dict[int, int], has_sample: bool = True
    ) -> dict[str, Any]:
        """A generation keeps the problem's workers busy. Whoever gives a size gets only that."""
        if self.pop_size:
            is_left_out = has_sample and self.initial_sample is None
            return {"initial_sample": self.pop_size} if is_left_out else {}
        evaluator = self.problem.evaluator
        workers = evaluator.calling.workers if isinstance(evaluator, HostEvaluator) else None
        size = next(size for most, size in table.items() if evaluations <= most)
        return {"pop_size": max(size, min(workers or 0, LARGEST_GENERATION))}

    def resolved_defaults(self) -> dict[str, Any]:
        sizes = {"capacity": self._capacity, "initial_sample": self._initial_sample}
        return sizes | {"emitters": self._active}

    # A run.

    @property
    def drops_copies(self) -> bool:  # type: ignore[override]
        return not self.problem.stochastic

    @property
    def generation_size(self) -> int:
        return self.pop_size or LARGEST_GENERATION

    def first_batch(self, draws: Draws, x0: Float[Array, "starts variables"]) -> Proposal:
        rows = -(-self._initial_sample // self.generation_size) * self.generation_size
        sample = self._leader.sample(draws, self.problem.box, max(rows - len(x0), 0))
        return Proposal(jnp.concatenate([x0, sample]))

    def start(self, first: Population, draws: Draws) -> Search:
        search = self._with_archive_of(first)
        context = self._context(search, jnp.zeros(()))
        return search._replace(emitters=tuple(e.start(first, context, draws) for e in self._active))

    def start_again(self, search: Search, first: Population, draws: Draws) -> Search:
        fresh = self._with_archive_of(first)
        context = self._context(fresh, jnp.zeros(()))
        states = (e.start_again(s, first, context, draws) for e, s in self._with_states(search))
        spent = search.spent + first.mask.sum(dtype=jnp.int32)
        return fresh._replace(spent=spent, schedule=search.schedule, emitters=tuple(states))

    def propose(self, search: Search, draws: Draws, progress: Array) -> Proposal:
        context, pairs = self._context(search, progress), self._with_states(search)
        offered = [own for e, s in pairs if (own := e.population(s, context)) is not None]
        context = context._replace(donors=Population.join(*offered) if offered else None)
        contexts = self._for_each(context, search, progress)
        claims = [
            (search.spent < e.opening).astype(float) if e.opening else e.share(s, own)
            for (e, s), own in zip(pairs, contexts, strict=True)
        ]
        chosen, key = search.schedule.choose(claims), draws.bits(2)

        # Under `jit`, the one trace of each `ask` gives both its shapes and its code.
        asks = [
            jax.jit(partial(checked.ask, *pair, own))
            for pair, own in zip(pairs, contexts, strict=True)
        ]
        blanks = [jax.tree.map(jnp.zeros_like, ask.eval_shape(key)) for ask in asks]
        x, mask, _, key_of, _ = blanks[0]
        for i, ask in enumerate(asks):
            so_far = blanks[i]._replace(x=x, mask=mask, key_of=key_of)
            blanks[i] = when(chosen == i, lambda _, ask=ask: ask(key), so_far)  # type: ignore[misc]
            x, mask, _, key_of, _ = blanks[i]
        if scalarisation := blanks[0].scalarisation:
            scalarisation = scalarisation._replace(is_wanted=mask & (chosen == 0))

        box, known = context.box, context.members.join(*offered)
        as_asked = box.normalised(box.clip(x))
        x = scattered(draws, box, as_asked, known, context.progress)
        for i in np.flatnonzero([e.repeats_designs for e in self._active]).tolist():
            x = jnp.where(chosen == i, as_asked, x)
        if self.problem.common_noise:  # Under one key, a copy would tell nothing.
            mask &= first_of_design(draws, box, x, mask) == jnp.arange(len(x), dtype=jnp.int32)
        origin = Origin(jnp.where(mask, chosen + 1, 0), tuple(own.extra for own in blanks))
        return Proposal(x, mask, origin, key_of, scalarisation)

    def absorb(
        self, search: Search, offspring: Population, draws: Draws, progress: Array
    ) -> Search:
        origin, offspring = offspring.extra, offspring.replace(extra=None)
        if self._active[0].needs_gradients:
            origin, gradients = origin
            origin = origin._replace(extras=((origin.extras[0], gradients), *origin.extras[1:]))
        context = self._context(search, progress)
        pool_size = self._pool_size(jnp.maximum(progress, context.progress))
        if search.samples is None:
            added, samples = search.archive.add(offspring, search.normalisation, pool_size), None
        else:
            # A lucky draw can dominate all, so the members behind the front stay too.
            pool_size = jnp.maximum(pool_size, jnp.int32(self._capacity * context.noisiness))
            rows = context.members.join(offspring)
            first = first_of_design(draws, context.box, rows.x, rows.mask)
            added, samples = search.samples.add(
                search.archive, rows, first, search.normalisation, pool_size
            )
        archive, isolation, sets_scale = added
        rewards, chosen = jnp.minimum(isolation, _GREATEST_REWARD), origin.emitter.max() - 1
        context = context._replace(archive=archive, rewards=rewards, samples=samples)

        states, key = list(search.emitters), draws.bits(2)
        contexts = self._for_each(context, search, progress)
        for i, emitter in enumerate(self._active):
            own = offspring.replace(extra=origin.extras[i])
            tell = partial(checked.tell, emitter, offspring=own, context=contexts[i], key=key)
            states[i] = when(chosen == i, tell, states[i])
            states[i] = checked.observe(emitter, states[i], offspring, contexts[i])
        if self._opening:
            later, hand_over = self._lead + 1, lambda _: self._handed_over(context, key)
            states[later:] = when(chosen == self._lead, hand_over, states[later:])
        rate = _NORMALISATION_RATE_IF_SHORT if self._is_short else _NORMALISATION_RATE
        return Search(
            archive,
            search.normalisation.update(archive.members.f, sets_scale, *rate),
            search.spent + ((origin.emitter > 0) | offspring.mask).sum(dtype=jnp.int32),
            search.schedule.update(chosen, rewards),
            tuple(states),
            samples,
        )

    def candidates(self, search: Search) -> Population:
        members = search.archive.members
        # A state of a released format has no arrays there.
        if search.samples is None or not jax.tree.leaves(search.samples):
            return members
        # By its mean alone, a lucky draw behind the front of the bounds would lead the front.
        return search.samples.means(members).only(on_front(members))

    def gradient_use(self, search: Search) -> Int[Array, ""]:
        if not self._active[0].needs_gradients:
            return super().gradient_use(search)
        return self._active[0].gradient_use(search.emitters[0], self._context(search, jnp.ones(())))

    def refund(self, search: Search, rows: Array) -> Search:
        return search._replace(spent=search.spent - rows)

    def _with_archive_of(self, first: Population) -> Search:
        normalisation, schedule = Normalisation.of(first), Schedule.of(len(self._active))
        archive = IsolationArchive.of(first, normalisation, self._capacity)
        samples = Samples.of(archive.members) if self.problem.stochastic else None
        spent = first.mask.sum(dtype=jnp.int32)
        return Search(archive, normalisation, spent, schedule, (), samples)

    def _handed_over(self, context: Context, key: Array) -> list[Any]:
        """The states of the emitters after the opening, started from the archive."""
        rows = jnp.arange(max(context.size, len(context.members)), dtype=jnp.int32)
        first = context.members[rows % jnp.maximum(context.members.mask.sum(dtype=jnp.int32), 1)]
        context, draws = context._replace(progress=jnp.zeros(()), rewards=None), Draws(~key)
        return [emitter.start(first, context, draws) for emitter in self._active[self._lead + 1 :]]

    def _context(self, search: Search, progress: Array) -> Context:
        """An opening is a whole run to its emitter, and so is the rest to the others."""
        spent = jnp.maximum(search.spent, 1).astype(float)
        if opening := self._opening:
            is_open, rest = search.spent < opening, jnp.maximum(spent / progress - opening, 1)
            spent = jnp.where(is_open, spent, jnp.maximum(spent - opening, 1))
            progress = spent / jnp.where(is_open, opening, rest)
        box, size = self.problem.box, self.generation_size
        context = Context(box, search.archive, search.normalisation, size, spent, progress)
        context = context._replace(thresholds=len(self.problem.outputs.thresholds))
        if search.samples is None:
            return context
        noisiness = search.samples.noisiness(search.archive.front_size, search.normalisation)
        return context._replace(samples=search.samples, noisiness=noisiness)

    def _for_each(self, context: Context, search: Search, progress: Array) -> list[Context]:
        """An emitter that comes before the opening goes by the progress of the whole run."""
        whole = context._replace(evaluations=search.spent.astype(float), progress=progress)
        return [whole if i < self._lead else context for i in range(len(self._active))]

    def _pool_size(self, progress: Array) -> Int[Array, ""]:
        """Of the mating pool. In a long run a small one converges faster, so it grows."""
        if self._is_short:
            return jnp.asarray(self._capacity, jnp.int32)
        size = jnp.ceil(self._capacity * _FIRST_POOL_SHARE ** (1 - progress)).astype(jnp.int32)
        return jnp.clip(size, max(self.problem.n_objectives, 2), self._capacity)

    def _with_states(self, search: Search) -> list[tuple[Emitter, Any]]:
        return list(zip(self._active, search.emitters, strict=True))

    @property
    def _active(self) -> list[Emitter]:
        return checked.suiting(self.planned_emitters, self.problem, self.generation_size)

    @property
    def _opening(self) -> int:
        return self._leader.opening or 0

    @property
    def _lead(self) -> int:
        """The place of the emitter that gives the first batch, and may open the run."""
        return int(self._active[0].needs_gradients and len(self._active) > 1)

    @property
    def _leader(self) -> Emitter:
        return self._active[self._lead]

    @property
    def _is_short(self) -> bool:
        """Small generations go with a short run, whose front has few points."""
        return self.generation_size <= min(GENERATIONS.values())

    @property
    def _capacity(self) -> int:
        usual = 300 if self.problem.n_objectives <= 2 else 500
        return self.capacity or max(usual, self.generation_size)

    @property
    def _initial_sample(self) -> int:
        usual = max(self._leader.sample_size(self.problem), self.generation_size)
        return self.initial_sample or usual
