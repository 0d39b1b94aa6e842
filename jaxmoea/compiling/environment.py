"""Keys that change with whatever all compiled code depends on."""

import hashlib
import os
import platform
import re
import sys
import time
from functools import cache
from pathlib import Path
from typing import Any

import jax
import jaxlib.version
import numpy as np

from jaxmoea.compiling import patches
from jaxmoea.kernels.backends import target

_IMPORTED_AT = time.time()
_PACKAGE = Path(__file__).parents[1]
_IDLE_SETTINGS = re.compile("cache|explain|_log|traceback|debug_nans|debug_infs|disable_jit")


def key(*parts: Any) -> str:
    """Their reprs must say all."""
    return hashlib.sha256(repr(parts).encode()).hexdigest()


def digest() -> str:
    """A key for all that tracing and compiling depend on, here and now."""
    settings = sorted((n, v) for n, v in jax.config.values.items() if not _is_idle(n))
    flags = [os.environ.get(name) for name in ("XLA_FLAGS", "LIBTPU_INIT_ARGS")]
    software = sys.version, jax.__version__, jaxlib.version.__version__, np.__version__
    return key(software, our_source(), flags, settings, _processor(), target.value)


def our_source() -> str:
    """A digest of the package, and of the names of the modules that this process has patched."""
    changed = patches.changed()
    return key(_files(), changed) if changed else _files()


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
