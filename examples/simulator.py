"""A simulator that JAX cannot trace, run in a pool of processes."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import numpy as np


def simulate(x):
    """A cantilever of five square segments: its mass and deflection, and a limit on stress."""
    moments = np.arange(5, 0, -1.0)
    mass, deflection = np.sum(x**2), np.sum(moments**2 / x**4)
    return (mass, deflection), [np.max(6 * moments / x**3) - 20]


if __name__ == "__main__":
    import jaxmoea as jm

    # JAX runs threads, which do not survive a fork.
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        problem = jm.Problem.from_host(
            simulate, np.full(5, 0.5), 3.0, n_objectives=2, n_constraints=1, executor=pool
        )
        result = jm.run(jm.NSGA2(problem, pop_size=20), evaluations=600)
    print(result.front(size=5).f.round(2))
