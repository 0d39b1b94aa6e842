"""The hypervolume within thresholds that keep a tenth of the front, with them and without.

python experiments/quality/thresholds.py [--algorithm Auto] [--evaluations 200] [--seeds 10]
"""

import argparse
import warnings

import numpy as np

import jaxmoea as jm

PROBLEMS = ["zdt1", "zdt2", "dtlz2", "two_bar_truss", "welded_beam", "disc_brake"]


def a_tenth_of(front):
    """The worst values among the tenth of its points that is nearest a third of the way along."""
    scaled = (front - front.min(axis=0)) / np.ptp(front, axis=0)
    centre = scaled[np.argsort(scaled[:, 0])[len(front) // 3]]
    return front[np.argsort(((scaled - centre) ** 2).sum(axis=1))[: len(front) // 10]].max(axis=0)


def with_thresholds(problem, thresholds):
    return jm.Problem(
        problem.evaluator.functions.objectives,
        problem.lower,
        problem.upper,
        constraints=problem.evaluator.functions.constraints,
        integer=problem.box.is_integer,
        thresholds=thresholds,
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--algorithm", default="Auto")
    parser.add_argument("--evaluations", type=int, default=200)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--problems", nargs="+", default=PROBLEMS)
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    print("| Problem | Without | With |\n|---|--:|--:|")
    for name in options.problems:
        problem = jm.problems.get(name)
        point = a_tenth_of(problem.pareto_front())
        best = jm.indicators.score("hypervolume", problem.pareto_front(), reference_point=point)
        medians = []
        for own in problem, with_thresholds(problem, point):
            algorithm = getattr(jm, options.algorithm)(own)
            result = jm.run(algorithm, evaluations=options.evaluations, seeds=options.seeds)
            fronts = [result.front(i) for i in range(options.seeds)]
            volumes = [
                front.feasible * jm.indicators.score("hypervolume", front.f, reference_point=point)
                for front in fronts
            ]
            medians.append(np.median(volumes) / best)
        print(f"| {name} | {medians[0]:.2f} | {medians[1]:.2f} |", flush=True)


if __name__ == "__main__":
    main()
