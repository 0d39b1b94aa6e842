"""The stored runs of a study's cells: how their files are named, found and joined."""

import hashlib
import json
import re
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jaxmoea.common import checks
from jaxmoea.common.digests import digest
from jaxmoea.compiling import environment
from jaxmoea.evaluation.checking import ChangedFunctionError
from jaxmoea.files.storage import free_path
from jaxmoea.results.result import Result, SeedResult, from_bytes, to_bytes
from jaxmoea.running import identity
from jaxmoea.running.seeds import read_seeds
from jaxmoea.running.stored_values import announce, checked_fronts
from jaxmoea.running.user_algorithms import code_digest
from jaxmoea.studies.plan import CellToRun

FOLDER = "cells"


class SeedRun(NamedTuple):
    """One seed, and the settings of the result that it came in."""

    run: SeedResult
    settings: dict[str, Any]


def stem_of(job: CellToRun, recorded: Any, with_version: bool = True) -> str:
    """A name that changes with whatever one run is known to depend on, but for its seed."""
    problem, settings = job.algorithm.problem, identity.describe(job.algorithm)
    code = environment.our_source(), code_digest(job.algorithm, job.evaluations)
    if not with_version:
        del settings["problem"]["version"]
    about = [
        settings,
        code,
        problem.evaluator.calls_python and job.origin,
        job.evaluations,
        recorded,
    ]
    return _stem(problem.name, type(job.algorithm).__name__, about)


def usable_runs(
    folder: Path, job: CellToRun, recorded: Any, seeds: list[int], place: str
) -> dict[int, SeedRun]:
    """Those of `seeds` that are stored, and whose values still hold.

    Unless a trace or a version vouches for them, they are checked, and set aside if they fail.
    """
    problem, stem = job.algorithm.problem, stem_of(job, recorded)
    runs = stored_runs(folder, stem, seeds)
    if not problem.evaluator.calls_python or (problem.version and runs):
        return runs
    if problem.version:  # The first adopts the runs that had none.
        runs = stored_runs(folder, stem := stem_of(job, recorded, with_version=False), seeds)
    try:
        fronts = checked_fronts(problem, [own.run.front for own in runs.values()], place)
    except ChangedFunctionError:
        announce(f"the function has changed, so {place} runs again.")
        fronts, runs = [], {}
        _set_aside(folder, stem)
    described = {"problem": identity.describe(job.algorithm)["problem"]}
    checked = {  # Designs that tied were not checked.
        seed: SeedRun(run._replace(front=front, ties=None), settings | described)
        for (seed, (run, settings)), front in zip(runs.items(), fronts, strict=True)
    }
    if problem.version and checked:
        joined(checked, [*checked]).save(folder / file_of(stem_of(job, recorded), [*checked]))
        _set_aside(folder, stem)
    return checked


def _set_aside(folder: Path, stem: str) -> None:
    for path in (folder / FOLDER).glob(f"{stem}-*.npz"):
        path.rename(free_path(partial(_old_name, path)))


def _old_name(path: Path, number: int) -> Path:
    return path.with_suffix(f".old-{number}")


def file_of(stem: str, seeds: list[int]) -> str:
    return f"{FOLDER}/{stem}-{digest(np.array(seeds, np.int64))[:8]}.npz"


def imported_file(result: Result) -> str:
    """Another tool's runs are named by all that they hold."""
    points = digest([result.front(i).f for i in range(len(result))])
    stem = _stem(result.settings["problem"]["name"], "imported", [result.settings, points])
    return file_of(stem, result.seeds.tolist())


def _stem(problem: str, algorithm: str, about: Any) -> str:
    fingerprint = hashlib.sha256(json.dumps(about, sort_keys=True).encode()).hexdigest()
    names = (re.sub(r"\W+", "_", name, flags=re.ASCII)[:40] for name in (problem, algorithm))
    return "-".join([*names, fingerprint[:16]]).lower()


def read_runs(path: Path) -> dict[int, SeedRun]:
    """By seed; none if the file is absent, or is unreadable and so has been set aside."""
    try:
        return _by_seed(*from_bytes(path.read_bytes(), path))
    except FileNotFoundError:
        return {}
    except ValueError as error:
        aside = path.with_suffix(".unreadable")
        path.replace(aside)
        checks.warn(f"{error} It is now {aside.name}, and its cell runs again.", UserWarning)
        return {}


def stored_runs(folder: Path, stem: str, seeds: list[int]) -> dict[int, SeedRun]:
    """Those of `seeds` that were run before, in whatever company."""
    found: dict[int, SeedRun] = {}
    for path in sorted((folder / FOLDER).glob(f"{stem}-*.npz")):
        runs = read_runs(path)
        found |= {seed: runs[seed] for seed in seeds if seed in runs}
    return found


def runs_of(result: Result) -> dict[int, SeedRun]:
    """As they would be after storing, so that they can be joined with stored ones."""
    return _by_seed(*from_bytes(to_bytes(result), "a new result"))


def joined(runs: dict[int, SeedRun], seeds: list[int]) -> Result:
    """The result of one call with all these seeds. Its versions name all that had a part."""
    labels, keys = read_seeds(seeds)
    versions = merged_versions([runs[seed].settings for seed in seeds])
    settings = runs[seeds[0]].settings | {"seeds": identity.of_seeds(keys), "versions": versions}
    return Result(labels, [runs[seed].run for seed in seeds], settings)


def merged_versions(settings: list[dict[str, Any]]) -> dict[str, str]:
    versions: dict[str, set[str]] = {}
    for own in settings:
        for package, version in own["versions"].items():
            versions.setdefault(package, set()).update(str(version).split(", "))
    return {package: ", ".join(sorted(found)) for package, found in versions.items()}


def _by_seed(seeds: np.ndarray, runs: list[SeedResult], settings: Any) -> dict[int, SeedRun]:
    return {seed: SeedRun(run, settings) for seed, run in zip(seeds.tolist(), runs, strict=True)}
