"""Auto on constrained problems that others have published.

Usage: python experiments/quality/constraints.py JOBS [--seeds N]

    families  MW, C-DTLZ and DC-DTLZ as pymoo defines them, against NSGA-II and CCMO
    dc2       DC2-DTLZ1 and 3, whose violation has local minima
    doc       DOC1, 2, 4 and 5 of Liu and Wang (2019), where hardly any design is feasible
    mw5       a front of isolated points, against pymoo's NSGA-II

`doc` needs `pip install cmo`.
"""

import argparse
import warnings
from functools import partial

import moocore
import numpy as np
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.optimize import minimize
from pymoo.problems import get_problem
from pymoo.util.ref_dirs import get_reference_directions

import jaxmoea as jm

DTLZ = "c1dtlz1 c1dtlz3 c2dtlz2 c3dtlz4 dc1dtlz1 dc1dtlz3 dc2dtlz1 dc2dtlz3 dc3dtlz1 dc3dtlz3"
PROBLEMS = {
    **{f"mw{number}": (15, 30_000) for number in range(1, 15)},
    **dict.fromkeys(DTLZ.split(), (12, 60_000)),
}
# On these problems SBX, which its authors' version has by default, suits CCMO better than DE.
ALGORITHMS = {"Auto": jm.Auto, "NSGA-II": jm.NSGA2, "CCMO": partial(jm.CCMO, variation="sbx")}
MOST_CONSTRAINTS = 4
FAR = 0.1


def posed(theirs, constraints=MOST_CONSTRAINTS):
    """With constraints that always hold added, so that problems share a compiled program."""

    def evaluate(x):
        f, g = theirs.evaluate(np.asarray(x, float), return_values_of=["F", "G"])
        spare = -np.ones((len(g), constraints - g.shape[1]))
        return jm.Outcome(f, constraints=np.c_[g, spare])

    counts = {"n_objectives": theirs.n_obj, "n_constraints": constraints}
    return jm.Problem.from_host(evaluate, theirs.xl, theirs.xu, batched=True, **counts)


def feasible_fronts(algorithm, evaluations, seeds, size=100):
    """The objectives of each seed's front, with no row if it is infeasible."""
    result = jm.run(algorithm, evaluations=evaluations, seeds=seeds, progress=False)
    fronts = (result.front(i, size=size) for i in range(seeds))
    return [front.f if front.feasible else front.f[:0] for front in fronts]


def hypervolumes(fronts):
    """For fronts that span the unit square."""
    return np.array([moocore.hypervolume(f, ref=[1.1, 1.1]) if len(f) else 0 for f in fronts])


def families(seeds=7):
    """The median IGD+ against the best points that any run found, scaled to their range."""
    for name, (variables, budget) in PROBLEMS.items():
        problem = posed(get_problem(name, n_var=variables))
        found = {
            label: feasible_fronts(build(problem), budget, seeds)
            for label, build in ALGORITHMS.items()
        }
        best = moocore.filter_dominated(np.vstack([f for own in found.values() for f in own]))
        score = partial(jm.indicators.score, "igd_plus", reference=best, normalize=True)
        print(name, end=": ")
        for label, own in found.items():
            scores = np.array([score(f) for f in own])
            print(f"{label} {np.median(scores):.4f}, {np.sum(scores > FAR)} seeds far", end="; ")
        print(flush=True)


def dc2(seeds=10):
    """The scaled IGD+ of each seed, on at most 100 points."""
    directions = get_reference_directions("das-dennis", 3, n_partitions=40)
    sphere = directions / np.linalg.norm(directions, axis=1, keepdims=True)
    for name, true in {"dc2dtlz1": directions / 2, "dc2dtlz3": sphere}.items():
        found = feasible_fronts(jm.Auto(posed(get_problem(name, n_var=10))), 100_000, seeds)
        scores = [jm.indicators.score("igd_plus", f, reference=true, normalize=True) for f in found]
        print(name, np.sort(scores).round(3), flush=True)


def doc(seeds=10):
    """Each seed's hypervolume, as a share of the best seed's and of the true front's."""
    from cmo.problems import doc as suite

    angle, tips = np.linspace(0, np.pi / 2, 2000), np.c_[0:21, 20:-1:-1] / 20
    fronts = {1: np.c_[np.cos(angle), np.sin(angle)], 4: tips, 5: tips[np.r_[:9, 16:21]], 2: None}
    for number, true in fronts.items():
        problem = posed(getattr(suite, f"DOC{number}")(), constraints=9)
        found = feasible_fronts(jm.Auto(problem), 60_000, seeds, size=None)
        print(f"doc{number}: {sum(len(f) > 0 for f in found)} seeds feasible", flush=True)
        if true is not None:
            volumes = np.sort(hypervolumes(found))
            print("  of the best seed", (volumes / volumes[-1]).round(3))
            print("  of the true front", (volumes / hypervolumes([true])).round(3))


def mw5(seeds=10):
    """Each seed's hypervolume, on at most 100 points."""
    problem, (_, budget) = get_problem("mw5"), PROBLEMS["mw5"]
    runs = (minimize(problem, NSGA2(), ("n_eval", budget), seed=seed) for seed in range(seeds))
    found = {
        "Auto": feasible_fronts(jm.Auto(posed(problem)), budget, seeds),
        "pymoo's NSGA-II": [[] if run.F is None else run.F for run in runs],
    }
    for label, own in found.items():
        volumes = np.sort(hypervolumes(own))
        print(f"mw5, {label}: median {np.median(volumes):.4f} of", volumes.round(3))


def main():
    jobs = {job.__name__: job for job in (families, dc2, doc, mw5)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("jobs", nargs="+", choices=jobs)
    parser.add_argument("--seeds", type=int)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    for name in arguments.jobs:
        jobs[name](*([arguments.seeds] if arguments.seeds else []))


if __name__ == "__main__":
    main()
