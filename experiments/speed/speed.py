"""The speed benchmark: jaxmoea and its peers in turn, as ratios, with the quality each reached.

    pip install ".[benchmark]"
    python experiments/speed/speed.py [PART ...] [--device gpu] [--baselines DIR]

Each part runs in a new process, pinned to one core unless it says otherwise. A figure is the
median over the rounds, and a ratio is the median of each round's ratio.
"""

import argparse
import contextlib
import importlib
import io
import json
import os
import platform
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

import moocore
import numpy as np

SEEDS, EVALUATIONS, POP_SIZE = 30, 25_000, 100


def in_turn(*jobs, rounds=None):
    """Seconds of each job in each round, after one call to warm it; and what each returned."""
    outputs = [job() for job in jobs]
    seconds = [[timed(job) for job in jobs] for _ in range(rounds or OPTIONS.rounds)]
    return np.array(seconds).T, outputs


def timed(job):
    began = time.perf_counter()
    job()
    return time.perf_counter() - began


def ours(algorithm, evaluations=EVALUATIONS, seeds=SEEDS, **options):
    return partial(jm.run, algorithm, evaluations=evaluations, seeds=seeds, **options)


def igd(problem, fronts):
    if isinstance(fronts, jm.Result):
        fronts = [fronts.front(i).f for i in range(len(fronts))]
    score = partial(jm.indicators.score, "igd", reference=problem.pareto_front(), normalize=True)
    return np.mean([score(np.asarray(f), maximize=problem.maximize) for f in fronts])


def duel(label, algorithm, peer_name, peer, peer_seeds=SEEDS, seeds=SEEDS, rounds=None):
    """`algorithm` against `peer(seed)`, in seconds a seed."""
    (own, other), outputs = in_turn(
        ours(algorithm, seeds=seeds), lambda: [peer(s) for s in range(peer_seeds)], rounds=rounds
    )
    own, other = own / seeds, other / peer_seeds
    print(
        f"{label}: {np.median(other / own):.2f} x {peer_name} "
        f"({1e3 * np.median(own):.1f} against {1e3 * np.median(other):.1f} ms a seed; IGD "
        + " against ".join(f"{igd(algorithm.problem, fronts):.5f}" for fronts in outputs)
        + ")"
    )


def peer(algorithm, problem, library="genoxide", pop_size=POP_SIZE, evaluations=EVALUATIONS):
    from peers import PEERS

    return partial(PEERS[algorithm][library], problem, pop_size, evaluations)


def standard():
    """NSGA-II on ZDT1 with 30 variables: population 100, 25,000 evaluations, 30 seeds."""
    duel("standard job", jm.NSGA2(jm.problems.get("zdt1")), "genoxide", peer("nsga2", "zdt1"))


def problems():
    """NSGA-II on DTLZ2, and on OSY as a user would write it against genoxide's native one."""
    import genoxide as gx

    def objectives(x):
        distance = 25 * (x[0] - 2) ** 2 + (x[1] - 2) ** 2 + (x[2] - 1) ** 2 + (x[3] - 4) ** 2
        return -distance - (x[4] - 1) ** 2, (x**2).sum()

    def constraints(x):
        a, b, c, d, e, f = x
        linear = 2 - a - b, a + b - 6, b - a - 2, a - 3 * b - 2
        return *linear, (c - 3) ** 2 + d - 4, 4 - (e - 3) ** 2 - f

    def native(seed, osy=gx.problems.Osy()):  # noqa: B008
        solver = gx.Nsga2(
            osy.genome,
            objectives=osy.objectives,
            population_size=POP_SIZE,
            crossover=gx.SimulatedBinaryCrossover(20),
            mutation=gx.PolynomialMutation(20, rate=1 / 6),
            eliminate_duplicates=False,
            seed=seed,
        )
        return solver.run(osy, evaluations=EVALUATIONS).front_objectives

    bounds, front = ([0, 0, 1, 0, 1, 0], [10, 10, 5, 6, 5, 10]), jm.problems.get("osy").pareto_front
    osy = jm.Problem(objectives, *bounds, constraints=constraints, pareto_front=front)
    duel("a user's constrained problem", jm.NSGA2(osy), "genoxide", native)
    duel("DTLZ2", jm.NSGA2(jm.problems.get("dtlz2")), "genoxide", peer("nsga2", "dtlz2"))


