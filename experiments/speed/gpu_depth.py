"""Count one generation's launches, waits for the host and temporaries on an A100, with no GPU.

    python experiments/speed/gpu_depth.py                     # the table of docs/gpu.md
    python experiments/speed/gpu_depth.py spea2:dtlz2 nsga2:zdt1:10000:1 --loops

docs/gpu.md gives the method, and says how to install XLA's CUDA compiler. The exit status is 1
if a row exceeds its limits.
"""

import argparse
import os
import sys
import warnings
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np
from gpu_program import a100, compile_program, count_work
from gpu_trips import named_loops, trip_counter

from jaxmoea import problems
from jaxmoea.algorithms import ALGORITHMS

PROBLEMS = "zdt1", "dtlz2"
SHARES = 0.1, 0.5, 0.9
_WORTH_OPTIMISING = 10_000  # From this population on, running takes longer than compiling.
_QUICK = {"xla_backend_optimization_level": 1} | (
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
        is_huge = (self.pop_size or 0) >= 100_000
        limits = Counts(5000, 500, 1000) if is_huge else Counts(1500, 150, 1000)
        return [name for name in Counts._fields if getattr(counts, name) > getattr(limits, name)]


CASES = [Case(name, problem) for name in ALGORITHMS for problem in PROBLEMS] + [
    Case("nsga2", problem, pop_size, 1) for pop_size in (10_000, 100_000) for problem in PROBLEMS
]


def measure(case, device, evaluations=None):
    """The work of each sampled generation, and the bytes of the temporaries."""
    settings = {"pop_size": case.pop_size} if case.pop_size else {}
    problem = problems.get(case.problem)
    if case.algorithm == "rnsga2":  # Without reference points it would be NSGA-II.
        settings["reference_points"] = 0.2 + 0.4 * np.eye(2, problem.n_objectives)
    algorithm = ALGORITHMS[case.algorithm](problem, **settings)
    budget = evaluations or (100 * case.pop_size if case.pop_size else 25_000)
    keys = np.array([[0, seed] for seed in range(case.seeds)], np.uint32)

    def on_device(value):
        kind = value if isinstance(value, jax.ShapeDtypeStruct) else jax.typeof(value)
        there = jax.sharding.make_single_device_sharding(device)
        return jax.ShapeDtypeStruct(
            kind.shape, kind.dtype, sharding=there, weak_type=kind.weak_type
        )

    jax.clear_caches()  # A loop traced earlier would keep an old name.
    with named_loops():
        states = jax.eval_shape(jax.vmap(lambda key: algorithm.init(key, budget)), keys)
        step = jax.jit(jax.vmap(lambda a, state, key: a.step(state, key), (None, 0, 0)))
        traced = step.trace(*jax.tree.map(on_device, (algorithm, states, keys)))
    options = None if (case.pop_size or 0) >= _WORTH_OPTIMISING else _QUICK
    program, count = compile_program(traced.lower()), trip_counter(traced.jaxpr, options)
    trips = [count(algorithm, states, keys) for states in _states(algorithm, budget, keys, options)]
    return [count_work(program, sample) for sample in trips], program.temporary_bytes


def _states(algorithm, budget, keys, options):
    """The stacked states of real runs, at each of `SHARES` of the budget."""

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
        yield jax.tree.map(lambda *leaves: np.stack(leaves), *states)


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
    add("--evaluations", type=int, help="default: 25,000, or 100 generations of a given POP_SIZE")
    add("--loops", action="store_true", help="list the loops of the deepest generation")
    add("--cuda", type=Path, default=usual, help="the compiler's folder; default: %(default)s")
    options = parser.parse_args()
    device, over = _load_compiler(options.cuda.expanduser()), []
    warnings.simplefilter("ignore", UserWarning)

    print(f"{'case':26}{'launches':>9}{'waits':>7}{'temporaries, MB':>17}")
    for case in options.cases or CASES:
        samples, temporary_bytes = measure(case, device, options.evaluations)
        deepest = max(samples, key=lambda work: work.launches.total())
        waits = max(work.waits.total() for work in samples)
        counts = Counts(deepest.launches.total(), waits, temporary_bytes / 1e6)
        row = f"{case!s:26}{counts.launches:9,.0f}{counts.waits:7,.0f}{counts.megabytes:17,.1f}"
        if exceeded := case.exceeded(counts):
            over.append(str(case))
            row += f"  too many {' and '.join(exceeded)}"
        print(row, flush=True)
        for loop, launches in deepest.launches.most_common() if options.loops else ():
            print(f"  {loop:24}{launches:9,.0f}{deepest.waits[loop]:7,.0f}", flush=True)
    print(f"Over the limits: {', '.join(over)}." if over else "Every row is within the limits.")
    return int(bool(over))


if __name__ == "__main__":
    sys.exit(main())
