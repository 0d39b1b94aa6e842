"""Time, memory and use of the cores on large jobs, which have no peer.

    python experiments/speed/scale.py [PART ...] [--device gpu]

Each part runs in a new process, so that the peak memory is its own. It is pinned to one core
unless it says otherwise. A time is the median over the rounds, after one call that compiles.
"""

import argparse
import contextlib
import io
import os
import resource
import tempfile
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

import jax
import numpy as np

import jaxmoea as jm
from jaxmoea import cli

SEEDS = 30


def timed(job):
    began = time.perf_counter()
    job()
    return time.perf_counter() - began


def peak_gigabytes():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def heavy(rounds):
    """How many cores are busy while a network on 10,000 rows takes nearly all the time."""
    random = np.random.default_rng(0)
    data = random.normal(size=(10_000, 8)), random.normal(size=10_000)

    def error_and_norm(weights, data):
        predicted = jax.numpy.tanh(data[0] @ weights["hidden"]) @ weights["output"]
        return ((predicted - data[1]) ** 2).mean(), sum((w**2).sum() for w in weights.values())

    upper = {"hidden": np.ones((8, 16)), "output": np.ones(16)}
    algorithm = jm.NSGA2(jm.Problem(error_and_norm, -1, upper, data=data))
    for count, evaluations in (1, 9_000), (SEEDS, 300):
        job, busy = partial(jm.run, algorithm, evaluations=evaluations, seeds=count), []
        job()
        for _ in range(rounds):
            began, seconds = time.process_time(), timed(job)
            busy.append(((time.process_time() - began) / seconds, seconds))
        cores, seconds = np.median(busy, axis=0)
        print(f"{count} seed(s): {cores:.2f} cores are busy, for {seconds:.2f} s")


def rank(rounds):
    """pareto.rank of 100,000 points with three objectives."""
    f = jax.random.uniform(jax.random.key(0), (100_000, 3))
    _, *seconds = (timed(lambda: jm.pareto.rank(f).block_until_ready()) for _ in range(1 + rounds))
    print(f"rank: {np.median(seconds):.1f} s, peak memory {peak_gigabytes():.2f} GB")


def scoring(rounds):
    """`jaxmoea score` by every indicator, for a file of points on a sphere."""
    for count in 10_000, 100_000:
        for problem, objectives in ("zdt1", 2), ("dtlz2", 3):
            f = np.abs(np.random.default_rng(0).normal(size=(count, objectives)))
            with tempfile.NamedTemporaryFile() as file, contextlib.redirect_stdout(io.StringIO()):
                np.savetxt(file.name, f / np.linalg.norm(f, axis=1, keepdims=True))
                job = partial(cli.main, ["score", file.name, "--problem", problem])
                assert job() == 0
                seconds = [timed(job) for _ in range(rounds)]
            print(
                f"{count:,} points against {problem}: {np.median(seconds):.1f} s, "
                f"peak memory {peak_gigabytes():.2f} GB"
            )


def seeds(rounds):
    """3,000 seeds of NSGA-II on ZDT1 against 30."""
    job = partial(jm.run, jm.NSGA2(jm.problems.get("zdt1")), evaluations=25_000, seeds=SEEDS)
    _, *few = (timed(job) for _ in range(1 + rounds))
    memory, many = peak_gigabytes(), timed(partial(job, seeds=3_000))
    few += [timed(job) for _ in range(rounds)]
    print(f"3,000 seeds: {many / 100 / np.median(few):.2f} x the time a seed of 30")
    print(f"3,000 seeds: {1e3 * (peak_gigabytes() - memory):.0f} MB more memory")


def omoea_memory(_):
    """30 seeds of OMOEA on UF3, on all cores."""
    jm.run(jm.OMOEA(jm.problems.get("uf3")), evaluations=300_000, seeds=SEEDS)
    print(f"OMOEA on UF3: peak memory {peak_gigabytes():.2f} GB")


PARTS = {part.__name__: part for part in (heavy, rank, scoring, seeds, omoea_memory)}


def measure(name, options):
    if name not in ("heavy", "omoea_memory"):
        # Before JAX starts its threads; not the core that takes interrupts.
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    warnings.simplefilter("ignore")
    jax.config.update("jax_default_device", options.device)
    PARTS[name](options.rounds)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(PARTS)}; by default all")
    parser.add_argument("--device", default="cpu", help="a JAX platform: cpu, gpu or tpu")
    parser.add_argument("--rounds", type=int, default=5)
    options = parser.parse_args()
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"unknown parts {sorted(unknown)}; choose from {', '.join(PARTS)}")
    for name in options.parts or PARTS:
        print(f"\n# {PARTS[name].__doc__}", flush=True)
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            pool.submit(measure, name, options).result()


if __name__ == "__main__":
    main()
