"""The parts of one NSGA-II generation, each in a compiled loop of its own, for speed.py."""

from contextlib import nullcontext

import jax
import jax.numpy as jnp
import numpy as np

from jaxmoea.algorithms.generation import advance
from jaxmoea.kernels.draws import Draws
from jaxmoea.kernels.fusion import unfused
from jaxmoea.kernels.ordering import order
from jaxmoea.pareto.density import crowding_distance
from jaxmoea.pareto.dominance import columns
from jaxmoea.pareto.population import Population
from jaxmoea.pareto.ranking import constrained_rank
from jaxmoea.pareto.truncation import best_by_rank
from jaxmoea.running import machine
from jaxmoea.running.batching import Batching
from jaxmoea.running.compiler import Compiler

TURNS = 249


def jit(function):
    """With the options that `run` gives XLA for light work, but not as one native function."""
    compiler = Compiler(Batching(machine.devices()[:1]), nullcontext)
    return jax.jit(function, compiler_options=compiler.options(size=0))


def parts(algorithm):
    """Jobs by name, and the generations in each. The parts replay the inputs of a real run."""
    key, problem, size = np.zeros(2, np.uint32), algorithm.problem, algorithm.pop_size
    first = algorithm.init(key, size * (TURNS + 1))

    def note(state, _):
        x = algorithm.propose(state.search, Draws(key).fork(state.generation), 0.0).x
        pool = Population.of(x, *problem.evaluate(x), jnp.ones(size, bool)).join(state.search)
        ascending = [order(*columns(pool.f))]
        ranks = constrained_rank(pool, size, ascending[0])
        seen = {
            "generation": state.generation,
            "pool": pool,
            "ascending": ascending,
            "ranks": ranks,
        }
        return advance(algorithm, state, key), seen | {"room": crowding_distance(pool.f, ranks)}

    seen = jax.lax.scan(note, first, length=TURNS)[1]
    x = first.search.x

    def draws(at):
        return Draws(key).fork(at["generation"])

    def replay(part):
        def loop(seen):
            blank = jax.tree.map(jnp.zeros_like, part(jax.tree.map(lambda a: a[0], seen)))
            # Each turn's output passes through the carry, so that none can be skipped.
            return jax.lax.scan(lambda _, at: (unfused(part(at)), None), blank, seen)[0]

        compiled = jit(loop)
        return lambda: jax.block_until_ready(compiled(seen))

    whole = jit(lambda a, s: jax.lax.fori_loop(0, TURNS, lambda _, s: advance(a, s, key), s))
    # Words for the tournaments, for SBX's pairs and variables, and for mutation's gaps and steps.
    words = 2 * size + size // 2 * (1 + problem.n_variables) + 2 * 128
    replayed = {
        "random numbers alone": lambda at: draws(at).uniform(words),
        "evaluation": lambda at: problem.evaluate(at["pool"].x[:size]),
        "mating, SBX and mutation": lambda at: (
            algorithm.propose(first.search.replace(x=x), draws(at), 0.0).x
        ),
        "sorting by objectives": lambda at: order(*columns(at["pool"].f)),
        "fronts": lambda at: constrained_rank(at["pool"], size, at["ascending"][0]),
        "crowding": lambda at: crowding_distance(at["pool"].f, at["ranks"], at["ascending"]),
        "choosing survivors": lambda at: at["pool"][best_by_rank(at["ranks"], -at["room"], size)],
    }
    jobs = {"whole generation": lambda: jax.block_until_ready(whole(algorithm, first))}
    return jobs | {name: replay(part) for name, part in replayed.items()}, TURNS
