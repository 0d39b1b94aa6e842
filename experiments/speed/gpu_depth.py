"""Count the launches, waits and temporaries of a generation of `run` on an A100, with no GPU.

    python experiments/speed/gpu_depth.py                     # every row
    python experiments/speed/gpu_depth.py spea2:dtlz2 nsga2:zdt1:10000:1 --loops

docs/results.md gives the method, and says how to install XLA's CUDA compiler. The exit status is 1
if a row exceeds its limits.
"""

import argparse
import contextlib
import itertools
import os
import re
import sys
import tempfile
import warnings
from collections import Counter, defaultdict
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import jax
import jax.numpy as jnp
import numpy as np
from jax.experimental import topologies
from jax.extend.core import Literal

from jaxmoea import SurrogateEA, problems
from jaxmoea.algorithms import ALGORITHMS
from jaxmoea.kernels.backends import target
from jaxmoea.running.batching import Batching
from jaxmoea.running.function import CompiledFunction
from jaxmoea.running.loop import Mode, specs_of
from jaxmoea.running.plan import Plan
from jaxmoea.running.search import CompiledSearch

# First, how many trips each loop would make on a GPU. They are found on the CPU.

_NAME = re.compile(r"LOOP_(\w+?)_(\d+)_(\d+)_")


@contextlib.contextmanager
def named_loops():
    """Trace each loop in a scope named after its line, which the jaxpr and the HLO both keep."""
    serial = itertools.count()

    def named(loop):
        def call(*arguments, **keywords):
            caller = sys._getframe(1)
            file = Path(caller.f_code.co_filename).stem
            with jax.named_scope(f"LOOP_{file}_{caller.f_lineno}_{next(serial)}_"):
                return loop(*arguments, **keywords)

        return call

    loops = {name: named(getattr(jax.lax, name)) for name in ("while_loop", "fori_loop", "scan")}
    with mock.patch.multiple(jax.lax, **loops):
        yield


def loop_name(scopes):
    """The innermost named loop, as `file.py:line#serial`."""
    found = _NAME.findall(str(scopes))
    return "{}.py:{}#{}".format(*found[-1]) if found else "unnamed"


def trip_counter(jaxpr, compiler_options=None):
    """A function of the jaxpr's arguments: its outputs, and each while loop's trips for one entry.

    It runs the branches that a GPU takes, if they hold such a loop. Under `vmap`, the slowest seed
    sets the trips.
    """
    loops = (e for e in _equations(jaxpr) if e.primitive.name == "while")
    names = {loop_name(loop.source_info.name_stack) for loop in loops}

    def tally(*arguments):
        return _evaluate(jaxpr, arguments, {name: jnp.zeros(2, jnp.int32) for name in names})

    compiled = jax.jit(tally, compiler_options=compiler_options)

    def count(*arguments):
        outputs, tallies = jax.tree.map(np.asarray, compiled(*jax.tree.leaves(arguments)))
        return outputs, {name: trips / max(times, 1) for name, (times, trips) in tallies.items()}

    return count


def _inner(equation):
    """The jaxprs within an equation that a GPU runs as programs."""
    parameters = equation.params
    if platforms := parameters.get("branches_platforms"):
        return [parameters["branches"][platforms.index(None)]]
    if equation.primitive.name.startswith(("scatter", "reduce")):
        return []
    groups = (value if isinstance(value, tuple) else [value] for value in parameters.values())
    return [value for value in itertools.chain(*groups) if hasattr(value, "eqns")]


def _equations(jaxpr):
    for equation in jaxpr.eqns:
        yield equation
        for inner in _inner(equation):
            yield from _equations(inner)


def _has_nothing_to_count(equation):
    """Whether it picks a twin with no while loop. The CPU's own kernel is then far quicker."""
    if not equation.params.get("branches_platforms"):
        return False
    return all(e.primitive.name != "while" for e in _equations(_inner(equation)[0]))


