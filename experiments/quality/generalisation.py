"""The study of generalisation.toml with fewer compilations, and a test of Auto's invariance.

    python experiments/quality/generalisation.py results/generalisation [ALGORITHM ...]

The runs are short, so compiling takes most of the time. Here the problems with as many variables
and objectives share one program, which takes the problem's number as data. Scores are stored as
they come; with no algorithm named, the missing ones run and the tables are printed.
"""

import json
import sys
import tomllib
import warnings
from collections import defaultdict
from functools import partial
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np

import jaxmoea as jm
from jaxmoea.algorithms import ALGORITHMS
from jaxmoea.studies.statistics import friedman, holm, rank_sum

STUDY = tomllib.loads(Path(__file__).with_suffix(".toml").read_text())
DISGUISES = ["auto permuted", "auto rescaled"]


def families():
    """The study's problems, by label, in groups of one shape; the largest first."""
    groups = defaultdict(dict)
    for entry in STUDY["problems"]:
        if isinstance(entry, str):
            named = {entry: jm.problems.get(entry)}
        else:
            name, counts = entry["name"], entry["grid"]["n_objectives"]
            named = {f"{name}/{m}": jm.problems.get(name, n_objectives=m) for m in counts}
        for label, problem in named.items():
            groups[problem.n_variables, problem.n_objectives][label] = problem
    return sorted(groups.values(), key=len, reverse=True)


def signs(problem):
    return np.where(problem.maximize, -1.0, 1.0)


def any_of(problems):
    """One minimised function for all `problems`. Constraints that always hold even them out."""
    width = max(problem.n_constraints for problem in problems)

    def evaluate(problem, x):
        f, g = problem.evaluate(x[None])
        return f[0] * signs(problem), jnp.append(g[0], -jnp.ones(width - problem.n_constraints))

    def function(x, data):
        branches = [partial(evaluate, problem) for problem in problems]
        f, g = jax.lax.switch(data["number"], branches, x[data["order"]])
        return jm.Outcome(f * data["scale"], constraints=g)

    return function


def scores_of(label, function, number, problem, budget):
    """Each seed's scaled IGD and hypervolume. With nothing feasible they are infinite and zero."""
    name, _, disguise = label.partition(" ")
    shuffle, scale = np.arange(problem.n_variables), np.ones(problem.n_objectives)
    if disguise == "permuted":
        shuffle = np.append(np.random.default_rng(0).permutation(shuffle[1:]), 0)
    if disguise == "rescaled":
        scale = np.array([1e6, 1e-4, 30.0])[: problem.n_objectives]
    data = {"number": np.int32(number), "order": shuffle.argsort(), "scale": scale}
    posed = jm.Problem(function, problem.lower[shuffle], problem.upper[shuffle], data=data)
    with warnings.catch_warnings(action="ignore"):
        algorithm = jm.Auto(posed, gradients=False) if name == "auto" else ALGORITHMS[name](posed)
        result = jm.run(algorithm, evaluations=budget, seeds=STUDY["seeds"])

    reference = problem.pareto_front() * signs(problem)
    least, span = reference.min(axis=0), np.ptp(reference, axis=0)
    scores = {"igd": [], "hypervolume": []}
    for seed in range(STUDY["seeds"]):
        front = result.front(seed, size=STUDY["size"])
        f = (front.f / scale - least)[: len(front) * front.feasible] / span
        for indicator, values in scores.items():
            values.append(jm.indicators.score(indicator, f, reference=(reference - least) / span))
    return scores


def complete(label, family, folder):
    path = folder / f"{label}.json"
    scores = json.loads(path.read_text()) if path.exists() else {}
    function = any_of(list(family.values()))
    for number, (name, problem) in enumerate(family.items()):
        budget = jm.problems.budget(name.partition("/")[0])
        # The disguises run beside the original, whose program they share.
        for variant in [label, *DISGUISES * (label == "auto")]:
            if name not in scores.setdefault(variant, {}):
                scores[variant][name] = scores_of(variant, function, number, problem, budget)
                path.write_text(json.dumps(scores))
    return scores


def group_of(label):
    name, _, objectives = label.partition("/")
    if jm.problems.get(name).n_constraints:
        return "constrained"
    return f"{objectives or 2} objectives"


def report(scores):
    labels = [label for label in scores if label not in DISGUISES]
    problems = sorted(scores["auto"])

    def medians(indicator, columns):
        return np.array([[np.median(scores[c][p][indicator]) for c in columns] for p in problems])

    def row(title, values, style):
        print(f"{title:22}", *(f"{value:>8{style}}" for value in values))

    igd = medians("igd", labels)
    row("Median scaled IGD", labels, "")
    for problem, values in zip(problems, igd, strict=True):
        row(problem, values, ".3g")
    ratios = igd / igd[:, [labels.index("nsga2")]]
    row("Rank by IGD", friedman(igd)[0], ".2f")
    groups = np.array([group_of(problem) for problem in problems])
    for group in np.unique(groups):
        row(f"  {group} ({np.sum(groups == group)})", friedman(igd[groups == group])[0], ".2f")
    row("Rank by hypervolume", friedman(-medians("hypervolume", labels))[0], ".2f")
    row("Best IGD on", np.bincount(igd.argmin(axis=1), minlength=len(labels)), "d")
    row("To NSGA-II, median", np.median(ratios, axis=0), ".2f")
    row("To NSGA-II, worst", ratios.max(axis=0), ".3g")

    for disguise in DISGUISES:
        pairs = [[np.array(scores[c][p]["igd"]) for c in (disguise, "auto")] for p in problems]
        significant = holm([rank_sum(*pair)[0] for pair in pairs]) < 0.05
        ratio = np.exp(np.log(medians("igd", [disguise]) / medians("igd", ["auto"])).mean())
        print(f"{disguise}: IGD times {ratio:.3f}; differs on {significant.sum()} problems")


if __name__ == "__main__":
    folder, named = Path(sys.argv[1]), sys.argv[2:]
    folder.mkdir(parents=True, exist_ok=True)
    scores = {}
    for family in families():
        for label in named or STUDY["algorithms"]:
            scores |= complete(label, family, folder)
        jax.clear_caches()
    if not named:
        report(scores)
