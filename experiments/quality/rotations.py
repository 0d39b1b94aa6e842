"""MOES with and without rotation angles, on a narrow valley along the axes and across them.

Usage: python experiments/quality/rotations.py [--variables 5] [--seeds 15] [--evaluations 60000]
"""

import argparse

import jax.numpy as jnp
import numpy as np
from scipy.stats import mannwhitneyu, special_ortho_group

import jaxmoea as jm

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
    for name, default in ("variables", 5), ("seeds", 15), ("evaluations", 60_000):
        parser.add_argument(f"--{name}", type=int, default=default)
    arguments = parser.parse_args()
    print("| Axis ratio | Axes | Median IGD without | With rotations | p |\n|---|---|---|---|---|")
    for axis_ratio, rotated in (10, False), (10, True), (100, False), (100, True):
        problem = valley(arguments.variables, axis_ratio, rotated)
        without, with_angles = (
            scores(jm.MOES(problem, rotations=rotations), arguments.seeds, arguments.evaluations)
            for rotations in (False, True)
        )
        print(
            f"| {axis_ratio} | {'rotated' if rotated else 'aligned'} | {np.median(without):.2g} "
            f"| {np.median(with_angles):.2g} | {mannwhitneyu(without, with_angles).pvalue:.1g} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
