"""Keys that change with whatever compiled code depends on."""

import hashlib
import os
import platform
import re
import sys
import time
from collections.abc import Callable, Hashable
from functools import cache
from pathlib import Path
from typing import Any

import jax
import jaxlib.version
import numpy as np

from jaxmoea.algorithms.base import Algorithm
from jaxmoea.common.pytree import Pytree, are_parts, fields, unchecked_replace
from jaxmoea.definition import tracing
from jaxmoea.definition.traced_function import Traces
from jaxmoea.definition.tracing import Trace
from jaxmoea.running import patches

_IMPORTED_AT = time.time()
_PACKAGE = Path(__file__).parents[1]
_IDLE_SETTINGS = re.compile("cache|explain|_log|traceback|debug_nans|debug_infs|disable_jit")


def key(*parts: Any) -> str:
    """Their reprs must say all."""
    return hashlib.sha256(repr(parts).encode()).hexdigest()


def environment() -> str:
    """A key for all that tracing and compiling depend on, here and now."""
    settings = sorted((n, v) for n, v in jax.config.values.items() if not _is_idle(n))
    flags = [os.environ.get(name) for name in ("XLA_FLAGS", "LIBTPU_INIT_ARGS")]
    software = sys.version, jax.__version__, jaxlib.version.__version__, np.__version__
    return key(software, our_source(), flags, settings, _processor())


def of_tree(tree: Any) -> Hashable:
    """For this process alone: a pytree's structure and types, under the present settings."""
    leaves, structure = jax.tree.flatten(tree)
    return environment(), structure, *map(jax.typeof, leaves)


def is_ours(algorithm: Algorithm) -> bool:
    """Whether its code is all in this package's files. Any other is known only by its trace."""
    parts = [part for own in _settings(algorithm).values() if are_parts(own) for part in own]
    modules = (type(own).__module__ for own in (algorithm, *parts))
    has_schedules = any(callable(own) for part in parts for own in _settings(part).values())
    is_in_package = all(module.startswith("jaxmoea.algorithms.") for module in modules)
    return is_in_package and not (has_schedules or patches.changed())


def with_traced_schedules(algorithm: Algorithm) -> Algorithm:
    """One of ours, with each schedule as it is now: what `of_search` names, and is compiled."""
    traces = {
        name: _traced(value) for name, value in _settings(algorithm).items() if callable(value)
    }
    return unchecked_replace(algorithm, **traces)


def users_code_in(algorithm: Algorithm) -> dict[str, Traces]:
    """All of it that one of our algorithms compiles in: schedules, and equalities to follow."""
    schedules = {n: _traced(value) for n, value in _settings(algorithm).items() if callable(value)}
    equalities = (problem := algorithm.problem).evaluator.equalities
    traces = equalities.traces(problem.n_variables) if equalities else []
    found = {name: Traces(trace, trace) for name, trace in schedules.items()}
    return found | dict(zip(["equalities", "jacobian"], traces, strict=False))


def of_search(algorithm: Algorithm) -> Any:
    """All that is compiled in of one of our algorithms: its sizes, switches and schedules."""
    values, problem = _settings(algorithm), algorithm.problem
    bare = (
        algorithm.__class__.__qualname__,
        str(jax.tree.structure((problem.space, problem.outputs))),
        (equalities := problem.evaluator.equalities) and equalities.derivative.mode,
    )
    compiled_in = {f.name: values[f.name] for f in fields(algorithm) if "static" in f.metadata}
    compiled_in |= {n: str(jax.tree.structure(own)) for n, own in values.items() if are_parts(own)}
    code = {name: traces.compiled.digest for name, traces in users_code_in(algorithm).items()}
    leaves = [
        (jax.tree_util.keystr(p), repr(jax.typeof(v)))
        for p, v in jax.tree.leaves_with_path(algorithm)
    ]
    return bare, compiled_in, code, leaves


def our_source() -> str:
    """A digest of the package, and of the names of the modules that this process has patched."""
    changed = patches.changed()
    return key(_files(), changed) if changed else _files()


def _settings(algorithm: Pytree) -> dict[str, Any]:
    return {f.name: getattr(algorithm, f.name) for f in fields(algorithm) if f.name != "problem"}


def _traced(schedule: Callable[..., Any]) -> Trace:
    return schedule if isinstance(schedule, Trace) else tracing.trace(schedule, np.int32(0))


@cache
def _is_idle(setting: str) -> bool:
    return bool(_IDLE_SETTINGS.search(setting))


@cache
def _files() -> str:
    """A digest of our source. If it was edited after the import, one that nothing else has.

    It is the same for a wheel and a checkout. The problems are known by their traced code.
    """
    hasher = hashlib.sha256()
    paths = {path.relative_to(_PACKAGE).as_posix(): path for path in _PACKAGE.rglob("*.py")}
    for name, path in sorted(paths.items()):
        if name.startswith("problems/"):
            continue
        hasher.update(name.encode() + path.read_bytes().replace(b"\r\n", b"\n"))
        if _IMPORTED_AT < path.stat().st_mtime <= time.time():
            return os.urandom(16).hex()
    return hasher.hexdigest() if (_PACKAGE / "version.py").is_file() else os.urandom(16).hex()


@cache
def _processor() -> Any:
    """Code for one processor may not run on another, and home folders are often shared."""
    try:
        with Path("/proc/cpuinfo").open() as lines:
            first = list(iter(lambda: lines.readline().strip(), ""))
    except OSError:
        return platform.machine(), platform.processor(), platform.node()
    return [line for line in first if re.match("model|cpu family|flags|Features|CPU |isa", line)]
