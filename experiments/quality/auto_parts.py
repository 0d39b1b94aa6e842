"""Auto without each of its parts in turn, on one set of problems that no part was tuned on.

Usage: python experiments/quality/auto_parts.py [--seeds N] [PART ...]

A figure is the median scaled IGD+ without the part, divided by that with it: the geometric mean
over the problems, and then the least and the greatest. Above 1, the part pays.
"""

import argparse
import itertools
import warnings

import jax.numpy as jnp
import numpy as np
from scipy.stats import gmean, special_ortho_group

import jaxmoea as jm
from jaxmoea.emitters import DEFAULT, HillClimbers, RestartedMAES, Surrogate, Variation

VARIABLES = 16
LANDSCAPES = "sphere", "ellipsoid", "rastrigin", "rosenbrock"
CONSTRAINTS = "none", "barrier", "none", "active"


def objectives(x, data):
    """The first variable is the place on the front. The rest are best on a curve, at `z` = 0."""
    place, weights = x[0], jnp.geomspace(1, 1000, VARIABLES - 1)
    best = data["centre"] + data["bend"] * jnp.sin(data["frequency"] * place + data["phase"])
    z = 4 * data["rotation"] @ (x[1:] - best)
    heights = [
        (z**2).mean(),
        (weights * z**2).mean() / 10,
        (z**2 + 1 - jnp.cos(4 * jnp.pi * z)).mean(),
        (20 * (z[1:] - z[:-1] ** 2 - 2 * z[:-1]) ** 2 + z[:-1] ** 2).mean(),
    ]
    height = jnp.stack(heights)[data["landscape"]]
    f = jnp.stack([place, 1 - place ** data["power"]]) + height
    if "is_barrier" not in data:
        return f
    # A shell around the front, and two planes through it behind which the objectives are better.
    shell, planes = jnp.full(2, (height - 0.1) * (0.6 - height)), -z[:2]
    f += jnp.where(data["is_barrier"], 0, 0.3 * z[:2].sum())
    return jm.Outcome(f, constraints=jnp.where(data["is_barrier"], shell, planes))


def problems():
    """Each landscape, rotated or not, with a straight or a curved Pareto set."""
    rng, size, along = np.random.default_rng(28), VARIABLES - 1, np.linspace(0, 1, 1000)
    kinds = itertools.product(range(len(LANDSCAPES)), (False, True), (False, True))
    for i, (landscape, is_rotated, is_curved) in enumerate(kinds):
        rotation = special_ortho_group.rvs(size, random_state=rng) if is_rotated else np.eye(size)
        data = {
            "landscape": np.int32(landscape),
            "rotation": rotation,
            "centre": rng.uniform(0.25, 0.75, size),
            "bend": np.float32(0.2 * is_curved),
            "frequency": rng.uniform(1, 6, size),
            "phase": rng.uniform(0, 2 * np.pi, size),
            "power": np.float32(rng.choice([0.5, 2])),
        }
        if (constraint := CONSTRAINTS[(i + landscape) % 4]) != "none":
            data["is_barrier"] = np.bool_(constraint == "barrier")
        front = np.c_[along, 1 - along ** data["power"]]
        bounds = np.zeros(VARIABLES), np.ones(VARIABLES)
        yield jm.Problem(objectives, *bounds, data=data, pareto_front=lambda front=front: front)


def changed(kind, **settings):
    return {"emitters": [e.replace(**settings) if type(e) is kind else e for e in DEFAULT]}


def without(name):
    return {"emitters": [e for e in DEFAULT if type(e).__name__ != name]}


def by_credit(emitter):
    """The same emitter without its schedule."""
    return type(type(emitter).__name__, (type(emitter),), {"share": lambda *_: None})()


# The budget, and the options of Auto that leave the part out.
PARTS = {
    "models": (400, {"models": False}),
    "descent": (
        400,
        {
            "models": False,
            "pop_size": 10,
            "initial_sample": 20,
            "emitters": [Surrogate(descent_steps=0)],
        },
    ),
    "opening": (4_000, {"models": False}),
    **{
        type(e).__name__: (60_000, without(type(e).__name__)) for e in DEFAULT[2:]
    },  # Not those for noise.
    "lead": (60_000, changed(RestartedMAES, lead=0)),
    "coordinate-steps": (60_000, changed(HillClimbers, coordinate_steps=0)),
    "pattern-moves": (60_000, changed(HillClimbers, pattern_moves=0)),
    "combining": (60_000, changed(HillClimbers, combine=False)),
    "cohorts": (60_000, changed(HillClimbers, first_cohort=100)),
    "operator-selection": (60_000, changed(Variation, uniform_share=1)),
    "donors": (60_000, changed(Variation, donor_share=0)),
    "schedules": (60_000, {"emitters": [by_credit(e) for e in DEFAULT]}),
}


def scores(evaluations, seeds, **options):
    found = []
    for problem in problems():
        algorithm = jm.Auto(problem, gradients=False, **options)
        result = jm.run(
            algorithm, evaluations=evaluations, seeds=seeds, progress=False, one_program=False
        )
        settings = {"reference": problem.pareto_front(), "normalize": True}
        fronts = map(result.front, range(seeds))
        found.append([jm.indicators.score("igd_plus", front.f, **settings) for front in fronts])
    return np.median(found, axis=1)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", default=PARTS)
    parser.add_argument("--seeds", type=int, default=5)
    arguments, whole = parser.parse_args(), {}
    warnings.simplefilter("ignore")
    for part in arguments.parts:
        evaluations, options = PARTS[part]
        if evaluations not in whole:
            whole[evaluations] = scores(evaluations, arguments.seeds)
        ratios = scores(evaluations, arguments.seeds, **options) / whole[evaluations]
        ends = f"{min(ratios):.2f} to {max(ratios):.2f}"
        print(f"{part}, {evaluations:,}: {gmean(ratios):.2f} ({ends})", flush=True)


if __name__ == "__main__":
    main()
