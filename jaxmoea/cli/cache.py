"""Keeping compiled code from one command to the next."""

import os
import sys
import tempfile
import warnings
from pathlib import Path

import jax


def keep_compiled_code() -> None:
    """Switch on JAX's persistent cache, leaving alone whatever JAX's own variables set."""
    try:
        folder = jax.config.values["jax_compilation_cache_dir"]
        if folder is None:
            folder = _user_cache() / "jaxmoea" / "jax"
            # Whoever can write compiled code here can run it as this user.
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            jax.config.update("jax_compilation_cache_dir", str(folder))
    except (OSError, RuntimeError):  # no home, or one that cannot be written
        return
    if "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS" not in os.environ:
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    # JAX compiles afresh when an entry is damaged or the disk is full, so nothing is amiss.
    warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")


def _user_cache() -> Path:
    variable = "LOCALAPPDATA" if sys.platform == "win32" else "XDG_CACHE_HOME"
    if folder := os.environ.get(variable):
        return Path(folder)
    return Path.home() / ("Library/Caches" if sys.platform == "darwin" else ".cache")
