"""Noticing that code which is traced into our programs is no longer what was imported.

Our own algorithms are known by their source files, since tracing them takes seconds. That holds
only while every function, method and constant is the very object that the import made.
"""

import contextlib
import itertools
import operator
import sys
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from functools import partial
from types import FunctionType, ModuleType
from typing import Any, NamedTuple

import jax
import numpy as np

_OURS = (
    *("algorithms", "common", "definition", "fronts", "gradients", "indicators", "kernels"),
    *("operators", "pareto"),
    *(f"running.{name}" for name in ("batching", "compiler", "function", "packing")),
    *(f"running.{name}" for name in ("search", "solve", "steps")),
)
_OF_JAX = "jax.lax", "jax.nn", "jax.numpy", "jax.random"


class _Watched(NamedTuple):
    name: str
    read: Callable[[], list[Any]]
    imported: list[Any]


_Changes = list[tuple[str, list[Any]]]

_watched: list[_Watched] = []
_within: ContextVar[_Changes | None] = ContextVar("changes", default=None)
_latest: tuple[list[Any], object] = [], None
_version: Any = jax.make_user_context(None)
_CODE = operator.attrgetter("__code__", "__defaults__", "__kwdefaults__")


def watch() -> None:
    """Note what the modules hold. It is called once, when they have all been imported."""
    for name, module in [*sys.modules.items()]:
        readers = [_members_of(module)] if name in _OF_JAX else []
        if any(f"{name}.".startswith(f"jaxmoea.{room}.") for room in _OURS):
            objects = [*_defined_in(module, name, set())]
            functions = [each for each in objects if isinstance(each, FunctionType)]
            readers = [*filter(None, map(_reader_of, objects)), partial(_code_of, functions)]
        _watched.extend(_Watched(name, read, read()) for read in readers)


def changed() -> list[str]:
    """The modules in which a function, a method, a constant or a table has been changed."""
    return sorted({name for name, _ in _changes()})


@contextlib.contextmanager
def kept_apart() -> Iterator[None]:
    """What JAX remembers in here is of the code as it is now, and of no other."""
    global _latest
    changes, latest = _changes(), _latest
    now = [item for _, items in changes for item in items]
    if now and not _are_same(now, latest[0]):
        _latest = latest = now, object()
    token = _within.set(changes)
    try:
        with _version(latest[1] if now else "as imported"):
            yield
    finally:
        _within.reset(token)


def _changes() -> _Changes:
    """Looking takes milliseconds, so the outermost `kept_apart` looks for all inside it."""
    if (known := _within.get()) is not None:
        return known
    return [
        (name, [name, *now])
        for name, read, imported in _watched
        if (now := read()) is not imported and not _are_same(now, imported)
    ]


def _defined_in(value: Any, module: str, seen: set[int]) -> Iterator[Any]:
    """It, and all inside it that `module` did not import."""
    if isinstance(value, ModuleType):
        is_imported = value.__name__ != module
    else:
        is_imported = callable(value) and getattr(value, "__module__", module) != module
    if is_imported or id(value) in seen:
        return
    seen.add(id(value))
    yield value
    if isinstance(value, ModuleType | type):
        inner = [each for name, each in vars(value).items() if _counts(value, name, each)]
    elif isinstance(value, dict):
        inner = [*value.values()]
    elif isinstance(value, list | tuple):
        inner = [*value]
    else:
        inner = [getattr(value, name, None) for name in ("fget", "__wrapped__")]
    for each in inner:
        yield from _defined_in(each, module, seen)


def _reader_of(value: Any) -> Callable[[], list[Any]] | None:
    """For what can be changed in place."""
    if isinstance(value, ModuleType | type):
        return _members_of(value)
    if isinstance(value, dict):
        return lambda: [*value, *value.values()]
    if isinstance(value, np.ndarray):
        return lambda: [value.tobytes()]
    return partial(list, value) if isinstance(value, list | set) else None


def _members_of(owner: Any) -> Callable[[], list[Any]]:
    def members() -> list[Any]:
        items = [*vars(owner).items()]
        return [part for name, each in items if _counts(owner, name, each) for part in (name, each)]

    # The usual answer is found without a loop of Python's.
    values, imported = [*vars(owner).values()], members()
    return lambda: imported if _are_same([*vars(owner).values()], values) else members()


def _counts(owner: Any, name: str, value: Any) -> bool:
    """Python itself adds notes such as `__slotnames__`, and a package's modules to the package."""
    if isinstance(value, ModuleType):
        return value.__name__ != f"{owner.__name__}.{name}"
    return callable(value) or not name.startswith("__")


def _code_of(functions: list[FunctionType]) -> list[Any]:
    """A notebook's autoreload keeps a function, and replaces these."""
    return [*itertools.chain.from_iterable(map(_CODE, functions))]


def _are_same(these: list[Any], those: list[Any]) -> bool:
    if len(these) != len(those):
        return False
    return all(map(operator.is_, these, those)) or all(map(_is_same, these, those))


def _is_same(this: Any, that: Any) -> bool:
    is_plain = type(this) is type(that) and isinstance(this, bytes | str | int | float)
    return this is that or bool(is_plain and this == that)
