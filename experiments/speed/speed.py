"""The speed benchmark: jaxmoea and its peers in turn, as ratios, with the quality each reached.

    pip install ".[benchmark]"
    python experiments/speed/speed.py [PART ...] [--device gpu] [--baselines DIR]

Each part runs in a new process, pinned to one core unless it says otherwise. A figure is the
median over the rounds, and a ratio is the median of each round's ratio.

A peer runs on its own native problem, with jaxmoea's default settings, and looks for no duplicates.
Where a peer cannot be set as jaxmoea is, it keeps its own way:
- pymoo's MOEA/D has no limit on replacements, which DE needs, so it runs with its default SBX.
- genoxide and pygmo multiply by Tchebycheff's weights, where jaxmoea divides.
- pygmo takes only a lattice of directions: the largest that fits for NSGA-III; for MOEA/D, its
  low-discrepancy weights unless `pop_size` is the size of a lattice.
"""

import argparse
import contextlib
import importlib
import io
import json
import math
import os
import platform
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from multiprocessing import get_context
from pathlib import Path

import genoxide as gx
import jax
import moocore
import numpy as np

import jaxmoea as jm
from jaxmoea.compiling import patches
from jaxmoea.pareto.directions import divisions_within, reference_directions
from jaxmoea.running import packing

SEEDS, EVALUATIONS, POP_SIZE = 30, 25_000, 100
SHAPES = {"zdt1": (30, 2), "dtlz2": (12, 3)}  # Variables and objectives.
SBX_RATE = {"nsga2": 0.9, "spea2": 0.9, "nsga3": 1.0, "smsemoa": 0.9}
SBX_ETA = {"nsga2": 20.0, "spea2": 20.0, "nsga3": 30.0, "smsemoa": 20.0}
MUTATION_ETA = 20.0
DE_RATE, DE_SCALE = 0.2, 1.0
NEIGHBOURS, NEIGHBOUR_RATE, REPLACEMENTS = 20, 0.9, 2

directions = cache(reference_directions)  # Made once, so that no peer is charged for them.


def run_genoxide(algorithm, problem, pop_size, evaluations, seed, batched=None):
    """`batched` is a NumPy function of a generation, to take the native problem's place."""
    variables, objectives = SHAPES[problem]
    native = gx.problems.Zdt1(variables) if problem == "zdt1" else gx.problems.Dtlz2(3, variables)
    settings = {
        "objectives": native.objectives,
        "mutation": gx.PolynomialMutation(MUTATION_ETA, rate=1 / variables),
        "seed": seed,
    }
    if algorithm == "moead":
        settings |= {
            "weights": directions(objectives, pop_size),
            "crossover": gx.DifferentialEvolutionCrossover(f=DE_SCALE, cr=DE_RATE),
            "neighbors": NEIGHBOURS,
            "neighbor_mating": NEIGHBOUR_RATE,
            "max_replacements": REPLACEMENTS,
        }
    else:
        settings |= {
            "population_size": pop_size,
            "crossover": gx.SimulatedBinaryCrossover(SBX_ETA[algorithm]),
            "crossover_rate": SBX_RATE[algorithm],
            "eliminate_duplicates": False,
        }
    if algorithm == "nsga3":
        settings["reference_directions"] = directions(objectives, pop_size)
    kind = {
        "nsga2": gx.Nsga2,
        "spea2": gx.Spea2,
        "nsga3": gx.Nsga3,
        "moead": gx.Moead,
        "smsemoa": gx.SmsEmoa,
    }[algorithm]
    solver = kind(native.genome, **settings)
    result = solver.run(batched or native, evaluations=evaluations, batch=bool(batched))
    return result.front_objectives


def run_pygmo(algorithm, problem, pop_size, evaluations, seed):
    import pygmo as pg

    variables, objectives = SHAPES[problem]
    native = pg.zdt(1, variables) if problem == "zdt1" else pg.dtlz(2, variables, objectives)
    generations, divisions = evaluations // pop_size - 1, divisions_within(objectives, pop_size)
    if algorithm == "moead":
        lattice = math.comb(divisions + objectives - 1, divisions) == pop_size
        solver = pg.moead(
            generations,
            weight_generation="grid" if lattice else "low discrepancy",
            neighbours=NEIGHBOURS,
            CR=DE_RATE,
            F=DE_SCALE,
            eta_m=MUTATION_ETA,
            realb=NEIGHBOUR_RATE,
            limit=REPLACEMENTS,
            seed=seed,
        )
    else:
        variation = SBX_RATE[algorithm], SBX_ETA[algorithm], 1 / variables, MUTATION_ETA
        if algorithm == "nsga3":
            solver = pg.nsga3(generations, *variation, divisions, seed=seed, use_memory=True)
        else:
            solver = pg.nsga2(generations, *variation, seed=seed)
    last = pg.algorithm(solver).evolve(pg.population(native, pop_size, seed=seed))
    return moocore.filter_dominated(last.get_f())