def _evaluate(closed, arguments, tallies):
    """The jaxpr's outputs, and `tallies` with the entries and trips of its loops added."""
    jaxpr, constants = getattr(closed, "jaxpr", closed), getattr(closed, "consts", ())
    values = dict(zip([*jaxpr.constvars, *jaxpr.invars], [*constants, *arguments], strict=True))

    def read(variables):
        return [v.val if isinstance(v, Literal) else values[v] for v in variables]

    for equation in jaxpr.eqns:
        inputs, primitive = read(equation.invars), equation.primitive
        if (inner := _inner(equation)) and not _has_nothing_to_count(equation):
            if rule := _RULES.get(primitive.name):
                outputs, tallies = rule(equation, inputs, tallies)
            else:
                outputs, tallies = _evaluate(inner[0], inputs, tallies)
        else:
            outputs = primitive.bind(*inputs, **equation.params)
            outputs = outputs if primitive.multiple_results else [outputs]
        values.update(zip(equation.outvars, outputs, strict=True))
    return read(jaxpr.outvars), tallies


def _while(equation, inputs, tallies):
    parameters = equation.params
    first = parameters["cond_nconsts"]
    second = first + parameters["body_nconsts"]

    def goes_on(state):
        return _evaluate(parameters["cond_jaxpr"], inputs[:first] + state, tallies)[0][0]

    def body(carry):
        old, tallies, trips = carry
        new, tallies = _evaluate(parameters["body_jaxpr"], inputs[first:second] + old, tallies)
        if (going := goes_on(old)).ndim:  # Under vmap, a finished seed keeps its state.
            new = [
                jnp.where(jnp.expand_dims(going, range(going.ndim, jnp.ndim(a))), a, b)
                for a, b in zip(new, old, strict=True)
            ]
        return new, tallies, trips + 1

    start = inputs[second:], tallies, jnp.int32(0)
    outputs, after, trips = jax.lax.while_loop(lambda c: goes_on(c[0]).any(), body, start)
    name = loop_name(equation.source_info.name_stack)
    return outputs, after | {name: after[name] + jnp.array([1, trips], jnp.int32)}


def _scan(equation, inputs, tallies):
    parameters = equation.params
    first, carried = parameters["num_consts"], parameters["num_carry"]

    def body(carry, row):
        outputs, tallies = _evaluate(parameters["jaxpr"], inputs[:first] + carry[0] + row, carry[1])
        return (outputs[:carried], tallies), outputs[carried:]

    start, rows = (inputs[first : first + carried], tallies), inputs[first + carried :]
    (state, tallies), stacked = jax.lax.scan(
        body, start, rows, parameters["length"], parameters["reverse"]
    )
    return state + stacked, tallies


def _cond(equation, inputs, tallies):
    branches = [lambda t, b=branch: _evaluate(b, inputs[1:], t) for branch in _inner(equation)]
    return jax.lax.switch(inputs[0], branches, tallies)


_RULES = {"while": _while, "scan": _scan, "cond": _cond}


# Second, the program as compiled for an A100, and the work that those trips make of it.

_A100 = """
gpu_device_info {
  threads_per_block_limit: 1024 threads_per_warp: 32 shared_memory_per_block: 49152
  shared_memory_per_core: 167936 threads_per_core_limit: 2048 core_count: 108 fpus_per_core: 64
  block_dim_limit_x: 2147483647 block_dim_limit_y: 65535 block_dim_limit_z: 65535
  memory_bandwidth: 1555200000000 l2_cache_size: 41943040 clock_rate_ghz: 1.41
  device_memory_size: 42331013120 shared_memory_per_block_optin: 166912
  cuda_compute_capability { major: 8 minor: 0 } driver_version: "12.9.0"
  registers_per_core_limit: 65536 registers_per_block_limit: 65536
}
platform_name: "CUDA" dnn_version_info { major: 9 minor: 8 } runtime_version { major: 12 minor: 9 }
device_description_str: "NVIDIA A100-SXM4-40GB"
"""
# These only hurry LLVM and ptxas, which run after the kernels have been decided.
_QUICK_GPU = {
    "xla_llvm_disable_expensive_passes": True,
    "xla_gpu_disable_gpuasm_optimizations": True,
}
_CONTROL = "kWhile", "kConditional", "kCommandBuffer", "kSequential"


class Program(NamedTuple):
    hlo: str
    thunks: str  # XLA's list of all that the host sets going, each with its instruction's name.
    temporary_bytes: int


class Work(NamedTuple):
    """Launches and waits for the host, by the loop in which they happen."""

    launches: Counter
    waits: Counter


