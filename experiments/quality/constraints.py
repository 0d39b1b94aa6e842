"""Auto, NSGA-II and CCMO on the MW, C-DTLZ and DC-DTLZ problems, as pymoo defines them.

    python experiments/quality/constraints.py [--seeds N]

A score is the median IGD+ against the best points that any run found, scaled to their range.
"""

import argparse
import warnings
from functools import partial

import moocore
import numpy as np
from pymoo.problems import get_problem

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


def posed(theirs):
    """With constraints that always hold added, so that problems share a compiled program."""

    def evaluate(x):
        f, g = theirs.evaluate(np.asarray(x, float), return_values_of=["F", "G"])
        spare = -np.ones((len(g), MOST_CONSTRAINTS - g.shape[1]))
        return jm.Outcome(f, constraints=np.c_[g, spare])

    counts = {"n_objectives": theirs.n_obj, "n_constraints": MOST_CONSTRAINTS}
    return jm.Problem.from_host(evaluate, theirs.xl, theirs.xu, batched=True, **counts)


def feasible_fronts(algorithm, evaluations, seeds):
    """The objectives of each seed's front, with no row if it is infeasible."""
    result = jm.run(algorithm, evaluations=evaluations, seeds=seeds, progress=False)
    fronts = (result.front(i, size=100) for i in range(seeds))
    return [front.f if front.feasible else front.f[:0] for front in fronts]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, default=7)
    seeds = parser.parse_args().seeds
    warnings.simplefilter("ignore")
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


if __name__ == "__main__":
    main()