def run_pymoo(algorithm, problem, pop_size, evaluations, seed):
    from pymoo.algorithms.moo.moead import MOEAD
    from pymoo.algorithms.moo.nsga2 import NSGA2
    from pymoo.algorithms.moo.nsga3 import NSGA3
    from pymoo.algorithms.moo.sms import SMSEMOA
    from pymoo.algorithms.moo.spea2 import SPEA2
    from pymoo.operators.crossover.sbx import SBX
    from pymoo.operators.mutation.pm import PM
    from pymoo.optimize import minimize
    from pymoo.problems import get_problem

    variables, objectives = SHAPES[problem]
    native = get_problem(problem, n_var=variables, **({"n_obj": 3} if problem == "dtlz2" else {}))
    mutation = PM(prob=1.0, prob_var=1 / variables, eta=MUTATION_ETA)
    if algorithm == "moead":
        solver = MOEAD(
            directions(objectives, pop_size),
            n_neighbors=NEIGHBOURS,
            prob_neighbor_mating=NEIGHBOUR_RATE,
            mutation=mutation,
        )
    else:
        kind = {"nsga2": NSGA2, "spea2": SPEA2, "smsemoa": SMSEMOA}.get(algorithm)
        solver = (kind or partial(NSGA3, directions(objectives, pop_size)))(
            pop_size=pop_size,
            crossover=SBX(prob=SBX_RATE[algorithm], eta=SBX_ETA[algorithm]),
            mutation=mutation,
            eliminate_duplicates=False,
        )
    result = minimize(native, solver, ("n_eval", evaluations), seed=seed)
    return moocore.filter_dominated(result.pop.get("F"))


RUNNERS = {"genoxide": run_genoxide, "pygmo": run_pygmo, "pymoo": run_pymoo}
LIBRARIES = {
    "spea2": ("genoxide", "pymoo"),
    "nsga3": ("genoxide", "pygmo", "pymoo"),
    "moead": ("genoxide", "pygmo", "pymoo"),
    "smsemoa": ("genoxide", "pymoo"),
}


def peer(algorithm, problem, library="genoxide", pop_size=POP_SIZE, evaluations=EVALUATIONS):
    """A function from a seed to the objectives of that library's final front."""
    return partial(RUNNERS[library], algorithm, problem, pop_size, evaluations)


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


def duel(label, algorithm, peer_name, peer, peer_seeds=SEEDS, seeds=SEEDS, rounds=None, **options):
    """`algorithm` against `peer(seed)`, in seconds a seed."""
    (own, other), outputs = in_turn(
        ours(algorithm, seeds=seeds, **options),
        lambda: [peer(s) for s in range(peer_seeds)],
        rounds=rounds,
    )
    own, other = own / seeds, other / peer_seeds
    print(
        f"{label}: {np.median(other / own):.2f} x {peer_name} "
        f"({1e3 * np.median(own):.1f} against {1e3 * np.median(other):.1f} ms a seed; IGD "
        + " against ".join(f"{igd(algorithm.problem, fronts):.5f}" for fronts in outputs)
        + ")"
    )


def standard():
    """NSGA-II on ZDT1 with 30 variables: population 100, 25,000 evaluations, 30 seeds."""
    duel("standard job", jm.NSGA2(jm.problems.get("zdt1")), "genoxide", peer("nsga2", "zdt1"))


def programs():
    """The standard job, and one seed of it, as one program and without packing."""
    algorithm, genoxide = jm.NSGA2(jm.problems.get("zdt1")), peer("nsga2", "zdt1")
    duel("as one program", algorithm, "genoxide", genoxide, one_program=True)
    for seeds in SEEDS, 1:
        jobs = (ours(algorithm, seeds=seeds, one_program=one) for one in (True, False))
        (one, two), _ = in_turn(*jobs, rounds=3 * OPTIONS.rounds)
        print(f"{seeds} seed(s): two programs take {np.median(two / one):.2f} x the time of one")
    for name in "nsga2", "auto":
        flags = "--pinned", "--only", name, "--seeds", "1"
        with server(*flags) as packed, server(*flags, "--unpacked") as unpacked:
            ratios = [unpacked() / packed() for _ in range(1 + 3 * OPTIONS.rounds)][1:]
        print(f"{name}, one seed: without packing it takes {np.median(ratios):.2f} x the time")


