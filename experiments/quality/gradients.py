"""Descent and Auto against a vmap of Adam over 50 weightings, and where gradients mislead.

Usage: taskset -c 0 python experiments/quality/gradients.py [JOB ...] [--seeds N]

    times       a network with two teachers, and a truss: hypervolume and warm seconds
    shapes      a concave front, three objectives and unequal scales, at equal numbers of gradients
    misleading  two rugged functions, a staircase and a chaotic system, against gradients=False
    sizes       networks of up to 100,000 weights on minibatches: time and memory

A figure is a median over the seeds. Nothing was tuned on the problems of the last three jobs.
"""

import argparse
import multiprocessing
import re
import time
from functools import partial
from itertools import product
from pathlib import Path

import jax
import jax.numpy as jnp
import moocore
import numpy as np
import optax
from flax import linen

import jaxmoea as jm

WEIGHTINGS = 50


def adam(function, start, scalarise, rate, steps, objectives=2):
    """The peer, from a key to the objectives of its feasible designs. `function` gives f and g."""
    optimizer = optax.adam(optax.cosine_decay_schedule(rate, steps))
    weights = np.linspace([0.01, 0.99], [0.99, 0.01], WEIGHTINGS)
    if objectives > 2:
        weights = np.random.default_rng(0).dirichlet(np.ones(objectives), WEIGHTINGS)

    def loss(x, weights):
        f, g = function(x)
        return scalarise(f, weights) + 10 * (jnp.maximum(g + 0.02, 0) ** 2).sum()

    def descend(key, weights):
        def step(_, carry):
            updates, state = optimizer.update(jax.grad(loss)(carry[0], weights), carry[1])
            return optax.apply_updates(carry[0], updates), state

        x = start(key)
        return function(jax.lax.fori_loop(0, steps, step, (x, optimizer.init(x)))[0])

    compiled = jax.jit(lambda key: jax.vmap(descend)(jax.random.split(key, WEIGHTINGS), weights))

    def search(seed):
        f, g = jax.device_get(compiled(jax.random.key(seed)))
        return f[(g <= 0).all(axis=1) & np.isfinite(f).all(axis=1)]

    return search


def weighted_sum(f, weights):
    return weights @ f


def tchebycheff(f, weights):
    return jax.nn.logsumexp(50 * weights * f) / 50


def ours(algorithm, evaluations):
    def search(seed):
        front = jm.run(algorithm, evaluations=evaluations, seeds=[seed], progress=False).front()
        return front.f if front.feasible else front.f[:0]

    return search


def measured(search, corner):
    """The share of the box from zero to the `corner`, and the warm seconds."""
    search(0)
    rows = []
    for seed in range(OPTIONS.seeds):
        began = time.process_time()
        f = np.asarray(search(seed), float)
        seconds = time.process_time() - began
        rows.append((moocore.hypervolume(f / corner, ref=1) if len(f) else 0, seconds))
    return np.median(rows, axis=0)


def two_teachers():
    """One output of a network with 745 weights must fit two targets. The best share is 5/6."""
    inputs = jax.random.uniform(jax.random.key(1), (128, 4), minval=-1.5, maxval=1.5)
    a, b, c, d = inputs.T
    targets = jnp.stack([jnp.sin(2 * a) + b * c, jnp.cos(2 * b) * d + a**2 / 2 - 0.4])
    gap = jnp.mean((targets[0] - targets[1]) ** 2)
    model = linen.Sequential([linen.Dense(24), jnp.tanh, linen.Dense(24), jnp.tanh, linen.Dense(1)])

    def errors(weights):
        return jnp.mean((model.apply(weights, inputs).T - targets) ** 2, axis=1) / gap

    def start(key):
        return model.init(key, inputs)

    peer = partial(adam, lambda weights: (errors(weights), jnp.zeros(0)), start, weighted_sum, 0.01)
    return jm.Problem(errors, x0=start(jax.random.key(0)), step_size=0.1), peer, [1, 1]


