"""Problems and algorithms from the names that users write."""

import inspect
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from jaxmoea import emitters, problems
from jaxmoea.algorithms import ALGORITHMS
from jaxmoea.algorithms.base import Algorithm
from jaxmoea.common import checks
from jaxmoea.definition.problem import Problem
from jaxmoea.emitters import Emitter
from jaxmoea.studies.defaults import built_in_options
from jaxmoea.studies.user_files import run_file, split_name

_PUBLIC = {Algorithm: "jm.Algorithm", Emitter: "jm.emitters.Emitter"}


class Loaded(NamedTuple):
    """A problem, and what its source tells about it."""

    problem: Problem
    budget: int | None = None  # a built-in problem's usual one
    origin: str = ""  # It tells host functions apart, which have no trace to do so.


class Described(NamedTuple):
    """A problem as a report defines it: by its source, and its options with their defaults."""

    problem: Problem
    source: str
    options: dict[str, Any]


def load_problem(name: str, options: Mapping[str, Any], folder: Path = Path()) -> Loaded:
    """A built-in problem, or the user's `FILE.py:NAME`."""
    return load_described(name, options, folder)[0]


def load_described(name: str, options: Mapping[str, Any], folder: Path) -> tuple[Loaded, Described]:
    if not (parts := split_name(name)):
        if ":" in name:
            raise ValueError(f"{name!r} is no problem; name your own as FILE.py:NAME.")
        problem = problems.get(name, **options)
        described = Described(problem, problem.name, built_in_options(problem, options))
        return Loaded(problem, problems.budget(name)), described
    path, attribute = folder / Path(parts[0]).expanduser(), parts[1] or "problem"
    module, used = run_file(path), {}
    if not hasattr(module, attribute):
        defined = [key for key, value in vars(module).items() if isinstance(value, Problem)]
        remedy = checks.suggest(attribute, defined) if defined else "Define a jm.Problem in it."
        raise ValueError(f"{parts[0]} has no {attribute!r}. {remedy}")
    given = getattr(module, attribute)
    if callable(given):
        try:
            call = inspect.signature(given).bind(**options)
        except TypeError as error:
            raise TypeError(
                f"{name} is a function that cannot be called with the options {dict(options)} "
                f"({error}); name a jm.Problem, or a function that returns one."
            ) from None
        call.apply_defaults()
        given, used = given(**options), dict(call.arguments)
    elif options:
        raise ValueError(f"{name} takes no options; name a function that returns a jm.Problem.")
    if not isinstance(given, Problem):
        raise TypeError(f"{name} gives a {type(given).__name__}; it must give a jm.Problem.")
    origin = repr([path.name, attribute, sorted(options.items())])
    return Loaded(given, origin=origin), Described(given, name, used)


def algorithm_class(name: Any, folder: Path = Path()) -> type[Algorithm]:
    """A class; the user's `FILE.py:NAME`; or ours, however it is spelled: NSGA-II is nsga2."""
    cls: type[Algorithm] = _class_named(name, folder, Algorithm, ALGORITHMS)
    return cls


def _class_named(name: Any, folder: Path, base: type, ours: Mapping[str, Any]) -> Any:
    kind = base.__name__.lower()
    if _extends(name, base):
        return name
    if not isinstance(name, str):
        raise TypeError(
            f"{name!r} is no {kind}; give a name, or a subclass of {_PUBLIC[base]} itself with "
            "its settings under options."
        )
    if parts := split_name(name):
        return _class_in(*parts, folder, base)
    letters = re.sub(r"[^a-z0-9]", "", name.lower())
    letters = re.sub(r"iii$|ii$", lambda numeral: str(len(numeral[0])), letters)
    if letters not in ours:
        raise ValueError(
            f"There is no {kind} {name!r}. {checks.suggest(letters, ours)} "
            "Name your own as FILE.py:NAME."
        )
    return ours[letters]


def _class_in(file: str, name: str, folder: Path, base: type) -> Any:
    module = run_file(folder / Path(file).expanduser())
    found = {key: value for key, value in vars(module).items() if _extends(value, base)}
    own = [key for key, cls in found.items() if cls.__module__ == module.__name__]
    name = name or (own[0] if len(own) == 1 else "")
    if name in found:
        return found[name]
    remedy = checks.suggest(name, own) if own else f"Define a subclass of {_PUBLIC[base]} in it."
    if not name:
        raise ValueError(f"Name the class, as in {file}:NAME. {remedy}")
    if hasattr(module, name):
        raise TypeError(f"{file}:{name} is not a subclass of {_PUBLIC[base]}. {remedy}")
    raise ValueError(f"{file} has no {name!r}. {remedy}")


def _extends(value: Any, base: type) -> bool:
    return isinstance(value, type) and issubclass(value, base) and value is not base


def _emitters(entry: Any, folder: Path) -> Sequence[Emitter]:
    """From "default", a name, or a table of a name and options."""
    if isinstance(entry, Emitter):
        return [entry]
    if entry == "default":
        return emitters.DEFAULT
    table = dict(entry) if isinstance(entry, Mapping) else {"name": entry}
    name, options = table.pop("name", None), table.pop("options", {})
    if table or name is None:
        raise ValueError(f"Write the emitter {entry} as {{ name = ..., options = {{ ... }} }}.")
    ours = {key.lower(): cls for key, cls in vars(emitters).items() if _extends(cls, Emitter)}
    cls = _class_named(name, folder, Emitter, ours)
    _check_options(cls, cls.__name__, options)
    return [cls(**options)]


def _check_options(cls: type, name: str, options: Mapping[str, Any]) -> None:
    known = algorithm_options(cls)
    for option in options:
        if option not in known:
            raise TypeError(f"{name} has no option {option!r}. {checks.suggest(option, known)}")


def algorithm_options(cls: type) -> dict[str, Any]:
    """The constructor's keywords, with their defaults."""
    parameters = inspect.signature(cls).parameters
    return {name: parameters[name].default for name in parameters if name != "problem"}


def build_algorithm(
    source: str | type[Algorithm],
    problem: Problem,
    options: Mapping[str, Any],
    as_published: bool,
    folder: Path = Path(),
) -> Algorithm:
    """The named algorithm on a problem."""
    cls = algorithm_class(source)
    name = source if isinstance(source, str) else cls.__name__
    _check_options(cls, name, options)
    if isinstance(named := options.get("emitters"), list | tuple):
        options = {**options, "emitters": [e for own in named for e in _emitters(own, folder)]}
    if as_published and not hasattr(cls, "as_published"):
        raise ValueError(f"{name} has only one reading, the published one; leave as_published out.")
    algorithm: Algorithm = getattr(cls, "as_published" if as_published else "", cls)(
        problem, **options
    )
    return algorithm
