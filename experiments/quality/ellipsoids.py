"""MO-CMA-ES and NSGA-II on a narrow valley along the axes and across them.

Usage: python experiments/quality/ellipsoids.py [--seeds 5]
"""

import argparse

import jax.numpy as jnp
import numpy as np
from scipy.stats import mannwhitneyu, special_ortho_group

import jaxmoea as jm

VARIABLES = 10
EVALUATIONS = {100: 200_000, 1000: 600_000}  # By the ratio of the longest axis to the shortest.
ALONG = np.linspace(0, 1, 1000)
FRONT = np.c_[ALONG, 1 - ALONG]


def two_ellipsoids(x, matrix):
    """Distances from 0 and from the first unit vector, after a linear map: f1 + f2 >= 1."""
    y = matrix @ x
    return jnp.linalg.norm(y), jnp.linalg.norm(y.at[0].add(-1))


def valley(variables, axis_ratio, rotated):
    matrix = np.diag(np.geomspace(1, axis_ratio, variables))
    if rotated:
        matrix = matrix @ special_ortho_group.rvs(variables, random_state=0)
    return jm.Problem(two_ellipsoids, [-2] * variables, [2] * variables, data=matrix)


def scores(algorithm, seeds, evaluations):
    result = jm.run(algorithm, evaluations=evaluations, seeds=seeds, progress=False)
    return [jm.indicators.score("igd", result.front(i).f, reference=FRONT) for i in range(seeds)]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, default=5)
    seeds = parser.parse_args().seeds
    print("| Algorithm | Axis ratio | Median IGD, aligned | Rotated | p |\n|---|---|---|---|---|")
    for algorithm in jm.MOCMAES, jm.NSGA2:
        for axis_ratio, evaluations in EVALUATIONS.items():
            problems = (valley(VARIABLES, axis_ratio, rotated) for rotated in (False, True))
            aligned, rotated = (scores(algorithm(p), seeds, evaluations) for p in problems)
            print(
                f"| {algorithm.__name__} | {axis_ratio} | {np.median(aligned):.3g} "
                f"| {np.median(rotated):.3g} | {mannwhitneyu(aligned, rotated).pvalue:.1g} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
