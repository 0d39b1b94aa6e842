"""Running a user's file so that it, and the files that it imports, are as they now stand."""

import importlib
import importlib.util
import re
import sys
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType

import psutil

from jaxmoea.common.user_code import is_user_code

_imported: dict[str, tuple[Path, bytes | None]] = {}
"""The user's modules that their files have imported, each with its source at that time."""


def split_name(name: str) -> tuple[str, str] | None:
    """The two parts of `FILE.py:NAME`, of which the second may be empty."""
    match = re.fullmatch(r"(.+\.py)(?::(.*))?", name, re.IGNORECASE)
    return (match[1], match[2] or "") if match else None


def run_file(path: Path) -> ModuleType:
    """Run the user's file afresh as a module that can import its neighbours."""
    source, path = path.read_bytes(), path.resolve()
    _forget_edited_modules(path.parent)
    name = path.stem
    # Its own name lets worker processes import it, unless that would hide a library.
    if name in sys.stdlib_module_names or (name in sys.modules and not _file_of(name)):
        name = f"{name}_of_the_user"
    spec = importlib.util.spec_from_loader(name, loader=None, origin=str(path))
    assert spec is not None
    before = {*sys.modules} - {name}
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    module.__file__, folder = str(path), str(path.parent)
    sys.path.insert(0, folder)
    # Python would take its bytecode for current after an edit of the same length and second.
    was_off, sys.dont_write_bytecode = sys.dont_write_bytecode, True
    try:
        exec(compile(source, path, "exec"), vars(module))
    finally:
        sys.dont_write_bytecode = was_off
        # Left at the end, the user's other files cannot hide a library that we import later.
        sys.path.remove(folder)
        if folder not in sys.path:
            sys.path.append(folder)
        for new, file in _user_modules():
            if new not in before:
                _imported[new] = file, _source(file)
    return module


def _forget_edited_modules(folder: Path) -> None:
    """If one has changed, all go: any of them may hold what it took from that one."""
    own = {
        name: file
        for name, file in _user_modules()
        if name in _imported or file.is_relative_to(folder)
    }
    if any(_is_stale(name, file, folder) for name, file in own.items()):
        for name in own:
            del sys.modules[name]
            _imported.pop(name, None)
    importlib.invalidate_caches()


def _is_stale(name: str, file: Path, folder: Path) -> bool:
    namesake = folder / f"{name}.py"
    if namesake.exists() and namesake != file:
        return True
    if name in _imported:
        return _imported[name] != (file, _source(file))
    # Somebody else imported it, at some time since the process began.
    return not file.exists() or file.stat().st_mtime > psutil.Process().create_time()


def _user_modules() -> Iterator[tuple[str, Path]]:
    return ((name, file) for name in [*sys.modules] if (file := _file_of(name)))


def _file_of(name: str) -> Path | None:
    """None unless the module is from a file of the user's, and is not the running script."""
    namespace = getattr(sys.modules.get(name), "__dict__", {})
    file = namespace.get("__file__")
    is_script = namespace.get("__name__") in ("__main__", "__mp_main__")
    if is_script or not isinstance(file, str) or not file.endswith(".py"):
        return None
    return Path(file).resolve() if is_user_code(namespace) else None


def _source(file: Path) -> bytes | None:
    return file.read_bytes() if file.is_file() else None
