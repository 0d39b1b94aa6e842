"""Auto with its default settings, on problems of the kinds that trouble a default.

Usage: python experiments/quality/hard_cases.py CASES

    small [--gp N]  100 to 300 evaluations, against Optuna
    barriers        LIR-CMOP1-14
    ends            the four engineering designs
    objectives      DTLZ and WFG with 5 and 10, against NSGA-III
    seven           DTLZ2, DTLZ3 and WFG6 with 7 objectives, against NSGA-III
    tail            four objectives, of which one is a risk that falls over nine decades
    choices         100 and 200 evaluations, with choices whose options are in order or shuffled
    maf             MaF with 5 and 10 objectives
    variables       two spheres in 1,000 variables

`small` needs `pip install optuna`, and with --gp also torch.
"""

import argparse
import itertools
import time
import warnings

import jax
import jax.numpy as jnp
import numpy as np
from scipy.stats import gmean

import jaxmoea as jm
from jaxmoea.algorithms import ALGORITHMS

SMALL = [
    ("zdt2", {"n_variables": 8}, 100),
    ("zdt4", {"n_variables": 8}, 200),
    ("zdt6", {"n_variables": 8}, 300),
    ("wfg4", {"n_variables": 8, "n_objectives": 2}, 200),
    ("wfg9", {"n_variables": 8, "n_objectives": 2}, 300),
    ("uf1", {"n_variables": 8}, 200),
    ("dtlz2", {"n_variables": 8}, 200),
    ("dtlz7", {"n_variables": 8}, 100),
    ("osy", {}, 200),
    ("welded_beam", {}, 100),
]
# Mean IGD of PPS-MOEA/D (Fan et al. 2019), at second hand.
PPS = {5: 0.00184, 6: 0.00249, 7: 0.0028, 8: 0.00278, 10: 0.00211, 13: 0.0646, 14: 0.0642}
# Mean IGD on MaF1-15 of CVEA3 (Yuan, Liu and Gu 2018), which won the competition of CEC 2018.
CVEA3 = {
    5: "0.1351 0.11088 0.07196 2.0007 2.1595 0.003713 0.26312 0.10165 0.10638 0.533 0.54072 "
    "1.135 0.10551 0.34493 0.25083",
    10: "0.24297 0.16564 0.17473 48.89 51.179 0.0018174 0.83341 0.11665 0.18826 1.33 1.5452 "
    "4.0648 0.11301 0.48353 0.51234",
}


def fronts(algorithm, evaluations, seeds, size=None):
    result = jm.run(algorithm, evaluations=evaluations, seeds=seeds, progress=False)
    return [result.front(i, size=size) for i in range(seeds)]


def igd(front, problem):
    return jm.indicators.score("igd", front.f, reference=problem.pareto_front())


def median_score(found, problem):
    """Scaled IGD+, which is infinite for a seed that found nothing feasible."""
    settings = {"reference": problem.pareto_front(), "normalize": True}
    return np.median([jm.indicators.score("igd_plus", f, **settings) for f in found])


def feasible(front):
    return front.f if front.feasible else front.f[:0]


def by_optuna(sampler, problem, evaluations, seed):
    """The objectives of all its feasible trials."""
    import optuna

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    evaluate = jax.jit(problem.evaluate)
    bounds = list(zip(map(float, problem.lower), map(float, problem.upper), strict=True))

    def objective(trial):
        x = [trial.suggest_float(f"x{i}", *own) for i, own in enumerate(bounds)]
        f, g = evaluate(np.float32([x]))
        trial.set_user_attr("g", g[0].tolist())
        return f[0].tolist()

    constraints = (lambda trial: trial.user_attrs["g"]) if problem.n_constraints else None
    with warnings.catch_warnings(action="ignore"):
        sampler = getattr(optuna.samplers, sampler)(seed=seed, constraints_func=constraints)
        study = optuna.create_study(directions=["minimize"] * problem.n_objectives, sampler=sampler)
        study.optimize(objective, n_trials=evaluations)
    found = [t.values for t in study.trials if max(t.user_attrs["g"], default=0) <= 0]
    return np.reshape(found, (-1, problem.n_objectives))