def algorithms():
    """The standard job by other algorithms, each against the fastest library that has it."""
    from peers import PEERS

    zdt1 = jm.problems.get("zdt1")
    for name in "spea2", "nsga3", "moead", "smsemoa":
        short = {lib: peer(name, "zdt1", lib, evaluations=2_500) for lib in PEERS[name]}
        seconds, _ = in_turn(*(partial(job, 0) for job in short.values()), rounds=1)
        library = list(short)[seconds.argmin()]
        algorithm = jm.algorithms.ALGORITHMS[name](zdt1)
        duel(type(algorithm).__name__, algorithm, library, peer(name, "zdt1", library), 6)
    duel("Auto", jm.Auto(zdt1), "genoxide's NSGA-II", peer("nsga2", "zdt1"))


def papers():
    """The four papers' algorithms against plain NumPy versions, if --baselines gives a folder."""
    if not OPTIONS.baselines:
        return print("skipped: no --baselines")
    sys.path.insert(0, OPTIONS.baselines)
    for name, (baseline, names) in importlib.import_module("measure").SUITES.items():
        if OPTIONS.only and name not in OPTIONS.only:
            continue
        ratios = []
        for problem in names:
            budget, _ = baseline(problem, 0)
            count = SEEDS if budget < 50_000 else 5
            job = ours(jm.algorithms.ALGORITHMS[name](jm.problems.get(problem)), budget, count)
            (own, other), _ = in_turn(job, partial(baseline, problem, 0))
            ratios.append(np.median(other / own) * count)
            jax.clear_caches()
        each = ", ".join(f"{p} {ratio:.1f}" for p, ratio in zip(names, ratios, strict=True))
        print(f"{name}: {np.exp(np.log(ratios).mean()):.1f} x NumPy ({each})")
    return None


def populations():
    """The standard job with other populations."""
    for size in 50, 276, 1_000:
        algorithm = jm.NSGA2(jm.problems.get("zdt1"), pop_size=size)
        duel(f"population {size}", algorithm, "genoxide", peer("nsga2", "zdt1", pop_size=size))


def numpy_function():
    """The standard job with ZDT1 as a batched NumPy function, for both libraries."""
    from peers import run_genoxide

    def zdt1(x):
        g = 1 + 9 * x[:, 1:].mean(axis=1)
        return np.column_stack([x[:, 0], g * (1 - np.sqrt(x[:, 0] / g))])

    front = jm.problems.get("zdt1").pareto_front
    problem = jm.Problem.from_host(
        zdt1, np.zeros(30), 1, n_objectives=2, batched=True, pareto_front=front
    )
    genoxide = partial(run_genoxide, "nsga2", "zdt1", POP_SIZE, EVALUATIONS, batched=zdt1)
    duel("30 seeds", jm.NSGA2(problem), "genoxide", genoxide)
    duel("one seed", jm.NSGA2(problem), "genoxide", genoxide, 1, 1, rounds=5 * OPTIONS.rounds)


def discrete():
    """NSGA-II on the knapsack and the tour, which genoxide gets as batched NumPy functions."""
    import discrete

    for problem in map(jm.problems.get, ("knapsack", "tour")):
        job = partial(discrete.our_fronts, jm.NSGA2(problem), SEEDS)
        (own, other), fronts = in_turn(
            job, lambda p=problem: [discrete.run_genoxide(p, s) for s in range(SEEDS)]
        )
        best = moocore.filter_dominated(np.vstack([front for each in fronts for front in each]))
        score = partial(jm.indicators.score, "igd_plus", reference=best, normalize=True)
        ours, theirs = (np.mean([score(np.array(f)) for f in each]) for each in fronts)
        print(
            f"{problem.name}: {np.median(other / own):.2f} x genoxide "
            f"({1e3 * np.median(own) / SEEDS:.0f} against {1e3 * np.median(other) / SEEDS:.0f} ms "
            f"a seed; IGD+ {ours:.3f} against {theirs:.3f})"
        )


