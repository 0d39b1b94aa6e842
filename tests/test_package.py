"""The package as a whole: its public signatures, and what importing it does."""

import ast
import doctest
import importlib
import inspect
import subprocess
import sys
import tomllib

import pytest
from sources import MODULES, ROOT

import jaxmoea as jm
from jaxmoea import analysis


def test_the_wheel_lists_every_package():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    assert set(listed) == {name for name, path in MODULES.items() if path.stem == "__init__"}


def test_importing_loads_no_plotting_touches_no_device_and_changes_no_setting():
    script = """
import sys, jax
before = dict(jax.config.values)
import jaxmoea
assert dict(jax.config.values) == before
assert not {"matplotlib", "scipy", "rich", "optax"} & set(sys.modules)
jax.config.update("jax_num_cpu_devices", 2)  # Refused once a back end has started.
"""
    subprocess.run([sys.executable, "-c", script], check=True, cwd=ROOT)


def signatures(prefix, value, with_inherited):
    """One line for each public name under `value`, with its arguments and their defaults."""
    if inspect.ismodule(value):
        names = value.__all__
    elif inspect.isclass(value):
        names = [name for name in dir(value) if not name.startswith("_")]
        bases = (tuple,) if with_inherited else (tuple, *value.__mro__[1:])
        inherited = {name for base in bases for name in dir(base)}
        names = [name for name in names if name not in inherited]
    else:
        names = []
    arguments = ""
    if callable(value) and value not in (jm.Result, analysis.Study):  # Users never build those.
        signature = inspect.signature(value)
        plain = [p.replace(annotation=p.empty) for p in signature.parameters.values()]
        arguments = str(inspect.Signature(plain))
        names = [name for name in names if name not in signature.parameters]
    yield prefix + arguments
    for name in sorted(names):
        yield from signatures(f"{prefix}.{name}", getattr(value, name), with_inherited)


def public_api(with_inherited=False):
    return [
        line for own in (jm, analysis) for line in signatures(own.__name__, own, with_inherited)
    ]


def arguments_of(line):
    """The arguments that a line of the file takes by position, and all that it takes."""
    if "(" not in line:
        return [], {}
    taken = ast.parse(f"def f({line.partition('(')[2]}: pass").body[0].args
    defaults = [None] * (len(taken.args) - len(taken.defaults)) + taken.defaults + taken.kw_defaults
    pairs = zip(taken.args + taken.kwonlyargs, defaults, strict=True)
    return [a.arg for a in taken.args], {a.arg: d and ast.unparse(d) for a, d in pairs}


def test_public_signatures_are_pinned():
    """Programs rely on each line of the file, so a new optional argument adds a second line."""
    pinned, current = (ROOT / "tests" / "public_api.txt").read_text().splitlines(), public_api()
    assert [line for line in current if line not in pinned] == []
    by_name = {line.partition("(")[0]: arguments_of(line) for line in public_api(True)}
    for line in pinned:
        (positions, defaults), now = arguments_of(line), by_name[line.partition("(")[0]]
        assert now[0][: len(positions)] == positions, line
        assert all(now[1][name] == value or not value for name, value in defaults.items()), line
        assert all(value for name, value in now[1].items() if name not in defaults), line


def test_reprs_say_what_a_thing_is(quick_compiles):
    problem = jm.problems.get("srn")
    assert repr(problem) == "Problem('srn', n_variables=2, n_objectives=2, n_constraints=2)"
    assert repr(jm.NSGA2(problem, pop_size=8)).startswith(f"NSGA2(problem={problem!r}, pop_size=8,")


@pytest.mark.parametrize(
    "name", [n for n, path in MODULES.items() if ">>>" in path.read_text("utf-8")]
)
def test_doctests(name, quick_compiles):
    failed, attempted = doctest.testmod(importlib.import_module(name))
    assert attempted and not failed
