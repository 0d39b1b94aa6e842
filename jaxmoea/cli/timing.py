"""Timing runs on one back end, in a process of its own, so that each starts with nothing compiled
and no array strays to another device."""

import contextlib
import multiprocessing
import signal
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor
from typing import Any, NamedTuple

import jax

from jaxmoea.algorithms.base import Algorithm
from jaxmoea.cli.arguments import OWN_BUDGET
from jaxmoea.running import machine
from jaxmoea.running.run import run
from jaxmoea.studies.sources import build_algorithm, load_problem

WARM_RUNS = 3


class TimedRun(NamedTuple):
    problem: str
    problem_options: dict[str, Any]
    algorithm: str
    options: dict[str, Any]
    evaluations: int | None
    seeds: int


class Timing(NamedTuple):
    """In seconds. `compiling` is how much longer the first run took than a warm one."""

    compiling: float
    warm: float


class Hardware(NamedTuple):
    platform: str
    description: str


@contextlib.contextmanager
def process_on(platform: str | None) -> Iterator[Callable[..., Any]]:
    """`call(function, *arguments)` in a new process: on that platform, or on JAX's own choice."""
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(1, context, _prepare, (platform,)) as pool:

        def call(function: Callable[..., Any], *arguments: Any) -> Any:
            try:
                value, messages = pool.submit(_with_warnings, function, *arguments).result()
            except BrokenExecutor:
                raise ChildProcessError(
                    "The process that runs the jobs died, perhaps for lack of memory; "
                    "try fewer --seeds or a smaller --pop-size."
                ) from None
            for message in messages:
                warnings.warn(message, stacklevel=2)
            return value

        yield call


def hardware() -> Hardware:
    first, *others = machine.devices()
    if first.platform == "cpu":
        return Hardware("cpu", f"{machine.cores()} core{'s' * (machine.cores() > 1)}")
    return Hardware(first.platform, f"{1 + len(others)} × {first.device_kind}")


def checked_budget(job: TimedRun) -> int:
    """A seed's evaluations. It raises what the job would, without compiling anything."""
    algorithm, evaluations = _build(job)
    algorithm.check(evaluations)
    return evaluations


def time_job(job: TimedRun) -> Timing:
    jax.clear_caches()
    algorithm, evaluations = _build(job)

    def seconds() -> float:
        began = time.perf_counter()
        run(algorithm, evaluations=evaluations, seeds=job.seeds, progress=False)
        return time.perf_counter() - began

    first, warm = seconds(), min(seconds() for _ in range(WARM_RUNS))
    return Timing(max(first - warm, 0), warm)


def _build(job: TimedRun) -> tuple[Algorithm, int]:
    problem, budget, _ = load_problem(job.problem, job.problem_options)
    algorithm = build_algorithm(job.algorithm, problem, job.options, as_published=False)
    return algorithm, job.evaluations or budget or OWN_BUDGET


def _prepare(platform: str | None) -> None:
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # The command itself reports Ctrl-C.
    jax.config.update("jax_enable_compilation_cache", False)  # That turns ours off too.
    if platform:
        jax.config.update("jax_platforms", platform)


def _with_warnings(function: Callable[..., Any], *arguments: Any) -> tuple[Any, list[str]]:
    with warnings.catch_warnings(record=True) as caught:
        return function(*arguments), [str(warning.message) for warning in caught]
