"""Median IGD of the standard algorithms against pymoo's, each library with its defaults.

    python experiments/quality/versus_pymoo.py [ALGORITHM ...] [--time]

Both sides get the same population, directions, budget and reference front. pymoo is slow, so its
figures are kept in versus_pymoo.json; delete an entry, or the file, to measure it again.
The exit status is 1 if a ratio exceeds 1.1.
"""

import argparse
import json
import sys
import time
from pathlib import Path

import moocore
import numpy as np

import jaxmoea as jm
from jaxmoea.algorithms import ALGORITHMS
from jaxmoea.pareto.directions import reference_directions

STORE = Path(__file__).with_suffix(".json")
SEEDS, PYMOO_SEEDS, LIMIT = 30, 5, 1.1
NAMES = "nsga3", "gde3", "smsemoa", "moead", "rvea", "rnsga2"
# Algorithm, problem, objectives, pop_size, evaluations. The last three have Deb and Jain's sizes.
CASES = [
    *(
        (algorithm, problem, objectives, 100, 25_000)
        for algorithm in NAMES
        for problem, objectives in (("zdt1", 2), ("dtlz2", 3))
    ),
    ("nsga3", "dtlz2", 5, 210, 210 * 350),
    ("nsga3", "dtlz2", 10, 275, 275 * 750),
    ("rvea", "dtlz2", 5, 210, 210 * 350),
]
# R-NSGA-II's reference points and ε, by the number of objectives.
PREFERENCES = {2: ([[0.5, 0.2], [0.1, 0.6]], 0.001), 3: ([[0.2, 0.2, 0.6], [0.8, 0.6, 1.0]], 0.01)}
PREFERRED_SHARE = 0.05


def pymoo_front(algorithm, problem, pop_size, evaluations, seed):
    from pymoo.algorithms.moo import gde3, moead, nsga3, rnsga2, rvea, sms
    from pymoo.optimize import minimize
    from pymoo.problems import get_problem

    directions = reference_directions(problem.n_objectives, pop_size)
    points, epsilon = PREFERENCES.get(problem.n_objectives, (None, None))
    solver = {
        "rvea": lambda: rvea.RVEA(directions),
        "rnsga2": lambda: rnsga2.RNSGA2(np.array(points), epsilon, pop_size=pop_size),
        "nsga3": lambda: nsga3.NSGA3(directions),
        "moead": lambda: moead.MOEAD(directions),
        "gde3": lambda: gde3.GDE3(pop_size),
        "smsemoa": lambda: sms.SMSEMOA(pop_size),
    }[algorithm]()
    if problem.n_objectives == 2:
        native = get_problem("zdt1", n_var=problem.n_variables)
    else:
        native = get_problem("dtlz2", n_var=problem.n_variables, n_obj=problem.n_objectives)
    result = minimize(native, solver, ("n_eval", evaluations), seed=seed)
    return moocore.filter_dominated(result.pop.get("F"))


def our_solver(algorithm, problem, pop_size):
    settings = {}
    if algorithm == "rnsga2":
        settings["reference_points"], settings["epsilon"] = PREFERENCES[problem.n_objectives]
    return ALGORITHMS[algorithm](problem, pop_size=pop_size, **settings)


def reference_fronts(algorithm, problem):
    """The whole front; for R-NSGA-II, also the share of it nearest to each reference point."""
    front = problem.pareto_front()
    if algorithm != "rnsga2":
        return {"": front}
    distances = np.linalg.norm(front[:, None] - PREFERENCES[problem.n_objectives][0], axis=2)
    is_near = (distances <= np.quantile(distances, PREFERRED_SHARE, axis=0)).any(axis=1)
    return {"": front, " preferred": front[is_near]}


def pymoo_igds(label, algorithm, problem, pop_size, evaluations):
    """For each part of `reference_fronts`, the IGD of each seed."""
    stored = json.loads(STORE.read_text()) if STORE.exists() else {}
    references = reference_fronts(algorithm, problem)
    if any(label + part not in stored for part in references):
        seeds = range(PYMOO_SEEDS if problem.n_objectives <= 3 else 3)
        fronts = [pymoo_front(algorithm, problem, pop_size, evaluations, seed) for seed in seeds]
        for part, reference in references.items():
            stored[label + part] = [round(moocore.igd(f, reference), 6) for f in fronts]
        STORE.write_text(json.dumps(stored, indent=1) + "\n")
    return {part: stored[label + part] for part in references}


def case_problem(name, objectives):
    return jm.problems.get(name, **({"n_objectives": objectives} if name == "dtlz2" else {}))


def cpu_seconds(function, *arguments, **keywords):
    began = time.process_time()
    function(*arguments, **keywords)
    return time.process_time() - began


def compare(case, is_timed):
    """Print the case's rows of the table, and give the worst ratio."""
    algorithm, name, objectives, pop_size, evaluations = case
    problem, label = case_problem(name, objectives), " ".join(map(str, case))
    pymoos = pymoo_igds(label, algorithm, problem, pop_size, evaluations)
    solver, job = our_solver(algorithm, problem, pop_size), {"evaluations": evaluations}
    result, ratios, speed = jm.run(solver, **job, seeds=SEEDS, progress=False), [], ""
    if is_timed:
        theirs = cpu_seconds(pymoo_front, algorithm, problem, pop_size, evaluations, 0)
        ours = cpu_seconds(jm.run, solver, **job, seeds=1, progress=False)
        speed = f" {ours:.3f} | {theirs:.1f} | {theirs / ours:.0f} |"
    for part, reference in reference_fronts(algorithm, problem).items():
        ours = np.median([moocore.igd(result.front(i).f, reference) for i in range(SEEDS)])
        theirs = np.median(pymoos[part])
        ratios.append(ours / theirs)
        figures = f"{ours:.5f} | {theirs:.5f} | {ratios[-1]:.2f}"
        print(f"| {algorithm} | {name}{part} | {objectives} | {figures} |{speed}", flush=True)
    return max(ratios)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("algorithms", nargs="*", help=f"of {', '.join(NAMES)}; default: all")
    parser.add_argument("--time", action="store_true", help="also time one warm seed of each side")
    options = parser.parse_args()
    if unknown := set(options.algorithms) - set(NAMES):
        parser.error(f"Unknown: {', '.join(unknown)}. Choose from {', '.join(NAMES)}.")
    header = ["Algorithm", "Problem", "Objectives", "jaxmoea", "pymoo", "Ratio"]
    header += ["jaxmoea, CPU s", "pymoo, CPU s", "Times as fast"] * options.time
    print(f"| {' | '.join(header)} |\n" + "|---" * len(header) + "|")
    cases = [case for case in CASES if case[0] in (options.algorithms or NAMES)]
    return int(max(compare(case, options.time) for case in cases) > LIMIT)


if __name__ == "__main__":
    sys.exit(main())
