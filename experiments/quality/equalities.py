"""Fronts under equalities, against those that scipy's SLSQP finds.

    python experiments/quality/equalities.py [--instance N] [--seeds N]

A score is the worst seed's hypervolume over that of SLSQP's 200 points, after 25,000 evaluations.
Objectives are scaled to SLSQP's range, and the reference point is 1.1 in each.
"""

import argparse

import jax
import jax.numpy as jnp
import numpy as np
from scipy.optimize import minimize

import jaxmoea as jm

EVALUATIONS, POINTS = 25_000, 200


def portfolios(size, seed):
    """The built-in one, and the same written with bounds and an equality."""
    shares = jm.problems.get("portfolio", n_variables=size, seed=seed)

    def risk_and_return(w):
        return jnp.sqrt(w @ shares.data["covariance"] @ w), w @ shares.data["returns"]

    functions = risk_and_return, lambda w: w.sum(keepdims=True) - 1
    boxed = jm.Problem(
        functions[0], np.zeros(size), 1, equalities=functions[1], maximize=[False, True]
    )
    reference = slsqp_front(boxed, *functions)
    yield f"{size} assets, Simplex", shares, reference
    yield f"{size} assets, equalities", boxed, reference


def curved(seed, variables=20, equalities=8):
    """Distances to two points, on a surface that passes near neither."""
    random = np.random.default_rng(seed)
    linear, square = random.normal(size=(2, equalities, variables)) / variables**0.5
    inside, *targets = random.uniform(-1, 1, (3, variables))

    def surface(x):
        return linear @ (x - inside) + 0.5 * square @ (x**2 - inside**2)

    def distances(x):
        return [((x - target) ** 2).sum() for target in targets]

    problem = jm.Problem(distances, np.full(variables, -2), 2, equalities=surface)
    yield "8 nonlinear equalities", problem, slsqp_front(problem, distances, surface)


def slsqp_front(problem, objectives, equalities):
    """Each objective's best, and then the least first one under caps on the second."""
    signs, bounds = np.where(problem.maximize, -1, 1), np.c_[problem.lower, problem.upper]
    with jax.enable_x64(True):
        costs = jax.jit(lambda x: jnp.array(objectives(x)) * signs)
        slopes = jax.jit(jax.jacrev(costs))
        on_surface = {
            "type": "eq",
            "fun": jax.jit(equalities),
            "jac": jax.jit(jax.jacrev(equalities)),
        }

        def least(i, start, cap=1e9):
            below = {
                "type": "ineq",
                "fun": lambda x: cap - costs(x)[1],
                "jac": lambda x: -slopes(x)[1],
            }
            return minimize(
                lambda x: float(costs(x)[i]),
                start,
                jac=lambda x: np.array(slopes(x)[i]),
                method="SLSQP",
                bounds=bounds,
                constraints=[on_surface, below],
                options={"ftol": 1e-12, "maxiter": 500},
            ).x

        designs = [least(i, bounds.mean(axis=1)) for i in (1, 0)]
        for cap in np.linspace(*(float(costs(x)[1]) for x in designs[::-1]), POINTS)[1:-1]:
            designs.append(least(0, designs[-1], cap))
        assert max(np.abs(equalities(x)).max() for x in designs) < 1e-6
        front = np.array([costs(x) for x in designs]) * signs
    jax.clear_caches()  # Or JAX would go on using the float64 copies of the functions' constants.
    return front


def fixed_total(seed, size=30, total=100, most=10):
    """Two linear costs of whole numbers with a fixed total. Filling the cheapest gives each end."""
    prices = np.random.default_rng(seed).integers(1, 100, (2, size)).astype(float)
    problem = jm.Problem(
        lambda x: prices @ x.astype(float),
        variables=jm.Integer(0, most, shape=size),
        equalities=lambda x: x.sum() - total,
    )
    return problem, most * np.sort(prices)[:, : total // most].sum(axis=1)


def volume_ratio(front, reference):
    def volume(f):
        signs = np.where(front.maximize, -1, 1)
        scaled = (f * signs - (reference * signs).min(axis=0)) / np.ptp(reference, axis=0)
        return jm.indicators.score("hypervolume", scaled, reference_point=[1.1, 1.1])

    return front.feasible * volume(front.f) / volume(reference)


def fronts_of(cls, problem, seeds):
    algorithm = jm.Auto(problem, gradients=False) if cls is jm.Auto else cls(problem)
    result = jm.run(algorithm, evaluations=EVALUATIONS, seeds=seeds)
    return map(result.front, range(seeds)), result.repair_calls.mean() / EVALUATIONS


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--instance", type=int, default=0, help="the seed of the problems' data")
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--algorithms", default="auto,nsga2")
    options = parser.parse_args()
    seed, classes = (
        options.instance,
        [jm.algorithms.ALGORITHMS[a] for a in options.algorithms.split(",")],
    )
    for label, problem, reference in [*portfolios(10, seed), *portfolios(50, seed), *curved(seed)]:
        for cls in classes:
            fronts, calls = fronts_of(cls, problem, options.seeds)
            worst = min(volume_ratio(front, reference) for front in fronts)
            print(f"{label}, {cls.__name__}: {worst:.4f}; {calls:.1f} calls a child", flush=True)
    problem, ends = fixed_total(seed)
    for cls in classes:
        fronts, calls = fronts_of(cls, problem, options.seeds)
        reached = sum(front.feasible and (front.f.min(axis=0) == ends).all() for front in fronts)
        print(
            f"30 integers, {cls.__name__}: both ends in {reached} seeds; {calls:.1f} calls a child"
        )
