"""The package as a whole: its public signatures, and what importing it does."""

import doctest
import importlib
import inspect
import re
import subprocess
import sys
import tomllib

import numpy as np
import pytest
from sources import MODULES, ROOT

import jaxmoea as jm
from jaxmoea import analysis

PUBLIC_MODULES = "analysis", "emitters", "indicators", "pareto", "parts", "problems"
# The names that this manual or a released one shows, each with its arguments if it is a call.
PINNED = dict(re.findall(r"([\w.]+)(.*)", (ROOT / "tests" / "public_api.txt").read_text()))


def test_the_wheel_lists_every_package():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    assert set(listed) == {name for name, path in MODULES.items() if path.stem == "__init__"}


def test_importing_loads_no_plotting_touches_no_device_and_changes_no_setting():
    script = """
import sys, jax
before = dict(jax.config.values)
import jaxmoea
assert dict(jax.config.values) == before
heavy = {"matplotlib", "scipy", "rich", "optax", "chardet", "xopen", "tabulate", "pylatexenc"}
assert not heavy & set(sys.modules)
jax.config.update("jax_num_cpu_devices", 2)  # Refused once a back end has started.
"""
    subprocess.run([sys.executable, "-c", script], check=True, cwd=ROOT)


@pytest.fixture(scope="module")
def instances():
    """A class's members are looked up on one of these, as a user's program does."""
    problem, stored = jm.problems.get("srn"), ROOT / "tests" / "stored"
    result, rows = jm.load(stored / "result-1.npz"), np.zeros((1, 2), np.float32)
    population = jm.parts.Population.of(rows, rows, rows, np.ones(1, bool))
    return {
        jm.Algorithm: jm.NSGA2(problem),
        jm.Front: result.front(),
        jm.Problem: problem,
        jm.Result: result,
        jm.parts.Archive: jm.parts.Archive.empty(population, 1),
        jm.parts.Draws: jm.parts.Draws(np.zeros(2, np.uint32)),
        jm.parts.Population: population,
        analysis.Study: analysis.load_study(stored / "39c2f0f" / "study"),
    }


@pytest.mark.parametrize("name", PINNED)
def test_what_a_manual_shows_keeps_its_name_positions_and_defaults(name, instances):
    """A new optional argument passes, if it comes after the pinned positions."""
    value = jm
    for part in name.split("."):
        value = getattr(instances.get(value, value), part)
    if not PINNED[name]:
        return
    pinned = inspect.signature(eval(f"lambda {PINNED[name][1:-1]}: None")).parameters.values()
    now = inspect.signature(value)
    by_position = [p.name for p in pinned if p.kind is p.POSITIONAL_OR_KEYWORD]
    assert now.bind_partial(*by_position).arguments == {own: own for own in by_position}
    required = [p.name for p in pinned if p.default is p.empty and p.kind is not p.VAR_POSITIONAL]
    now.bind(**dict.fromkeys(required))  # Nothing else is required.
    for p in pinned:
        default = now.parameters[p.name].default
        assert p.default in (p.empty, default), p.name


def test_each_exported_name_that_the_manual_shows_is_pinned():
    manual = " ".join(
        p.read_text("utf-8") for p in [ROOT / "README.md", *ROOT.glob("docs/**/*.md")]
    )
    words = set(re.findall(r"\w+", manual))
    modules = {"": jm} | {f"{name}.": getattr(jm, name) for name in PUBLIC_MODULES}
    shown = {at + name for at, module in modules.items() for name in words & {*module.__all__}}
    assert shown - {*PINNED, *PUBLIC_MODULES} == set()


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