def a100():
    topology = topologies.get_topology_desc("a100", "cuda", target_config=_A100, topology="1x1x1")
    return topology.devices[0]


def compile_program(lowered):
    with tempfile.TemporaryDirectory() as folder:
        compiled = lowered.compile(_QUICK_GPU | {"xla_dump_to": folder})
        (listing,) = Path(folder).glob("*.thunk_metadata.txt")
        temporary_bytes = compiled.memory_analysis().temp_size_in_bytes
        return Program(compiled.as_text(), listing.read_text(), temporary_bytes)


def count_work(program, trips):
    """One call's work, given the `trips` of each loop whose length XLA does not know.

    The host waits for every test of such a loop, and for every conditional's choice. A conditional
    is counted as its dearest branch.
    """
    computations, kernels = _computations(program.hlo), _kernels(program.thunks)

    def walk(computation, times, place):
        work = Work(Counter(), Counter())
        for instruction, line in computations[computation]:
            work.launches[place] += times * kernels[instruction]
            parts = []
            if " while(" in line:
                test, body = re.search(r"condition=%([^\s,]+), body=%([^\s,]+)", line).groups()
                loop = loop_name(line).partition("#")[0]
                if known := re.search(r'"known_trip_count":\{"n":"(\d+)"', line):
                    parts = [walk(body, times * int(known[1]), loop)]
                else:
                    total = times * trips[loop_name(line)]
                    work.waits[loop] += total + times
                    parts = [walk(body, total, loop), walk(test, total + times, loop)]
            elif " conditional(" in line:
                work.waits[place] += times
                branches = [walk(branch, times, place) for branch in _branches(line)]
                launches, waits = zip(*branches, strict=True)
                parts = [Work(max(launches, key=Counter.total), max(waits, key=Counter.total))]
            elif " call(" in line:
                parts = [walk(re.search(r"to_apply=%([^\s,]+)", line)[1], times, place)]
            for part in parts:
                work.launches.update(part.launches)
                work.waits.update(part.waits)
        return work

    return walk("ENTRY", 1, "outside loops")


def _kernels(thunks):
    """How many kernels and copies each instruction launches."""
    pattern = r'profile_annotation: "([^"]*)"\s+thunk_id: \d+\s+}\s+thunk_kind: "(\w+)"'
    kernels = Counter(name for name, kind in re.findall(pattern, thunks) if kind not in _CONTROL)
    if not kernels:
        raise ValueError("XLA's list of thunks names no kernel; its format may have changed.")
    return kernels


def _computations(hlo):
    """Each computation's instructions, as their names and lines."""
    computations, instructions = {}, []
    for line in hlo.splitlines():
        if head := re.match(r"(ENTRY )?%(\S+) \(.*\{$", line):
            instructions = computations["ENTRY" if head[1] else head[2]] = []
        elif instruction := re.match(r"\s+(?:ROOT )?%(\S+) = ", line):
            instructions.append((instruction[1], line))
    return computations


def _branches(line):
    if listed := re.search(r"branch_computations=\{([^}]*)\}", line):
        return re.findall(r"%([^\s,]+)", listed[1])
    return re.findall(r"(?:true|false)_computation=%([^\s,]+)", line)


# Last, the cases and their table.

PROBLEMS = "zdt1", "dtlz2"
SHARES = 0.1, 0.5, 0.9
_MOST_RATIO = 1.1
_WORTH_OPTIMISING = 10_000  # From this population on, running takes longer than compiling.
_QUICK_CPU = {"xla_backend_optimization_level": 1} | (
    {"xla_cpu_use_fusion_emitters": False} if jax.__version_info__ < (0, 11) else {}
)


class Counts(NamedTuple):
    launches: float
    waits: float
    megabytes: float


class Case(NamedTuple):
    algorithm: str
    problem: str = "zdt1"
    pop_size: int | None = None
    seeds: int = 30

    @classmethod
    def parse(cls, text):
        fields = text.split(":")
        if fields[0] not in ALGORITHMS or len(fields) > 4:
            raise argparse.ArgumentTypeError(f"{text!r} is not a case such as nsga2:zdt1:1000:30")
        return cls(*fields[:2], *(int(field) for field in fields[2:]))

    def __str__(self):
        return ":".join(map(str, self if self.pop_size else self[:2]))

    def exceeded(self, counts):
        """The names of the counts that are over their limits."""
        is_huge = (self.pop_size or 0) >= 100_000 or self.algorithm == "surrogateea"
        limits = Counts(5000, 500, 1000) if is_huge else Counts(1500, 150, 1000)
        return [name for name in Counts._fields if getattr(counts, name) > getattr(limits, name)]


