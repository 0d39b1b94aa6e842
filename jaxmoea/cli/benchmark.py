"""`jaxmoea benchmark`."""

import argparse
import itertools
import os
from collections.abc import Callable
from typing import Any

from rich.console import Console

from jaxmoea.cli import timing
from jaxmoea.cli.timing import Hardware, TimedRun, Timing
from jaxmoea.common.table import Table, number
from jaxmoea.files import progress
from jaxmoea.files.tables import print_table

_POP_SIZES = 100, 1000


def main(options: argparse.Namespace) -> int:
    jobs = _jobs(options)
    with timing.process_on(None) as call:
        (evaluations,) = {call(timing.checked_budget, job) for job in jobs}
        chosen = call(timing.hardware)
        if chosen.platform == "cpu":
            print(_no_accelerator(), flush=True)
        timings = {chosen: _time_all(call, chosen, jobs)}
    if chosen.platform != "cpu":
        with timing.process_on("cpu") as call:
            cpu = call(timing.hardware)
            timings = {cpu: _time_all(call, cpu, jobs)} | timings
    title = f"Seconds for {evaluations:,} evaluations a seed on {options.problem}"
    print_table(_table(title, jobs, timings), Console())
    return 0


def _jobs(options: argparse.Namespace) -> list[TimedRun]:
    settings, problem = dict(options.option), (options.problem, dict(options.problem_option))
    if "pop_size" in settings and options.pop_size:
        raise ValueError("--pop-size and --option pop_size are both given; leave one out.")
    sizes = [settings["pop_size"]] if "pop_size" in settings else options.pop_size or _POP_SIZES
    return [
        TimedRun(*problem, name, settings | {"pop_size": size}, options.evaluations, seeds)
        for name, size, seeds in itertools.product(options.algorithm, sizes, options.seeds)
    ]


def _no_accelerator() -> str:
    remedy = 'For an NVIDIA GPU, run `pip install "jax[cuda13]"` (or cuda12) and try again.'
    if os.environ.get("JAX_PLATFORMS", "").startswith("cpu"):
        remedy = f"JAX_PLATFORMS hides any that you have, so unset it. {remedy}"
    return f"JAX finds no accelerator, so only the CPU is timed. {remedy}\n"


def _time_all(call: Callable[..., Any], hardware: Hardware, jobs: list[TimedRun]) -> list[Timing]:
    timings = []
    with progress.bar(f"Timing the {hardware.platform.upper()}", len(jobs)) as bar:
        for job in jobs:
            timings.append(call(timing.time_job, job))
            bar.advance(1)
    return timings


def _table(title: str, jobs: list[TimedRun], timings: dict[Hardware, list[Timing]]) -> Table:
    """`timings` has the CPU's first."""
    names = [hardware.platform.upper() for hardware in timings]
    header = ["algorithm", "pop_size", "seeds"]
    header += [f"{name} {part}" for name in names for part in ("compile", "warm")]
    notes = [
        " ".join(f"{hardware.platform.upper()}: {hardware.description}." for hardware in timings),
        f"warm: the best of {timing.WARM_RUNS} runs. compile: what the first run took beyond that.",
    ]
    if len(names) > 1:
        header.append("ratio")
        notes.append(f"ratio: CPU warm / {names[1]} warm. Above 1, the {names[1]} is faster.")
    rows = []
    for job, cpu, *others in zip(jobs, *timings.values(), strict=True):
        figures = [*cpu, *itertools.chain(*others), *(cpu.warm / other.warm for other in others)]
        sizes = f"{job.options['pop_size']:,}", f"{job.seeds:,}"
        rows.append([job.algorithm, *sizes, *(number(figure, 3) for figure in figures)])
    return Table(title, header, rows, notes)
