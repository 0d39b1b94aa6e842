"""Whether more evaluations ever give Auto a worse front, and what stopping early costs.

Usage: python experiments/quality/budgets.py [--variables 12] [--seeds 11]

A score is the median scaled IGD+. The last column is a run of 102,400 evaluations, read at 25,600.
"""

import argparse
import itertools

import numpy as np

import jaxmoea as jm

BUDGETS = [100 * 2**i for i in range(11)]
STEPS = [*itertools.pairwise(BUDGETS), (1_000, 2_000), (2_000, 2_200), (2_000, 4_000)]
PROBLEMS = "zdt2", "zdt3", "uf2", "uf7", "dtlz1", "dtlz2", "wfg2", "wfg6"


def score(problem, budget, seeds, stop=None):
    record = stop and jm.Record(stop, fronts=True)
    result = jm.run(
        jm.Auto(problem),
        evaluations=budget,
        seeds=seeds,
        record=record,
        progress=False,
        one_program=False,
    )
    if stop:
        place = np.searchsorted(result.history.evaluations[0], stop)
        fronts = [result.history.fronts(i)[place] for i in range(seeds)]
    else:
        fronts = map(result.front, range(seeds))
    settings = {"reference": problem.pareto_front(), "normalize": True}
    return np.median([jm.indicators.score("igd_plus", front.f, **settings) for front in fronts])


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--variables", type=int, default=12)
    parser.add_argument("--seeds", type=int, default=11)
    arguments, budgets = parser.parse_args(), sorted({*itertools.chain(*STEPS)})
    print("Problem", *budgets, "Worst step", "Stopped early", sep=" | ")
    for name in PROBLEMS:
        options = {"n_objectives": 2} if name.startswith(("dtlz", "wfg")) else {}
        problem = jm.problems.get(name, n_variables=arguments.variables, **options)
        scores = {budget: score(problem, budget, arguments.seeds) for budget in budgets}
        worst, less, more = max((scores[b] / scores[a], a, b) for a, b in STEPS)
        early = score(problem, BUDGETS[-1], arguments.seeds, stop=BUDGETS[-3])
        cells = [f"{own:.2g}" for own in scores.values()]
        print(
            name,
            *cells,
            f"{worst:.2f} from {less} to {more}",
            f"{early:.2g}",
            sep=" | ",
            flush=True,
        )


if __name__ == "__main__":
    main()
