"""Where a generation of NSGA-II on ZDT1 goes: each part alone, in a compiled loop on one core.

python experiments/speed/generation_profile.py [--rounds N]
"""

import argparse
import os
import time
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np

import jaxmoea as jm
from jaxmoea.kernels.draws import Draws
from jaxmoea.kernels.fusion import unfused
from jaxmoea.kernels.ordering import order
from jaxmoea.pareto.density import crowding_distance
from jaxmoea.pareto.dominance import columns
from jaxmoea.pareto.population import Population
from jaxmoea.pareto.ranking import constrained_rank
from jaxmoea.pareto.truncation import best_by_rank

GENERATIONS = 249
# As in `run`: wide vectors, and no handing of small kernels to other threads.
XLA_OPTIONS = {
    "xla_cpu_prefer_vector_width": 512,
    "xla_cpu_scheduler_type": "CPU_SCHEDULER_TYPE_MEMORY_OPTIMIZED",
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner",
}
jit = partial(jax.jit, compiler_options=XLA_OPTIONS)


def parts(algorithm):
    """Jobs by name. The parts replay the inputs of a real run."""
    key, problem, size = np.zeros(2, np.uint32), algorithm.problem, algorithm.pop_size
    first = algorithm.init(key, size * (GENERATIONS + 1))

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
        return algorithm.step(state, key), seen | {"crowding": crowding_distance(pool.f, ranks)}

    seen = jax.lax.scan(note, first, length=GENERATIONS)[1]
    x = first.search.x

    def draws(at):
        return Draws(key).fork(at["generation"])

    def replay(part):
        def loop(seen):
            blank = jax.tree.map(jnp.zeros_like, part(jax.tree.map(lambda a: a[0], seen)))
            # Each iteration's output passes through the carry, so that none can be skipped.
            return jax.lax.scan(lambda _, at: (unfused(part(at)), None), blank, seen)[0]

        compiled = jit(loop)
        return lambda: jax.block_until_ready(compiled(seen))

    whole = jit(lambda a, s: jax.lax.fori_loop(0, GENERATIONS, lambda _, s: a.step(s, key), s))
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
        "choosing survivors": lambda at: at["pool"][
            best_by_rank(at["ranks"], -at["crowding"], size)
        ],
    }
    jobs = {"whole generation": lambda: jax.block_until_ready(whole(algorithm, first))}
    return jobs | {name: replay(part) for name, part in replayed.items()}


def timed(job):
    began = time.perf_counter()
    job()
    return time.perf_counter() - began


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rounds", type=int, default=15)
    rounds = parser.parse_args().rounds
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})  # Before JAX starts its threads.
    jobs = parts(jm.NSGA2(jm.problems.get("zdt1")))
    _, *warm = ([timed(job) for job in jobs.values()] for _ in range(1 + rounds))
    seconds = np.array(warm).T
    for name, own in zip(jobs, seconds, strict=True):
        share = np.median(own / seconds[0])
        print(f"{name}: {1e6 * np.median(own) / GENERATIONS:.1f} µs, {share:.0%} of a generation")


if __name__ == "__main__":
    main()
