"""Auto with and without each of its parts, on a problem of the kind that the part is for.

Usage: python experiments/quality/auto_parts.py [PART ...]

A part is switched off by changing its constants, in a process that keeps nothing compiled.
"""

import multiprocessing
import os
import sys
from unittest import mock

import jax.numpy as jnp
import numpy as np
from scipy.stats import special_ortho_group

import jaxmoea as jm
from jaxmoea.algorithms.auto import hill_climbers

SEEDS = 7
get = jm.problems.get


def two_spheres(variables):
    """With centres drawn from [-3, 3], and scaled so that the front spans the unit square."""

    def distances(x, centres):
        return ((x[None] - centres) ** 2).sum(axis=1) / ((centres[0] - centres[1]) ** 2).sum()

    centres = np.random.default_rng(0).uniform(-3, 3, (2, variables))
    along, corner = np.linspace(0, 1, 1000), np.full(variables, 5)
    front = np.c_[along**2, (1 - along) ** 2]
    return jm.Problem(distances, -corner, corner, data=centres, pareto_front=lambda: front)


def rotated_valley():
    """Two ellipsoids in ten variables, with an axis ratio of 100. The front is f1 + f2 = 1."""

    def distances(x, matrix):
        y = matrix @ x
        return jnp.linalg.norm(y), jnp.linalg.norm(y.at[0].add(-1))

    matrix = np.diag(np.geomspace(1, 100, 10)) @ special_ortho_group.rvs(10, random_state=0)
    along, corner = np.linspace(0, 1, 1000), np.full(10, 2)
    front = np.c_[along, 1 - along]
    return jm.Problem(distances, -corner, corner, data=matrix, pareto_front=lambda: front)


def c1_dtlz3():
    """DTLZ3 behind an infeasible shell (Jain and Deb 2014)."""
    given = get("dtlz3", n_variables=12)

    def barred(x):
        f = given.evaluate(x[None])[0][0]
        return jm.Outcome(f, constraints=((f**2).sum() - 4**2) * (9**2 - (f**2).sum()))

    return jm.Problem(barred, given.lower, given.upper, pareto_front=given.pareto_front)


NO_STEPS = {
    "pattern_search._GREATEST_STEP_SHARE": 0,
    "hill_climbers._JUMP_SHARES": hill_climbers._MOVE_SHARES,
}
NO_CLIMBERS = {"hill_climbers._SHARE_FALLS_BETWEEN": (-2, -1), "hill_climbers._LAST_SHARE": 0}
# The part; its problem and budget; and the constants that remove it.
PARTS = {
    "models": (
        lambda: get("zdt1", n_variables=8),
        200,
        {"algorithm._MODELS_UP_TO": {"pop_size": 0}},
    ),
    "descent": (lambda: get("zdt1", n_variables=20), 100, {"surrogate_search._DESCENT_STEPS": 0}),
    "hill-climbers": (lambda: get("uf10"), 300_000, NO_CLIMBERS),
    "coordinate-steps": (lambda: get("uf5"), 300_000, NO_STEPS),
    "pattern-moves": (lambda: get("uf5"), 300_000, {"pattern_search._GREATEST_PATTERN_SHARE": 0}),
    "helpers": (c1_dtlz3, 60_000, {"helper_population.HelperPopulation.start": lambda *_: None}),
    "maes": (lambda: two_spheres(200), 40_000, {"restarted_maes._PARALLEL_RUNS": 0}),
    "interaction": (rotated_valley, 25_000, {"restarted_maes._INTERACTION_RANGE": (2, 3)}),
    "tangents": (lambda: get("wfg4", n_objectives=2), 25_000, {"isolation._TANGENT_TOLERANCE": 2}),
    "dominance-resistance": (
        lambda: get("maf9", n_objectives=10),
        25_000,
        {"isolation._NEGLIGIBLE_AMONG_MANY": 0},
    ),
}


def in_a_new_process(part, is_removed):
    build, evaluations, constants = PARTS[part]
    if is_removed:
        os.environ["JAXMOEA_CACHE"] = "off"
        for name, value in constants.items():
            mock.patch(f"jaxmoea.algorithms.auto.{name}", value).start()
    problem = build()
    result = jm.run(jm.Auto(problem), evaluations=evaluations, seeds=SEEDS, progress=False)
    settings = {"reference": problem.pareto_front(), "normalize": True}
    scores = [
        jm.indicators.score("igd_plus", front.f, **settings) if front.feasible else np.inf
        for front in map(result.front, range(SEEDS))
    ]
    return np.median(scores)


def main():
    for part in sys.argv[1:] or PARTS:
        with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
            whole, without = pool.starmap(in_a_new_process, [(part, False), (part, True)], 1)
        print(f"{part}: median scaled IGD+ {whole:.3g}, and {without:.3g} without", flush=True)


if __name__ == "__main__":
    main()
