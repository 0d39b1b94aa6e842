"""ZDT1 with 1,000 variables: a short run and `refine`, against evolution alone. Warm times."""

import time

import numpy as np
import optax

import jaxmoea as jm

SEEDS, TARGET = 5, 0.01

problem = jm.problems.get("zdt1", n_variables=1000)
algorithm, adam, reference = jm.NSGA2(problem), optax.adam(0.01), problem.pareto_front()


def igd(front):
    return jm.indicators.score("igd", front.f, reference=reference)


def with_gradients(seed):
    evolved = jm.run(algorithm, evaluations=20_000, seeds=[seed]).front()
    refined = jm.refine(problem, evolved, adam, steps=150)
    return igd(refined), 20_000 + refined.evaluations


def by_evolution(seed):
    result = jm.run(
        algorithm,
        evaluations=5_000_000,
        seeds=[seed],
        callback=lambda so_far: igd(so_far.front()) < TARGET,
    )
    return igd(result.front()), result.evaluations[0]


for method in with_gradients, by_evolution:
    rows = []
    for seed in range(SEEDS):
        if method is with_gradients:
            method(seed)  # A front of another size compiles anew.
        began = time.perf_counter()
        rows.append((*method(seed), time.perf_counter() - began))
    scores, evaluations, seconds = np.array(rows).T
    print(
        f"{method.__name__}: IGD {np.median(scores):.4f} (worst {scores.max():.4f}), "
        f"{np.median(evaluations):,.0f} evaluations, {np.median(seconds):.2f} s"
    )