def waiting():
    """The time beyond the warm standard job, in a new process and with a new objective."""
    for name in "nsga2", "auto":
        rows = []
        for _ in range(OPTIONS.rounds):
            with tempfile.TemporaryDirectory() as folder:
                command = inside("cold", "--pinned", "--only", name)
                cold = partial(
                    subprocess.check_output, command, env=os.environ | {"JAXMOEA_CACHE": folder}
                )
                rows.append([json.loads(cold()) for _ in ("empty", "filled")])
        for label, own in zip(
            ("first call ever", "after an edit"), np.array(rows).swapaxes(0, 1), strict=True
        ):
            extra, genoxide, memory = own.T
            print(
                f"{name}, {label}: {np.median(extra):.2f} s, {np.median(extra / genoxide):.2f} x "
                f"genoxide's job; peak memory {memory.max():.2f} GB"
            )
    with contextlib.redirect_stderr(io.StringIO()):
        os.environ["TTY_COMPATIBLE"] = "1"
        jobs = (ours(jm.NSGA2(jm.problems.get("zdt1")), progress=shown) for shown in (False, True))
        (plain, barred), _ = in_turn(*jobs, rounds=3 * OPTIONS.rounds)
    print(f"progress bar: {100 * (np.median(barred / plain) - 1):+.1f}%")


def cold():
    slope, genoxide = 9 + np.random.default_rng().random() / 100, peer("nsga2", "zdt1")

    def zdt1(x):
        g = 1 + slope * x[1:].mean()
        return x[0], g * (1 - jax.numpy.sqrt(x[0] / g))

    def job():
        return ours(jm.algorithms.ALGORITHMS[OPTIONS.only[0]](jm.Problem(zdt1, np.zeros(30), 1)))()

    def whole_job():
        return [genoxide(seed) for seed in range(SEEDS)]

    before, first, warm, after = map(timed, (whole_job, job, job, whole_job))
    print([first - warm, (before + after) / 2, peak_gigabytes()])


def heavy():
    """How many cores are busy while a network on 10,000 rows takes nearly all the time."""
    random = np.random.default_rng(0)
    data = random.normal(size=(10_000, 8)), random.normal(size=10_000)

    def error_and_norm(weights, data):
        predicted = jax.numpy.tanh(data[0] @ weights["hidden"]) @ weights["output"]
        return ((predicted - data[1]) ** 2).mean(), sum((w**2).sum() for w in weights.values())

    upper = {"hidden": np.ones((8, 16)), "output": np.ones(16)}
    algorithm = jm.NSGA2(jm.Problem(error_and_norm, -1, upper, data=data))
    for count, evaluations in (1, 9_000), (SEEDS, 300):
        job, busy = ours(algorithm, evaluations, count), []
        job()
        for _ in range(OPTIONS.rounds):
            began, seconds = time.process_time(), timed(job)
            busy.append(((time.process_time() - began) / seconds, seconds))
        cores, seconds = np.median(busy, axis=0)
        print(f"{count} seed(s): {cores:.2f} cores are busy, for {seconds:.2f} s")


def inside(part, *flags):
    """The command that runs `part` in a new process."""
    return [sys.executable, __file__, "--inside", part, "--device", OPTIONS.device, *flags]


def cores():
    """The standard job on all cores, against one core and against genoxide with a process each."""
    count, rows = len(os.sched_getaffinity(0)), []
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with (
        subprocess.Popen(inside("serve", "--pinned"), **pipes) as one,
        subprocess.Popen(inside("serve"), **pipes) as every,
        ProcessPoolExecutor(count, get_context("spawn")) as pool,
    ):

        def ask(server):
            print(file=server.stdin, flush=True)
            return json.loads(server.stdout.readline())

        def genoxide(spread):
            return timed(lambda: list(spread(peer("nsga2", "zdt1"), range(SEEDS))))

        for _ in range(1 + 3 * OPTIONS.rounds):
            rows.append((ask(one), ask(every), genoxide(map), genoxide(pool.map)))
    single, several, other_single, other = np.array(rows[1:]).T
    print(
        f"{count} cores: {np.median(single / several):.2f} x one core "
        f"(genoxide: {np.median(other_single / other):.2f})"
    )
    print(f"{count} cores: {np.median(other / several):.1f} x genoxide on {count} processes")


def serve():
    for _ in sys.stdin:
        print(timed(ours(jm.NSGA2(jm.problems.get("zdt1")))), flush=True)


def large():
    """NSGA-II with one seed and large populations, over 20 generations."""

    def job(problem, size):
        return ours(jm.NSGA2(jm.problems.get(problem), pop_size=size), 21 * size, 1)

    for problem in "zdt1", "dtlz2":
        genoxide = partial(peer("nsga2", problem, pop_size=10_000, evaluations=210_000), 0)
        (own, other), _ = in_turn(job(problem, 10_000), genoxide, rounds=3)
        print(
            f"10,000 on {problem}: {np.median(other / own):.1f} x genoxide "
            f"({50 * np.median(own):.0f} against {50 * np.median(other):.0f} ms a generation)"
        )
    (small, big), _ = in_turn(job("zdt1", 10_000), job("zdt1", 100_000))
    print(f"100,000 on zdt1: {np.median(big / small):.1f} x the time of 10,000")


