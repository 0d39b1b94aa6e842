"""Auto and NSGA-II against pymoo's NSGA-II, on knapsacks, a tour and a flow shop.

    python experiments/quality/discrete.py OUT [PROBLEM ...] [--knapsacks DIR]
                                           [--instance N] [--seeds N]

pymoo gets its own operators for each kind of variable, and drops duplicates. A score is the mean
IGD+ after 50,000 evaluations, scaled by the range of the reference front. pymoo's fronts and the
reference fronts take minutes, and are kept in OUT.
"""

import argparse
from functools import partial
from pathlib import Path

import moocore
import numpy as np

import jaxmoea as jm

EVALUATIONS, POP_SIZE = 50_000, 100


def in_numpy(problem):
    """A generation's costs and violation, written apart from the problem's own function."""
    data = problem.data
    maps = np.ascontiguousarray(data.T, float) if problem.name == "tour" else None

    def knapsack(x):
        totals = x @ data["items"].T
        return -totals[:, 1:], np.maximum(totals[:, 0] - data["capacity"], 0)

    def tour(x):
        legs = x * x.shape[1] + np.roll(x, 1, axis=1)
        return np.column_stack([own.take(legs).sum(axis=1) for own in maps]), np.zeros(len(x))

    def flow_shop(x):
        free, late = np.zeros((len(data["times"]) + 1, len(x))), 0
        for job in x.T:
            for machine, times in enumerate(data["times"], start=1):
                free[machine] = np.maximum(free[machine], free[machine - 1]) + times[job]
            late += np.maximum(free[-1] - data["due"][job], 0)
        return np.column_stack([free[-1], late]), np.zeros(len(x))

    return {"knapsack": knapsack, "tour": tour, "flow_shop": flow_shop}[problem.name]


def run_pymoo(problem, seed):
    from pymoo.algorithms.moo.nsga2 import NSGA2
    from pymoo.core.problem import Problem
    from pymoo.operators.crossover.ox import OrderCrossover
    from pymoo.operators.crossover.ux import UniformCrossover
    from pymoo.operators.mutation.bitflip import BitflipMutation
    from pymoo.operators.mutation.inversion import InversionMutation
    from pymoo.operators.sampling.rnd import BinaryRandomSampling, PermutationRandomSampling
    from pymoo.optimize import minimize

    class Theirs(Problem):
        def _evaluate(self, x, out):
            out["F"], out["G"] = in_numpy(problem)(x)

    operators = PermutationRandomSampling(), OrderCrossover(), InversionMutation()
    if problem.name == "knapsack":
        operators = BinaryRandomSampling(), UniformCrossover(), BitflipMutation()
    solver = NSGA2(
        POP_SIZE, **dict(zip(("sampling", "crossover", "mutation"), operators, strict=True))
    )
    theirs = Theirs(problem.n_variables, problem.n_objectives, n_ieq_constr=1)
    return minimize(theirs, solver, ("n_eval", EVALUATIONS), seed=seed).F


def our_fronts(algorithm, seeds, evaluations=EVALUATIONS):
    result = jm.run(algorithm, evaluations=evaluations, seeds=seeds)
    return [np.where(result.maximize, -1.0, 1.0) * result.front(i).f for i in range(len(result))]


def two_opt_front(distances, weights=200, kicks=60):
    """Iterated 2-opt on weighted sums of two maps, which knows all that a black box hides."""
    random, size = np.random.default_rng(0), distances.shape[1]
    route, found = np.arange(size), []

    def lengths(route):
        return distances[:, route, np.roll(route, -1)].sum(axis=1)

    def descend(route, d):
        while True:
            after = np.roll(route, -1)
            edges = d[route, after]
            change = d[np.ix_(route, route)] + d[np.ix_(after, after)] - edges - edges[:, None]
            i, j = np.unravel_index(np.triu(change, 2).argmin(), change.shape)
            if j < i + 2 or change[i, j] > -1e-9:
                return route
            route = np.r_[route[: i + 1], route[j:i:-1], route[j + 1 :]]

    for share in np.linspace(0, 1, weights):
        mix = np.array([share, 1 - share])
        for _ in range(kicks * (1 if found else 20)):
            a, b, c, d = np.split(route, np.sort(random.choice(size, 3, replace=False)))
            other = descend(np.r_[a, c, b, d], np.tensordot(mix, distances, 1))
            found.append(lengths(other))
            route = other if found[-1] @ mix < lengths(route) @ mix else route
    return found


def reference_front(problem):
    """The best of runs forty times as long, on other seeds; for a tour, also of iterated 2-opt."""
    runs = [our_fronts(cls(problem), [1001, 1002], 40 * EVALUATIONS) for cls in (jm.Auto, jm.NSGA2)]
    known = two_opt_front(problem.data.T) if problem.name == "tour" else []
    return [moocore.filter_dominated(np.vstack([*runs[0], *runs[1], *known]))]


def read_knapsack(path):
    """A file of Lopes's mobkp-instances: sizes, capacity, items, and the complete front."""
    rows = [np.array(line.split(), float) for line in path.read_text().splitlines() if line.strip()]
    size, objectives = map(int, rows[0])
    problem = jm.problems.get("knapsack", n_variables=size, n_objectives=objectives)
    data = {"items": np.array(rows[2 : 2 + size]).T, "capacity": rows[1][0]}
    return problem.with_data(data), -np.array(rows[3 + size :])


def kept(path, make):
    if not path.exists():
        np.savez(path, *make())
    with np.load(path) as stored:
        return list(stored.values())


def compare(label, problem, reference, options):
    stem, seeds = options.out / label.replace(" ", "_"), range(options.seeds)
    if reference is None:
        (reference,) = kept(stem.with_suffix(".reference.npz"), partial(reference_front, problem))
    fronts = {
        "pymoo": kept(
            stem.with_suffix(f".pymoo{len(seeds)}.npz"),
            lambda: [run_pymoo(problem, s) for s in seeds],
        ),
        **{cls.__name__: our_fronts(cls(problem), seeds) for cls in (jm.NSGA2, jm.Auto)},
    }
    score = partial(jm.indicators.score, "igd_plus", reference=reference, normalize=True)
    means = {name: np.mean([*map(score, own)]) for name, own in fronts.items()}
    shown = (f"{name} {mean:.4f} ({mean / means['pymoo']:.2f})" for name, mean in means.items())
    print(f"{label}: {', '.join(shown)}", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("out", type=Path)
    parser.add_argument("problems", nargs="*", default=["knapsack", "flow_shop", "tour"])
    parser.add_argument("--knapsacks", type=Path, help="a folder of instances with their fronts")
    parser.add_argument("--instance", type=int, default=0, help="the seed of the problems' data")
    parser.add_argument("--seeds", type=int, default=5)
    options = parser.parse_args()
    options.out.mkdir(parents=True, exist_ok=True)
    for file in sorted(options.knapsacks.glob("*.txt")) if options.knapsacks else ():
        compare(f"knapsack {file.stem}", *read_knapsack(file), options)
    for name in options.problems:
        generated = jm.problems.get(name, seed=options.instance)
        compare(f"{name} {options.instance}", generated, None, options)
