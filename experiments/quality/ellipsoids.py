"""MO-CMA-ES and NSGA-II on a narrow valley along the axes and across them.

Usage: python experiments/quality/ellipsoids.py [--seeds 5]
"""

import argparse

import numpy as np
from rotations import scores, valley
from scipy.stats import mannwhitneyu

import jaxmoea as jm

VARIABLES = 10
EVALUATIONS = {100: 200_000, 1000: 600_000}  # By the ratio of the longest axis to the shortest.


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, default=5)
    seeds = parser.parse_args().seeds
    print("| Algorithm | Axis ratio | Median IGD, aligned | Rotated | p |\n|---|---|---|---|---|")
    for algorithm in jm.MOCMAES, jm.NSGA2:
        for axis_ratio, evaluations in EVALUATIONS.items():
            problems = (valley(VARIABLES, axis_ratio, rotated) for rotated in (False, True))
            aligned, rotated = (scores(algorithm(p), seeds, evaluations) for p in problems)
            print(
                f"| {algorithm.__name__} | {axis_ratio} | {np.median(aligned):.3g} "
                f"| {np.median(rotated):.3g} | {mannwhitneyu(aligned, rotated).pvalue:.1g} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
