"""Fronts as the arrays of a stored file."""

import json
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np

from jaxmoea.common.pytree import children
from jaxmoea.files.log_file import is_log
from jaxmoea.files.storage import Arrays
from jaxmoea.fronts.front import STATISTICS, Front, concatenated
from jaxmoea.fronts.names import NO_NAMES, Names, Options

Conform = Callable[[Front], Front] | None
"""Gives a stored front back its classes, where the problem is at hand."""


def pack(prefix: str, fronts: Sequence[Front]) -> tuple[Any, Arrays]:
    """Fronts end to end, with their `sizes`; and the outline of x as JSON."""
    if not fronts:
        return None, {}
    pool = concatenated(fronts)
    arrays = {"f": pool.f, "g": pool.g, "sizes": np.array([len(front) for front in fronts])}
    if pool.samples is not None:
        arrays |= {name: getattr(pool, name) for name in STATISTICS}
    outline = outline_of(_with_labels(pool), "x", arrays)
    if pool.names != NO_NAMES:
        arrays["names"] = np.array(json.dumps(names_as_json(pool.names)))
    if pool.extras is not None:
        arrays["extras"] = np.frombuffer(json.dumps(pool.extras.tolist()).encode(), np.uint8)
    return outline, {prefix + name: array for name, array in arrays.items()}


def unpack(
    prefix: str, outline: Any, arrays: Arrays, maximize: tuple[bool, ...], conform: Conform
) -> list[Front]:
    if outline is None:
        return []
    own = {name.removeprefix(prefix): a for name, a in arrays.items() if name.startswith(prefix)}
    names = names_from_json(json.loads(own["names"].item())) if "names" in own else NO_NAMES
    extras = np.array(json.loads(own["extras"].tobytes()), object) if "extras" in own else None
    x, statistics = rebuilt(outline, own), {name: own.get(name) for name in STATISTICS}
    pool = Front(x, own["f"], own["g"], maximize, names=names, extras=extras, **statistics)
    pool, ends = conform(pool) if conform else pool, np.cumsum(own["sizes"])
    return [pool[end - size : end] for size, end in zip(own["sizes"], ends, strict=True)]


def of_result(metadata: dict[str, Any], arrays: Arrays, conform: Conform = None) -> list[Front]:
    """The front of each seed of a stored result."""
    maximize = tuple(metadata["settings"]["problem"]["maximize"])
    return unpack("", metadata["x"], arrays, maximize, conform)


def is_stored(path: Path) -> bool:
    """Whether it is what a run stores, rather than a table."""
    return path.is_dir() or path.suffix == ".npz" or is_log(path)


def objective_names(path: Path) -> tuple[str, ...]:
    """Those of a stored result; none if it has none or cannot be read."""
    try:
        with np.load(path) as arrays:
            return tuple(json.loads(arrays["names"].item())["objectives"])
    except (OSError, KeyError, ValueError, EOFError, BadZipFile):
        return ()


def _with_labels(front: Front) -> Any:
    """Its x, with labels in place of objects, which no file can hold without pickle."""
    x = dict(front.x) if front.names.variables and front.names.choices else {"x": front.x}
    for key, options in front.names.choices:
        x[key] = options.shown(x[key]) if x[key].dtype == object else x[key]
    return x if front.names.variables and front.names.choices else x["x"]


def _stored_options(options: Options) -> tuple[Any, Any]:
    values = options.labels if options.values.dtype == object else options.values.tolist()
    return values, options.labels


def names_as_json(names: Names) -> dict[str, Any]:
    choices = [[key, *_stored_options(own)] for key, own in names.choices]
    return names._asdict() | {"choices": choices}


def names_from_json(stored: dict[str, Any]) -> Names:
    choices = [(key, Options(values, labels)) for key, values, labels in stored["choices"]]
    items = (stored | {"choices": choices}).items()
    return Names(**{name: _as_tuples(value) for name, value in items})


def _as_tuples(value: Any) -> Any:
    return tuple(map(_as_tuples, value)) if isinstance(value, list) else value


def outline_of(tree: Any, name: str, arrays: Arrays) -> Any:
    """`tree` as JSON, with its arrays moved to `arrays`. Without pickle no class can be restored,
    so a node that is not a plain dict, list or tuple is stored as a dict of its children."""
    if tree is None:
        return None
    if isinstance(tree, np.ndarray):
        arrays[name] = tree
        return name
    items = [
        [key, outline_of(child, f"{name}.{place}", arrays)]
        for place, (key, child) in enumerate(children(tree)[0])
    ]
    return {"type": type(tree).__name__ if type(tree) in (list, tuple) else "dict", "items": items}


def rebuilt(outline: Any, arrays: Arrays) -> Any:
    if not isinstance(outline, dict):
        return None if outline is None else arrays[outline]
    items = {key: rebuilt(child, arrays) for key, child in outline["items"]}
    sequence = {"list": list, "tuple": tuple}.get(outline["type"])
    return sequence(items.values()) if sequence else items