_NAMES = [name for name in ALGORITHMS if name != "ensemble"]  # At this budget, Auto is that.
CASES = [Case(name, problem) for name in _NAMES for problem in PROBLEMS] + [
    Case("nsga2", problem, pop_size, 1) for pop_size in (10_000, 100_000) for problem in PROBLEMS
]


class Measurement(NamedTuple):
    """Of `run`, in each sampled generation; and of `run` and `step` if every loop made one trip."""

    samples: list[Work]
    temporary_bytes: int
    run: Work
    step: Work

    @property
    def ratio(self):
        """Further trips add the same launches to both, and so bring it nearer to 1."""
        return self.run.launches.total() / self.step.launches.total()

    @property
    def extra_waits(self):
        return self.run.waits.total() - self.step.waits.total()


def measure(case, device, evaluations=None):
    settings = {"pop_size": case.pop_size} if case.pop_size else {}
    problem = problems.get(case.problem)
    if case.algorithm == "rnsga2":  # Without reference points it would be NSGA-II.
        settings["reference_points"] = 0.2 + 0.4 * np.eye(2, problem.n_objectives)
    algorithm = ALGORITHMS[case.algorithm](problem, **settings)
    usual = 100 if isinstance(algorithm, SurrogateEA) else 25_000
    budget = evaluations or (100 * case.pop_size if case.pop_size else usual)
    plan = Plan.of(algorithm, budget, None, None, 0)
    keys = np.array([[0, seed] for seed in range(case.seeds)], np.uint32)

    jax.clear_caches()  # A loop traced earlier would keep an old name.
    with named_loops(), target(Batching.target((device,), None)):
        search, function = CompiledSearch(plan), CompiledFunction(problem)
        specs, batching = specs_of(plan, search, function, Mode()), Batching((device,), case.seeds)
        pair = specs["tell and ask"], specs["evaluation"]
        traced = [batching.trace(spec.function, *spec.shapes) for spec in pair]
    with named_loops():
        step = compile_program(_traced_step(algorithm, budget, keys, device).lower())
    programs, once = [compile_program(each.lower()) for each in traced], defaultdict(lambda: 1)

    def of_run(trips):
        both = [count_work(program, trips) for program in programs]
        return Work(*(first + second for first, second in zip(*both, strict=True)))

    samples = map(of_run, _sampled_trips(plan, search, function, traced, keys))
    temporary_bytes = max(program.temporary_bytes for program in programs)
    return Measurement([*samples], temporary_bytes, of_run(once), count_work(step, once))


def _traced_step(algorithm, budget, keys, device):
    def on_device(value):
        kind = value if isinstance(value, jax.ShapeDtypeStruct) else jax.typeof(value)
        there = jax.sharding.make_single_device_sharding(device)
        return jax.ShapeDtypeStruct(
            kind.shape, kind.dtype, sharding=there, weak_type=kind.weak_type
        )

    states = jax.eval_shape(jax.vmap(lambda key: algorithm.init(key, budget)), keys)
    step = jax.jit(jax.vmap(lambda a, state, key: a.step(state, key), (None, 0, 0)))
    return step.trace(*jax.tree.map(on_device, (algorithm, states, keys)))


def _sampled_trips(plan, search, function, traced, keys):
    """In the generation after each of `SHARES` of the budget, with the calls that `Loop` makes."""
    options = None if plan.algorithm.pop_size >= _WORTH_OPTIMISING else _QUICK_CPU
    tell_and_ask, evaluate = (trip_counter(each.jaxpr, options) for each in traced)
    shapes, seeds = search.shapes, np.int32(len(keys))
    goal, status = (keys, np.full(seeds, plan.budget, np.int32)), np.zeros((seeds, 3), np.int32)

    def blank(shape):
        return np.zeros((seeds, *shape.shape), shape.dtype)

    for state in _states(plan.algorithm, plan.budget, keys, options):
        carry = shapes.asked.pack([*state, *map(blank, shapes.asked.shapes[len(state) :])])
        carry = carry, jax.tree.map(blank, shapes.request)
        only_ask = *goal, blank(search.values_for(shapes.request)), status + np.int32([1, 0, 0])
        carry, _ = tell_and_ask(search.leaves, carry, only_ask, seeds)
        (values,), trips = evaluate(
            function.leaves, carry[-len(jax.tree.leaves(shapes.request)) :], seeds
        )
        yield trips | tell_and_ask(search.leaves, carry, (*goal, values, status), seeds)[1]


