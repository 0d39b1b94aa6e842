"""What workers, a log and a larger budget cost.

python experiments/speed/simulators.py [workers] [log] [continued]
"""

import argparse
import re
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np

import jaxmoea as jm

WORKERS, POP_SIZE = 16, 20


def two_spheres(x):
    return (x**2).sum(), ((x - 1) ** 2).sum()


def workers():
    """16 workers and 4 seeds of 400 calls, which sleep from 0.1 to 1 s."""

    def sleeper(x):
        began = time.time()
        time.sleep(np.random.default_rng(x.view(np.uint64)).uniform(0.1, 1))
        return {"near": (x**2).sum(), "far": ((x - 1) ** 2).sum(), "began": began - start}

    start, names = time.time(), ["near", "far"]
    problem = jm.Problem.from_host(sleeper, np.zeros(10), 1, objective_names=names, workers=WORKERS)
    for cls in jm.NSGA2, jm.Auto:
        with tempfile.TemporaryDirectory() as folder:
            path, began = Path(folder, "log.sqlite"), time.perf_counter()
            jm.run(cls(problem, pop_size=POP_SIZE), evaluations=400, seeds=4, log=path)
            whole, log = time.perf_counter() - began, jm.read_log(path)
        calling = (log["began"] + log["duration"]).max() - log["began"].min()
        each = log["duration"].sum() / WORKERS
        print(
            f"{cls.__name__}: busy for {each / calling:.1%} of the time from the first call to the "
            f"last, and {each / whole:.1%} of the whole run of {whole:.0f} s"
        )


def log():
    """A function of 10 variables that takes microseconds, with a log and without."""
    for rows in 100_000, 1_000_000:
        with ProcessPoolExecutor(1, get_context("spawn")) as fresh:
            print(fresh.submit(logged, rows).result(), flush=True)


def logged(rows):
    problem = jm.Problem.from_host(two_spheres, np.zeros(10), 1, n_objectives=2)

    def cost(job, *arguments, **keywords):
        began = time.perf_counter()
        job(*arguments, **keywords)
        return f"{1e6 * (time.perf_counter() - began) / rows:.0f} µs"

    def peak():  # getrusage would start from the parent's peak.
        return int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]) / 1e3

    jm.run(jm.NSGA2(problem), evaluations=1_000)
    with tempfile.TemporaryDirectory() as folder:
        path, before = Path(folder, "log.sqlite"), peak()
        written, replayed, plain = (
            cost(jm.run, jm.NSGA2(problem), evaluations=rows, log=own) for own in (path, path, None)
        )
        running, read = peak() - before, cost(jm.read_log, path)
        return (
            f"{rows:,} rows: a call takes {plain} with no log, {written} with one, {replayed} when "
            f"replayed and {read} to read; {running:.0f} MB more memory to run, "
            f"{peak() - before:.0f} MB to read; {path.stat().st_size / 1e6:.0f} MB on disk"
        )


def continued():
    """Auto, continued to twice its budget: its median IGD over that of a whole run; 31 seeds."""
    for name in "zdt1", "zdt3", "dtlz2", "wfg4", "uf1", "tnk", "welded_beam":
        problem, ratios = jm.problems.get(name), []
        for budget in 800, 25_000:
            with tempfile.TemporaryDirectory() as folder:
                median_igd(problem, evaluations=budget // 2, checkpoint=folder)
                twice = median_igd(problem, evaluations=budget, checkpoint=folder)
            ratios.append(f"{twice / median_igd(problem, evaluations=budget):.2f} at {budget:,}")
        print(f"{name}: {', '.join(ratios)}", flush=True)


def median_igd(problem, **options):
    result, reference = jm.run(jm.Auto(problem), seeds=31, **options), problem.pareto_front()
    fronts = map(result.front, range(len(result)))
    return np.median(
        [jm.indicators.score("igd", own.f, reference=reference, normalize=True) for own in fronts]
    )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (workers, log, continued)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(parts)}; by default all")
    chosen = parser.parse_args().parts
    if unknown := set(chosen) - set(parts):
        parser.error(f"unknown parts {sorted(unknown)}; choose from {', '.join(parts)}")
    for name in chosen or parts:
        print(f"\n# {parts[name].__doc__}", flush=True)
        parts[name]()
