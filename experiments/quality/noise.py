"""Auto on noisy problems, scored by the true values of the designs that it returns.

Usage: python experiments/quality/noise.py [JOB ...] [--seeds N]

    zdt        ZDT1 with 10% noise that a host function draws itself
    policy     examples/policy.py, also with one fixed key
    inventory  examples/inventory.py
    others     three problems that nothing was tuned on, against NSGA-II with several repeats
    keys       whether the designs of a generation should share their key
    quiet      what stochastic=True costs where there is no noise

A figure is a median over the seeds. A truly infeasible design adds no hypervolume.
"""

import argparse
import runpy
import warnings
from functools import cache, partial
from pathlib import Path

import jax
import jax.numpy as jnp
import moocore
import numpy as np

import jaxmoea as jm

EXAMPLES = Path(__file__).parents[2] / "examples"


def report(label, algorithm, evaluations, truth, volume):
    """`truth` gives a front's true objectives and constraints, and `volume` scores objectives."""
    result = jm.run(algorithm, evaluations=evaluations, seeds=OPTIONS.seeds, progress=False)
    rows = []
    for front in map(result.front, range(len(result))):
        f, g = map(np.asarray, truth(front.x))
        feasible = (g <= 0).all(axis=1) & front.feasible
        rows.append([volume(f[feasible]), volume(front.f), len(front), feasible.sum()])
    true, reported, designs, _ = np.median(rows, axis=0)
    returned, feasible = np.sum(rows, axis=0)[2:]
    print(
        f"{label}, {evaluations:,} evaluations: true hypervolume {true:.3f}, reported "
        f"{reported:.3f}; {designs:.0f} designs, {feasible / returned:.0%} truly feasible",
        flush=True,
    )


def share_of(best):
    """Of the hypervolume of the `best` front, up to a tenth of its range beyond its ends."""
    corner = best.max(axis=0) + 0.1 * np.ptp(best, axis=0)
    volume = partial(moocore.hypervolume, ref=corner)
    return lambda f: volume(np.asarray(f, float)) / volume(best) if len(f) else 0


def shifted_zdt1(x):
    """The best designs lie inside the box, so that clipping to a bound does not find them."""
    g = 1 + 9 * np.abs(x[:, 1:] - 0.35).mean(axis=1)
    return np.column_stack([x[:, 0], g * (1 - np.sqrt(x[:, 0] / g))]), x[:, :0]


def on_host(truth, noise, lower, upper, **options):
    """`noise` makes noisy values of the true ones, with a generator that no key touches."""
    rng, (f, g) = np.random.default_rng(0), truth(np.array([upper], float))

    def evaluate(x):
        values = noise(rng, x, np.hstack(truth(x)))
        return jm.Outcome(*np.hsplit(values, [f.shape[1]]))

    counts = {"n_objectives": f.shape[1], "n_constraints": g.shape[1]}
    options = {"batched": True, "stochastic": True} | counts | options
    return jm.Problem.from_host(evaluate, lower, upper, **options)


def zdt():
    def noise(rng, x, values):
        return values + 0.1 * rng.normal(size=values.shape)

    problem = on_host(shifted_zdt1, noise, np.zeros(8), np.ones(8))
    volume = share_of(jm.problems.get("zdt1").pareto_front())
    for evaluations in 300, 2_000, 20_000:
        report("ZDT1, Auto", jm.Auto(problem), evaluations, shifted_zdt1, volume)


def pendulum():
    """The example's parts, and the means of 256 episodes that no search has seen."""
    example = runpy.run_path(str(EXAMPLES / "policy.py"))
    mean = jax.jit(partial(example["error_and_energy"], key=jax.random.key(999), episodes=256))

    def truth(x):
        f = np.array([mean({k: own[i] for k, own in x.items()}) for i in range(len(x["in"]))])
        return f, f[:, :0]

    def volume(f):
        return moocore.hypervolume(np.asarray(f, float), ref=[5, 2]) / 10

    posed = partial(jm.Problem, x0=example["untrained"], step_size=0.5)
    return posed, example["error_and_energy"], (20_000, truth, volume)