def _states(algorithm, budget, keys, options):
    """The stacked leaves of the states of real runs, at each of `SHARES` of the budget."""

    def advance(algorithm, state, key, evaluations):
        return jax.lax.while_loop(
            lambda state: (state.evaluations < evaluations) & ~algorithm.done(state),
            lambda state: algorithm.step(state, key),
            state,
        )

    start = jax.jit(lambda key: algorithm.init(key, budget), compiler_options=options)
    advance, states = jax.jit(advance, compiler_options=options), [start(key) for key in keys]
    for share in SHARES:
        states = [
            advance(algorithm, state, key, int(share * budget))
            for state, key in zip(states, keys, strict=True)
        ]
        yield jax.tree.leaves(jax.tree.map(lambda *leaves: np.stack(leaves), *states))


def _load_compiler(folder):
    """The description of an A100. JAX must not have started a back end yet."""
    if not (folder / "jax_plugins").is_dir():
        packages = " ".join(f"jax-cuda12-{name}=={jax.__version__}" for name in ("pjrt", "plugin"))
        sys.exit(
            f"XLA's CUDA compiler is not in {folder}. Name its folder with --cuda, or run:\n"
            f"    pip install --no-deps --target {folder} {packages} nvidia-cuda-nvcc-cu12"
        )
    sys.path.append(str(folder))
    tools = f"--xla_gpu_cuda_data_dir={folder / 'nvidia' / 'cuda_nvcc'}"
    os.environ["XLA_FLAGS"] = f"{os.environ.get('XLA_FLAGS', '')} {tools}"
    jax.config.update("jax_platforms", "cpu")
    jax.config.update("jax_enable_compilation_cache", False)  # A hit would dump no thunks.
    return a100()


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add, usual = parser.add_argument, Path("~/.cache/gpu_depth/cuda")
    add("cases", nargs="*", type=Case.parse, help="ALGORITHM[:PROBLEM[:POP_SIZE[:SEEDS]]]")
    add(
        "--evaluations",
        type=int,
        help="default: 25,000; 100 for SurrogateEA; 100 generations if a population is given",
    )
    add("--loops", action="store_true", help="list the loops of the deepest generation")
    add("--cuda", type=Path, default=usual, help="the compiler's folder; default: %(default)s")
    options = parser.parse_args()
    device, over = _load_compiler(options.cuda.expanduser()), []
    warnings.simplefilter("ignore", UserWarning)

    header = f"{'case':26}{'launches':>9}{'waits':>7}{'temporaries, MB':>17}"
    print(f"{header}{'x launches of step':>20}{'extra waits':>13}")
    for case in options.cases or CASES:
        found = measure(case, device, options.evaluations)
        deepest = max(found.samples, key=lambda work: work.launches.total())
        waits = max(work.waits.total() for work in found.samples)
        counts = Counts(deepest.launches.total(), waits, found.temporary_bytes / 1e6)
        row = f"{case!s:26}{counts.launches:9,.0f}{counts.waits:7,.0f}{counts.megabytes:17,.1f}"
        row += f"{found.ratio:20.2f}{found.extra_waits:13.0f}"
        exceeded = case.exceeded(counts) + ["launches beside step's"] * (found.ratio > _MOST_RATIO)
        if exceeded := exceeded + ["waits beside step's"] * (found.extra_waits > 0):
            over.append(str(case))
            row += f"  too many {' and '.join(exceeded)}"
        print(row, flush=True)
        for loop, launches in deepest.launches.most_common() if options.loops else ():
            print(f"  {loop:24}{launches:9,.0f}{deepest.waits[loop]:7,.0f}", flush=True)
    print(f"Over the limits: {', '.join(over)}." if over else "Every row is within the limits.")
    return int(bool(over))


if __name__ == "__main__":
    sys.exit(main())