def small(arguments):
    """Median scaled IGD+, and the processor's seconds for one seed, without compiling."""
    seeds, ratios = arguments.seeds or 5, []
    for name, options, budget in SMALL:
        problem = jm.problems.get(name, **options)
        peers = {"TPESampler": seeds} | ({"GPSampler": 1} if budget <= arguments.gp else {})
        algorithm = jm.Auto(problem)
        fronts(algorithm, 30, seeds)
        began = time.process_time()
        found = [feasible(front) for front in fronts(algorithm, budget, seeds)]
        rows = {"Auto": (median_score(found, problem), (time.process_time() - began) / seeds)}
        for peer, count in peers.items():
            began = time.process_time()
            found = [by_optuna(peer, problem, budget, seed) for seed in range(count)]
            rows[peer] = median_score(found, problem), (time.process_time() - began) / count
        ratios.append(rows["Auto"][0] / rows["TPESampler"][0])
        print(name, budget, *(f"{who} {a:.4f} in {b:.1f} s;" for who, (a, b) in rows.items()))
    print(f"Auto's ratio to TPE: {gmean(ratios):.3f}")


def barriers(arguments):
    for number in range(1, 15):
        problem = jm.problems.get(f"lircmop{number}")
        found = fronts(
            ALGORITHMS[arguments.algorithm](problem), 300_000, arguments.seeds or 10, 300
        )
        scores = [igd(front, problem) for front in found]
        print(problem.name, f"mean {np.mean(scores):.5f} worst {max(scores):.5f}", PPS.get(number))


def ends(arguments):
    """Each objective's best value, in percent above the true one."""
    for name in "two_bar_truss", "welded_beam", "speed_reducer", "disc_brake":
        problem = jm.problems.get(name)
        found = fronts(jm.Auto(problem), jm.problems.budget(name), arguments.seeds or 30)
        best = np.array([front.f.min(axis=0) for front in found])
        above = 100 * (best / np.min(problem.pareto_front(), axis=0) - 1)
        print(name, "median", np.median(above, axis=0).round(2), "worst", above.max().round(2))


def objectives(arguments):
    """Median scaled IGD+ on at most 100 points, after 25,000 evaluations."""
    names = [*(f"dtlz{i}" for i in range(1, 5)), *(f"wfg{i}" for i in range(4, 10))]
    for count in 5, 10:
        ratios = []
        for name in names:
            problem = jm.problems.get(name, n_objectives=count)
            runs = (
                fronts(a(problem), 25_000, arguments.seeds or 5, 100) for a in (jm.Auto, jm.NSGA3)
            )
            ours, theirs = (median_score([front.f for front in own], problem) for own in runs)
            ratios.append(ours / theirs)
            print(name, count, f"Auto {ours:.4f} NSGA-III {theirs:.4f} ratio {ratios[-1]:.2f}")
        print(count, f"objectives: {gmean(ratios):.3f}")


def seven(arguments):
    """Median scaled IGD+ after 100,000 evaluations, on at most 100 points and on whole fronts."""
    seeds, ratios = arguments.seeds or 5, []
    for name in "dtlz2", "dtlz3", "wfg6":
        problem, scores = jm.problems.get(name, n_objectives=7), []
        for algorithm in jm.Auto, jm.NSGA3:
            result = jm.run(algorithm(problem), evaluations=100_000, seeds=seeds, progress=False)
            found = ([result.front(i, size=size).f for i in range(seeds)] for size in (100, None))
            scores.append([median_score(own, problem) for own in found])
        ratios.append(np.divide(*scores))
        print(name, "Auto", np.round(scores[0], 4), f"NSGA-III {scores[1][0]:.4f}")
    print("Auto's ratio on 100 points, and on whole fronts:", gmean(ratios).round(3))


