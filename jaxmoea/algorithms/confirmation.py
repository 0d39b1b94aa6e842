"""A stochastic problem's front from fresh evaluations, since a search keeps its luckiest draws."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, UInt32

from jaxmoea.algorithms import generation
from jaxmoea.algorithms.generation import Searcher
from jaxmoea.algorithms.state import State
from jaxmoea.definition.box import Rows
from jaxmoea.definition.sampling import SampleMeans, evaluate_in_batches
from jaxmoea.fronts.front import PaddedFront, upper_bound
from jaxmoea.kernels.draws import Draws
from jaxmoea.kernels.fusion import unfused
from jaxmoea.pareto.normalisation import greatest, least, normalised
from jaxmoea.pareto.population import Population

_STREAM = -2  # The first batch has -1, and each generation its number.


def confirmed_front(
    algorithm: Searcher, state: State, key: UInt32[Array, " 2"], evaluations: int
) -> PaddedFront:
    """The means of about √evaluations well-spread designs, which share the `evaluations`.

    A design is feasible if the upper confidence bounds of its constraints are. If none is, `g`
    holds those bounds, since means would make the front look feasible.
    """
    problem, rows = algorithm.problem, algorithm.candidates(state.search)
    (designs, *_), on_front = generation.flat_candidates(algorithm, state.search)
    slots = min(math.isqrt(evaluations), len(rows))
    chosen, count = _spread(designs, rows.f, on_front, slots)

    own = jnp.arange(evaluations, dtype=jnp.int32) % jnp.maximum(count, 1)
    keys = generation.noise_keys(Draws(key).fork(_STREAM).bits(2), evaluations)
    size = generation.as_of(algorithm, state).generation_size
    samples = evaluate_in_batches(problem, designs[chosen[own]], own < count, keys, size)
    means = unfused(SampleMeans.of(samples, own, slots))

    f, g = jnp.split(means.values, [problem.n_objectives], axis=1)
    bounds = g + _margins(means, evaluations)[:, problem.n_objectives :]
    occupied = jnp.arange(slots, dtype=jnp.int32) < count
    g, bounds = (problem.outputs.with_thresholds(f, own) for own in (g, bounds))
    found = Population.of(rows.x[chosen], problem.outputs.flip(f), bounds, occupied)
    is_feasible = found.without_last_constraints(len(problem.outputs.thresholds)).feasible
    found = found.replace(g=jnp.where(is_feasible[:, None], g, found.g))
    return generation.users_front(problem, found.join(found.empty(len(rows) - slots)))


def _spread(
    designs: Rows, f: Float[Array, "rows objectives"], mask: Bool[Array, " rows"], slots: int
) -> tuple[Int[Array, " slots"], Int[Array, ""]]:
    """Distinct designs, each the farthest in `f` from those before it; and how many there are."""
    points = normalised(f, least(f, mask), greatest(f, mask))

    def choose(
        carry: tuple[Array, Array], _: None
    ) -> tuple[tuple[Array, Array], tuple[Array, ...]]:
        gaps, is_open = carry
        row = jnp.where(is_open, gaps, -1).argmax().astype(jnp.int32)
        gaps = jnp.minimum(gaps, ((points - points[row][None]) ** 2).sum(axis=1))
        differs = (designs != designs[row][None]).any(axis=1)
        return (gaps, is_open & differs), (row, is_open.any())

    # Above any squared distance, and greatest at an end of the front, where the choice then begins.
    start = f.shape[1] + 1 - points[:, 0]
    chosen, is_found = jax.lax.scan(choose, (start, mask), length=slots)[1]
    return chosen, is_found.sum(dtype=jnp.int32)


def _margins(means: SampleMeans, most_samples: int) -> Float[Array, "designs values"]:
    """From each mean to its `upper_bound`, whose quantiles compiled code must look up."""
    counts = np.arange(most_samples + 1)
    quantiles = jnp.asarray(upper_bound(np.zeros((1, 1)), 1.0, counts), means.errors.dtype)
    return jnp.where(jnp.isnan(means.errors), 0, quantiles[means.samples] * means.errors)