def truss():
    """The areas of 130 bars on a grid of 11 by 4 joints, of which the first four are fixed."""
    joints = np.array([*product(range(11), range(4))], float)
    pairs = product(range(44), range(4, 44))
    bars = np.array([(i, j) for i, j in pairs if i < j and abs(joints[i] - joints[j]).max() == 1])
    along = joints[bars[:, 1]] - joints[bars[:, 0]]
    lengths = np.linalg.norm(along, axis=1)
    signs = np.eye(44)[bars[:, 1]] - np.eye(44)[bars[:, 0]]
    stretches = (signs[:, 4:, None] * (along / lengths[:, None])[:, None]).reshape(len(bars), -1)
    loads = np.zeros((44, 2, 3))
    loads[40, 1, 0], loads[23, 1, 1], loads[43, 0, 2] = -1, -1, 1
    stretches, loads = jnp.asarray(stretches), jnp.asarray(loads[4:].reshape(-1, 3))

    def analyse(areas):
        moves = jnp.linalg.solve((stretches.T * (areas / lengths)) @ stretches, loads)
        work, stresses = (moves * loads).sum(axis=0), stretches @ moves / lengths[:, None]
        peak = ((stresses / 15) ** 8).sum() ** (1 / 8)
        f = jnp.stack([areas @ lengths / 60, work[0] / 800])
        return f, jnp.stack([peak, work[1] / 120, work[2] / 40]) - 1

    def unbounded(z):
        return analyse(0.01 + 1.99 * jax.nn.sigmoid(z))

    peer = partial(adam, unbounded, lambda _: jnp.full(len(bars), -1.0), tchebycheff, 0.2)
    problem = jm.Problem(lambda areas: jm.Outcome(*analyse(areas)), np.full(len(bars), 0.01), 2)
    return problem, peer, [2, 1]


def times():
    jobs = (two_teachers, (300, 1_500), (5_000, 15_000)), (truss, (100, 400), (3_000, 6_000))
    for job, steps, budgets in jobs:
        problem, peer, corner = job()
        searches = {f"Adam, {count} steps": peer(count) for count in steps}
        for cls, budget in zip((jm.Descent, jm.Auto), budgets, strict=True):
            searches[f"{cls.__name__}, {budget:,}"] = ours(cls(problem), budget)
        for label, search in searches.items():
            volume, seconds = measured(search, corner)
            print(f"{job.__name__}, {label}: {volume:.4f} in {seconds:.2f} s", flush=True)


def shapes():
    rng = np.random.default_rng(0)
    mixing, matrices = rng.normal(size=(60, 60)) / 60**0.5, rng.normal(size=(3, 30, 60)) / 60**0.5
    centres = rng.normal(size=(3, 60)) * 0.4

    def concave(x):
        """Fonseca and Fleming's, about two centres, in skewed coordinates."""
        distances = (((x - centres[:2]) @ mixing) ** 2).sum(axis=1)
        return 1 - jnp.exp(-4 * distances / (((centres[0] - centres[1]) @ mixing) ** 2).sum())

    def three(x):
        residuals = jnp.einsum("tij,tj->ti", matrices, jnp.tanh(x) - centres)
        return jnp.log(jnp.cosh(3 * residuals)).mean(axis=1)

    def unequal(x):
        residuals = jnp.sin(x - centres[:2]) @ mixing
        return jnp.sqrt(1e-3 + (residuals**2).mean(axis=1)) * jnp.array([1e-3, 1e3])

    def start(key):
        return 0.3 * jax.random.normal(key, (60,))

    corners = {concave: [1, 1], three: [0.6] * 3, unequal: [0.6e-3, 0.6e3]}
    for function, corner in corners.items():
        problem = jm.Problem(function, x0=np.zeros(60), step_size=0.3)

        def both(x, function=function):
            return function(x), jnp.zeros(0)

        peers = product((weighted_sum, tchebycheff), (0.003, 0.01, 0.03, 0.1))
        searches = {"Adam at its best": [adam(both, start, *p, 200, len(corner)) for p in peers]}
        searches |= {cls.__name__: [ours(cls(problem), 10_000)] for cls in (jm.Descent, jm.Auto)}
        for label, each in searches.items():
            volume = max(measured(search, corner)[0] for search in each)
            print(f"{function.__name__}, {label}: {volume:.4f}", flush=True)