def tail(arguments):
    """The points of each seed's front in each decade of the risk."""

    def costs_and_risk(x):
        shares = jnp.array([x[1] * x[2], x[1] * (1 - x[2]), 1 - x[1]])
        waste = ((x[3:] - 0.37) ** 2).sum()
        return jnp.append((0.2 + x[0]) * (1 + waste) * shares, 10 ** (-9 * x[0]))

    problem = jm.Problem(costs_and_risk, np.zeros(10), np.ones(10))
    for front in fronts(jm.Auto(problem, gradients=False), 25_000, arguments.seeds or 3):
        print(np.histogram(front.x[:, 0], 9, (0, 1))[0])


def with_choices(seed, is_shuffled):
    """ZDT1's front, from four real variables and four choices of eight options. Each option has a
    cost, and the first two choices also move the best value of a real variable."""

    def objectives(x, data):
        levels = data["levels"][jnp.arange(4), x["options"]] - data["best"]
        misses = x["rest"] - data["centre"] - jnp.append(levels[:2], 0) / 2
        g = 1 + (levels**2).sum() + 2 * (misses**2).sum()
        return x["place"], g - jnp.sqrt(x["place"] * g)

    rng, levels = np.random.default_rng(seed), np.tile(np.linspace(0, 1, 8), (4, 1))
    data = {"best": rng.choice(levels[0], 4), "centre": rng.uniform(0.2, 0.8, 3)}
    data["levels"] = rng.permuted(levels, axis=1) if is_shuffled else levels
    kinds = {"place": jm.Real(0, 1), "rest": jm.Real(0, 1, shape=3)}
    kinds["options"] = jm.Choice(list("abcdefgh"), shape=4)
    front = jm.problems.get("zdt1").pareto_front
    return jm.Problem(objectives, variables=kinds, data=data, pareto_front=front)


def choices(arguments):
    """Median scaled IGD+ over one run on each of several instances."""
    for budget, is_shuffled in itertools.product((100, 200), (False, True)):
        problems = [with_choices(seed, is_shuffled) for seed in range(arguments.seeds or 20)]
        found = [fronts(jm.Auto(problem, gradients=False), budget, 1)[0].f for problem in problems]
        order = "shuffled" if is_shuffled else "in order"
        print(budget, order, f"{median_score(found, problems[0]):.4f}")


def maf(arguments):
    """Mean IGD on at most 240 points, as a ratio to CVEA3's."""
    for count, published in CVEA3.items():
        ratios = []
        for number, theirs in enumerate(map(float, published.split()), start=1):
            problem = jm.problems.get(f"maf{number}", n_objectives=count)
            budget = max(100_000, 10_000 * problem.n_variables)
            found = fronts(jm.Auto(problem, gradients=False), budget, arguments.seeds or 2, 240)
            ratios.append(np.mean([igd(front, problem) for front in found]) / theirs)
            print(problem.name, count, f"{ratios[-1]:.2f}")
        print(count, f"objectives: {gmean(ratios):.3f}")


def two_spheres(variables):
    """With centres drawn from [-3, 3], and scaled so that the front spans the unit square."""

    def distances(x, centres):
        return ((x[None] - centres) ** 2).sum(axis=1) / ((centres[0] - centres[1]) ** 2).sum()

    centres = np.random.default_rng(0).uniform(-3, 3, (2, variables))
    along, corner = np.linspace(0, 1, 1000), np.full(variables, 5)
    front = np.c_[along**2, (1 - along) ** 2]
    return jm.Problem(distances, -corner, corner, data=centres, pareto_front=lambda: front)


def variables(arguments):
    problem = two_spheres(1_000)
    found = fronts(jm.Auto(problem, gradients=False), 200_000, arguments.seeds or 3)
    print("IGD+:", *(f"{median_score([front.f], problem):.4f}" for front in found))


def main():
    every = small, barriers, ends, objectives, seven, tail, choices, maf, variables
    jobs = {job.__name__: job for job in every}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("jobs", nargs="+", choices=jobs)
    parser.add_argument("--seeds", type=int)
    parser.add_argument("--algorithm", default="auto", choices=ALGORITHMS, help="for barriers")
    parser.add_argument("--gp", type=int, default=0, help="try the GP sampler up to this budget")
    arguments = parser.parse_args()
    for name in arguments.jobs:
        jobs[name](arguments)


if __name__ == "__main__":
    main()
