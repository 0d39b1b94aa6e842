"""The house: imports point one way, and no module reaches into another."""

import ast
import graphlib
from collections import Counter

import pytest
from sources import MODULES

LAYERS = [
    {"common", "version"},
    {"fronts", "kernels"},
    {"files", "indicators"},
    {"evaluation"},
    {"definition"},
    {"pareto", "results", "compiling"},
    {"operators", "problems", "gradients", "plots"},
    {"algorithms"},
    {"running", "parts", "emitters"},
    {"studies", "contract", "campaigns"},
    {"analysis"},
    {"cli"},
    {"__main__"},
]
TREES = {name: ast.parse(path.read_text(encoding="utf-8")) for name, path in MODULES.items()}


def imports_of(tree):
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, "Imports are absolute."
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def modules_used_by(name):
    """Also within functions, and for types alone."""
    found = (n if n in MODULES else n.rpartition(".")[0] for n in imports_of(TREES[name]))
    return {module for module in found if module in MODULES}


def room(module):
    return module.split(".")[1]


def is_private(name):
    return name.startswith("_") and not name.endswith("__")


def test_imports_point_down_the_layers():
    height = {name: i for i, names in enumerate(LAYERS) for name in names}
    for module in MODULES.keys() - {"jaxmoea"}:
        for other in modules_used_by(module):
            assert other != "jaxmoea", f"{module} imports the whole package"
            is_below = height[room(other)] < height[room(module)]
            assert is_below or room(other) == room(module), f"{module} imports {other}"


def test_no_circles():
    graphlib.TopologicalSorter({name: modules_used_by(name) for name in MODULES}).prepare()


def test_an_algorithms_parts_are_its_own():
    """But the ensemble and its emitters are there to be combined."""
    for module in MODULES:
        for other in modules_used_by(module):
            if (
                room(other) == "algorithms"
                and not other.startswith(
                    ("jaxmoea.algorithms.ensemble", "jaxmoea.algorithms.emitters")
                )
                and other.count(".") == 3
                and module != "jaxmoea.algorithms"
            ):
                assert module.startswith(other.rpartition(".")[0]), f"{module} imports {other}"
        if module.endswith(".algorithm"):
            assert "jaxmoea.kernels.fusion" not in modules_used_by(module)


def test_the_run_names_no_algorithm():
    shared = {"base", "confirmation", "generation", "meshes", "reevaluation", "state"}
    for module in (name for name in MODULES if name.startswith("jaxmoea.running.")):
        used = {name for name in modules_used_by(module) if room(name) == "algorithms"}
        assert {name.removeprefix("jaxmoea.algorithms.") for name in used} <= shared, module


def test_no_two_classes_share_a_name():
    """But for each algorithm's own `Search`."""
    names = Counter(
        node.name for tree in TREES.values() for node in tree.body if isinstance(node, ast.ClassDef)
    )
    assert [name for name, count in names.items() if count > 1 and name[0] != "_"] == ["Search"]


def private_names_from_elsewhere(tree):
    """Imported ones, and attributes that the module itself never defines."""
    nodes = list(ast.walk(tree))
    stored = (node for node in nodes if isinstance(getattr(node, "ctx", None), ast.Store))
    own = {getattr(node, "attr", getattr(node, "id", None)) for node in stored}
    own |= {node.name for node in nodes if isinstance(node, ast.FunctionDef | ast.ClassDef)}
    own |= {"_replace", "_fields", "_asdict", "_exit"}  # Public, in a named tuple and in os.
    used = {node.attr for node in nodes if isinstance(node, ast.Attribute)} - own
    imported = {part for name in imports_of(tree) for part in name.split(".")}
    return sorted(filter(is_private, used | imported))


@pytest.mark.parametrize(
    ("code", "found"),
    [
        ("from a.b import _c", ["_c"]),
        ("import jax._src.core", ["_src"]),
        ("problem._layout", ["_layout"]),
        ("class A(B):\n def _own(self): self._own, self._inherited", ["_inherited"]),
    ],
)
def test_the_search_for_private_names_finds_them(code, found):
    assert private_names_from_elsewhere(ast.parse(code)) == found


def test_no_module_uses_the_private_names_of_another():
    found = {name: private_names_from_elsewhere(tree) for name, tree in TREES.items()}
    assert {name: names for name, names in found.items() if names} == {}