def problems():
    """NSGA-II on DTLZ2, and on OSY as a user would write it against genoxide's native one."""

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
    zdt1 = jm.problems.get("zdt1")
    for name, libraries in LIBRARIES.items():
        short = {lib: peer(name, "zdt1", lib, evaluations=2_500) for lib in libraries}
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


def run_discrete_genoxide(problem, seed):
    """genoxide's NSGA-II, with the knapsack or the tour as a batched NumPy function."""
    data, size = problem.data, problem.n_variables
    maps = np.ascontiguousarray(data.T, float) if problem.name == "tour" else None

    def knapsack(x):
        totals = x @ data["items"].T
        return -totals[:, 1:], np.maximum(totals[:, 0] - data["capacity"], 0)

    def tour(x):
        legs = x * size + np.roll(x, 1, axis=1)
        return np.column_stack([own.take(legs).sum(axis=1) for own in maps]), np.zeros(len(x))

    function, genome, crossover, mutation = {
        "knapsack": (knapsack, gx.Binary(size), gx.UniformCrossover(), gx.BitFlip(1 / size)),
        "tour": (tour, gx.Permutation(size), gx.OrderCrossover(), gx.InversionMutation()),
    }[problem.name]
    solver = gx.Nsga2(
        genome,
        objectives=["minimize"] * problem.n_objectives,
        population_size=POP_SIZE,
        crossover=crossover,
        mutation=mutation,
        eliminate_duplicates=False,
        seed=seed,
    )
    return solver.run(function, evaluations=2 * EVALUATIONS, batch=True).front_objectives


def discrete():
    """NSGA-II on the knapsack and the tour, which genoxide gets as batched NumPy functions."""
    for problem in map(jm.problems.get, ("knapsack", "tour")):
        (own, other), (result, their_fronts) = in_turn(
            ours(jm.NSGA2(problem), 2 * EVALUATIONS),
            lambda p=problem: [run_discrete_genoxide(p, seed) for seed in range(SEEDS)],
        )
        signs = np.where(result.maximize, -1.0, 1.0)
        fronts = [signs * result.front(i).f for i in range(SEEDS)], their_fronts
        best = moocore.filter_dominated(np.vstack([front for each in fronts for front in each]))
        score = partial(jm.indicators.score, "igd_plus", reference=best, normalize=True)
        our_score, their_score = (np.mean([score(np.array(f)) for f in each]) for each in fronts)
        print(
            f"{problem.name}: {np.median(other / own):.2f} x genoxide "
            f"({1e3 * np.median(own) / SEEDS:.0f} against {1e3 * np.median(other) / SEEDS:.0f} ms "
            f"a seed; IGD+ {our_score:.3f} against {their_score:.3f})"
        )


def first_wait():
    """The README's tube as a whole process, against the same job in pymoo."""

    def seconds_and_volume(folder, *arguments):
        command = [sys.executable, Path(__file__).with_name("tube.py"), *arguments]
        began, environment = time.perf_counter(), os.environ | {"JAXMOEA_CACHE": folder}
        found = subprocess.run(command, env=environment, capture_output=True, check=True)
        return time.perf_counter() - began, float(found.stdout.split()[-1])

    rows = defaultdict(list)
    for _ in range(OPTIONS.rounds):
        with tempfile.TemporaryDirectory() as one, tempfile.TemporaryDirectory() as other:
            for label, arguments, folder in [
                ("from an empty cache", [], one),
                ("unchanged", [], one),
                ("with 30 seeds", ["--seeds", "30"], one),
                ("with one more variable", ["--extra"], one),
                ("100 evaluations, from an empty cache", ["--evaluations", "100"], other),
            ]:
                theirs = seconds_and_volume(folder, "--pymoo", *{"--extra"} & {*arguments})
                rows[label].append([*seconds_and_volume(folder, *arguments), *theirs])
    for label, row in rows.items():
        own, volume, other, their_volume = np.array(row).T
        print(
            f"{label}: {np.median(own / other):.2f} x pymoo's time ({np.median(own):.1f} against "
            f"{np.median(other):.1f} s; hypervolume {volume[0]:.1f} against {their_volume[0]:.1f})"
        )