def misleading():
    def schaffer(z):
        """His seventh function."""
        radii = jnp.sqrt(z[1:] ** 2 + z[:-1] ** 2 + 1e-12)
        return jnp.mean(jnp.sqrt(radii) * (1 + jnp.sin(50 * radii**0.2) ** 2)) ** 2

    def alpine(z):
        return jnp.mean(abs(3 * z * jnp.sin(3 * z) + 0.3 * z) + 0.1 * abs(z))

    def staircase(z):
        return jnp.mean(jnp.floor(5 * abs(z + 0.5 * jnp.roll(z, 1))) / 5)

    def chaotic(z):
        """The mean height of Lorenz's system, for a pull that each variable sets."""

        def step(state, _):
            a, b, c = state
            slopes = jnp.stack([10 * (b - a), a * (28 + z**2 - c) - b, a * b - 8 * c / 3])
            return state + 0.01 * slopes, c.mean()

        return abs(jax.lax.scan(step, jnp.ones((3, len(z))), length=1_500)[1].mean() - 24) / 3

    front = jm.problems.get("zdt1").pareto_front()
    for distance in schaffer, alpine, staircase, chaotic:

        def function(x, distance=distance):
            place, g = (x[0] + 4) / 8, 1 + distance(x[1:] - np.linspace(-1, 1, 23))
            return place, g - jnp.sqrt(place * g + 1e-12)

        problem, scores = jm.Problem(function, np.full(24, -4), 4), []
        for gradients in False, None:
            algorithm = jm.Auto(problem, gradients=gradients)
            result = jm.run(algorithm, evaluations=20_000, seeds=OPTIONS.seeds, progress=False)
            each = [moocore.igd_plus(result.front(i).f, front) for i in range(len(result))]
            scores.append(np.median(each))
        print(
            f"{distance.__name__}: IGD+ {scores[1]:.4f} against {scores[0]:.4f}, a ratio of "
            f"{scores[1] / scores[0]:.2f}; gradients {', '.join(sorted({*result.gradients}))}",
            flush=True,
        )


def train(width):
    """Two tasks share one output, and each step draws 64 of 8,192 rows."""
    inputs = jax.random.normal(jax.random.key(0), (8_192, 98))
    a, b, c = (inputs[:, start::3].sum(axis=1) / 33**0.5 for start in range(3))
    targets = jnp.stack([abs(a) + b, abs(a) + c])
    model = linen.Sequential([linen.Dense(width), jax.nn.gelu, linen.Dense(1)])

    def errors(weights, key, size=64):
        rows = jax.random.randint(key, (size,), 0, len(inputs))
        return jnp.mean((model.apply(weights, inputs[rows]).T - targets[:, rows]) ** 2, axis=1) / 2

    start = model.init(jax.random.key(1), inputs)
    problem = jm.Problem(errors, x0=start, step_size=0.02, stochastic=True)
    search = partial(jm.run, jm.Descent(problem), evaluations=10_000, progress=False)
    search()
    began = time.process_time()
    front = search().front()
    seconds = time.process_time() - began
    peak = int(re.search(r"VmHWM:\s+(\d+)", Path("/proc/self/status").read_text())[1])
    f = [errors(front.design(i), jax.random.key(2), 8_192) for i in range(len(front))]
    print(
        f"{problem.n_variables:,} weights: {seconds:.1f} s, {peak / 2**20:.2f} GiB; "
        f"{len(front)} designs with {moocore.hypervolume(np.array(f, float), ref=1):.3f} of 5/6",
        flush=True,
    )


def sizes():
    for width in 100, 300, 1_000:
        process = multiprocessing.get_context("spawn").Process(target=train, args=[width])
        process.start()
        process.join()


JOBS = {job.__name__: job for job in (times, shapes, misleading, sizes)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("jobs", nargs="*", help=f"of {', '.join(JOBS)}; by default all")
    parser.add_argument("--seeds", type=int, default=5)
    OPTIONS = parser.parse_args()
    for name in OPTIONS.jobs or JOBS:
        JOBS[name]()
