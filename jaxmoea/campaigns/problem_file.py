"""A problem as a TOML file of variables, objectives and limits on outputs."""

import math
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from jaxmoea.campaigns.campaign import Campaign, OutputLimit, ProblemSource
from jaxmoea.common import checks
from jaxmoea.definition.problem import Problem
from jaxmoea.definition.variables import (
    Binary,
    Choice,
    Integer,
    Permutation,
    Real,
    Simplex,
    Variable,
)
from jaxmoea.files.cells import folded, tidy
from jaxmoea.files.toml_tables import TomlTable, read_text, read_toml

_KEYS_OF_TYPES = {
    "real": "min max step log shape",
    "integer": "min max step log shape",
    "choice": "options ordered shape",
    "binary": "shape",
    "permutation": "size",
    "simplex": "size total",
}
_EXAMPLES = {
    "variables": 'temp = { min = 30, max = 130 } or solvent = { options = ["THF", "DMF"] }',
    "objectives": 'yield = "maximize" or cost = { goal = "minimize", threshold = 40 }',
    "limits": "purity = { at_least = 95 }",
}
_GOALS = {"minimize": False, "maximize": True}
_OTHER_SPELLINGS = {"min": False, "minimise": False, "max": True, "maximise": True}
# What other tools call our keys and types, for the message.
_OUR_WORDS = {
    (word, ours)
    for ours, words in {
        "variables": "parameters factors inputs",
        "objectives": "targets responses goals",
        "limits": "constraints",
        "type": "kind",
        "min": "lower low from lower_bound bounds range",
        "max": "upper high to upper_bound",
        "options": "values choices levels categories",
        "when": "if only_if condition depends_on",
        "log": "scale",
        "goal": "direction sense mode type maximize minimize maximise minimise",
        "threshold": "min max limit at_least at_most",
        "at_least": "min lower minimum",
        "at_most": "max upper maximum",
        "real": "float continuous number numeric",
        "integer": "int",
        "choice": "categorical category discrete ordinal",
        "binary": "bool boolean switch",
        "simplex": "mixture",
    }.items()
    for word in words.split()
}
_LIST = re.compile(r"=\s*\[([-+\d\s.,eE_]*)\]")


def campaign_of(problem: ProblemSource) -> Campaign:
    if isinstance(problem, Problem | Campaign):
        return Campaign.of(problem) if isinstance(problem, Problem) else problem
    if not isinstance(problem, str | os.PathLike):
        raise TypeError(
            f"problem is a {type(problem).__name__}; pass a jm.Problem, or the path of a TOML file."
        )
    return read_problem(Path(problem).expanduser())


def read_problem(path: Path) -> Campaign:
    if path.suffix.lower() in (".csv", ".xlsx", ".py"):
        raise ValueError(f"{path} is given as the problem; give a TOML file, and then the sheet.")
    values = read_toml(path)
    try:
        _refuse_decimal_commas(read_text(path))
        return _campaign(_table(values, "", "name variables objectives limits"), path.stem)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{path}: {error}") from None


def _refuse_decimal_commas(text: str) -> None:
    """To TOML, [0,5, 1, 2] is four numbers."""
    for match in _LIST.finditer(text):
        if re.search(r"\d,\d", match[1]) and re.search(r",\s+[-+\d]", match[1]):
            line = text.count("\n", 0, match.start()) + 1
            raise ValueError(
                f"line {line}: [{' '.join(match[1].split())}] may have decimal commas. Write "
                "decimal points, and a space after each comma, as in [0.5, 1, 2]."
            )