def policy():
    posed, function, scoring = pendulum()
    report("Pendulum, Auto", jm.Auto(posed(function, stochastic=True)), *scoring)
    fixed = posed(lambda weights: function(weights, jax.random.key(5)))
    report("Pendulum, Auto with one fixed key", jm.Auto(fixed), *scoring)


def stock():
    """The example, and the means of 2,000 histories. The best level rises as the batch shrinks."""
    example = runpy.run_path(str(EXAMPLES / "inventory.py"))

    @cache
    def means(level, batch):
        return [*example["simulate"]({"level": level, "batch": batch}, 0, 2_000).values()]

    def truth(x):
        return np.hsplit(np.array([*map(means, x["level"].tolist(), x["batch"].tolist())]), [2])

    level, best = 0, []
    for batch in range(200, 4, -1):
        level = max(level - 1, 0)
        while means(level, batch)[2] > 0:
            level += 1
        best.append(means(level, batch)[:2])
    return example, (2_000, truth, share_of(moocore.filter_dominated(np.array(best))))


def inventory():
    example, scoring = stock()
    report("Inventory, Auto", jm.Auto(example["problem"]), *scoring)


def keys():
    posed, function, scoring = pendulum()
    for algorithm, choices in (jm.Auto, (None, True, False)), (jm.NSGA2, (True, False)):
        for common in choices:
            problem = posed(function, stochastic=True, common_noise=common)
            report(f"Pendulum, {algorithm.__name__}, {common=}", algorithm(problem), *scoring)


def built_in(name):
    """Its true values, bounds and score."""
    problem = jm.problems.get(name)

    def truth(x):
        padded = np.resize(x, (-len(x) % 100 + len(x), x.shape[1]))
        return [np.asarray(own, float)[: len(x)] for own in evaluate(jnp.asarray(padded, float))]

    evaluate, box = jax.jit(problem.evaluate), problem.box
    return truth, (np.array(box.least), np.array(box.greatest)), share_of(problem.pareto_front())


def others():
    def heavy_tails(rng, x, values):
        """Student's t with three degrees of freedom, and four times as wide at one end."""
        return values + (0.025 + 0.075 * x[:, :1]) * rng.standard_t(3, values.shape)

    def relative(floor):
        return lambda rng, x, values: rng.normal(values, 0.1 * np.abs(values) + floor)

    srn, osy = relative([5, 5, 10, 1]), relative([5, 2, *[0.1] * 6])
    for name, noise in {"dtlz2": heavy_tails, "srn": srn, "osy": osy}.items():
        truth, bounds, volume = built_in(name)
        for evaluations in 2_000, 20_000:
            scoring = evaluations, truth, volume
            report(f"{name}, Auto", jm.Auto(on_host(truth, noise, *bounds)), *scoring)
            for repeats in 1, 2, 4, 8, 16:
                problem = on_host(truth, noise, *bounds, repeats=repeats)
                report(f"{name}, NSGA-II, {repeats=}", jm.NSGA2(problem), *scoring)


def quiet():
    zdt1 = shifted_zdt1, (np.zeros(8), np.ones(8)), built_in("zdt1")[2]
    jobs = {"ZDT1": zdt1} | {name: built_in(name) for name in ("dtlz2", "srn")}
    for name, (truth, bounds, volume) in jobs.items():
        for evaluations in 2_000, 20_000:
            for stochastic in False, True:
                problem = on_host(truth, lambda *given: given[-1], *bounds, stochastic=stochastic)
                report(f"{name}, {stochastic=}", jm.Auto(problem), evaluations, truth, volume)


JOBS = {job.__name__: job for job in (zdt, policy, inventory, others, keys, quiet)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("jobs", nargs="*", help=f"of {', '.join(JOBS)}; by default all")
    parser.add_argument("--seeds", type=int, default=10)
    OPTIONS = parser.parse_args()
    warnings.simplefilter("ignore")
    for name in OPTIONS.jobs or JOBS:
        JOBS[name]()