def rank():
    """pareto.rank of 100,000 points with three objectives."""
    f = jax.random.uniform(jax.random.key(0), (100_000, 3))
    (seconds,), _ = in_turn(lambda: jm.pareto.rank(f).block_until_ready(), rounds=1)
    print(f"rank: {seconds[0]:.1f} s, peak memory {peak_gigabytes():.2f} GB")


def scoring():
    """`jaxmoea score` by every indicator, for a file of points on a sphere."""
    from jaxmoea import cli

    for count in 10_000, 100_000:
        for problem, objectives in ("zdt1", 2), ("dtlz2", 3):
            f = np.abs(np.random.default_rng(0).normal(size=(count, objectives)))
            with tempfile.NamedTemporaryFile() as file, contextlib.redirect_stdout(io.StringIO()):
                np.savetxt(file.name, f / np.linalg.norm(f, axis=1, keepdims=True))
                job = partial(cli.main, ["score", file.name, "--problem", problem])
                (seconds,), (status,) = in_turn(job)
            assert status == 0
            print(
                f"{count:,} points against {problem}: {np.median(seconds):.1f} s, "
                f"peak memory {peak_gigabytes():.2f} GB"
            )


def seeds():
    """3,000 seeds of the standard job against 30."""
    algorithm = jm.NSGA2(jm.problems.get("zdt1"))
    (few,), _ = in_turn(ours(algorithm))
    memory, many = peak_gigabytes(), timed(ours(algorithm, seeds=3_000))
    few = np.median([*few, *in_turn(ours(algorithm))[0][0]])
    print(f"3,000 seeds: {many / 100 / few:.2f} x the time a seed of 30")
    print(f"3,000 seeds: {1e3 * (peak_gigabytes() - memory):.0f} MB more memory")


def omoea_memory():
    """30 seeds of OMOEA on UF3, on all cores."""
    jm.run(jm.OMOEA(jm.problems.get("uf3")), evaluations=300_000, seeds=SEEDS)
    print(f"OMOEA on UF3: peak memory {peak_gigabytes():.2f} GB")


def profile():
    """Where a generation of the standard job goes: each part alone, in a compiled loop."""
    from generation_profile import parts

    jobs, turns = parts(jm.NSGA2(jm.problems.get("zdt1")))
    seconds, _ = in_turn(*jobs.values(), rounds=3 * OPTIONS.rounds)
    for name, own in zip(jobs, seconds, strict=True):
        share = np.median(own / seconds[0])
        print(f"{name}: {1e6 * np.median(own) / turns:.1f} µs, {share:.0%} of a generation")


def peak_gigabytes():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


PARTS = standard, populations, problems, numpy_function, discrete, algorithms, papers, waiting
PARTS += cores, heavy, large, rank, scoring, seeds, omoea_memory, profile
PARTS = {part.__name__: part for part in PARTS}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(PARTS)}; by default all")
    parser.add_argument("--device", default="cpu", help="a JAX platform: cpu, gpu or tpu")
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--baselines", help="a folder whose measure.py has the NumPy versions")
    parser.add_argument("--only", nargs="+", help="of the papers' algorithms, these alone")
    parser.add_argument("--inside", help=argparse.SUPPRESS)
    parser.add_argument("--pinned", action="store_true", help=argparse.SUPPRESS)
    OPTIONS = parser.parse_args()
    if unknown := set(OPTIONS.parts) - set(PARTS):
        parser.error(f"unknown parts {sorted(unknown)}; choose from {', '.join(PARTS)}")
    if OPTIONS.inside:
        if OPTIONS.pinned:  # Before JAX starts its threads; not the core that takes interrupts.
            os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
        import jax

        import jaxmoea as jm

        warnings.simplefilter("ignore")
        jax.config.update("jax_default_device", OPTIONS.device)
        (PARTS | {"serve": serve, "cold": cold})[OPTIONS.inside]()
    else:
        print(f"{platform.platform()}, Python {platform.python_version()}, on {OPTIONS.device}")
        for name in OPTIONS.parts or PARTS:
            print(f"\n# {PARTS[name].__doc__}", flush=True)
            pinned = [] if name in ("cores", "heavy", "omoea_memory") else ["--pinned"]
            subprocess.run([sys.executable, *sys.argv, "--inside", name, *pinned], check=True)