def _campaign(file: TomlTable, name: str) -> Campaign:
    declared = {key: _section(file, key) for key in _EXAMPLES}
    _require_distinct(declared)
    units: dict[str, str] = {}
    limits: dict[str, OutputLimit] = {}
    variables, maximize, thresholds = {}, [], dict[str, float]()
    for key, given in declared["variables"].items():
        variables[key] = _variable(entry := _variable_entry(key, given))
        units |= _unit(entry, key, units)
    for key, given in declared["objectives"].items():
        given = {"goal": given} if isinstance(given, str) else given
        entry = _entry("objectives", key, given, "goal threshold unit")
        maximize.append(_is_maximised(entry))
        thresholds |= {key: _number(entry, "threshold")} if "threshold" in entry else {}
        units |= _unit(entry, key, units)
    for key, given in declared["limits"].items():
        limits |= _limits(entry := _entry("limits", key, given, "at_least at_most unit"), key)
        units |= _unit(entry, key, units)
    problem = Problem.from_host(
        None,
        variables=variables,
        objective_names=[*declared["objectives"]],
        constraint_names=[*limits],
        maximize=maximize,
        thresholds=thresholds or None,
        name=file.get("name", str, name),
    )
    for own in problem.space.layout.segments:  # An array has a column for each entry.
        units |= dict.fromkeys(map(own.label, own.columns), units.get(own.name, ""))
    return Campaign(problem, dict(enumerate(limits.values())), units)


def _table(values: Mapping[str, Any], where: str, keys: str) -> TomlTable:
    for key in values.keys() - keys.split():
        if ours := _our_word(key, keys.split()):
            raise ValueError(f"{where}{'.' * bool(where)}{key}: there is no such key. {ours}")
    return TomlTable(values, where, keys)


def _our_word(given: str, among: list[str]) -> str:
    """A hint, if it is another tool's word for one of these, or has the same letters."""
    word = folded(given)
    meant = [own for own in among if sorted(own) == sorted(word) or (word, own) in _OUR_WORDS]
    return f"Did you mean {meant[0]}? Choose from: {', '.join(among)}." if meant else ""


def _section(file: TomlTable, key: str) -> dict[str, Any]:
    values = file.values.get(key, {})
    if not isinstance(values, dict) or not (values or key == "limits"):
        fault = "this is not a section of names" if values else "this section is missing or empty"
        raise file.error(
            key, f"{fault}. Write [{key}], and below it lines such as {_EXAMPLES[key]}."
        )
    for name in values:
        if not name or name != " ".join(name.split()):
            raise file.error(
                f"{key}.{name!r}", "write a name with single spaces, and none around it."
            )
    return {tidy(name): value for name, value in values.items()}


def _require_distinct(declared: dict[str, dict[str, Any]]) -> None:
    for section in "objectives", "limits":
        for name in declared[section].keys() & declared["variables"]:
            remedy = "bound it by its min and max" if section == "limits" else "rename one"
            raise ValueError(f"{section}.{name}: that is also a variable; {remedy}.")
    spelled = {folded(name): name for name in declared["objectives"]}
    for name in declared["limits"].keys() - declared["objectives"]:
        if folded(name) in spelled:
            raise ValueError(f"limits.{name}: spell it as the objective {spelled[folded(name)]}.")


def _entry(section: str, name: str, given: Any, keys: str) -> TomlTable:
    if not isinstance(given, dict):
        raise ValueError(f"{section}.{name} is {given!r}; write it as in {_EXAMPLES[section]}.")
    return _table(given, f"{section}.{name}", keys)


def _variable_entry(name: str, given: Any) -> TomlTable:
    """A bare list is one of options, but [30, 130] may as well be a range."""
    if isinstance(given, list) and given and all(isinstance(own, str) for own in given):
        given = {"options": given}
    every = " ".join(dict.fromkeys(" ".join(_KEYS_OF_TYPES.values()).split()))
    return _entry("variables", name, given, f"type {every} when unit")