def variables():
    """Auto with one seed on ZDT1, for 100 generations of 100."""
    problems = (jm.problems.get("zdt1", n_variables=count) for count in (10_000, 100_000))
    jobs = (ours(jm.Auto(problem, pop_size=100), 10_100, 1) for problem in problems)
    (few, many), _ = in_turn(*jobs, rounds=2)
    print(f"100,000 variables: {np.median(many / few):.1f} x the time of 10,000")


def waiting():
    """The time beyond the warm standard job, in a new process and with a new objective."""
    for name in "nsga2", "auto", "auto-gradients":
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
        black_box = partial(jm.Auto, gradients=False)
        build = {"nsga2": jm.NSGA2, "auto": black_box, "auto-gradients": jm.Auto}[OPTIONS.only[0]]
        return ours(build(jm.Problem(zdt1, np.zeros(30), 1)))()

    def whole_job():
        return [genoxide(seed) for seed in range(SEEDS)]

    before, first, warm, after = map(timed, (whole_job, job, job, whole_job))
    peak_gigabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    print([first - warm, (before + after) / 2, peak_gigabytes])


def inside(part, *flags):
    """The command that runs `part` in a new process."""
    return [sys.executable, __file__, "--inside", part, "--device", OPTIONS.device, *flags]


def cores():
    """The standard job on all cores, against one core and against genoxide with a process each."""
    count, rows = len(os.sched_getaffinity(0)), []
    with (
        server("--pinned") as one,
        server() as every,
        ProcessPoolExecutor(count, get_context("spawn")) as pool,
    ):

        def genoxide(spread):
            return timed(lambda: list(spread(peer("nsga2", "zdt1"), range(SEEDS))))

        for _ in range(1 + 3 * OPTIONS.rounds):
            rows.append((one(), every(), genoxide(map), genoxide(pool.map)))
    single, several, other_single, other = np.array(rows[1:]).T
    print(
        f"{count} cores: {np.median(single / several):.2f} x one core "
        f"(genoxide: {np.median(other_single / other):.2f})"
    )
    print(f"{count} cores: {np.median(other / several):.1f} x genoxide on {count} processes")


@contextlib.contextmanager
def server(*flags):
    """A function that times the standard job in another process."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    # Programs that are packed in another way must not reach the cache.
    environment = os.environ | {"JAXMOEA_CACHE": "off"}
    with subprocess.Popen(inside("serve", *flags), env=environment, **pipes) as process:

        def ask():
            print(file=process.stdin, flush=True)
            return json.loads(process.stdout.readline())

        yield ask


def serve():
    if OPTIONS.unpacked:
        packing._MOST_WORDS = -1
        patches._watched.clear()  # Or each run would trace the patched search again.
    algorithm = jm.algorithms.ALGORITHMS[OPTIONS.only[0] if OPTIONS.only else "nsga2"]
    for _ in sys.stdin:
        print(timed(ours(algorithm(jm.problems.get("zdt1")), seeds=OPTIONS.seeds)), flush=True)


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


PARTS = standard, populations, problems, numpy_function, discrete, algorithms, papers, waiting
PARTS += first_wait, programs, cores, large, variables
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
    parser.add_argument("--unpacked", action="store_true", help=argparse.SUPPRESS)
    parser.add_argument("--seeds", type=int, default=SEEDS, help=argparse.SUPPRESS)
    OPTIONS = parser.parse_args()
    if unknown := set(OPTIONS.parts) - set(PARTS):
        parser.error(f"unknown parts {sorted(unknown)}; choose from {', '.join(PARTS)}")
    if OPTIONS.inside:
        if OPTIONS.pinned:  # Before JAX starts its threads; not the core that takes interrupts.
            os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
        warnings.simplefilter("ignore")
        jax.config.update("jax_default_device", OPTIONS.device)
        (PARTS | {"serve": serve, "cold": cold})[OPTIONS.inside]()
    else:
        print(f"{platform.platform()}, Python {platform.python_version()}, on {OPTIONS.device}")
        for name in OPTIONS.parts or PARTS:
            print(f"\n# {PARTS[name].__doc__}", flush=True)
            pinned = [] if name == "cores" else ["--pinned"]
            subprocess.run([sys.executable, *sys.argv, "--inside", name, *pinned], check=True)
