"""Compiled code in memory and on disk. Whatever goes wrong costs only the time to compile."""

import contextlib
import functools
import hashlib
import os
import pickle
import re
import stat
import sys
import time
import zlib
from collections.abc import Hashable
from pathlib import Path
from typing import Any

import jax
import platformdirs
from jax.extend.backend import register_backend_cache

from jaxmoea.compiling import patches
from jaxmoea.files.storage import write_atomically

VARIABLE = "JAXMOEA_CACHE"
MOST_BYTES, MOST_IN_MEMORY = 2**29, 192
_ENTRY = re.compile(r"\.?[0-9a-f]{64}\.program(\.\w+\.part)?")
_OFF = "0", "off", "false", "no"
_SECONDS_TO_WRITE = 600


@functools.lru_cache(MOST_IN_MEMORY)
def memory(*key: Hashable) -> list[Any]:
    """This process's slot for the value of `key`: a list that is empty until that is added."""
    return []


register_backend_cache(memory, "jaxmoea's programs")  # So `jax.clear_caches` frees them too.


def folder() -> Path | None:
    """The user's own folder; None if the cache is off, or if others could write there.

    Whoever can write compiled code can run it as this user. A process that has patched our code
    has no use for the programs of others, nor they for its.
    """
    chosen, of_jax = os.environ.get(VARIABLE), jax.config.values["jax_compilation_cache_dir"]
    if not jax.config.values["jax_enable_compilation_cache"] or str(chosen).lower() in _OFF:
        return None
    if patches.changed():
        return None
    try:
        path = platformdirs.user_cache_path("jaxmoea", appauthor=False) / "programs"
        if chosen:
            path = Path(chosen).expanduser() / "programs"
        elif of_jax and "://" not in str(of_jax):
            path = Path(of_jax) / "jaxmoea" / "programs"
        path.mkdir(mode=0o700, parents=True, exist_ok=True)
        return path if _is_private(path.stat()) else None
    except (OSError, RuntimeError):  # No home, or one that cannot be written.
        return None


def load(key: str) -> Any:
    """What was stored under `key`, or None."""
    if not (place := folder()):
        return None
    path = place / f"{key}.program"
    try:
        with path.open("rb") as file:
            checksum, packed = file.read(32), file.read()
            if not _is_private(os.fstat(file.fileno())) or checksum != _checksum(key, packed):
                return None
        with contextlib.suppress(OSError):
            os.utime(path)  # The longest unused go first.
        return pickle.loads(zlib.decompress(packed))
    except Exception:
        return None


def store(key: str, value: Any) -> None:
    """Entries appear whole or not at all, so several processes may share the folder."""
    if not (place := folder()):
        return
    with contextlib.suppress(Exception):
        packed = zlib.compress(pickle.dumps(value), 1)
        if len(packed) < MOST_BYTES // 4:
            write_atomically(place / f"{key}.program", _checksum(key, packed) + packed, mode=0o600)
            _trim(place)


def _trim(place: Path) -> None:
    entries = []
    for path in place.iterdir():
        with contextlib.suppress(OSError):  # Another process may be trimming too.
            if _ENTRY.fullmatch(path.name):
                entries.append((path.stat(), path))
    total = 0
    for about, path in sorted(entries, key=lambda entry: -entry[0].st_mtime):
        total += about.st_size
        abandoned = path.suffix == ".part" and time.time() - about.st_mtime > _SECONDS_TO_WRITE
        if total > MOST_BYTES or abandoned:
            path.unlink(missing_ok=True)


def _checksum(key: str, packed: bytes) -> bytes:
    return hashlib.sha256(key.encode() + packed).digest()


def _is_private(about: os.stat_result) -> bool:
    if sys.platform == "win32":  # There the user's folder is private by inheritance.
        return True
    return about.st_uid == os.getuid() and not about.st_mode & (stat.S_IWGRP | stat.S_IWOTH)