def _variable(entry: TomlTable) -> Variable:
    kind = entry.get("type", str, "choice" if "options" in entry else "real").lower()
    if kind not in _KEYS_OF_TYPES:
        remedy = _our_word(kind, [*_KEYS_OF_TYPES]) or checks.suggest(kind, _KEYS_OF_TYPES)
        raise entry.error("type", f"there is no type {kind!r}. {remedy}")
    keys = _KEYS_OF_TYPES[kind].split()
    for key in entry.values.keys() - {*keys, "type", "when", "unit"}:
        raise entry.error(
            key, f"the type {kind} has only {', '.join(keys)}; remove it or set type."
        )
    shared = {key: entry.values[key] for key in ("shape", "total") if key in entry}
    if "when" in entry:
        if not isinstance(when := entry.values["when"], dict):
            raise entry.error(
                "when", f'write {when!r} as in when = {{ solvent = ["THF", "DMF"] }}.'
            )
        shared["when"] = {tidy(name): _tidied(values) for name, values in when.items()}
    if kind == "choice":
        return Choice(_options(entry), ordered=entry.get("ordered", bool, False), **shared)
    if kind == "binary":
        return Binary(**shared)
    if kind in ("permutation", "simplex"):
        size: Any = _number(entry, "size")
        return Permutation(size, **shared) if kind == "permutation" else Simplex(size, **shared)
    least, greatest = _number(entry, "min"), _number(entry, "max")
    if least > greatest:
        raise entry.error("min", f"{least} is above max, which is {greatest}; exchange them.")
    shared |= {"step": _number(entry, "step")} if "step" in entry else {}
    if (log := entry.get("log", bool, False)) and least <= 0:
        raise entry.error("min", f"{least} has no logarithm; raise it above 0, or remove log.")
    return (Real if kind == "real" else Integer)(least, greatest, log=log, **shared)


def _options(entry: TomlTable) -> list[Any]:
    options: list[Any] = entry.get("options", list)
    for option in options:
        if not isinstance(option, str | int | float) or option == "":
            raise entry.error(
                "options", f'write {option!r} as a number, or as text such as "none".'
            )
        is_list = len(options) == 1 and re.search("[,;]", str(option))
        if is_list or re.search("[“”„]", str(option)):
            raise entry.error("options", f'{option!r} is one option; write a list as ["A", "B"].')
    if len({isinstance(option, str) for option in options}) > 1:
        options = [*map(str, options)]
    return [*map(_tidied, options)]


def _tidied(value: Any) -> Any:
    """Text as it is read from a cell."""
    if isinstance(value, list):
        return [*map(_tidied, value)]
    return tidy(" ".join(value.split())) if isinstance(value, str) else value


def _is_maximised(entry: TomlTable) -> bool:
    if "goal" not in entry:
        raise entry.error("goal", 'this key is missing; it must be "minimize" or "maximize".')
    goal = entry.get("goal", str).strip().lower()
    if goal not in (goals := _GOALS | _OTHER_SPELLINGS):
        raise entry.error("goal", f"there is no goal {goal!r}. {checks.suggest(goal, _GOALS)}")
    return goals[goal]


def _limits(entry: TomlTable, output: str) -> dict[str, OutputLimit]:
    """Under the names of their constraints, such as "purity at least 95"."""
    signs = {key: sign for key, sign in [("at_least", -1), ("at_most", 1)] if key in entry}
    bounds = {key: _number(entry, key) for key in signs}
    if not bounds:
        raise entry.error("", "give at_least, at_most or both.")
    if bounds.get("at_least", -math.inf) >= bounds.get("at_most", math.inf):
        raise entry.error("at_least", "it must be below at_most, so that a design can meet both.")
    return {
        f"{output} {key.replace('_', ' ')} {bound}": OutputLimit(output, signs[key], bound)
        for key, bound in bounds.items()
    }


def _number(entry: TomlTable, key: str) -> float:
    if key not in entry:
        raise entry.error(key, "this key is missing; it must be a number.")
    value = entry.values[key]
    if isinstance(value, bool) or not isinstance(value, int | float) or not math.isfinite(value):
        raise entry.error(key, f"{value!r} must be a number such as 0.5, without quotes or a unit.")
    return value


def _unit(entry: TomlTable, name: str, earlier: Mapping[str, str]) -> dict[str, str]:
    unit = tidy(entry.get("unit", str, "").strip())
    if unit and earlier.get(name, unit) != unit:
        raise entry.error("unit", f"the objective has the unit {earlier[name]}; give only one.")
    return {name: unit} if unit else {}
